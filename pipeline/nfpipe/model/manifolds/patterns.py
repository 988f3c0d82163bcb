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
# A polarization that the array receives with less than this share of the power is hardly there.
_FAINT_SHARE = 0.02


class EmbeddedPatterns(Manifold):
    """The nuisances are a line's turn, and then what a subclass needs for the polarization."""

    name = "patterns"
    shared = False
    is_anchored = False
    # Some nuisances hardly change the response, and would creep for ever.
    tolerance = 3e-3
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
    def _parameters(self, moment: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The nuisances `(..., own)` that come nearest to a complex moment `(..., 3)`."""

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
        points = self.points_wl(parameters)
        moment, of_own = self._moment(parameters[..., self.place_count :], points)
        fields = self.expansion.field_jet(points)
        field = fields[..., 0, :, :]
        jet = (moment[..., None, :1, :] @ fields)[..., 0, :]
        jet[..., 1:, :] += moment[..., 1:, :] @ field
        if self.has_turn:
            jet[..., 1:, :] = self._points_jet(parameters)[..., 1:, :] @ jet[..., 1:, :]
        return np.concatenate([jet, of_own @ field], axis=-2)

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved = super().move(parameters, step)
        points, own = self.points_wl(moved), moved[..., self.place_count :]
        own[...] = self._parameters(self._moment(own, points)[0][..., 0, :], points)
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

        The responses have unit length, or less where the array hardly receives them.
        """
        points = self.points_wl(places)
        moments = self._moments(points)
        vectors = moments @ self.expansion.field(points)
        power, mix = np.linalg.eigh(vectors @ vectors.conj().mT)
        floor = _FAINT_SHARE * power[..., -1:] + 1e-300
        mix = mix.conj().mT / np.sqrt(np.maximum(power, floor))[..., None]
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
        return best, power[..., -1].reshape(places.shape[:-1])

    def start(self, places: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """With no targets, the polarization is the one that the array receives best."""
        if targets is None:
            moment = self._basis(places)[0][..., -1, :]
        else:
            moment = self._best_moments(places, targets)[0]
        return np.concatenate([places, self._parameters(moment, self.points_wl(places))], axis=-1)

    def other_places(self, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The best turns, each a peak of its own."""
        if not self.has_turn:
            return super().other_places(places, targets)
        tried = np.repeat(places[:, None], _TRIED_TURNS, axis=1)
        tried[..., _TURN] = self._turns_rad(_TRIED_TURNS)
        power = self._best_moments(tried, targets)[1]
        is_peak = (power >= np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
        best = np.argsort(-power * (1 + is_peak), axis=1, kind="stable")[:, :_OTHER_TURNS]
        return np.take_along_axis(tried, best[..., None], axis=1)


def _constant(moment: np.ndarray) -> np.ndarray:
    """`(..., 3)` with derivatives of zero, `(..., 4, 3)`."""
    return moment[..., None, :] * np.array([[1.0], [0.0], [0.0], [0.0]])


class DeclaredPolarization(EmbeddedPatterns):
    polarization_count = 0

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(self._moments(points)[..., 0, :]), np.zeros((*own.shape, 3))

    def _parameters(self, moment: np.ndarray, points: np.ndarray) -> np.ndarray:
        return moment.real[..., :0]

    def _moments(self, points: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.array(self.receiver.polarization), (*points.shape[:-1], 1, 3))

    @property
    def scan_key(self) -> Hashable:
        return super().scan_key, self.receiver.polarization


class LinearPolarization(EmbeddedPatterns):
    """A real unit vector, which may lean toward the array."""

    polarization_count = 3
    idle_count = 1

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _constant(own), np.broadcast_to(np.eye(3), (*own.shape, 3))

    def _parameters(self, moment: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The long axis of the polarization ellipse."""
        phase = np.sqrt(np.sign((moment * moment).sum(axis=-1, keepdims=True) + 0j))
        return unit((moment * np.where(phase == 0, 1, phase).conj()).real)


class EllipticalPolarization(EmbeddedPatterns):
    """A complex unit vector across the line of sight. A free one would trade against range."""

    polarization_count = 6
    idle_count = 4

    def _moment(self, own: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = (own[..., :3] + 1j * own[..., 3:])[..., None, :]
        range_wl = np.sqrt(np.vecdot(points, points))[..., None, None]
        ray = points[..., None, :] / range_wl
        flatten = np.eye(3) - ray.mT * ray
        moment = free @ flatten
        of_point = -(flatten * (free @ ray.mT) + moment.mT * ray) / range_wl
        return np.concatenate([moment, of_point], -2), np.concatenate([flatten, 1j * flatten], -2)

    def _parameters(self, moment: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.concatenate([unit(moment).real, unit(moment).imag], axis=-1)


def pattern_manifolds(geometry: Geometry, receiver: Receiver) -> list[EmbeddedPatterns]:
    """One for each kind of polarization that the source may have."""
    if isinstance(receiver.polarization, tuple):
        return [DeclaredPolarization(geometry, receiver)]
    kinds = {"linear": LinearPolarization, "elliptical": EllipticalPolarization}
    return [
        kind(geometry, receiver)
        for name, kind in kinds.items()
        if receiver.polarization in (None, name)
    ]
