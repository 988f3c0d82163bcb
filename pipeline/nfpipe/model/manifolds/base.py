"""The one interface that the scan, the fit and the bound see of an array."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cache
from typing import ClassVar

import numpy as np

from nfpipe.model.geometry.base import Geometry


class Manifold(ABC):
    """The response of the ports to a source, up to a complex scale.

    `parameters` are real, `(scene, source, parameter)`: the geometry's coordinates, then the
    manifold's own unknowns, its nuisances. Nuisances that sources share repeat in each row.
    `scenes` are the scenes' indices in the batch, for a manifold that differs from one to the next.
    """

    name: ClassVar[str]
    #: Whether the nuisances belong to the array, so that all sources share them.
    shared: ClassVar[bool] = True
    #: Spread of the weak Gaussian prior on each nuisance.
    prior_std: ClassVar[float] = 1.0
    #: A step that promises less log-likelihood than this moves the fit by a fiftieth of its error.
    tolerance: ClassVar[float] = 2e-4
    #: The prior on a place grows as this power of the power that the array receives from there.
    #: If it is set, `jet_and_prior` gives the whole prior, and `prior_std` only its rough spread.
    gain_exponent: ClassVar[float] = 0.0
    #: Minus the log of how likely this manifold is before any data, beside its rivals.
    surprise: ClassVar[float] = 0.0
    #: Beside its rivals, a misfit that noise cannot explain counts this many times over.
    handicap: ClassVar[float] = 1.0
    #: How many of a source's nuisances change only its scale, or nothing at all.
    idle_count: ClassVar[int] = 0
    #: `(nuisance,)` values that a fit starts from.
    typical: np.ndarray = np.zeros(0)

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.max_sources = geometry.size - geometry.coordinate_count
        #: How many of the first parameters a scan sets. They are called a place.
        self.place_count = geometry.coordinate_count

    @abstractmethod
    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        """`(scene, source, element)`."""

    @abstractmethod
    def jet(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        """The response and then its derivatives, `(scene, source, 1 + parameter, element)`."""

    def jet_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """With minus the log prior and its derivatives, `(scene, source, 1 + parameter)`.

        None stands for a Gaussian prior about `typical`.
        """
        return self.jet(parameters, scenes), None

    @property
    def scan_key(self) -> Hashable:
        """Manifolds with equal keys have the same scan, and share it."""
        return self

    def scan_places(self, coordinates: np.ndarray) -> np.ndarray:
        """The `(copy * point, place)` to scan, given the geometry's `(point, coordinate)`."""
        return coordinates

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        """`(point, vector, element)`: orthogonal, and spanning what a source there can give."""
        return self.response(self.start(places[None]))[0, :, None]

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """Parameters at `(scene, ..., place)`, to be fitted to `(scene, vector, element)`."""
        parameters = np.empty((*places.shape[:-1], places.shape[-1] + self.typical.size))
        parameters[..., : self.place_count], parameters[..., self.place_count :] = (
            places,
            self.typical,
        )
        return parameters

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        count, moved = self.geometry.coordinate_count, parameters + step
        moved[..., :count] = self.geometry.move(parameters[..., :count], step[..., :count])
        return moved

    def other_places(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Places `(scene, other, place)` at the coordinates of `(scene, place)`, worth a try."""
        return places[:, None][:, :0]

    def variants(self, parameters: np.ndarray) -> list[np.ndarray]:
        """The same places with other nuisances, from which a fit may reach another minimum."""
        return []

    def lookalikes(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """Other nuisances that may fit as well at a shifted place, unseen by the derivatives."""
        return []

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """The complex coupling coefficients `(..., coefficient)` that a result reports."""
        return np.zeros((*parameters.shape[:-1], 0), complex)


@cache
def free_indices(sources: int, coordinates: int, nuisances: int, shared: bool) -> np.ndarray:
    """Which free parameter each of `(source * parameter,)` is. Coordinates are numbered first."""
    own = np.arange(sources * coordinates).reshape(sources, coordinates)
    others = np.arange(nuisances) + (0 if shared else nuisances) * np.arange(sources)[:, None]
    return np.hstack([own, own.size + others]).ravel()
