"""The manifold of embedded element patterns.

By reciprocity, port m answers a small source at p, of dipole moment q, with

    a_m = E_m(p) . q

where E_m is the field that the port would radiate. The moment q is the source's polarization, and
each subclass in `polarizations.py` describes it in its own way.

Patterns are not symmetric about a line's axis. So on a line, a source has one more parameter: its
azimuth about that axis. The array senses it only weakly, and it is not reported.
"""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.model.array import ArrayModel
from nfpipe.model.geometry.line import COSINE, INVERSE_RANGE
from nfpipe.model.linear_algebra import project_out, squared_norm
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.placement import across, unit

# On a line, the azimuth is the third parameter, after the two coordinates.
_AZIMUTH = 2
# How many azimuths the scan holds, how many a finer search tries, and how many of those are fitted.
_SCANNED_AZIMUTHS, _TRIED_AZIMUTHS, _RESTART_AZIMUTHS = 8, 24, 3
# Offsets in azimuth whose fits widen the standard errors: about one step of the scan.
_NEARBY_AZIMUTHS_RAD = (-0.45, 0.45)
# A polarization that is received 17 dB below the best one is scaled up no further in the scan.
_FAINT_SHARE = 0.02
# With K sources, each gives 2 (M - K) real equations. Four spare elements make that eight, which
# exceeds the seven unknowns of a place and a general polarization. A smaller array still holds one
# source, of any polarization whose unknowns its equations exceed.
_SPARE_ELEMENTS = 4
# A very small array is first searched out to this multiple of its least range. A judgement.
_SMALL_ARRAY_REACH = 8
# A symmetric array receives the same power from two azimuths. Rounding must not choose between
# them, since it differs from batch to batch. These steps are just above the rounding of double
# precision, and of the scan's single precision.
_TIE_BREAK, _SCAN_TIE_BREAK = 1e-12, 2e-6


