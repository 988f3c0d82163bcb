"""The HTML report of one run, and of a campaign."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfpipe import units
from nfpipe.estimators.types import Spectrum
from nfpipe.report import campaign_plots, run_plots
from nfpipe.report.layout import Page, Plot
from nfpipe.report.results import MAX_TABULATED_RUNS, Results
from nfpipe.report.scoring import Row
from nfpipe.report.tables import (
    ERRORS,
    Table,
    by_method,
    grouped,
    plain_table,
    scene_tables,
    significant,
    summary_table,
)
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.settings import Settings
from nfpipe.vocabulary import METHOD_TITLES, SPEED_OF_LIGHT_M_S

# These keep the page quick to open, however large the campaign.
_MAX_WORST, _MAX_LISTED, _MAX_NOTES, _MAX_PARAMETERS = 15, 200, 30, 16
_COEFFICIENT_NAMES = {"s-matrix": "k", "dipole": "g"}


@dataclass(frozen=True)
class RunDetails:
    cube: Cube
    estimates: Estimates
    #: By method, for the indices of the frequencies to draw.
    spectra: dict[int, dict[str, Spectrum]]


def run_page(results: Results, details: RunDetails) -> Page:
    cube, (name, record) = details.cube, next(iter(results.records.items()))
    page = Page(name, record.summary)
    page.add("Warnings", results.notes)
    page.add(
        "Estimates", *scene_tables(results.rows), None if results.rows else "No source was found."
    )
    at_frequency = grouped(results.rows, "frequency_hz")
    for index, spectra in details.spectra.items():
        hertz = float(cube.frequency[index])
        rows = at_frequency.get((hertz,), [])
        at, tag = (
            (f" at {units.hertz_text(hertz)}", f"-{index + 1}")
            if len(cube.frequency) > 1
            else ("", "")
        )
        truth_wl = [
            (angle, range_m * hertz / SPEED_OF_LIGHT_M_S)
            for angle, range_m in run_plots.true_places(rows)
        ]
        page.add(
            f"Plan view{at}", run_plots.plan_view(f"plan{tag}", rows, np.asarray(cube.position_m))
        )
        page.add(f"Spectra{at}", run_plots.spectra_plot(f"spectra{tag}", spectra, truth_wl))
        matrix = (
            None
            if cube.s_matrix is None
            else run_plots.s_matrix_plot(f"s-matrix{tag}", cube.s_matrix[index])
        )
        page.add(f"Coupling{at}", _coupling_table(details.estimates, index), matrix)
    page.add("Provenance", *_provenance(cube, details.estimates))
    return page


def _coupling_table(estimates: Estimates, index: int) -> Table | None:
    lines = []
    for method, model, angles, coupling in zip(
        estimates.estimator,
        estimates.coupling_model[index],
        estimates.angle_deg[index],
        estimates.coupling[index],
        strict=True,
    ):
        count = int(np.isfinite(angles).sum())
        for source in range(count if model == "toeplitz" else min(count, 1)):
            values = (
                f"{_COEFFICIENT_NAMES.get(model, f'c{lag}')} = {abs(value):.3f} at "
                f"{np.angle(value, deg=True):.1f}°"
                for lag, value in enumerate(coupling[source], 2)
                if np.isfinite(value)
            )
            applies = (
                f"the source at {angles[source]:.1f}°" if model == "toeplitz" else "all sources"
            )
            lines.append(
                (METHOD_TITLES[method], model, applies, ", ".join(values) or "nothing fitted")
            )
    return plain_table("", ["Method", "Model", "For", "Coefficients"], lines) if lines else None


def _provenance(cube: Cube, estimates: Estimates) -> Iterator[Table]:
    def told(version: str, settings: Settings) -> str:
        return f"nfpipe {version}: {', '.join(settings.changes()) or 'defaults'}"

    facts = {
        "Snapshots": cube.snapshot_origin,
        "Ingest": told(cube.provenance.nfpipe_version, cube.provenance.settings),
        "Localize": told(estimates.nfpipe_version, estimates.settings),
        "Parameters": "; ".join(f"{name} = {value}" for name, value in cube.parameters.items())
        or "none",
    }
    yield plain_table("", ["", ""], facts.items())
    yield plain_table("", ["Input", "SHA-256"], cube.provenance.inputs.items())


def campaign_page(results: Results) -> Page:
    total, failed = len(results.records), len(results.failures)
    page = Page(
        "Campaign report",
        f"{total:,} runs, " + (f"of which {failed:,} failed" if failed else "all finished"),
    )
    made_with = sorted({record.made_with for record in results.records.values() if record.rows})
    page.subtitle += "".join(f". Made with {text}" for text in made_with[:3])
    found = [row for row in results.rows if row["angle_deg"] is not None]
    scored = [row for row in found if row.get("angle_error_deg") is not None]
    page.add(
        "Warnings",
        results.notes[:_MAX_NOTES],
        _more(len(results.notes) - _MAX_NOTES, "each cube's provenance"),
    )
    page.add("Summary", summary_table(results.rows) if results.rows else "No source was found.")
    if failed:
        listed = list(results.failures.items())[:_MAX_LISTED]
        page.add(
            "Failures",
            plain_table("", ["Run", "Cause"], listed),
            _more(failed - _MAX_LISTED, "failures.csv"),
        )
    if total <= MAX_TABULATED_RUNS:
        page.add("Runs", *scene_tables(results.rows))
    if scored:
        page.add("Error maps", campaign_plots.error_maps(scored))
        page.add(
            "Swept parameters",
            *_sweeps(results, scored),
            _more(len(results.swept) - _MAX_PARAMETERS, "report.csv"),
        )
        page.add("Worst runs", _worst(scored), "For one run's own page: nfpipe report --run NAME")
    elif found:
        page.add(
            "Estimates",
            campaign_plots.estimates_plot(found),
            _listed(found),
            _more(len(found) - _MAX_LISTED, "report.csv"),
        )
    return page


def _more(count: int, where: str) -> str | None:
    return f"{count:,} more are in {where}." if count > 0 else None


def _sweeps(results: Results, scored: list[Row]) -> Iterator[Plot]:
    scenes = grouped(scored, "run", "frequency_hz")
    for index, name in enumerate(results.swept[:_MAX_PARAMETERS], 1):
        values = {
            key: results.records[key[0]].parameters[name]
            for key in scenes
            if name in results.records[key[0]].parameters
        }
        if values:
            yield campaign_plots.error_against(f"parameter-{index}", name, scored, values)
    if len({hertz for _, hertz in scenes}) > 1:
        yield campaign_plots.error_against(
            "frequency", "frequency (GHz)", scored, {key: str(key[1] / 1e9) for key in scenes}
        )


def _worst(scored: list[Row]) -> Table:
    method, rows = next(iter(by_method(scored).items()))
    worst = sorted(rows, key=lambda row: -row["position_error_m"] / row["true_range_m"])[
        :_MAX_WORST
    ]
    lines = [
        (
            row["run"],
            f"{row['true_angle_deg']:.1f}°, {significant(row['true_range_m'])} m",
            *(significant(measure(row)) for measure in ERRORS.values()),
            ", ".join(row["flags"]),
        )
        for row in worst
    ]
    title = f"{METHOD_TITLES[method]}, by position error as a share of range"
    return plain_table(title, ["Run", "Truth", *ERRORS, "Flags"], lines, numeric=True)


def _listed(found: list[Row]) -> Table:
    lines = [
        (
            row["run"],
            METHOD_TITLES[row["method"]],
            row["source"],
            f"{row['angle_deg']:.3f}",
            significant(row["range_m"], 4),
            ", ".join(row["flags"]),
        )
        for row in found[:_MAX_LISTED]
    ]
    return plain_table(
        "", ["Run", "Method", "Source", "Angle (deg)", "Range (m)", "Flags"], lines, numeric=True
    )
