"""Placing the elements: where the manifest lists them, or where the data say that they are."""

from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.limits import MAX_PORTS
from nfpipe.model.placement import (
    Placement,
    nearest_gaps_m,
    place,
    point_text,
    principal_axis,
    tolerance_m,
)
from nfpipe.schemas.manifest import Layout

# A line may deviate from the manifest's `axis` by one degree. A judgement.
_PARALLEL_COSINE = np.cos(np.radians(1))
# Relative difference allowed between the data's spacing and the manifest's. A judgement, which lets
# 30 mm pass for 29.98 mm.
_SPACING_TOLERANCE = 0.01
# A point within this fraction of a step from a regular grid is on that grid. A judgement.
_GRID_TOLERANCE = 0.02
# A line with more grid slots than this for each point is sparse by design. A judgement.
_MAX_SLOTS_PER_POINT = 2


def points_text(points_m: np.ndarray) -> str:
    return listing(map(point_text, points_m), 6)


def layout_points(layout: Layout, count: int | None = None) -> np.ndarray | None:
    """Element positions `(element, 3)` as the manifest gives them, if it does."""
    count = layout.count or count
    if layout.positions:
        return np.array(layout.positions)
    if not (layout.spacing and count):
        return None
    offsets_m = (np.arange(count) - (count - 1) / 2) * layout.spacing
    return np.array(layout.centre or (0, 0, 0)) + offsets_m[:, None] * (layout.axis or (1, 0, 0))


def has_absolute_positions(layout: Layout) -> bool:
    """Whether the manifest says where the elements are, and not only how far apart."""
    return bool(layout.positions or layout.centre or (layout.axis and layout.spacing))


def placed(
    points_m: np.ndarray,
    wavelength_m: float,
    path: Path,
    listed: bool = True,
    axis: tuple[float, float, float] | None = None,
    may_share: bool = False,
) -> Placement:
    """`place`, with errors that name the file. A line is reversed if need be to follow `axis`."""
    if not 3 <= len(points_m) <= MAX_PORTS:
        raise file_error(
            path,
            f"has {len(points_m)} element(s), where 3 to {MAX_PORTS} are needed. "
            "Export every element, or pick some with array.positions.",
        )
    try:
        points = points_m.astype(float).tobytes()
        placement = deepcopy(_cached_place(points, wavelength_m, listed, axis, may_share))
    except NfpipeError as error:
        raise file_error(path, str(error)) from None
    if axis is None or placement.offsets_m is None or placement.axis @ axis > _PARALLEL_COSINE:
        return placement
    if placement.axis @ axis > -_PARALLEL_COSINE:
        along = ", ".join(f"{part + 0:.3g}" for part in placement.axis.round(6))
        problem = f"the elements form a line along [{along}], so angles must run from that. "
        raise file_error(path, problem + "Correct array.axis, or remove it.")
    return replace(
        placement,
        order=placement.order[::-1],
        points_m=placement.points_m[::-1],
        axis=0.0 - placement.axis,
        offsets_m=0.0 - placement.offsets_m[::-1],
    )


@lru_cache(maxsize=4)
def _cached_place(
    points: bytes,
    wavelength_m: float,
    listed: bool,
    axis: tuple[float, float, float] | None,
    may_share: bool,
) -> Placement:
    """Cached, because the runs of a campaign mostly share one array."""
    points_m = np.frombuffer(points).reshape(-1, 3)
    return place(
        points_m, wavelength_m, listed, None if axis is None else np.array(axis), may_share
    )


def placement_from_manifest(context: BuildContext, count: int, path: Path, what: str) -> Placement:
    """For data that hold no positions. `what` is the elements' noun in messages, like "ports"."""
    layout = context.manifest.array
    points_m = layout_points(layout, count)
    if points_m is None:
        raise context.setting_error(
            f"does not say where its {what} are.",
            'array.spacing, such as "0.5 lambda", or array.positions',
            path,
        )
    if len(points_m) != count:
        problem = f"has {count} {what}, but the manifest has {len(points_m)} elements."
        raise context.setting_error(problem, "the array's size to agree", path)
    manifest_path = context.files.manifests[-1].path if context.files.manifests else path
    # Patterns tell the ports of a dual-polarized element apart.
    may_share = bool(context.files.patterns)
    return placed(points_m, context.wavelength_m, manifest_path, True, layout.axis, may_share)


