"""The tables and plots of a study's sweeps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nfpipe.report.figures.looks import INK, METHOD_LOOKS, Look
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.tables import Table, grouped, line, significant
from nfpipe.vocabulary import METHOD_TITLES

Row = dict[str, Any]
SWEEP_TITLES = {
    "snr_db": "SNR (dB)",
    "snapshots": "Snapshots",
    "separation_deg": "Separation (deg)",
}
_MEASURES = {
    "angle_rmse_deg": "Angle RMSE (deg)",
    "range_rmse_wavelengths": "Range RMSE (wavelengths)",
    "position_rmse_wavelengths": "Position RMSE (wavelengths)",
    "coupling_rmse": "Coupling RMSE",
}
_STEPS = {"angle_rmse_deg": "angle_step_deg", "range_rmse_wavelengths": "range_step_wavelengths"}
_BOUNDS = {
    "bound": ("Bound", Look(INK, line="solid", line_width_pt=0.8)),
    "bound_known": ("Known", Look(INK, line="long-dash", line_width_pt=0.8)),
}
_KNOWN = "2D-MUSIC and TSRARE are told their coupling, so the bound marked Known is theirs."
_LUCK = "A grid method's RMSE under half its step only says that the truth is near a grid point"


def _measures(rows: list[Row]) -> dict[str, str]:
    return {
        key: title
        for key, title in _MEASURES.items()
        if any(row.get(key) is not None for row in rows)
    }


def _lucky_half_step(row: Row, key: str) -> float | None:
    """Half the grid's step, if the RMSE is under it."""
    half_step = (row.get(_STEPS.get(key, "")) or 0) / 2
    return half_step if row.get(key) is not None and row[key] < half_step else None


def _has_luck(rows: list[Row]) -> bool:
    return any(_lucky_half_step(row, key) for row in rows for key in _STEPS)


def sweep_table(sweep: str, rows: list[Row]) -> Table:
    def text(row: Row, key: str) -> str:
        half_step = _lucky_half_step(row, key)
        return f"<{half_step:.3g}" if half_step else significant(row.get(key))

    names = list(dict.fromkeys(row["method"] for row in rows))
    groups = [
        [line(title, *[""] * len(names))]
        + [
            line(f"  {value:g}", *(text(row, key) for row in own))
            for (value,), own in grouped(rows, "value").items()
        ]
        for key, title in (_measures(rows) | {"flagged_share": "Share flagged"}).items()
    ]
    titles = [METHOD_TITLES.get(name) or _BOUNDS[name][0] for name in names]
    notes = [("<", f"{_LUCK}, so it ties with anything better.")] * _has_luck(rows)
    notes += [("Note:", _KNOWN)] * ("bound_known" in names)
    return Table(
        f"Against {SWEEP_TITLES[sweep]}, {rows[0]['trials']} trials each",
        ["", *titles],
        groups,
        notes,
    )


def sweep_plot(sweep: str, rows: list[Row]) -> Plot:
    across = Axis(SWEEP_TITLES[sweep])
    panels = [
        Panel(key.partition("_")[0], "", across, Axis(title, is_log=True), list(_curves(rows, key)))
        for key, title in _measures(rows).items()
    ]
    caption = [
        "Root mean square over sources and all trials, with the Cramér-Rao bound. "
        "Range errors can fall below it where the search interval clips them."
    ]
    caption += [f"{_LUCK}, so it is drawn at that half step, and crossed out."] * _has_luck(rows)
    caption += [_KNOWN] * any(row["method"] == "bound_known" for row in rows)
    return Plot(sweep.replace("_", "-"), " ".join(caption), panels)


def _curves(rows: list[Row], key: str) -> Iterator[Series]:
    for (name,), own in grouped(rows, "method").items():
        sizes = ((row["value"], _lucky_half_step(row, key) or row.get(key)) for row in own)
        if points := sorted((value, size) for value, size in sizes if size):
            title, look = _BOUNDS.get(name) or (METHOD_TITLES[name], METHOD_LOOKS[name])
            if name in _BOUNDS and len(points) == 1:
                look = replace(look, marker="dash", radius_pt=5)
            yield Series(title, [x for x, _ in points], [y for _, y in points], look)
    lucky = {row["value"] + 1j * step for row in rows if (step := _lucky_half_step(row, key))}
    places = sorted((each.real, each.imag) for each in lucky)
    cross = Look(INK, "cross", radius_pt=5)
    yield Series("Within half a step", [x for x, _ in places], [y for _, y in places], cross)
