"""Checks that each far field radiates from its own element, and names the cause if it does not.

Each port has an offset, from its element to its pattern's phase centre. With the elements at p from
their mean, the offsets are summed up as

    offset = common + scale_error p.

A wrong origin gives a common offset. Phases that refer to each element, and are taken as global,
give a scale error of -1. The reverse gives +1, and the other time convention -2.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.ingestion.far_fields import ArrayFarFields
from nfpipe.ingestion.phase_centres import across_beam
from nfpipe.model.placement import Placement, point_text

# How far a phase centre may be from its feed, even among closely coupled neighbours. A judgement.
MAX_FEED_OFFSET_WL = 0.4
# How far in front of its feed a horn or a tapered slot may radiate from. A judgement.
_MAX_FORWARD_OFFSET_WL = 1.5
# The same where the phase refers to each feed and the beam is this narrow. A real HFSS horn has
# 4.4 wavelengths, and a beam of 0.84.
_MAX_HORN_OFFSET_WL, _HORN_BEAM = 10.0, 0.75
# The beam of a pattern that fills half of space evenly.
_ONE_SIDED_BEAM = 0.5
# The array extends along a principal axis whose singular value exceeds this fraction of the
# largest. A judgement.
_MIN_EXTENT_RATIO = 0.3
# Across the beam, the mean offset was at most 0.03 wavelengths on six arrays, and 0.07 on patches
# with a feed off their middle. An origin that the user typed is doubted above the first value
# here. It is refused if the part along the array exceeds the second.
_DOUBTFUL_SHIFT_WL, _WRONG_SHIFT_WL = 0.04, 0.12
# Along the beam, patches and reflectors had 0.07. A typed origin is doubted above this.
_DOUBTFUL_FORWARD_WL = 0.15
# What a scale error of -2, -1 or 1 may leave unexplained, as a fraction of the elements' spread. A
# judgement: coupling alone moves phase centres by up to a quarter of it on sound arrays.
_SCALE_TOLERANCE = 0.4
# The scale error tells nothing about an array with a smaller radius. A judgement.
_MIN_RADIUS_WL = 0.2
# A side file's positions may differ from the manifest's by rounding, or by the way from a feed to
# the middle of its element. Judgements, for a shift of all and for a single one.
_SAME_LIST_WL, _SAME_ELEMENT_WL = 0.05, 0.25


@dataclass(frozen=True)
class PhaseCentres:
    """Of an array's far fields at one frequency."""

    given: ArrayFarFields
    placement: Placement
    wavelength_m: float
    #: `(element, 3)`, from each element to its pattern's phase centre.
    offsets_wl: np.ndarray
    #: `(element, 3)`, as `phase_centres` defines a beam.
    beams: np.ndarray
    #: Whether the phases were taken to refer to each port's own element.
    is_local: bool

    @cached_property
    def _beam(self) -> np.ndarray:
        return self.beams.mean(axis=0)

    @cached_property
    def _spread_wl(self) -> np.ndarray:
        points_wl = self.placement.points_m / self.wavelength_m
        return points_wl - points_wl.mean(axis=0)

    @cached_property
    def _radius_wl(self) -> float:
        return float(np.linalg.norm(self._spread_wl, axis=1).max())

    def _scale_error(self, offsets_wl: np.ndarray) -> float:
        return float(np.vdot(self._spread_wl, offsets_wl) / (self._spread_wl**2).sum())

    def _has_scale_error(self, value: float) -> bool:
        """Whether this scale error describes the offsets, with little left over."""
        left_wl = self.offsets_wl - self.offsets_wl.mean(axis=0) - value * self._spread_wl
        is_near = np.linalg.norm(left_wl) < _SCALE_TOLERANCE * np.linalg.norm(self._spread_wl)
        return bool(is_near) and self._radius_wl > _MIN_RADIUS_WL

    def _across_beam(self, offset_wl: np.ndarray) -> float:
        return float(np.linalg.norm(across_beam(offset_wl, self._beam)))

    def _along_array(self, offset_wl: np.ndarray) -> float:
        extents, axes = np.linalg.svd(self._spread_wl, full_matrices=False)[1:]
        return float(np.linalg.norm(axes[extents > _MIN_EXTENT_RATIO * extents[0]] @ offset_wl))

    @property
    def _common_m(self) -> np.ndarray:
        return self.offsets_wl.mean(axis=0) * self.wavelength_m

    def check(self) -> list[str]:
        """Refuse far fields that do not radiate from their elements, and return any warnings."""
        if self.given.uses_listed_positions:
            self._check_side_file()
        self._check_phase_convention()
        self._check_each_element()
        common_wl = self.offsets_wl.mean(axis=0)
        sideways_wl = self._along_array(across_beam(common_wl, self._beam))
        is_typed = isinstance(self.given.origin, np.ndarray)
        if self._is_far_off() or (is_typed and sideways_wl > _WRONG_SHIFT_WL):
            raise self._error(self._why_shifted())
        is_doubtful = (
            self._across_beam(common_wl) > _DOUBTFUL_SHIFT_WL
            or np.linalg.norm(common_wl) > _DOUBTFUL_FORWARD_WL
        )
        if (is_typed and is_doubtful) or (self.is_local and sideways_wl > _WRONG_SHIFT_WL):
            suspect = self.given.origin_setting if is_typed else "the positions"
            return [
                f"the far fields radiate from {_text(self._common_m)} off their elements. Unless "
                f"the antennas explain that, check {suspect}: every source would be shifted as far"
            ]
        return []

    def missing_origin(self) -> NfpipeError:
        """For offsets that were measured as if the phase referred to the point zero."""
        suggested = '"element"' if self._has_scale_error(-1) else _setting_text(-self._common_m)
        return file_error(
            self.given.place,
            "the far fields do not say which point their phase refers to. Set "
            f"{self.given.origin_setting} to the far-field origin of the model. Their phase "
            f"centres suggest {suggested}.",
        )

    def _error(self, problem: str) -> NfpipeError:
        start = "the far fields do not belong to these ports and positions"
        return file_error(self.given.place, f"{start}: {problem}")

    def _check_side_file(self) -> None:
        assert self.given.side_file
        name, ports = self.given.side_file.name, self.given.ports
        listed_m = np.array([self.given.listed_m[port] for port in ports])
        differences_wl = (listed_m - self.placement.points_m) / self.wavelength_m
        shift_wl = np.median(differences_wl, axis=0)
        apart_wl = np.linalg.norm(differences_wl - shift_wl, axis=1)
        advice = (
            f"Give the positions of {name}, in the order of the ports. If it is {name} that is "
            f'wrong, set {self.given.origin_setting} = "element".'
        )
        if apart_wl.max() > _SAME_ELEMENT_WL:
            worst = int(apart_wl.argmax())
            raise self._error(
                f"{name} lists port {ports[worst]} at {_text(listed_m[worst])}, but its element is "
                f"at {_text(self.placement.points_m[worst])}, so one list is turned, scaled or in "
                f"another order. {advice}"
            )
        # A shift is right where it brings the elements to their phase centres.
        common_wl = self.offsets_wl.mean(axis=0)
        is_borne_out = np.linalg.norm(common_wl) < np.linalg.norm(common_wl - shift_wl)
        if np.linalg.norm(shift_wl) > _SAME_LIST_WL and not is_borne_out:
            shift = _text(shift_wl * self.wavelength_m)
            raise self._error(f"those in {name} are shifted by {shift} against them. {advice}")

    def _check_phase_convention(self) -> None:
        setting = self.given.origin_setting
        if self._has_scale_error(-1) and not self.is_local:
            raise self._error(
                "all radiate from near one point, so the phase of each may refer to its own "
                f'element. If so, set {setting} = "element".'
            )
        # Horns that face outward also radiate from a larger array than their feeds form.
        sideways_wl = [
            across_beam(offset_wl, beam) if np.linalg.norm(beam) > _ONE_SIDED_BEAM else offset_wl
            for offset_wl, beam in zip(self.offsets_wl, self.beams, strict=True)
        ]
        is_doubled = abs(self._scale_error(np.array(sideways_wl)) - 1) < _SCALE_TOLERANCE
        if is_doubled and self.is_local and self._radius_wl > _MIN_RADIUS_WL:
            raise self._error(
                "the phase of each was taken to refer to its own element, but all seem to refer "
                f"to one point. If so, set {setting} = [x, y, z]."
            )

    def _check_each_element(self) -> None:
        # An offset that all elements share may be real, so each is judged without it.
        centres_wl = self._spread_wl + self.offsets_wl - np.median(self.offsets_wl, axis=0)
        distance_wl = np.linalg.norm(centres_wl[:, None] - self._spread_wl, axis=-1)
        own_wl = np.diag(distance_wl)
        is_at_another = (own_wl > MAX_FEED_OFFSET_WL) & (distance_wl.min(axis=1) < own_wl / 2)
        misplaced_wl = own_wl * (is_at_another | (own_wl > 2 * _MAX_FORWARD_OFFSET_WL))
        # Offsets that grow along a line mean that its spacing is wrong.
        scale_error = self._scale_error(self.offsets_wl)
        if self.placement.is_line and abs(scale_error) * self._radius_wl > MAX_FEED_OFFSET_WL:
            misplaced_wl = own_wl
        if not misplaced_wl.any():
            return
        worst = int(misplaced_wl.argmax())
        point_m = self.placement.points_m[worst]
        centre_m = point_m + self.offsets_wl[worst] * self.wavelength_m
        advice = (
            "Give the positions in the model's own coordinates, in the order of the ports, and "
            "check which far field is which port's."
        )
        if isinstance(self.given.origin, np.ndarray):
            advice += f" Check {self.given.origin_setting} too."
        if self._has_scale_error(-2):
            advice += " Fields for exp(-jwt) also look like this: conjugate them."
        elif abs(scale_error + 1) < _SCALE_TOLERANCE and not self.is_local:
            setting = self.given.origin_setting
            advice += f' If each phase refers to its own element, set {setting} = "element".'
        raise self._error(
            f"that of port {self.given.ports[worst]} radiates from {_text(centre_m)}, but its "
            f"element is at {_text(point_m)}. {advice}"
        )

    def _is_far_off(self) -> bool:
        """The shared offset may be large in front of the array, but not along it."""
        common_wl = np.median(self.offsets_wl, axis=0)
        is_horn = (
            self.is_local
            and np.linalg.norm(self._beam) > _HORN_BEAM
            and common_wl @ self._beam > 0
            and self._across_beam(common_wl) < MAX_FEED_OFFSET_WL
        )
        limit_wl = _MAX_HORN_OFFSET_WL if is_horn else _MAX_FORWARD_OFFSET_WL
        return bool(
            self._along_array(common_wl) > MAX_FEED_OFFSET_WL
            or np.linalg.norm(common_wl) > limit_wl
        )

    def _why_shifted(self) -> str:
        start = f"all radiate from {_text(self._common_m)} off their elements"
        origin, setting = self.given.origin, self.given.origin_setting
        if isinstance(origin, np.ndarray):
            return (
                f"{start}, so {setting} seems wrong. Their phase centres suggest "
                f"{_setting_text(origin - self._common_m)}. If it is right, move the positions."
            )
        if self.given.uses_listed_positions and self.given.side_file:
            return (
                f"{start}, so the positions are shifted against the patterns. Those in "
                f"{self.given.side_file.name} may be offsets from one element. Add that shift to "
                "the array's positions, and leave the file as it is."
            )
        if self.is_local:
            return f"{start}, so their phase refers to other points. Check {setting}."
        return (
            f"{start}, so the positions are shifted against the patterns. Give them in the model's "
            f"own coordinates. If the files state a wrong origin, set {setting}."
        )


def _text(point_m: np.ndarray) -> str:
    return point_text(point_m.round(4))


def _setting_text(point_m: np.ndarray) -> str:
    return "[" + ", ".join(f'"{round(1e3 * part, 1) + 0:g} mm"' for part in point_m) + "]"
