"""The tables and plots of a study's sweeps."""

from collections.abc import Iterator
from dataclasses import replace

from nfpipe.errors import in_words
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.figures.styles import Style, method_styles
from nfpipe.report.tables import Footnote, Table, grouped, line, significant
from nfpipe.study.results import StudiedMethod
from nfpipe.study.rows import Row

SWEEP_TITLES = {
    "snr_db": "SNR (dB)",
    "snapshots": "Snapshots",
    "separation_deg": "Separation (deg)",
}
# The same, within a sentence.
_SWEEP_WORDS = {
    "snr_db": "SNR",
    "snapshots": "the number of snapshots",
    "separation_deg": "separation",
}
OTHER_DATA_MARK = "\N{DAGGER}"
OTHER_DATA_NOTE = f"{OTHER_DATA_MARK} Other data, in which all sources share one coupling"
_MEASURES = {
    "angle_rmse_deg": "Angle RMSE (deg)",
    "range_rmse_wavelengths": "Range RMSE (wavelengths)",
    "position_rmse_wavelengths": "Position RMSE (wavelengths)",
    "coupling_rmse": "Coupling RMSE",
}
_STEPS = {"angle_rmse_deg": "angle_step_deg", "range_rmse_wavelengths": "range_step_wavelengths"}
_BOUNDS = {
    "bound": ("CRLB", Style(line="-", line_scale=0.8)),
    "bound_if_known": ("CRLB, if known", Style(line=":", line_scale=0.8)),
    "bound_known": ("CRLB, known coupling", Style(line=(0, (9, 2.5)), line_scale=0.8)),
}
_KNOWN = "The coupling is known to {known}, so 'CRLB, known coupling' is their bound."
_TWO_KINDS_OF_DATA = (
    "The methods get two kinds of data. For {others}, each source has a coupling of its own. "
    "'CRLB' is their bound, and 'CRLB, if known' is for the same data with that coupling known. "
    "One coupling matrix is given to {known}, so in their data all sources share that of the "
    "first. 'CRLB, known coupling' is their bound."
)
_WHY_KNOWN_IS_HIGH = (
    "Different couplings help to tell close sources apart, so that bound can lie above 'CRLB'. "
    "Compare only what has the same data."
)
_LUCK = "A grid method's RMSE under half its step only says that the truth is near a grid point"


def _measures(rows: list[Row]) -> dict[str, str]:
    return {
        key: title
        for key, title in _MEASURES.items()
        if any(row.get(key) is not None for row in rows)
    }


def _remarks(rows: list[Row]) -> dict[str, str]:
    """The lines of a table that are no errors. Only some methods fail, or are timed."""
    others = {"failed_share": "Share failed, which the RMSE leaves out", "time_s": "Time (s)"}
    shown = {key: title for key, title in others.items() if any(row.get(key) for row in rows)}
    return {"flagged_share": "Share flagged"} | shown


def _lucky_half_step(row: Row, key: str) -> float | None:
    """Half the grid's step, if the RMSE is under it."""
    half_step = (row.get(_STEPS.get(key, "")) or 0) / 2
    return half_step if row.get(key) is not None and row[key] < half_step else None


def _has_luck(rows: list[Row]) -> bool:
    return any(_lucky_half_step(row, key) for row in rows for key in _STEPS)


def _has_two_kinds_of_data(rows: list[Row]) -> bool:
    return any(row["method"] == "bound_if_known" for row in rows)


def _notes_on_bounds(sweep: str, rows: list[Row], methods: list[StudiedMethod]) -> list[str]:
    known, others = (
        in_words([each.title for each in methods if each.assumes_known_coupling == kind])
        or "no method here"
        for kind in (True, False)
    )
    if _has_two_kinds_of_data(rows):
        two_kinds = _TWO_KINDS_OF_DATA.format(known=known, others=others)
        return [two_kinds] + [_WHY_KNOWN_IS_HIGH] * (sweep == "separation_deg")
    return [_KNOWN.format(known=known)] * any(row["method"] == "bound_known" for row in rows)


def with_other_data(rows: list[Row], methods: list[StudiedMethod]) -> set[str]:
    """The methods and the bound that got data of their own, if there are two kinds."""
    known = {"bound_known", *(each.name for each in methods if each.assumes_known_coupling)}
    return known if _has_two_kinds_of_data(rows) else set()


