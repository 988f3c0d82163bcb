"""Good fits that disagree with the truth, as they do when a source's phase centre is not its feed.

Every method finds the point that the wavefront spreads from. The fit cannot show that this differs
from the stated truth, so only the report can.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nfpipe.errors import listing
from nfpipe.estimators.quality import POOR_MISFIT
from nfpipe.report.rows import XYZ_KEYS, Row
from nfpipe.report.tables import Footnote, Table, by_method, fixed, grouped, line, significant
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# Noise gives an error of this many standard errors less than once in a million estimates.
_DISAGREEING_SIGMAS = 5.0
# Exports without noise have tiny standard errors, and half-wave dipoles leave errors up to about
# this. It is from full-wave exports of wire arrays.
_LEAST_OFFSET_WL = 0.02
# A misfit counts as noise if model error adds less than this factor to the standard error.
_MOSTLY_NOISE = 1.5
_CAUSE = (
    "The likely cause is the source's phase centre, or an error in the truth. Every method finds "
    "the point that the wavefront spreads from, which for a horn or a Yagi is not its feed."
)
_ALONG = "Along the line of sight"
_ACROSS_A_LINE = ("Across it, toward greater angle",)
_ACROSS_IN_SPACE = ("Across it, toward greater theta", "Across it, toward greater phi")


def disagreement_notes(rows: Sequence[Row]) -> list[Footnote]:
    """A note if any good fit among `rows` is far from its truth."""
    good = _good_fits(rows)
    if not (far := list(filter(_disagrees, good))):
        return []
    worst = max(far, key=_sigmas)
    error_mm, sigmas = significant(1e3 * worst["position_error_m"]), f"{_sigmas(worst):,.0f}"
    if len({(row["run"], row["frequency_hz"]) for row in rows}) == 1:
        which = f"source {worst['source']} " * (len({row["source"] for row in rows}) > 1)
        fact = f"fits well, but {which}is {error_mm} mm from the truth, or {sigmas} standard errors"
    else:
        runs = listing(dict.fromkeys(row["run"] for row in far), 4)
        some = "all" if len(far) == len(good) else f"{len(far):,}"
        fact = (
            f"misses the truth in {some} of its {len(good):,} good fit(s), by up to {sigmas} "
            f"standard errors ({runs})"
        )
    return [("Note:", f"{worst['method_title']} {fact}. {_CAUSE}")]


def offset_table(rows: Sequence[Row]) -> Table | None:
    """The mean offset and the scatter about it, for each source whose fits mostly disagree."""
    good = _good_fits(rows)
    by_source = grouped(good, "source")
    groups, notes = [], []
    for (source,), own in sorted(by_source.items()):
        if len(own) < 2 or 2 * sum(map(_disagrees, own)) < len(own):
            continue
        in_space = all(row.get(key) is not None for row in own for key in ("true_x_m", "theta_deg"))
        offsets_mm = 1e3 * np.array([(_in_space if in_space else _by_a_line)(row) for row in own])
        mean, scatter = offsets_mm.mean(axis=0), offsets_mm.std(axis=0, ddof=1)
        labels = _ALONG, *(_ACROSS_IN_SPACE if in_space else _ACROSS_A_LINE)
        heading = [line(f"Source {source}", "", "")] * (len(by_source) > 1)
        groups.append(heading + list(_lines(labels, mean, scatter)))
        if np.linalg.norm(scatter) > np.linalg.norm(mean):
            of = f" of source {source}" * (len(by_source) > 1)
            text = f"The scatter{of} exceeds the offset, so no one fixed phase centre explains it."
            notes.append(("Note:", text))
    if not groups:
        return None
    meaning = (
        "Note:",
        "The offset is the mean of estimate minus truth over the good fits, and the scatter is "
        "the standard deviation about it. Along the line of sight, positive is beyond the truth.",
    )
    title = f"Common offset of {good[0]['method_title']} from the truth"
    header = ["", "Offset (mm)", "Scatter (mm)"]
    footnotes = [*disagreement_notes(rows), *notes, meaning]
    return Table(title, header, groups, footnotes, label="offset", printed_notes=[meaning])


def _lines(labels: Sequence[str], mean: np.ndarray, scatter: np.ndarray) -> Iterator[list]:
    # Three digits of the largest, and the same decimals for all.
    decimals = max(2 - math.floor(math.log10(max(*np.abs(mean), *scatter))), 0)
    for label, offset, spread in zip(labels, mean.tolist(), scatter.tolist(), strict=True):
        yield line(label, fixed(offset, decimals, "+"), fixed(spread, decimals))


def _good_fits(rows: Sequence[Row]) -> list[Row]:
    """Of the first method that gives standard errors: those with a truth, and no sign of doubt."""
    judged = (
        row
        for row in rows
        if row.get("position_error_m") is not None and row["angle_std_deg"] and row["range_std_m"]
    )
    own = next(iter(by_method(judged).values()), [])
    # Sources are fitted together, so a flag on one casts doubt on its whole scene.
    doubted = {(row["run"], row["frequency_hz"]) for row in own if row["flags"]}
    return [
        row for row in own if (row["run"], row["frequency_hz"]) not in doubted and _fits_well(row)
    ]


def _fits_well(row: Row) -> bool:
    """A calibration lets a large misfit pass without a flag, so the flags alone do not say."""
    is_noise = row["angle_std_deg"] < _MOSTLY_NOISE * (row.get("angle_noise_std_deg") or 0)
    return is_noise or (row["misfit"] is not None and row["misfit"] < POOR_MISFIT)


def _sigmas(row: Row) -> float:
    """The error in standard errors, in the coordinate where that is largest."""
    return max(
        abs(row["angle_error_deg"]) / row["angle_std_deg"],
        abs(row["range_error_m"]) / row["range_std_m"],
        row["position_error_m"] / (row.get("position_std_m") or math.inf),
    )


def _disagrees(row: Row) -> bool:
    error_wl = row["position_error_m"] * row["frequency_hz"] / SPEED_OF_LIGHT_M_S
    return error_wl > _LEAST_OFFSET_WL and _sigmas(row) > _DISAGREEING_SIGMAS


def _by_a_line(row: Row) -> list[float]:
    """The error in metres along the line of sight, and across it in the plane of the array."""
    turn = math.radians(row["angle_error_deg"])
    return [row["range_m"] * math.cos(turn) - row["true_range_m"], row["range_m"] * math.sin(turn)]


def _in_space(row: Row) -> list[float]:
    """The error in metres along the unit vectors of range, theta and phi at the estimate."""
    theta, phi = math.radians(row["theta_deg"]), math.radians(row["phi_deg"])
    x, y, z = (row[key] - row[f"true_{key}"] for key in XYZ_KEYS)
    outward = x * math.cos(phi) + y * math.sin(phi)
    return [
        outward * math.sin(theta) + z * math.cos(theta),
        outward * math.cos(theta) - z * math.sin(theta),
        y * math.cos(phi) - x * math.sin(phi),
    ]
