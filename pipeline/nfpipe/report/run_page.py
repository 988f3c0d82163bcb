"""What the HTML report of one run says."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfpipe import units
from nfpipe.localization.estimates import stored_record
from nfpipe.localization.pictures import Pictures
from nfpipe.options import StageOptions
from nfpipe.report import campaign_plots, fit_plots, measures, scene_plots
from nfpipe.report.document import Page
from nfpipe.report.estimate_plots import estimates_plot
from nfpipe.report.figures.panel import Plot
from nfpipe.report.results import Results
from nfpipe.report.rows import Row
from nfpipe.report.tables import Table, by_method, grouped, plain_table
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

_COEFFICIENT_NAMES = {"s-matrix": "k", "dipole": "g"}
# A large array may have a file for each element.
_MAX_INPUTS = 40


@dataclass(frozen=True)
class RunDetails:
    cube: Cube
    #: Those computed here, or if there are none, the first that were imported.
    estimates: Estimates
    #: For the indices into `estimates.frequency` that are to be drawn.
    pictures: dict[int, Pictures]


def run_page(results: Results, details: RunDetails) -> Page:
    name, record = next(iter(results.records.items()))
    frequencies_hz = details.estimates.frequency.tolist()
    at_frequency = grouped(results.rows, "frequency_hz")
    page = Page(name, record.summary)
    page.add("Out of date", results.stale_warnings)
    page.add("Estimates", *results.tables())
    page.add("Warnings", results.other_notes)
    if not results.is_tabulated:
        drawn = [at_frequency.get((frequencies_hz[index],), []) for index in details.pictures]
        page.add(
            "Ends and middle of the band",
            *results.scene_tables([row for rows in drawn for row in rows]),
            "Every frequency is in the CSV and JSON reports.",
        )
    if len(at_frequency) > len(details.pictures):
        if measures.scored(results.rows):
            errors = campaign_plots.PlottedErrors(results.rows, scene_plots.styles_of(results.rows))
            page.add("Across the band", campaign_plots.error_against_frequency(errors))
        else:
            page.add("Across the band", estimates_plot(results.rows, [details.cube]))
    for index in details.pictures:
        _add_scene(page, details, index, at_frequency.get((frequencies_hz[index],), []))
    page.add("Provenance", *_provenance(details.cube, details.estimates, record.geometry))
    return page


def _add_scene(page: Page, details: RunDetails, index: int, rows: list[Row]) -> None:
    cube, estimates, pictures = details.cube, details.estimates, details.pictures[index]
    hertz, is_one_of_many = float(estimates.frequency[index]), len(estimates.frequency) > 1
    at, tag = f" at {units.hertz_text(hertz)}" * is_one_of_many, f"-{index + 1}" * is_one_of_many

    def if_middle(plot: Plot | None) -> Plot | None:
        """What changes little across a band is on the page once."""
        is_middle = index == list(details.pictures)[len(details.pictures) // 2]
        return plot.for_files_only() if plot and not is_middle else plot

    if cube.position_m is None:
        views = scene_plots.three_views(f"views{tag}", rows, cube.element_position_m)
        page.add(f"From three sides{at}", views)
    else:
        page.add(f"Plan view{at}", scene_plots.plan_view(f"plan{tag}", rows, cube.position_m))

    methods = by_method(measures.found(rows))
    fit = fit_plots.fit_plot(
        f"fit{tag}", pictures, methods.get(pictures.fitted_method, []), cube.element.tolist()
    )
    page.add(f"ML's fit{' at the centre of the band' if estimates.band_hz else at}", fit)

    angle_deg, range_m = scene_plots.places(rows, scene_plots.POLAR, "true_")
    truth_wl = list(zip(angle_deg, range_m * hertz / SPEED_OF_LIGHT_M_S, strict=True))
    numbers = {
        method: [row["source"] for row in sorted(own, key=lambda row: row["angle_deg"])]
        for method, own in methods.items()
    }
    titles = {method: stored_record(estimates, method).title for method in pictures.spectra}
    spectra = fit_plots.spectra_plot(f"spectra{tag}", pictures.spectra, titles, truth_wl, numbers)
    page.add(f"Spectra{at}", if_middle(spectra))

    matrix = None
    if cube.s_matrix is not None:
        # A wideband fit's frequency is the centre of the cube's.
        nearest = cube.s_matrix[np.abs(cube.frequency - hertz).argmin()]
        matrix = fit_plots.s_matrix_plot(f"s-matrix{tag}", nearest, cube.position_m is not None)
    page.add(f"Coupling{at}", _coupling_table(estimates, index), if_middle(matrix))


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
                (
                    stored_record(estimates, method).title,
                    model,
                    applies,
                    ", ".join(values) or "none",
                )
            )
    return plain_table("", ["Method", "Model", "For", "Coefficients"], lines) if lines else None


def _provenance(cube: Cube, estimates: Estimates, geometry: str) -> Iterator[Table | str]:
    def made_with(version: str, settings: StageOptions) -> str:
        return f"nfpipe {version}: {', '.join(settings.changes_in_words()) or 'defaults'}"

    parameters = (
        f"{name} = {value} {cube.parameter_units.get(name, '')}".rstrip()
        for name, value in cube.parameters.items()
    )
    facts = {
        "Geometry": geometry,
        "Snapshots": cube.snapshot_origin,
        "Ingest": made_with(cube.provenance.nfpipe_version, cube.provenance.settings),
        "Localize": made_with(estimates.nfpipe_version, estimates.settings),
        "Parameters": "; ".join(parameters) or "none",
    }
    if estimates.calibration_sha256:
        facts["Calibration"] = f"SHA-256 {estimates.calibration_sha256}"
    yield plain_table("", ["", ""], facts.items())
    inputs = list(cube.provenance.inputs.items())
    yield plain_table("", ["Input", "SHA-256"], inputs[:_MAX_INPUTS])
    if len(inputs) > _MAX_INPUTS:
        yield f"{len(inputs) - _MAX_INPUTS:,} more are in the cube's provenance."
