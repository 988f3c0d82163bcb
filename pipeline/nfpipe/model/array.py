"""The array model: all that is known of a receiving array at one frequency."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from nfpipe import units
from nfpipe.model.calibration import ArrayCalibration
from nfpipe.model.delay import DelayReference
from nfpipe.model.expansion import Expansion
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.geometry.choice import UNBOXED, Box, Interval, geometry_for
from nfpipe.model.placement import Placement
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

#: A kind to fit, the unit vector of a linear polarization, or None to try both kinds.
Polarization = Literal["linear", "elliptical"] | tuple[float, float, float] | None


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """The elements, how they respond, and where their sources may be. It holds no truth.

    Cubes, bare arrays, studies and calibrations all describe their array with this. Every axis
    over elements is in the placement's order.
    """

    placement: Placement
    frequency_hz: float

    #: The unit vector toward the side that the sources are on.
    facing: np.ndarray | None = None
    #: The least and the greatest range to search. None is the Fresnel region.
    range_m: Interval | None = None
    #: The bounds of the search in x, y and z.
    box_m: Box = UNBOXED
    polarization: Polarization = None

    #: `(element, element)`, or `(scene, element, element)` where each scene has its own.
    s_matrix: np.ndarray | None = None
    #: `(element, element)`: a coupling matrix that the user knows.
    coupling_matrix: np.ndarray | None = None
    calibration: ArrayCalibration | None = None
    #: The embedded element patterns.
    patterns: Expansion | None = None
    #: Why the far-field files that came with the array could not be used.
    patterns_problem: str | None = None
    #: Set when the array has sound patterns, but not at this frequency that the fit needs.
    lacks_patterns_at_hz: float | None = None
    #: Whether strongly coupled ports are missing from the elements.
    has_ports_left_out: bool = False
    delay_reference: DelayReference | None = None
    #: `(element,)` from a splitter: what the driver multiplies each channel by. Zero if it is dead.
    channel_correction: np.ndarray | None = None
    #: Of gated data, `(scene,)`: the share of the amplitude that may be left of echoes and noise.
    gate_error: np.ndarray | None = None

    #: Set by `with_geometry`.
    given_geometry: Geometry | None = None

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    @cached_property
    def geometry(self) -> Geometry:
        """The elements and the search region, in wavelengths."""
        return self.given_geometry or geometry_for(
            self.placement, self.wavelength_m, self.range_m, self.box_m, self.facing
        )

    def with_geometry(self, geometry: Geometry) -> Self:
        """The same array, searched over exactly the region of `geometry`."""
        return replace(self, given_geometry=geometry)

    @property
    def is_range_open(self) -> bool:
        """Whether nobody chose the range interval, so that a method may search beyond it."""
        return self.range_m is None and not all(self.box_m) and self.given_geometry is None

    @property
    def why_no_patterns(self) -> str | None:
        """Set when far fields came with the array, and yet there are none to use."""
        if hertz := self.lacks_patterns_at_hz:
            return f"the far fields were not exported at {units.hertz_text(hertz)}."
        return self.patterns_problem

    def of_scenes(self, rows: np.ndarray) -> Self:
        """For these scenes of its batch alone."""
        array = self if self.gate_error is None else replace(self, gate_error=self.gate_error[rows])
        if self.s_matrix is None or self.s_matrix.ndim == 2:
            return array
        return replace(array, s_matrix=self.s_matrix[rows])

    def gate_error_of(self, scenes: np.ndarray) -> np.ndarray | float:
        return 0.0 if self.gate_error is None else self.gate_error[scenes]
