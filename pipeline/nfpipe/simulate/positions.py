"""Where simulated sources stand, in the coordinates that the user chose, and sweeps of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import NfpipeError

#: The three coordinate systems. Angles are in degrees and lengths in metres.
BY_ANGLE, SPHERICAL, CARTESIAN = ("angle", "range"), ("theta", "phi", "range"), ("x", "y", "z")
ANGLE_LIMITS_DEG = {"angle": (0, 180), "theta": (0, 180), "phi": (-360, 360)}


@dataclass(frozen=True)
class SourcePosition:
    #: One of the three coordinate systems.
    names: tuple[str, ...]
    #: `(..., coordinate)`. A sweep has a row for each run.
    values: np.ndarray

    def point_m(self) -> np.ndarray:
        """`(..., 3)`. An angle runs from x toward y."""
        if self.names == CARTESIAN:
            return self.values
        theta_rad = np.radians(self.values[..., 0]) if self.names == SPHERICAL else np.pi / 2
        phi_rad = np.radians(self.values[..., -2])
        ray = np.sin(theta_rad) * np.cos(phi_rad), np.sin(theta_rad) * np.sin(phi_rad)
        height = np.cos(theta_rad) if self.names == SPHERICAL else 0 * phi_rad
        return self.values[..., -1:] * np.stack([*ray, height], axis=-1)

    def converted_to(self, names: tuple[str, ...]) -> "SourcePosition":
        """The same position in other coordinates."""
        if names == self.names:
            return self
        if names == BY_ANGLE:
            raise NfpipeError(
                "--sweep-angle moves a source given by --source ANGLE RANGE. For one in space, "
                "use --sweep-theta and --sweep-phi."
            )
        x, y, z = point_m = self.point_m()
        if names == CARTESIAN:
            return SourcePosition(names, point_m.round(12) + 0)
        angles_deg = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
        return SourcePosition(names, np.append(angles_deg, np.linalg.norm(point_m)))

    def check(self) -> None:
        for name, values in zip(self.names, self.values.T, strict=True):
            low, high = ANGLE_LIMITS_DEG.get(name, (-np.inf, np.inf))
            if np.any((values < low) | (values > high)):
                raise NfpipeError(f"a source's {name} must be {low} to {high} deg.")
            if name == "range" and np.any(values <= 0):
                raise NfpipeError("a source's range must be more than zero.")


def swept(position: SourcePosition, steps: Mapping[str, np.ndarray]) -> SourcePosition:
    """A row for each combination of the steps. A coordinate that has none keeps its value."""
    systems = (position.names, SPHERICAL, CARTESIAN, BY_ANGLE)
    names = next((system for system in systems if set(steps) <= set(system)), None)
    if names is None:
        flags = " and ".join(f"--sweep-{name}" for name in steps)
        raise NfpipeError(
            f"{flags} cannot be combined. Sweep angle and range; or theta, phi and range; "
            "or x, y and z."
        )
    axes = dict(zip(names, position.converted_to(names).values, strict=True)) | dict(steps)
    grid = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    return SourcePosition(names, grid.reshape(-1, len(names)))