class EmbeddedPatterns(Manifold):
    """The nuisances are a line's azimuth, and then what a subclass needs for the polarization."""

    name = "patterns"
    shared = False
    has_angular_nuisances = has_own_gain = True
    # People put sources where the array receives them well. Both values are empirical.
    # `jacobian_and_prior` gives the whole prior, so `prior_std` is only its rough width.
    gain_exponent, prior_std = 1.5, 0.8
    # A tenth of a standard error. Some nuisances hardly change the response, and converge slowly.
    tolerance = 5e-3
    polarization_count: int

    def __init__(self, array: ArrayModel) -> None:
        if array.why_no_patterns:
            raise InapplicableError(f"coupling 'patterns' cannot be used: {array.why_no_patterns}")
        if array.patterns is None:
            raise InapplicableError(
                "coupling 'patterns' needs each array port's far field. Export them into the "
                "folder (in Python, pass patterns=), or use coupling 'auto'."
            )
        self.expansion, self.polarization = array.patterns, array.polarization
        self.least_range_wl = inner_wl = self.expansion.inner_range_wl
        least_wl, most_wl = array.geometry.range_wl
        if array.is_range_open and most_wl < inner_wl:
            # A small array's Fresnel region lies wholly inside the sphere around it.
            most_wl = _SMALL_ARRAY_REACH * inner_wl
        if most_wl < inner_wl:
            raise InapplicableError(
                f"patterns give no field within {inner_wl:.3g} wavelengths of this array's centre, "
                "and the search ends before that. Widen the range, or use another coupling."
            )
        super().__init__(array.geometry.between(max(least_wl, inner_wl), most_wl).two_sided())
        self.has_azimuth = not self.geometry.resolves_xyz
        self.place_count += self.has_azimuth
        self.initial_nuisances = np.zeros(self.has_azimuth + self.polarization_count)
        unknowns = self.place_count + self.polarization_count - self.redundant_count
        holds_one = 2 * (self.geometry.size - 1) > unknowns
        self.max_sources = max(self.geometry.size - _SPARE_ELEMENTS, int(holds_one))
        axis = array.placement.axis
        facing = np.zeros(3) if array.facing is None else array.facing
        front = facing - (facing @ axis) * axis
        #: Azimuth runs from the side that the line faces, and is scanned this far either way.
        self._max_azimuth_rad = np.pi / 2 if np.linalg.norm(front) > 0.1 else np.pi
        front = unit(front) if self._max_azimuth_rad < np.pi else across(axis)[0]
        self._frame = np.array([axis, front, np.cross(axis, front)])

    @abstractmethod
    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q above its x, y, z derivatives `(..., 4, 3)`, and its derivatives `(..., own, 3)`.

        `own` are the parameters of the polarization.
        """

    @abstractmethod
    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        """The nuisances `(..., own)` that come nearest to a complex moment `(..., 3)`."""

    @abstractmethod
    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, stacked: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        """The negative log prior, then its derivatives by x, y, z and `own`, `(..., 4 + own)`.

        `stacked` is the response, and `received` the log of the power in the field of all
        polarizations. Each is stacked on the same derivatives.
        """

    def points_wl(self, places: np.ndarray) -> np.ndarray:
        """`(..., 3)` from the array's centre."""
        return self._point_and_jacobian(places)[..., 0, :] if self.has_azimuth else places[..., :3]

    def place_of(self, points_wl: np.ndarray, axis: np.ndarray) -> np.ndarray:
        if not self.has_azimuth:
            return points_wl
        along, front, side = np.moveaxis(points_wl @ self._frame.T, -1, 0)
        range_wl = np.linalg.norm(points_wl, axis=-1)
        return np.stack([along / range_wl, 1 / range_wl, np.arctan2(side, front)], axis=-1)

    def _point_and_jacobian(self, places: np.ndarray) -> np.ndarray:
        """A line's point and its derivatives by the three numbers of a place, `(..., 4, 3)`."""
        cosine, inverse_range, azimuth = (
            places[..., k, None] for k in (COSINE, INVERSE_RANGE, _AZIMUTH)
        )
        axis, front, side = self._frame
        sine = np.sqrt(np.maximum(1 - cosine**2, 1e-8))
        outward = np.cos(azimuth) * front + np.sin(azimuth) * side
        ray = cosine * axis + sine * outward
        onward = sine * (np.cos(azimuth) * side - np.sin(azimuth) * front)
        parts = [ray, axis - cosine / sine * outward, -ray / inverse_range, onward]
        return np.stack(parts, axis=-2) / inverse_range[..., None]

    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        points = self.points_wl(parameters)
        moment = self._moment(parameters[..., self.place_count :], points)[0]
        return (moment[..., :1, :] @ self.expansion.field(points))[..., 0, :]

    def response_and_jacobian(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> np.ndarray:
        return self.jacobian_and_prior(parameters)[0]

    def jacobian_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        points, own = self.points_wl(parameters), parameters[..., self.place_count :]
        moment, of_own = self._moment(own, points)
        fields = self.expansion.field_and_jacobian(points)
        field = fields[..., 0, :, :]
        # The moment keeps its length, so a step along itself changes nothing.
        of_own = of_own - own[..., None] * moment[..., :1, :]
        stacked = np.concatenate([moment, of_own], axis=-2) @ field
        stacked[..., 1:4, :] += (moment[..., None, :1, :] @ fields[..., 1:, :, :])[..., 0, :]

        received = np.zeros(stacked.shape[:-1])
        received[..., :4] = log_power_and_gradient(fields.reshape(*fields.shape[:-2], -1))
        prior = (
            self._polarization_prior(own, points, stacked, received) - self.gain_exponent * received
        )
        if self.has_azimuth:
            chain = self._point_and_jacobian(parameters)[..., 1:, :]
            stacked[..., 1:4, :] = chain @ stacked[..., 1:4, :]
            prior[..., 1:4] = np.vecdot(chain, prior[..., None, 1:4])
        return stacked, prior

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = super().move(parameters, step)
        points, own = self.points_wl(moved), moved[..., self.place_count :]
        own[...] = self._parameters(self._moment(own, points)[0][..., 0, :])
        return moved

    @property
    def scan_key(self) -> Hashable:
        return self.geometry, self.expansion, self._frame.tobytes(), self._max_azimuth_rad

    def _azimuths_rad(self, count: int) -> np.ndarray:
        return np.linspace(-self._max_azimuth_rad, self._max_azimuth_rad, count, endpoint=False)

    def scan_places(self, coordinates: np.ndarray) -> np.ndarray:
        if not self.has_azimuth:
            return coordinates
        azimuths = np.repeat(self._azimuths_rad(_SCANNED_AZIMUTHS), len(coordinates))
        return np.column_stack([np.tile(coordinates, (_SCANNED_AZIMUTHS, 1)), azimuths])

    def scan_tie_breaks(self, places: np.ndarray) -> np.ndarray | float:
        return 1 - _SCAN_TIE_BREAK * (places[:, _AZIMUTH] > 0) if self.has_azimuth else 1.0

    def _moments(self, points: np.ndarray) -> np.ndarray:
        """The moments `(..., moment, 3)` whose sums a source at `points` is started from."""
        return across(unit(points))

    def _basis(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Moments `(..., vector, 3)` whose responses `(..., vector, element)` are orthogonal.

        The last is the strongest. The other is as long, or shorter if it is hardly received.
        """
        points = self.points_wl(places)
        moments = self._moments(points)
        vectors = moments @ self.expansion.field(points)
        power, mix = np.linalg.eigh(vectors @ vectors.conj().mT)
        floor = _FAINT_SHARE * power[..., -1:] + 1e-300
        mix = mix.conj().mT * np.sqrt(power[..., -1:] / np.maximum(power, floor))[..., None]
        return mix @ moments, mix @ vectors

    def scan_vectors(self, places: np.ndarray) -> np.ndarray:
        return self._basis(places)[1]

    def _best_moments(
        self, places: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At each of `(scene, ..., place)`, the moment that explains most, and how much."""
        moments, vectors = self._basis(places.reshape(len(places), -1, self.place_count))
        beams = vectors.conj() @ targets[:, None].mT
        power, mix = np.linalg.eigh(beams @ beams.conj().mT)
        best = (mix[..., None, :, -1] @ moments).reshape(*places.shape[:-1], 3)
        strongest = np.vecdot(vectors[..., -1, :], vectors[..., -1, :]).real + 1e-300
        return best, (power[..., -1] / strongest).reshape(places.shape[:-1])

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """With no targets, the polarization is the one that the array receives best."""
        if targets is None:
            moment = self._basis(places)[0][..., -1, :]
        else:
            moment = self._best_moments(places, targets)[0]
        return np.concatenate([places, self._parameters(moment)], axis=-1)

    def azimuth_restarts(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The azimuths that explain most of `targets`, each at a peak of its own."""
        if not self.has_azimuth:
            return super().azimuth_restarts(places, targets)
        tried = np.repeat(places[:, None], _TRIED_AZIMUTHS, axis=1)
        # None is straight ahead, where a symmetric array gives a fit no gradient to follow.
        tried[..., _AZIMUTH] = self._azimuths_rad(2 * _TRIED_AZIMUTHS)[1::2]
        power = self._best_moments(tried, targets)[1] * (
            1 - _TIE_BREAK * np.arange(_TRIED_AZIMUTHS)
        )
        is_peak = (power >= np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
        best = np.argsort(-power * (1 + is_peak), axis=1, kind="stable")[:, :_RESTART_AZIMUTHS]
        return np.take_along_axis(tried, best[..., None], axis=1)

    def azimuth_alternatives(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """A change of azimuth shifts the place, often only to second order."""
        if not self.has_azimuth:
            return []
        places = parameters[..., : self.place_count]
        behind = (np.pi,) if self._max_azimuth_rad == np.pi else ()
        azimuths_rad = (*_NEARBY_AZIMUTHS_RAD, *behind)
        return [self.start(places + np.array([0, 0, azimuth]), targets) for azimuth in azimuths_rad]

    def mirror_mismatch(self, parameters: np.ndarray) -> np.ndarray | None:
        if not (self.geometry.resolves_xyz and self.geometry.is_coplanar):
            return None
        response = self.response(parameters)
        at_image = self.expansion.field(self.geometry.mirrored(parameters[..., :3]))
        unexplained = project_out(response[..., None, :], at_image)[..., 0, :]
        return squared_norm(unexplained) / (squared_norm(response) + 1e-300)


def log_power_and_gradient(stacked: np.ndarray) -> np.ndarray:
    """From a vector and its derivatives `(..., 1 + n, value)`, the same for its log power."""
    products = np.vecdot(stacked[..., :1, :], stacked).real
    power = products[..., :1] + 1e-300
    return np.concatenate([np.log(power), 2 * products[..., 1:] / power], axis=-1)
