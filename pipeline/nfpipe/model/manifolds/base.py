"""The array manifold: the one interface that the scan, the fit and the bound see of an array."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cache
from typing import ClassVar

import numpy as np

from nfpipe.model.geometry.base import Geometry


class Manifold(ABC):
    """The response a(theta) of the ports to one source, up to a complex scale.

    A source's real `parameters` theta are the geometry's coordinates, followed by the manifold's
    nuisance parameters: coupling coefficients, or a polarization. They come as
    `(scene, source, parameter)`. Nuisances that all sources share are repeated for each source.

    A `place` is the first parameters, which a scan sets. It is the coordinates, and for a line with
    patterns also the azimuth about the line's axis.

    `scenes` are the scenes' indices in the batch, for a manifold that differs from one to the next.
    """

    name: ClassVar[str]
    #: Whether the nuisances belong to the array, so that all sources share them.
    shared: ClassVar[bool] = True
    #: `(nuisance,)` values that a fit starts from. They are also the mean of the Gaussian prior.
    initial_nuisances: np.ndarray = np.zeros(0)
    #: The standard deviation of that weak prior, for each complex coefficient.
    prior_std: ClassVar[float] = 1.0
    #: A fit ends when a step would lower its cost by less. This is a fiftieth of a standard error.
    tolerance: ClassVar[float] = 2e-4
    #: Whether the nuisances include the source's polarization, and its azimuth about a line. These
    #: are angles, so they are bounded, and a fit has several local minima in them.
    has_angular_nuisances: ClassVar[bool] = False
    #: The prior on a place is proportional to (the power received from there) ** gain_exponent.
    gain_exponent: ClassVar[float] = 0.0
    #: How unlikely this manifold is before any data, beside the others that are fitted with it.
    negative_log_prior: ClassVar[float] = 0.0
    #: When manifolds are compared, the amplitude of this one's residual beyond noise is multiplied
    #: by this.
    residual_amplitude_penalty: ClassVar[float] = 1.0
    #: How many of a source's nuisances change only the scale of its response, or nothing at all.
    redundant_count: ClassVar[int] = 0
    #: Whether it holds the elements' real gain toward each place, as patterns and calibrations do.
    #: Its size is then not near 1, and it may differ between the two sides of a flat array.
    has_own_gain: ClassVar[bool] = False
    #: Whether it is a `CoupledWave`: the geometry's steering vector times a matrix.
    is_coupled_wave: ClassVar[bool] = False
    #: Whether it guesses a form of coupling that nothing known of the array supports.
    is_conjecture: ClassVar[bool] = False
    #: The response is not valid nearer to the array's centre than this.
    least_range_wl: float = 0.0

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.max_sources = geometry.size - geometry.coordinate_count
        #: How many of the first parameters are the place.
        self.place_count = geometry.coordinate_count

    @abstractmethod
    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        """`(scene, source, element)`."""

    @abstractmethod
    def response_and_jacobian(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        """The response above its Jacobian, `(scene, source, 1 + parameter, element)`."""

    def jacobian_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """`response_and_jacobian`, and the negative log prior stacked on its gradient.

        The second is `(scene, source, 1 + parameter)`, or None for the Gaussian prior.
        """
        return self.response_and_jacobian(parameters, scenes), None

    @property
    def scan_key(self) -> Hashable:
        """Manifolds with equal keys have the same scan, and share it."""
        return self

    @property
    def scans_spherical_wave(self) -> bool:
        """Whether its `scan_vectors` are the geometry's steering vectors, as they are."""
        return self.scan_key is self.geometry

    def scan_places(self, coordinates: np.ndarray) -> np.ndarray:
        """The `(copy * point, place)` to scan, given the geometry's `(point, coordinate)`."""
        return coordinates

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        """`(point, vector, element)`: orthogonal, and spanning what a source there can give."""
        return self.response(self.start(places[None]))[0, :, None]

    def scan_tie_breaks(self, places: np.ndarray) -> np.ndarray | float:
        """Weights `(point,)` very near 1, which choose among places that symmetry makes equal."""
        return 1.0

    def place_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """The places of `(..., 3)` from the centre, where `axis` is the array's own."""
        return self.geometry.coordinates_of(points_wl, axis)

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """Parameters at `(scene, ..., place)`, to be fitted to `(scene, vector, element)`."""
        parameters = np.empty((*places.shape[:-1], places.shape[-1] + self.initial_nuisances.size))
        parameters[..., : self.place_count], parameters[..., self.place_count :] = (
            places,
            self.initial_nuisances,
        )
        return parameters

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        count, moved = self.geometry.coordinate_count, parameters + step
        moved[..., :count] = self.geometry.move(parameters[..., :count], step[..., :count])
        return moved

    def azimuth_restarts(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Places `(scene, restart, place)` that differ from `(scene, place)` only in azimuth."""
        return places[:, None][:, :0]

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        """The same places with other polarizations, from which a fit may reach another minimum."""
        return []

    def azimuth_alternatives(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """Other azimuths that may fit as well at a shifted place, which the Hessian cannot show."""
        return []

    def mirror_mismatch(self, parameters: np.ndarray) -> np.ndarray | None:
        """`(scene, source)`: the share of a response's power that its mirror image cannot give.

        None says that this manifold has no more to tell the sides apart by than its geometry has.
        """
        return None

    def known_matrix(self, scenes: np.ndarray) -> np.ndarray | None:
        """C `([scene,] element, element)`, if the response is C a for a known C other than I."""
        return None

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        """The complex coupling coefficients `(..., coefficient)` that a result reports."""
        return np.zeros((*parameters.shape[:-1], 0), complex)


@cache
def free_parameter_indices(
    sources: int, coordinates: int, nuisances: int, shared: bool
) -> np.ndarray:
    """Which free parameter each of `(source * parameter,)` is. Coordinates are numbered first."""
    own = np.arange(sources * coordinates).reshape(sources, coordinates)
    others = np.arange(nuisances) + (0 if shared else nuisances) * np.arange(sources)[:, None]
    return np.hstack([own, own.size + others]).ravel()