def placement_from_data(context: BuildContext, points_m: np.ndarray, path: Path) -> Placement:
    """For probes or monitor points, checked against the manifest's count and spacing."""
    layout, count = context.manifest.array, len(points_m)
    placement = placed(points_m, context.wavelength_m, path, False, layout.axis)
    has_gaps = len(_gaps(placement)) > 0
    if (layout.count or count) > count or (has_gaps and layout.spacing):
        raise file_error(
            path,
            f"has only {count} elements. {missing_text(placement)}Export them too: CST exports "
            "only the curves on display.",
        )
    if (layout.count or count) < count:
        raise context.setting_error(
            f"has {count} points, not {layout.count}.", "array.positions to pick the elements", path
        )
    spacing_m = neighbour_distances_m(placement)
    if layout.spacing and np.abs(spacing_m / layout.spacing - 1).max() > _SPACING_TOLERANCE:
        raise context.setting_error(
            f"has points {1e3 * spacing_m.mean():.5g} mm apart, not {1e3 * layout.spacing:.5g} mm.",
            "array.spacing and length_unit to agree, or array.elements to sample a monitor,",
            path,
        )
    if has_gaps and not layout.count and not context.network:
        raise context.setting_error(
            f"is evenly spaced but for gaps. {missing_text(placement)}Export them, or confirm "
            "that the array is sparse.",
            f"array.elements = {count}",
            path,
        )
    if not (placement.is_line or layout.count):
        _check_for_outlier(context, points_m, path)
    return placement


def _check_for_outlier(context: BuildContext, points_m: np.ndarray, path: Path) -> None:
    """Refuse a line plus one point: that is probably a mistake, or a probe at the source."""
    count, position_tolerance_m = len(points_m), tolerance_m(points_m, context.wavelength_m)
    # A near outlier is the point furthest from the fitted line. A distant one pulls the line
    # toward itself, so the point furthest from the centroid is tried too.
    distance_m = np.linalg.norm(points_m - points_m.mean(axis=0), axis=1)
    for outlier in (principal_axis(points_m)[1].argmax(), distance_m.argmax()):
        if (
            count > 4
            and principal_axis(np.delete(points_m, outlier, axis=0))[1].max()
            <= position_tolerance_m
        ):
            raise context.setting_error(
                f"{point_text(points_m[outlier])} is off the line that the other points form. "
                "Leave it out, or confirm that it is an element.",
                f"array.positions, or array.elements = {count},",
                path,
            )
    if not context.manifest.array.facing:
        context.note(
            f"the {count} points are not on one line, and all are taken as the array; "
            "array.elements confirms that, and array.positions picks some"
        )


def neighbour_distances_m(placement: Placement) -> np.ndarray:
    """The steps along a line, or else each element's distance to its nearest."""
    if placement.offsets_m is not None:
        return np.diff(placement.offsets_m)
    return nearest_gaps_m(placement.points_m)


def missing_text(placement: Placement) -> str:
    """A sentence and a space, saying where a line may lack elements. Empty for other shapes."""
    if placement.offsets_m is None:
        return ""
    if len(gaps_m := _gaps(placement)):
        return f"Elements are missing at {points_text(gaps_m)}. "
    ends_m = 2 * placement.points_m[[0, -1]] - placement.points_m[[1, -2]]
    return f"One may be missing at either end: {points_text(ends_m)}. "


def _gaps(placement: Placement) -> np.ndarray:
    """Points `(gap, 3)` that an otherwise evenly spaced line lacks."""
    if (offsets_m := placement.offsets_m) is None:
        return np.zeros((0, 3))
    steps_m = np.diff(offsets_m)
    slots = (offsets_m - offsets_m[0]) / steps_m.min()
    if np.abs(slots - slots.round()).max() > _GRID_TOLERANCE or slots[
        -1
    ] > _MAX_SLOTS_PER_POINT * len(slots):
        return np.zeros((0, 3))
    empty = np.setdiff1d(np.arange(round(slots[-1])), slots.round())
    along_m = offsets_m[0] + empty * steps_m.sum() / round(slots[-1])
    return placement.centre_m + along_m[:, None] * placement.axis
