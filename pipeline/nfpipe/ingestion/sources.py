"""What the manifest says of the sources: where they truly are, and how they are polarized."""

from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.exports.manifests import manifest_that_sets
from nfpipe.ingestion.context import BuildContext
from nfpipe.model.placement import Placement
from nfpipe.schemas.cube import Truth
from nfpipe.schemas.manifest import Source

# Beyond this, the square of a distance may overflow.
_MAX_DISTANCE_M = 1e100
# Unit vectors whose dot product exceeds this are parallel but for rounding.
_PARALLEL = 1 - 1e-9


def truth_of(context: BuildContext, placement: Placement, names: list[str] | None) -> Truth | None:
    """The true positions that the manifest gives. `names` is None for a recording."""
    polar, points_m = {}, []
    for number, source in enumerate(context.manifest.sources, 1):
        name = names[number - 1] if names else str(number)
        if (point_m := _point_m(source, placement)) is not None:
            if np.abs(point_m).max() > _MAX_DISTANCE_M:
                raise _error(context, number, "a position is absurdly far away. Check its unit.")
            polar[name] = placement.polar(point_m)
            if polar[name][1] == 0:
                raise _error(context, number, "a position is the array's own centre. Correct it.")
            points_m.append(point_m)
        elif source.cone_angle_deg is not None and source.range is not None:
            if not placement.is_line:
                raise _error(
                    context,
                    number,
                    "the array is no line, so one angle and a range do not place a source. "
                    "Give position = [x, y, z], or theta, phi and range.",
                )
            polar[name] = source.cone_angle_deg, source.range
            points_m.append(np.full(3, np.nan))
    if not polar:
        return None
    angle_deg, range_m = np.array(list(polar.values())).T
    return Truth(
        source=np.array(list(polar)),
        angle_deg=angle_deg,
        range_m=range_m,
        source_position_m=None if np.isnan(points_m).all() else np.array(points_m),
    )


def _point_m(source: Source, placement: Placement) -> np.ndarray | None:
    if source.position:
        return np.array(source.position)
    if source.theta is None or source.phi is None or source.range is None:
        return None
    return placement.centre_m + spherical_point(source.theta, source.phi, source.range)


def spherical_point(theta_deg: float, phi_deg: float, radius: float) -> np.ndarray:
    """x, y and z, with theta from z and phi from x toward y, as in CST."""
    theta, phi = np.radians([theta_deg, phi_deg])
    sin_theta = np.sin(theta)
    return radius * np.array([sin_theta * np.cos(phi), sin_theta * np.sin(phi), np.cos(theta)])


def _error(context: BuildContext, number: int, problem: str) -> NfpipeError:
    document = manifest_that_sets(context.files.manifests, "sources")
    assert document
    return document.error(f"sources[{number}]", problem)


def common_polarization(context: BuildContext) -> Any:
    """The one declaration that covers every source: a vector, a kind, or None for any."""
    declared = [source.polarization for source in context.manifest.sources]
    if len(set(declared)) < 2:
        return next(iter(declared), None)
    vectors = np.array([each for each in declared if isinstance(each, tuple)])
    # A vector and its opposite differ only in the source's phase.
    if len(vectors) == len(declared) and (np.abs(vectors @ vectors[0]) > _PARALLEL).all():
        return declared[0]
    if None in declared:
        context.note("only some sources declare a polarization, so it is fitted for all of them")
        return None
    kind = "elliptical" if "elliptical" in declared else "linear"
    context.note(f'the sources differ in polarization, so each is fitted as "{kind}"')
    return kind
