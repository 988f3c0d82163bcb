"""One method on a batch of scenes, from metres and hertz back to metres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfpipe.estimators import registry
from nfpipe.estimators.advice.advisor import advise
from nfpipe.estimators.types import Located, Setup
from nfpipe.localization.setups import Array, Options, setup_for, why_no_patterns
from nfpipe.model.geometry.line import Line
from nfpipe.vocabulary import Flag

#: The variables over `(scene, source)` of every result, with their units.
UNITS = {
    "angle_deg": "degree",
    "range_m": "m",
    "angle_std_deg": "degree",
    "range_std_m": "m",
    "x_m": "m",
    "y_m": "m",
    "z_m": "m",
    "theta_deg": "degree",
    "phi_deg": "degree",
    "position_std_m": "m",
    "angle_noise_std_deg": "degree",
    "range_noise_std_m": "m",
    "position_noise_std_m": "m",
    "angle_step_deg": "degree",
    "range_step_m": "m",
}


@dataclass(frozen=True)
class Batch:
    """Scenes of one array. With several frequencies, each scene gets one wideband answer."""

    array: Array
    options: Options
    #: `(frequency,)`, ascending.
    frequency_hz: np.ndarray
    #: `(scene, frequency, element, snapshot)`, in the placement's order.
    snapshots: np.ndarray
    #: `(frequency, [scene,] element, element)`.
    s_matrix: np.ndarray | None
    #: None counts them in each scene.
    sources: int | None
    condensed_from: int | None = None

    @cached_property
    def setups(self) -> list[Setup]:
        # A band is fitted with one kind of manifold, so its patterns must be at every frequency.
        array = self.array
        if self.patterns_problem:
            array = replace(array, patterns=None, patterns_problem=self.patterns_problem)
        return [
            setup_for(
                array, self.options, hertz, None if self.s_matrix is None else self.s_matrix[k]
            )
            for k, hertz in enumerate(self.frequency_hz.tolist())
        ]

    @property
    def setup(self) -> Setup:
        """That of the middle frequency, whose wavelength the estimators answer in."""
        return self.setups[len(self.setups) // 2]

    @property
    def centre_hz(self) -> float:
        return float(self.frequency_hz[0] + self.frequency_hz[-1]) / 2

    @cached_property
    def patterns_problem(self) -> str | None:
        problems = (why_no_patterns(self.array, hertz) for hertz in self.frequency_hz.tolist())
        return next(filter(None, problems), None)

    def locate(self, method: str) -> Located:
        found = registry.locate_in_band(
            method, self.snapshots, self.sources, self.setups, self.condensed_from
        )
        if method == "ml" and self._wants_patterns and self.patterns_problem:
            found.flags[np.isfinite(found.angle_deg)] |= Flag.patterns_rejected
        return found

    @property
    def _wants_patterns(self) -> bool:
        return self.options.coupling == "auto" and not self.options.calibration

    def advise(self, found: Located) -> list[list[str]]:
        """For each scene of `ml`'s answer, what would mend it."""
        middle = self.snapshots[:, len(self.frequency_hz) // 2]
        if self.patterns_problem:
            # That has been told already, and is no sign of trouble in the data.
            found = replace(found, flags=found.flags & ~int(Flag.patterns_rejected))
        return advise(found, middle, self.sources, self.setup, self.condensed_from)

    def unused(self, methods: list[str]) -> list[str]:
        """A word on each setting that has no effect on these methods with this array."""
        options, receiver, notes = self.options, self.setup.receiver, []
        has_grid = isinstance(self.setup.geometry, Line) and methods != ["ml"]
        of_grid = (options.angle_step_deg, options.range_step, options.exhaustive, options.refine)
        if any(of_grid) and not has_grid:
            notes.append(
                "the grid's steps, exhaustive and refine have no effect: only the paper's methods "
                "on a line array use a grid"
            )
        if (
            "ml" in methods
            and self._wants_patterns
            and self.array.patterns
            and self.patterns_problem
        ):
            notes.append(f"the patterns are not used: {self.patterns_problem}")
        uses_patterns = receiver.patterns and (
            self._wants_patterns or options.coupling == "patterns"
        )
        if receiver.patterns and "ml" not in methods:
            notes.append("the patterns have no effect: only 'ml' uses them")
        if receiver.polarization and not (uses_patterns and "ml" in methods):
            notes.append("polarization has no effect: only 'ml' with embedded patterns uses it")
        return notes

    def in_metres(self, found: Located) -> dict[str, np.ndarray]:
        """The variables of `UNITS`, each `(scene, source)`."""
        wavelength_m = self.setup.receiver.wavelength_m
        x, y, z = found.position_wl.transpose(2, 0, 1)
        point_m = self.array.placement.centre_m + found.position_wl * wavelength_m
        return {
            "angle_deg": found.angle_deg,
            "range_m": found.range_wl * wavelength_m,
            "angle_std_deg": found.angle_std_deg,
            "range_std_m": found.range_std_wl * wavelength_m,
            "x_m": point_m[..., 0],
            "y_m": point_m[..., 1],
            "z_m": point_m[..., 2],
            "theta_deg": np.degrees(np.arctan2(np.hypot(x, y), z)),
            "phi_deg": np.degrees(np.arctan2(y, x)) % 360,
            "position_std_m": found.position_std_wl * wavelength_m,
            "angle_noise_std_deg": found.angle_noise_std_deg,
            "range_noise_std_m": found.range_noise_std_wl * wavelength_m,
            "position_noise_std_m": found.position_noise_std_wl * wavelength_m,
            "angle_step_deg": found.angle_step_deg,
            "range_step_m": found.range_step_wl * wavelength_m,
        }
