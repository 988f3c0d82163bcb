"""The tables and plots of a study's sweeps."""

from typing import Any

from matplotlib.figure import Figure

from nfpipe.report.layout import Plot, look, plain_log_ticks, styled
from nfpipe.report.tables import Cell, Table, grouped, significant
from nfpipe.vocabulary import METHOD_TITLES

SWEEP_TITLES = {
    "snr_db": "SNR (dB)",
    "snapshots": "Snapshots",
    "separation_deg": "Separation (deg)",
}
_MEASURES = {
    "angle_rmse_deg": "Angle RMSE (deg)",
    "range_rmse_wavelengths": "Range RMSE (wavelengths)",
    "coupling_rmse": "Coupling RMSE",
}
_BOUNDS = {"bound": ("Bound", "-"), "bound_known": ("Known", ":")}
_KNOWN = "2D-MUSIC and TSRARE are told their coupling, so the bound marked Known is theirs."


def _measures(rows: list[dict[str, Any]]) -> dict[str, str]:
    return {key: title for key, title in _MEASURES.items() if any(row[key] for row in rows)}


def sweep_table(sweep: str, rows: list[dict[str, Any]]) -> Table:
    names = list(dict.fromkeys(row["method"] for row in rows))
    groups = [
        [[Cell(title), *[Cell("")] * len(names)]]
        + [
            [Cell(f"  {value:g}"), *(Cell(significant(row[key])) for row in own)]
            for (value,), own in grouped(rows, "value").items()
        ]
        for key, title in (_measures(rows) | {"flagged_share": "Share flagged"}).items()
    ]
    titles = [METHOD_TITLES.get(name) or _BOUNDS[name][0] for name in names]
    notes = [("Note:", _KNOWN)] * ("bound_known" in names)
    return Table(
        f"Against {SWEEP_TITLES[sweep]}, {rows[0]['trials']} trials each",
        ["", *titles],
        groups,
        notes,
    )


@styled()
def sweep_plot(sweep: str, rows: list[dict[str, Any]]) -> Plot:
    measures = _measures(rows) or dict(list(_MEASURES.items())[:1])
    figure = Figure((9.6, 3.5), layout="constrained")
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    for axes, (key, title) in zip(panels, measures.items(), strict=True):
        for (name,), own in grouped(rows, "method").items():
            points = sorted((row["value"], row[key]) for row in own if row[key])
            style = (
                {
                    "color": "black",
                    "label": _BOUNDS[name][0],
                    "linestyle": _BOUNDS[name][1],
                    "linewidth": 1,
                }
                if name in _BOUNDS
                else look(name)
            )
            if points:
                axes.plot(
                    *zip(*points, strict=True),
                    **style | ({"marker": "_"} if name in _BOUNDS and len(points) == 1 else {}),
                )
        axes.set(xlabel=SWEEP_TITLES[sweep], ylabel=title, yscale="log")
        plain_log_ticks(axes.yaxis, *axes.get_ylim())
        axes.grid()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    caption = (
        "Root mean square over sources and all trials, with the Cramér-Rao bound. "
        "Range errors can fall below it where the search interval clips them. "
    )
    return Plot(
        sweep.replace("_", "-"),
        caption + _KNOWN * any(row["method"] == "bound_known" for row in rows),
        figure,
    )
