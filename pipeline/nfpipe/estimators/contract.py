"""The contract between a localization method and the rest of nfpipe.

A method is a subclass of `Estimator`. It declares what it needs and what it gives, and implements
`locate`. The driver, the commands, studies and reports know it only through this class.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from nfpipe.estimators.located import Located, Spectrum
from nfpipe.estimators.subspace import Scenes
from nfpipe.model.array import ArrayModel
from nfpipe.options import Options

if TYPE_CHECKING:
    from nfpipe.estimators.ml.fitted_scene import FittedScene

#: "line" is a line array that is searched in angle and range. "s_matrix" is the array's own.
Need = Literal["line", "s_matrix"]


@dataclass(frozen=True)
class Batch:
    """Scenes of one array, and how to locate their sources. A scene is one set of snapshots."""

    #: One for each frequency.
    arrays: list[ArrayModel]
    #: `(scene, frequency, element, snapshot)`, with elements in the placement's order.
    snapshots: np.ndarray
    options: Options
    #: The original number of snapshots, if these are fewer with the same sample covariance.
    condensed_from: int | None = None

    @property
    def array(self) -> ArrayModel:
        """That of the middle frequency. Estimates are in its wavelengths."""
        return self.arrays[len(self.arrays) // 2]

    @property
    def frequency_hz(self) -> np.ndarray:
        return np.array([each.frequency_hz for each in self.arrays])

    @property
    def centre_hz(self) -> float:
        return (self.arrays[0].frequency_hz + self.arrays[-1].frequency_hz) / 2

    def at_frequency(self, index: int) -> Self:
        return replace(self, arrays=[self.arrays[index]], snapshots=self.snapshots[:, index, None])

    def take(self, rows: np.ndarray) -> Self:
        arrays = [each.of_scenes(rows) for each in self.arrays]
        return replace(self, arrays=arrays, snapshots=self.snapshots[rows])


@dataclass(frozen=True)
class Problem:
    """What `locate` is given: scenes with sound data and the same number of sources.

    The lists have an entry for each frequency, ascending. Only a wideband method gets several.
    """

    scenes_by_frequency: list[Scenes]
    arrays: list[ArrayModel]
    sources: int
    options: Options
    #: The whole batch's `(scene, frequency, element, snapshot)`, which must not be changed.
    #: `scenes.scene` are the rows that belong here.
    batch_snapshots: np.ndarray

    @property
    def scenes(self) -> Scenes:
        """Those of the middle frequency."""
        return self.scenes_by_frequency[len(self.arrays) // 2]

    @property
    def array(self) -> ArrayModel:
        """That of the middle frequency. Estimates are in its wavelengths."""
        return self.arrays[len(self.arrays) // 2]


class Estimator(ABC):
    """A localization method. It sees snapshots and the array, and never the truth."""

    #: What users type, and what JSON holds.
    name: str
    #: What tables and figures call it.
    title: str
    #: Raise this when its results change, so that stored ones are computed again.
    version: str = "1"
    #: For code that is not nfpipe's: its file, if it has one, and a hash that changes when it does.
    file: str | None = None
    code_fingerprint: str = ""
    #: Whether it runs when no method is named.
    is_default: bool = False

    # What it needs.
    needs: tuple[Need, ...] = ()
    #: The options that it reads, among those that not every method reads.
    option_names: tuple[str, ...] = ()
    #: Whether it takes the coupling as known, and does not estimate it.
    assumes_known_coupling: bool = False
    #: Whether it has no use for a calibration's response, and wants the data divided by its gains.
    wants_equalized_gains: bool = False

    # What it gives.
    #: Whether it can fit one position to several frequencies.
    is_wideband: bool = False
    #: Whether it follows a source out of the Fresnel region, when no range interval is given.
    may_leave_default_range: bool = False
    #: Its `spectrum` covers a line's whole plane of angle and range, or is cuts through it.
    spectrum_kind: Literal["plane", "cuts"] | None = None

    @abstractmethod
    def locate(self, problem: Problem) -> Located:
        """The place of each source in each scene, in any order, with its flags and the misfit."""

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        """Raises `InapplicableError` if the method does not suit the array, beyond its `needs`."""
        return array.geometry.size - 1

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        """Those of `option_names` that have no effect in this case, each with the reason."""
        return {}

    def reads_patterns(self, array: ArrayModel, options: Options) -> bool:
        """Whether it would use the array's embedded patterns, if it has them."""
        return False

    def spectrum(self, problem: Problem) -> Spectrum:
        """Of the problem's one scene. Only a method with a `spectrum_kind` has this."""
        raise NotImplementedError

    def advise(self, batch: Batch, found: Located) -> list[list[str]]:
        """For each scene of its own answer, sentences on what would mend a poor fit."""
        return [[] for _ in batch.snapshots]

    def fitted_scene(
        self, problem: Problem, coupling_model: str, coordinates: np.ndarray
    ) -> "FittedScene | None":
        """Its fit to one scene at its answer's `(source, coordinate)`, for a report to draw."""
        return None
