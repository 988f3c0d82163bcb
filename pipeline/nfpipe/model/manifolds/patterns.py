"""Embedded patterns. By reciprocity, port m answers a small source of moment q with E_m . q."""

from abc import abstractmethod
from collections.abc import Hashable

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.geometry.line import COSINE, INVERSE_RANGE, Line
from nfpipe.model.geometry.space import Space
from nfpipe.model.manifolds.base import Manifold
from nfpipe.model.placement import across, unit
from nfpipe.model.receiver import Receiver

# A line's source also has a turn about the axis: its third parameter, after the two coordinates.
_TURN = 2
_SCANNED_TURNS, _TRIED_TURNS, _OTHER_TURNS = 8, 24, 3
_LOOKALIKE_TURNS_RAD = (-0.45, 0.45)
# A polarization that the array receives with less than this share of the power is hardly there.
_FAINT_SHARE = 0.02


class EmbeddedPatterns(Manifold):
    """The nuisances are a line's turn, and then what a subclass needs for the polarization."""

    name = "patterns"
    shared = False
    # Sources are mostly put where the array hears them.
    gain_exponent, prior_std = 1.5, 0.8
    # Some nuisances hardly change the response, and would creep for ever.
    tolerance = 5e-3
    polarization_count: int

    def __init__(self, geometry: Geometry, receiver: Receiver) -> None:
        if receiver.patterns is None:
            raise InapplicableError(
                "coupling 'patterns' needs each array port's far field. Export them as .ffs files "
                "into the folder (in Python, pass patterns=), or use coupling 'auto'."
            )
        self.expansion, self.receiver = receiver.patterns, receiver
        inner_wl, (least_wl, most_wl) = self.expansion.inner_range_wl, geometry.range_wl
        if most_wl < inner_wl:
            raise InapplicableError(
                f"patterns give no field within {inner_wl:.3g} wavelengths of this array's centre, "
                "and the search ends before that. Widen the range, or use another coupling."
            )
        geometry = geometry.between(max(least_wl, inner_wl), most_wl)
        super().__init__(geometry.two_sided() if isinstance(geometry, Space) else geometry)
        self.has_turn = isinstance(geometry, Line)
        self.place_count += self.has_turn
        self.typical = np.zeros(self.has_turn + self.polarization_count)
        self.max_sources = geometry.size - 4
        axis = receiver.placement.axis
        facing = np.zeros(3) if receiver.facing is None else receiver.facing
        front = facing - (facing @ axis) * axis
        #: Turns run from the side that the line faces, and are scanned this far either way.
        self._half_turn_rad = np.pi / 2 if np.linalg.norm(front) > 0.1 else np.pi
        front = unit(front) if self._half_turn_rad < np.pi else across(axis)[0]
        self._frame = np.array([axis, front, np.cross(axis, front)])

    @abstractmethod
    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q with its x, y and z derivatives `(..., 4, 3)`, and its others `(..., own, 3)`."""

    @abstractmethod
    def _parameters(self, moment: np.ndarray) -> np.ndarray:
        """The nuisances `(..., own)` that come nearest to a complex moment `(..., 3)`."""

    @abstractmethod
    def _polarization_prior(
        self, own: np.ndarray, points: np.ndarray, jet: np.ndarray, received: np.ndarray
    ) -> np.ndarray:
        """Minus its log, with derivatives by x, y, z and its own, `(..., 4 + own)`.

        `jet` is the response with the same derivatives, and `received` is alike for the log of the
        power in the field of all polarizations.
        """

    def points_wl(self, places: np.ndarray) -> np.ndarray:
        """`(..., 3)` from the array's centre."""
        return self._points_jet(places)[..., 0, :] if self.has_turn else places[..., :3]

    def place_of(self, points_wl: np.ndarray) -> np.ndarray:
        """The inverse of `points_wl`."""
        if not self.has_turn:
            return points_wl
        along, front, side = np.moveaxis(points_wl @ self._frame.T, -1, 0)
        range_wl = np.linalg.norm(points_wl, axis=-1)
        return np.stack([along / range_wl, 1 / range_wl, np.arctan2(side, front)], axis=-1)

    def _points_jet(self, places: np.ndarray) -> np.ndarray:
        """A line's point and its derivatives by the three numbers of a place, `(..., 4, 3)`."""
        cosine, inverse_range, turn = (places[..., k, None] for k in (COSINE, INVERSE_RANGE, _TURN))
        axis, front, side = self._frame
        sine = np.sqrt(np.maximum(1 - cosine**2, 1e-8))
        outward = np.cos(turn) * front + np.sin(turn) * side
        ray = cosine * axis + sine * outward
        onward = sine * (np.cos(turn) * side - np.sin(turn) * front)
        parts = [ray, axis - cosine / sine * outward, -ray / inverse_range, onward]
        return np.stack(parts, axis=-2) / inverse_range[..., None]

    def response(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        points = self.points_wl(parameters)
        moment = self._moment(parameters[..., self.place_count :], points)[0]
        return (moment[..., :1, :] @ self.expansion.field(points))[..., 0, :]

    def jet(self, parameters: np.ndarray, scenes: np.ndarray | None = None) -> np.ndarray:
        return self.jet_and_prior(parameters)[0]

    def jet_and_prior(
        self, parameters: np.ndarray, scenes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        points, own = self.points_wl(parameters), parameters[..., self.place_count :]
        moment, of_own = self._moment(own, points)
        fields = self.expansion.field_jet(points)
        field = fields[..., 0, :, :]
        # The moment keeps its length, so a step along itself changes nothing.
        of_own = of_own - own[..., None] * moment[..., :1, :]
        jet = np.concatenate([moment, of_own], axis=-2) @ field
        jet[..., 1:4, :] += (moment[..., None, :1, :] @ fields[..., 1:, :, :])[..., 0, :]

        received = np.zeros(jet.shape[:-1])
        received[..., :4] = log_power_jet(fields.reshape(*fields.shape[:-2], -1))
        prior = self._polarization_prior(own, points, jet, received) - self.gain_exponent * received
        if self.has_turn:
            chain = self._points_jet(parameters)[..., 1:, :]
            jet[..., 1:4, :] = chain @ jet[..., 1:4, :]
            prior[..., 1:4] = np.vecdot(chain, prior[..., None, 1:4])
        return jet, prior

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = super().move(parameters, step)
        points, own = self.points_wl(moved), moved[..., self.place_count :]
        own[...] = self._parameters(self._moment(own, points)[0][..., 0, :])
        return moved

    @property
    def scan_key(self) -> Hashable:
        return self.geometry, self.expansion, self._frame.tobytes(), self._half_turn_rad

    def _turns_rad(self, count: int) -> np.ndarray:
        return np.linspace(-self._half_turn_rad, self._half_turn_rad, count, endpoint=False)

    def scan_places(self, coordinates: np.ndarray) -> np.ndarray:
        if not self.has_turn:
            return coordinates
        turns = np.repeat(self._turns_rad(_SCANNED_TURNS), len(coordinates))
        return np.column_stack([np.tile(coordinates, (_SCANNED_TURNS, 1)), turns])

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

    def other_places(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The best turns, each a peak of its own."""
        if not self.has_turn:
            return super().other_places(places, targets)
        tried = np.repeat(places[:, None], _TRIED_TURNS, axis=1)
        # None is straight ahead, where a symmetric array gives a fit no slope to follow.
        tried[..., _TURN] = self._turns_rad(2 * _TRIED_TURNS)[1::2]
        power = self._best_moments(tried, targets)[1]
        is_peak = (power >= np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
        best = np.argsort(-power * (1 + is_peak), axis=1, kind="stable")[:, :_OTHER_TURNS]
        return np.take_along_axis(tried, best[..., None], axis=1)

    def lookalikes(self, parameters: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """A turn shifts the place, often only to second order."""
        if not self.has_turn:
            return []
        places = parameters[..., : self.place_count]
        behind = (np.pi,) if self._half_turn_rad == np.pi else ()
        turns_rad = (*_LOOKALIKE_TURNS_RAD, *behind)
        return [self.start(places + np.array([0, 0, turn]), targets) for turn in turns_rad]


def log_power_jet(jet: np.ndarray) -> np.ndarray:
    """From a vector and its derivatives `(..., 1 + n, value)`, the same for its log power."""
    products = np.vecdot(jet[..., :1, :], jet).real
    power = products[..., :1] + 1e-300
    return np.concatenate([np.log(power), 2 * products[..., 1:] / power], axis=-1)