def _by_kind_of_data(rows: list[Row], methods: list[StudiedMethod]) -> dict[str, list[Row]]:
    """Keyed by a title, which is empty if all methods had the same data."""
    if not (known := with_other_data(rows, methods)):
        return {"": rows}
    return {
        "A coupling for each source": [row for row in rows if row["method"] not in known],
        "One coupling for all": [row for row in rows if row["method"] in known],
    }


def _titles(methods: list[StudiedMethod]) -> dict[str, str]:
    of_bounds = {name: title for name, (title, _) in _BOUNDS.items()}
    return {each.name: each.title for each in methods} | of_bounds


def sweep_tables(sweep: str, rows: list[Row], methods: list[StudiedMethod]) -> list[Table]:
    """One for each kind of data, so that a method stands beside its own bound."""
    tables = [
        sweep_table(sweep, own, methods, kind)
        for kind, own in _by_kind_of_data(rows, methods).items()
    ]
    if on_bounds := _notes_on_bounds(sweep, rows, methods):
        tables[-1].footnotes.append(("Note:", " ".join(on_bounds)))
    return tables


def sweep_table(
    sweep: str, rows: list[Row], methods: list[StudiedMethod], kind_of_data: str = ""
) -> Table:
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
        for key, title in (_measures(rows) | _remarks(rows)).items()
    ]
    titles = [_titles(methods)[name] for name in names]
    notes = [("<", f"{_LUCK}, so it ties with anything better.")] * _has_luck(rows)
    trials = next((f", {row['trials']} trials each" for row in rows if row.get("trials")), "")
    kind = f". {kind_of_data}" * bool(kind_of_data)
    return Table(
        f"Against {SWEEP_TITLES[sweep]}{trials}{kind}",
        ["", *titles],
        groups,
        notes,
        label=sweep,
        caption=f"RMSE against {_SWEEP_WORDS[sweep]}{trials}{kind}",
        printed_notes=_printed_notes(sweep, rows),
    )


def _printed_notes(sweep: str, rows: list[Row]) -> list[Footnote]:
    names = {row["method"] for row in rows}
    return [
        ("Rows", SWEEP_TITLES[sweep]),
        *[("<", "under half a step of the method's grid")] * _has_luck(rows),
        *[(_BOUNDS["bound_if_known"][0], "the bound for the same data with the coupling known")]
        * ("bound_if_known" in names),
    ]


def sweep_plot(sweep: str, rows: list[Row], methods: list[StudiedMethod]) -> Plot:
    """Two kinds of data share a panel, marked, unless their bounds cannot be compared at all."""
    across = Axis(SWEEP_TITLES[sweep])
    parts = _by_kind_of_data(rows, methods) if sweep == "separation_deg" else {"": rows}
    marked = with_other_data(rows, methods) if len(parts) == 1 else set()
    panels = []
    for index, (kind, part) in enumerate(parts.items()):
        for key, label in _measures(part).items():
            curves = list(_curves(part, key, methods, marked))
            name = key.partition("_")[0] + "-told" * index
            note = OTHER_DATA_NOTE if any(curve.mark for curve in curves) else kind
            panels.append(Panel(name, "", across, Axis(label, is_log=True), curves, note=note))
    caption = [
        "Root mean square over sources and all trials, with the Cramér-Rao bound. "
        "Range errors can fall below it where the search interval clips them."
    ]
    caption += [f"{_LUCK}, so it is drawn at that half step, and crossed out."] * _has_luck(rows)
    caption += _notes_on_bounds(sweep, rows, methods)
    return Plot(sweep.replace("_", "-"), " ".join(caption), panels)


def _curves(
    rows: list[Row], key: str, methods: list[StudiedMethod], marked: set[str]
) -> Iterator[Series]:
    titles, styles = _titles(methods), method_styles(each.name for each in methods)
    for (name,), own in grouped(rows, "method").items():
        sizes = ((row["value"], _lucky_half_step(row, key) or row.get(key)) for row in own)
        if points := sorted((value, size) for value, size in sizes if size):
            style = _BOUNDS[name][1] if name in _BOUNDS else styles[name]
            if name in _BOUNDS and len(points) == 1:
                style = replace(style, marker="_|1"[list(_BOUNDS).index(name)], marker_scale=2.4)
            x, y = zip(*points, strict=True)
            yield Series(titles[name], x, y, style, mark=OTHER_DATA_MARK * (name in marked))
    lucky = {row["value"] + 1j * step for row in rows if (step := _lucky_half_step(row, key))}
    places = sorted((each.real, each.imag) for each in lucky)
    cross = Style(marker="x", marker_scale=1.8)
    yield Series("Within half a step", [x for x, _ in places], [y for _, y in places], cross)
