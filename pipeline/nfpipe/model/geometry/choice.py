"""The geometry that suits a placement and a search region."""

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.model.geometry.base import Geometry, fresnel_region_wl
from nfpipe.model.geometry.line import Line
from nfpipe.model.geometry.space import Space
from nfpipe.model.geometry.volume import LEAST_HEIGHT_WL, Vector, Volume
from nfpipe.model.placement import Placement, diameter, forward, is_flat, principal_plane, unit

Interval = tuple[float, float]
#: The bounds of x, y and z in metres, in the user's coordinates. None leaves one free.
Box = tuple[Interval | None, Interval | None, Interval | None]
UNBOXED: Box = (None, None, None)
# Outside these apertures, in wavelengths, a unit is surely wrong.
_APERTURE_LIMITS_WL = (0.1, 1e5)
# A facing within 6 degrees of a flat array's plane names neither of its sides.
_FACING_IN_PLANE = 0.1
_BEHIND = "the search region lies behind the array. Check [search] and facing."


def geometry_for(
    placement: Placement,
    wavelength_m: float,
    range_m: Interval | None = None,
    box_m: Box = UNBOXED,
    facing: np.ndarray | None = None,
) -> Geometry:
    """With neither a range nor a box, the region is the Fresnel region."""
    range_wl = range_m and (range_m[0] / wavelength_m, range_m[1] / wavelength_m)
    if placement.offsets_m is not None and not any(box_m):
        offsets_wl = placement.offsets_m / wavelength_m
        aperture_wl = _checked(float(offsets_wl[-1] - offsets_wl[0]))
        return Line(tuple(offsets_wl.tolist()), range_wl or fresnel_region_wl(aperture_wl))

    elements_wl = (placement.points_m - placement.centre_m) / wavelength_m
    aperture_wl = _checked(diameter(elements_wl))
    bounds_m = np.array([ends or (-np.inf, np.inf) for ends in box_m]).T
    box_wl = (bounds_m - placement.centre_m) / wavelength_m
    range_wl = range_wl or _default_range_wl(aperture_wl, box_wl)
    normal = _normal(placement, elements_wl, is_fixed=box_wl[0] == box_wl[1])
    is_planar = placement.is_line or is_flat(placement.points_m, wavelength_m)
    if is_planar and facing is not None and abs(facing @ normal) < _FACING_IN_PLANE:
        # An arc faces a direction in its own plane. That selects the half of space in front of it.
        box_wl, facing = _half_in_front(box_wl, facing, normal), None

    # Heights run from the elements' plane, or else from the centre along `facing`.
    if facing is None or is_planar:
        up = normal if facing is None else normal * np.sign(facing @ normal)
        base_wl = float((elements_wl @ up).mean())
    else:
        up, base_wl = facing, 0.0
    is_height_bounded = np.isfinite(box_wl[:, np.abs(normal) > 1e-6]).any()
    is_side_assumed = is_planar and facing is None and not is_height_bounded
    is_one_sided = (is_side_assumed or facing is not None) and not _fixes_height(
        box_wl, up, base_wl
    )
    volume = Volume(
        (*box_wl[0].tolist(), range_wl[0], LEAST_HEIGHT_WL if is_one_sided else -np.inf),
        (*box_wl[1].tolist(), range_wl[1], np.inf),
        _vector(up),
        base_wl,
    )
    elements, axis = tuple(map(_vector, elements_wl)), _vector(placement.axis)
    return Space(
        elements, axis, volume, is_planar, is_side_assumed, is_side_known=facing is not None
    )


def _checked(aperture_wl: float) -> float:
    if not _APERTURE_LIMITS_WL[0] <= aperture_wl <= _APERTURE_LIMITS_WL[1]:
        raise NfpipeError(
            f"the array would be {aperture_wl:.3g} wavelengths long. "
            "Check the units: positions are in metres and frequency is in hertz."
        )
    return aperture_wl


def _vector(values: np.ndarray) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


def _normal(placement: Placement, elements_wl: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """Of the plane that the array is most nearly symmetric about."""
    if not placement.is_line:
        return principal_plane(elements_wl)[0]
    # A line's mirror plane holds the line and the axis of the fixed coordinate.
    for normal in np.cross(placement.axis, np.eye(3)[is_fixed]):
        if np.linalg.norm(normal) > 1e-3:
            return forward(unit(normal))
    raise NfpipeError(
        "a line array tells only a cone angle and a range, so it cannot keep to bounds on x, y "
        "or z. Bound range instead, or also fix a coordinate across the line."
    )


def _half_in_front(box_wl: np.ndarray, facing: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The part of `box_wl (least or greatest, xyz)` that lies toward `facing` from the centre."""
    if np.abs(facing).max() < 0.999:
        shown = ", ".join(f"{part:.3g}" for part in normal.round(6) + 0)
        raise NfpipeError(
            f"facing lies in the array's own plane, so it names neither side. Give [{shown}] "
            "or its opposite, or leave it out and bound the region under [search]."
        )
    least = np.where(facing > 0.5, np.maximum(box_wl[0], 0), box_wl[0])
    most = np.where(facing < -0.5, np.minimum(box_wl[1], 0), box_wl[1])
    if (least > most).any():
        raise NfpipeError(_BEHIND)
    return np.array([least, most])


def _fixes_height(box_wl: np.ndarray, up: np.ndarray, base_wl: float) -> bool:
    """Whether the fixed coordinates settle the height. Raises if they put it behind the array."""
    is_fixed = box_wl[0] == box_wl[1]
    if np.abs(up[~is_fixed]).max(initial=0) > 1e-6:
        return False
    if box_wl[0, is_fixed] @ up[is_fixed] < base_wl - 1e-3:
        raise NfpipeError(_BEHIND)
    return True


def _default_range_wl(aperture_wl: float, box_wl: np.ndarray) -> Interval:
    """The Fresnel region, unless a box is given: then range must not cut into the box."""
    is_bounded = np.isfinite(box_wl)
    if not is_bounded.any():
        return fresnel_region_wl(aperture_wl)
    corner_wl = np.linalg.norm(np.where(is_bounded, np.abs(box_wl), 0).max(axis=0)).item()
    beyond_wl = 0 if is_bounded.all() else fresnel_region_wl(aperture_wl)[1]
    return 0.0, max(2 * corner_wl, beyond_wl)
