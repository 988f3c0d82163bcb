"""One simulated run: an antenna, its sources, a sweep of frequency and the solver to use."""

from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.simulate.antenna import CLEARANCE_WL, DIPOLE_LENGTH_WL, MAX_DISTANCE_WL, Antenna
from nfpipe.simulate.positions import SourcePosition
from nfpipe.simulate.room import Room

REFERENCE_OHM = 50.0
#: An image stands for a wall only if no antenna is nearer to it than this. A judgement.
WALL_CLEARANCE_WL = 0.5
Z_AXIS = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class SimulatedScene:
    antenna: Antenna
    sources: tuple[SourcePosition, ...]
    #: "nec", "hertzian", or the coupling of the estimators' own signal model.
    model: str
    points: int
    bandwidth: float
    #: The axis of every source's dipole.
    polarization: tuple[float, float, float] = (0.0, 0.0, 1.0)
    room: Room | None = None

    @property
    def ports(self) -> int:
        return self.antenna.size + len(self.sources)

    def frequency_ratios(self) -> np.ndarray:
        """The frequencies over the design frequency: evenly spaced, and one of them is 1."""
        steps = np.arange(self.points) - self.points // 2
        return 1 + steps * self.bandwidth / max(self.points - 1, 1)

    def source_points_wl(self) -> np.ndarray:
        """`(..., source, 3)`, at the design frequency."""
        if not self.sources:
            return np.zeros((0, 3))
        points_m = np.broadcast_arrays(*(source.point_m() for source in self.sources))
        return np.stack(points_m, axis=-2) / self.antenna.wavelength_m

    def dipoles(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre in design wavelengths and the axis of each port's dipole, `(port, 3)`."""
        axes = [Z_AXIS] * self.antenna.size + [np.array(self.polarization)] * len(self.sources)
        return np.concatenate([self.antenna.points_wl(), self.source_points_wl()]), np.array(axes)

    def check_sources(self) -> None:
        """The first source may be a whole sweep."""
        for source in self.sources:
            source.check()
        points_wl = self.source_points_wl().reshape(-1, len(self.sources), 3)
        if np.abs(points_wl).max() > MAX_DISTANCE_WL:
            raise NfpipeError("a source is absurdly far away. Check its units.")
        if self.antenna.reflector_gap_m is not None and points_wl[..., 1].min() < -1e-9:
            raise NfpipeError(
                "a source is behind the array, which faces +y from its reflector. Give it a y of "
                "zero or more."
            )
        if self.room and not self.room.contains(points_wl, WALL_CLEARANCE_WL):
            raise NfpipeError(
                f"a source is outside the room, or within {WALL_CLEARANCE_WL} wavelengths of a "
                "wall. Move it, or change --room or --array-at."
            )
        if self._min_clearance_wl(points_wl) < CLEARANCE_WL:
            raise NfpipeError(
                f"two dipoles are within {CLEARANCE_WL} wavelengths of each other. Move them apart."
            )

    def _min_clearance_wl(self, points_wl: np.ndarray) -> float:
        """Between any source `(run, source, 3)` and another wire."""
        axis, gaps_wl = np.array(self.polarization), [np.inf]
        for index in range(1, points_wl.shape[1]):
            offsets_wl = points_wl[:, :index] - points_wl[:, index, None]
            gaps_wl.append(_to_wire_wl(offsets_wl, axis, DIPOLE_LENGTH_WL).min())
        sources_wl = points_wl.reshape(-1, 3)
        is_near = np.linalg.norm(sources_wl, axis=1) < self.antenna.radius_wl() + DIPOLE_LENGTH_WL
        along_wl = np.linspace(-0.5, 0.5, 11)[:, None, None] * DIPOLE_LENGTH_WL * axis
        if is_near.any():
            for element_wl in self.antenna.points_wl():
                offsets_wl = sources_wl[is_near] + along_wl - element_wl
                gaps_wl.append(_to_wire_wl(offsets_wl, Z_AXIS, DIPOLE_LENGTH_WL / 2).min())
        return min(gaps_wl)


def _to_wire_wl(points_wl: np.ndarray, axis: np.ndarray, half_length_wl: float) -> np.ndarray:
    """The distance from `(..., 3)` to a wire through the origin."""
    along_wl = np.clip(points_wl @ axis, -half_length_wl, half_length_wl)
    return np.linalg.norm(points_wl - along_wl[..., None] * axis, axis=-1)
