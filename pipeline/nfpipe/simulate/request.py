"""The options of `nfpipe simulate`, checked against each other and turned into a simulation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError
from nfpipe.limits import LARGE_ARRAY_ELEMENTS
from nfpipe.model.geometry.base import fresnel_region_wl
from nfpipe.model.placement import direction
from nfpipe.simulate.antenna import MAX_DISTANCE_WL, Antenna, Shape
from nfpipe.simulate.export import Simulation
from nfpipe.simulate.positions import (
    ANGLE_LIMITS_DEG,
    BY_ANGLE,
    CARTESIAN,
    SPHERICAL,
    SourcePosition,
)
from nfpipe.simulate.room import Room
from nfpipe.simulate.scene import WALL_CLEARANCE_WL, SimulatedScene
from nfpipe.simulate.sizes import check_ports
from nfpipe.simulate.solvers import FIELD_SOLVERS
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_ELEMENTS = {"line": 11, "planar": 5, "ring": 12}
_ROWS, _ROW_SPACING, _REFLECTOR_GAP = 4, "0.6lambda", "0.25lambda"
# Points, and bandwidth. A room gets a sweep that can be gated.
_SWEEP, _SWEEP_IN_A_ROOM = (21, 0.04), (201, 0.4)
# As shares of the room's size. They are uneven, so that opposite walls' echoes do not coincide.
_ARRAY_AT = np.array([0.45, 0.25, 0.4])
_REFLECTION, _BOUNCES = 0.5, 2
# Theta and phi of the source that is not given.
_DIRECTIONS_DEG = {"planar": (75, 60), "ring": (55, 40)}


@dataclass(frozen=True)
class SimulationRequest:
    """Quantities are text with a unit. None is an option that was not given."""

    solver: str
    coupling: str | None
    array: Shape
    elements: int | None
    rows: int | None
    spacing: str
    row_spacing: str | None
    reflector: bool
    reflector_gap: str | None
    patterns: bool | None
    band_patterns: bool
    frequency: str
    points: int | None
    bandwidth: float | None
    source: Sequence[Sequence[str]]
    source_toward: Sequence[Sequence[str]]
    source_at: Sequence[Sequence[str]]
    polarization: str | None
    room: Sequence[str] | None
    array_at: Sequence[str] | None
    reflection: float | None
    bounces: int | None
    #: The first value, the last and the count, for each coordinate that is swept.
    sweeps: Mapping[str, tuple[str, str, int]]

    def simulation(self, notify: Callable[[str], None]) -> Simulation:
        if self.solver == "nec" and self.coupling:
            notify("--coupling has no effect: NEC works out the coupling itself")
        if self.points == 1 and self.bandwidth:
            notify("--bandwidth has no effect on a sweep of one point")
        antenna = self._antenna()
        check_ports(
            antenna.size + max(len([*self.source, *self.source_toward, *self.source_at]), 1)
        )
        antenna.check()
        room = self._room(antenna)
        points, bandwidth = _SWEEP_IN_A_ROOM if room else _SWEEP
        scene = SimulatedScene(
            antenna,
            self._sources(antenna),
            self._model(),
            self.points or points,
            self.bandwidth or bandwidth,
            self._polarization(),
            room,
        )
        steps = {
            name: np.linspace(self._value(name, first), self._value(name, last), count)
            for name, (first, last, count) in self.sweeps.items()
        }
        return Simulation(scene, steps, self._pattern_frequency_ratios(scene))

    def _pattern_frequency_ratios(self, scene: SimulatedScene) -> list[float]:
        if self.band_patterns:
            if self.patterns is False:
                raise NfpipeError("--band-patterns contradicts --no-patterns. Leave one out.")
            return scene.frequency_ratios().tolist()
        # No coupling model describes the other arrays well enough to range a source.
        are_needed = scene.model in FIELD_SOLVERS and not scene.antenna.is_line_without_reflector
        return [1.0] * (are_needed if self.patterns is None else self.patterns)

    def _metres(self, text: str) -> float:
        return units.length_m(text, SPEED_OF_LIGHT_M_S / units.frequency_hz(self.frequency))

    def _value(self, coordinate: str, text: str) -> float:
        is_angle = coordinate in ANGLE_LIMITS_DEG
        return units.quantity(text, units.ANGLE_DEG, "deg") if is_angle else self._metres(text)

    def _antenna(self) -> Antenna:
        is_planar, has_reflector = self.array == "planar", self.reflector or self.reflector_gap
        if not is_planar and (self.rows or self.row_spacing):
            raise NfpipeError("only a planar array has rows. Add --array planar.")
        if has_reflector and self.array == "ring":
            raise NfpipeError("a reflector stands behind a line or a planar array, not a ring.")
        return Antenna(
            units.frequency_hz(self.frequency),
            self.array,
            self.elements or _ELEMENTS[self.array],
            self._metres(self.spacing),
            (self.rows or _ROWS) if is_planar else 1,
            self._metres(self.row_spacing or _ROW_SPACING),
            self._metres(self.reflector_gap or _REFLECTOR_GAP) if has_reflector else None,
        )

    def _room(self, antenna: Antenna) -> Room | None:
        if not self.room:
            if self.array_at or self.reflection is not None or self.bounces:
                raise NfpipeError("--array-at, --reflection and --bounces need --room X Y Z.")
            return None
        size_m = np.array(list(map(self._metres, self.room)))
        at_m = np.array(list(map(self._metres, self.array_at or ())) or _ARRAY_AT * size_m)
        room = Room(
            tuple(-at_m / antenna.wavelength_m),
            tuple((size_m - at_m) / antenna.wavelength_m),
            _REFLECTION if self.reflection is None else self.reflection,
            self.bounces or _BOUNCES,
        )
        if size_m.max() > MAX_DISTANCE_WL * antenna.wavelength_m:
            raise NfpipeError("--room is absurdly large. Check its units.")
        if not room.contains(antenna.points_wl(), WALL_CLEARANCE_WL):
            raise NfpipeError(
                f"the array is outside the room, or within {WALL_CLEARANCE_WL} wavelengths of a "
                "wall. Change --room, or --array-at, which is measured from the room's corner."
            )
        return room

    def _sources(self, antenna: Antenna) -> tuple[SourcePosition, ...]:
        given = {BY_ANGLE: self.source, SPHERICAL: self.source_toward, CARTESIAN: self.source_at}
        sources = tuple(
            SourcePosition(names, np.array(list(map(self._value, names, texts))))
            for names, listed in given.items()
            for texts in listed
        )
        if sources:
            return sources
        aperture_wl = 2 * np.linalg.norm(antenna.points_wl(), axis=1).max()
        if self.array == "line":
            # The paper's range would put the source right against a very long line.
            is_large = len(antenna.points_wl()) > LARGE_ARRAY_ELEMENTS
            range_m = (2 * aperture_wl if is_large else 13.3) * antenna.wavelength_m
            return (SourcePosition(BY_ANGLE, np.array([35, range_m])),)
        middle_wl = max(np.sqrt(np.prod(fresnel_region_wl(aperture_wl))), antenna.radius_wl() + 2)
        range_m = round(middle_wl, 1) * antenna.wavelength_m
        return (SourcePosition(SPHERICAL, np.array([*_DIRECTIONS_DEG[self.array], range_m])),)

    def _model(self) -> str:
        needs_fields = {
            "a reflector": self.reflector or self.reflector_gap,
            "patterns": self.patterns or self.band_patterns,
            "polarization": self.polarization,
        }
        needed = [name for name, is_given in needs_fields.items() if is_given]
        usual = "hertzian" if needed or self.array != "line" else "dipole"
        model = "nec" if self.solver == "nec" else self.coupling or usual
        if needed and model not in FIELD_SOLVERS:
            raise NfpipeError(
                f"--coupling {model} is a signal model, which knows nothing of {needed[0]}. "
                "Use --coupling hertzian, or --solver nec."
            )
        if model == "toeplitz" and self.array != "line":
            raise NfpipeError("Toeplitz coupling needs a line. Choose another --coupling.")
        return model

    def _polarization(self) -> tuple[float, float, float]:
        text = self.polarization or "z"
        try:
            return direction(text.split(",") if "," in text else text)
        except NfpipeError:
            raise NfpipeError(
                f"--polarization is '{text}'. Give x, y, z, or a vector such as 1,0,1."
            ) from None
