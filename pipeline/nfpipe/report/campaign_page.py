"""What the HTML report of a campaign says. It reads its runs' rows, so it is quick at any size."""

import math
import shlex
from collections.abc import Iterator, Sequence

from nfpipe.errors import listing
from nfpipe.report import campaign_plots, measures
from nfpipe.report.campaign_plots import PlottedErrors
from nfpipe.report.document import Page
from nfpipe.report.estimate_plots import estimates_plot
from nfpipe.report.figures.panel import Plot
from nfpipe.report.notes import pooled_notes
from nfpipe.report.position_table import MAX_ROWS_OF_ALL_METHODS
from nfpipe.report.results import Results
from nfpipe.report.rows import TRUE_XYZ_KEYS, Row
from nfpipe.report.scene_plots import styles_of
from nfpipe.report.tables import Cell, Table, fixed, plain_table, significant
from nfpipe.schemas.cube import Cube

# These keep the page quick to open, however large the campaign.
_MAX_WORST, _MAX_LISTED, _MAX_NOTES, _MAX_PARAMETERS = 15, 200, 30, 16


def campaign_page(results: Results, cubes: Sequence[Cube] = ()) -> Page:
    """`cubes` are those whose arrays are drawn beside estimates that have no truth."""
    total, failed = len(results.records), len(results.failures)
    page = Page(
        "Campaign report",
        f"{total:,} runs, " + (f"of which {failed:,} failed" if failed else "all finished"),
    )
    made_with = sorted({record.made_with for record in results.records.values() if record.rows})
    page.subtitle += "".join(f". Made with {text}" for text in made_with[:3])
    page.add("Out of date", results.stale_warnings)
    unscored = [row for row in results.rows if "true_angle_deg" not in row]
    positions = [*results.position_tables(_MAX_LISTED), estimates_plot(unscored, cubes)]
    if results.has_truth or not unscored:
        page.add("Summary", results.summary, *results.offset_tables())
        page.add("Runs without a truth", *positions)
    else:
        page.add("Positions", *positions)
        page.add("Summary", results.summary if len(unscored) > MAX_ROWS_OF_ALL_METHODS else None)
    notes = results.other_notes
    page.add("Warnings", notes[:_MAX_NOTES], _more(len(notes) - _MAX_NOTES, "each run's own page"))
    if failed:
        listed = list(results.failures.items())[:_MAX_LISTED]
        page.add(
            "Failures",
            plain_table("", ["Run", "Cause"], listed),
            _more(failed - _MAX_LISTED, "failures.csv"),
        )
    if results.is_tabulated:
        page.add("Runs", *results.scene_tables(results.rows))
    if len(results.judged_rows) < len(results.rows):
        page.add(
            "Used to calibrate",
            "The calibration was learnt from these runs, so the summary and the plots leave them "
            f"out: {listing(results.calibration_runs, _MAX_LISTED)}.",
        )
    if measures.scored(results.judged_rows):
        _add_errors(page, results, PlottedErrors(results.judged_rows, styles_of(results.rows)))
    return page


def _more(count: int, where: str) -> str | None:
    return f"{count:,} more are in {where}." if count > 0 else None


def _add_errors(page: Page, results: Results, errors: PlottedErrors) -> None:
    page.add("Error distribution", campaign_plots.error_distribution(errors))
    page.add("Error maps", campaign_plots.error_maps(errors))
    page.add(
        "Swept parameters",
        *_sweeps(results, errors),
        _more(len(results.swept) - _MAX_PARAMETERS, "report.csv"),
    )
    method, rows = next(iter(errors.methods.items()))
    worst = {f"worst-{place}": row for place, row in enumerate(_worst_of_each_run(rows), 1)}
    page.add("Worst runs", _worst_table(method, worst, errors))
    for anchor, row in worst.items():
        _add_run(page, results, row, anchor)


def _sweeps(results: Results, errors: PlottedErrors) -> Iterator[Plot | str]:
    scenes = {(row["run"], row["frequency_hz"]) for own in errors.methods.values() for row in own}
    for index, name in enumerate(results.swept[:_MAX_PARAMETERS], 1):
        values = {run: results.records[run].parameters.get(name) for run, _ in scenes}
        if any(value is not None for value in values.values()):
            plot = campaign_plots.error_against(
                f"parameter-{index}",
                results.parameter_title(name),
                errors,
                lambda row, values=values: values[row["run"]],  # type: ignore[misc]
            )
            yield plot
            if not plot.shown_panels():
                yield f"The parameter {name} hardly varies between runs, so it is not plotted."
    if len({hertz for _, hertz in scenes}) > 1:
        yield campaign_plots.error_against_frequency(errors)


def _worst_of_each_run(rows: list[Row]) -> list[Row]:
    def share_of_range(row: Row) -> float:
        error_m = row["position_error_m"]
        return math.inf if error_m is None else error_m / row["true_range_m"]

    worst: dict[str, Row] = {}
    for row in sorted(rows, key=share_of_range, reverse=True):
        worst.setdefault(row["run"], row)
    return list(worst.values())[:_MAX_WORST]


def _worst_table(method: str, worst: dict[str, Row], errors: PlottedErrors) -> Table:
    def truth(row: Row) -> str:
        if errors.in_space:
            return f"({', '.join(fixed(row[key], 2) for key in TRUE_XYZ_KEYS)}) m"
        return f"{row['true_angle_deg']:.1f}°, {significant(row['true_range_m'])} m"

    lines = [
        (
            Cell(row["run"], link=anchor),
            truth(row),
            *(significant(measure.of(row)) for measure in errors.measures),
            ", ".join(row["flags"]),
        )
        for anchor, row in worst.items()
    ]
    header = ["Run", "Truth", *(measure.title for measure in errors.measures), "Flags"]
    title = f"{errors.title(method)}, by position error as a share of range"
    return plain_table(title, header, lines, numeric=True)


def _add_run(page: Page, results: Results, worst: Row, anchor: str) -> None:
    """A run's own section, at the frequency where it did worst."""
    run, record = worst["run"], results.records[worst["run"]]
    rows = [row for row in record.rows if row["frequency_hz"] == worst["frequency_hz"]]
    (table,) = results.scene_tables(rows)
    # The summary has explained the other marks already.
    table.footnotes = [note for note in table.footnotes if note[0] not in ("*", "s.e.")]
    swept = [
        f"{results.parameter_title(name)} = {record.parameters[name]}"
        for name in results.swept[:_MAX_PARAMETERS]
        if name in record.parameters
    ]
    page.add(
        run,
        "; ".join(swept),
        pooled_notes({run: record.notes})[:_MAX_NOTES],
        table,
        f"For its pictures: nfpipe report --run {shlex.quote(run)}",
        anchor=anchor,
    )
