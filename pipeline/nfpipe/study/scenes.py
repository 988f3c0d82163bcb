"""The scene of a study: what the array receives, from where, and the bound on finding it."""

from dataclasses import dataclass, replace

import numpy as np

from nfpipe.estimators.types import Setup
from nfpipe.localization.batches import Batch
from nfpipe.localization.setups import Array, Options
from nfpipe.model.bound import Sources, standard_errors
from nfpipe.model.geometry.base import Spread
from nfpipe.model.geometry.space import Space

#: The methods that take coupling as known.
TOLD_METHODS = ("music2d", "tsrare")


@dataclass(frozen=True)
class Truth:
    """Where the sources are, `(source, ...)`."""

    angle_deg: np.ndarray
    range_m: np.ndarray
    #: `(source, 3)`, and NaN for a source of a cube that has only an angle and a range.
    points_m: np.ndarray
    #: `(source, Q - 1)`, if the data have exactly this Toeplitz coupling.
    toeplitz: np.ndarray | None = None


@dataclass(frozen=True)
class Scene:
    #: The array and how to search with it. It holds no snapshots until trials are drawn.
    batch: Batch
    #: `(frequency, element, source)`, scaled so that an SNR of 0 dB is noise of unit power.
    responses: np.ndarray
    truth: Truth
    #: The unit of the study's lengths.
    wavelength_m: float
    #: At each frequency, the sources at 0 dB as the bound takes them.
    modelled: list[Sources]
    #: Sentences on where the data come from.
    origin: str
    #: The scene of the `TOLD_METHODS`, if they have their own.
    told: "Scene | None" = None

    @property
    def setup(self) -> Setup:
        return self.batch.setup

    @property
    def range_wl(self) -> np.ndarray:
        return self.truth.range_m / self.wavelength_m

    @property
    def tells_position(self) -> bool:
        is_placed = bool(np.isfinite(self.truth.points_m).all())
        return is_placed and isinstance(self.setup.geometry, Space)

    def seen_by(self, method: str) -> "Scene":
        return self.told if self.told and method in TOLD_METHODS else self

    def for_workers(self) -> "Scene":
        """Without the manifolds and set-ups, whose tables are quicker to rebuild than to send."""
        told = self.told and self.told.for_workers()
        return replace(self, batch=replace(self.batch), modelled=[], told=told)

    def bound(
        self, snr_db: float, snapshots: int, is_coupling_known: bool = False
    ) -> tuple[Spread, np.ndarray]:
        """In the study's wavelengths, with the nuisances' variances `(source, nuisance)`."""
        band = [replace(own, powers=own.powers * 10 ** (snr_db / 10)) for own in self.modelled]
        spread, variances = standard_errors(band, snapshots, is_coupling_known)
        scale = self.setup.receiver.wavelength_m / self.wavelength_m
        scaled = Spread(spread.angle_deg, spread.range_wl * scale, spread.position_wl * scale)
        return scaled, variances


def empty_batch(
    array: Array,
    options: Options,
    frequency_hz: np.ndarray,
    sources: int,
    s_matrix: np.ndarray | None = None,
) -> Batch:
    """`s_matrix` is `(frequency, element, element)`."""
    no_snapshots = np.zeros((0, len(frequency_hz), len(array.placement.order), 0), complex)
    return Batch(array, options, frequency_hz, no_snapshots, s_matrix, sources)
