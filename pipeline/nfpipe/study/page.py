"""A study's page."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from nfpipe import units
from nfpipe.estimators.located import Spectrum
from nfpipe.estimators.registry import PRIMARY
from nfpipe.localization.pictures import spectra_to_draw
from nfpipe.report.document import Page
from nfpipe.report.figures.panel import Plot
from nfpipe.report.fit_plots import spectra_plot
from nfpipe.report.rows import TRUE_XYZ_KEYS, XYZ_KEYS
from nfpipe.report.scene_plots import three_views
from nfpipe.report.tables import Table, fixed, grouped, plain_table, significant
from nfpipe.study import paper
from nfpipe.study.errors import TrialErrors
from nfpipe.study.plan import Plan
from nfpipe.study.presentation import (
    OTHER_DATA_MARK,
    OTHER_DATA_NOTE,
    SWEEP_TITLES,
    sweep_plot,
    sweep_tables,
    with_other_data,
)
from nfpipe.study.results import StudiedMethod, StudyResults
from nfpipe.study.rows import study_rows
from nfpipe.study.scenario import Scenario
from nfpipe.study.trials import Setting

_PAPER_EXAMPLES = {
    "snr_db": "Example 2: SNR",
    "snapshots": "Example 3: snapshots",
    "separation_deg": "Example 4: separation",
}
_DRAWN_TRIALS = 50
_EXAMPLE_1 = "Example 1: spectra and time"


def study_tables(plan: Plan, results: StudyResults) -> dict[str, list[Table]]:
    """By the sweep, or the paper's example, that they belong to."""
    setting, usual, methods = plan.settings[plan.usual], results.errors[plan.usual], results.methods
    tables = {}
    if plan.is_paper:
        tables[_EXAMPLE_1] = [
            paper.table_one(setting, methods, usual),
            paper.table_two(setting, methods, usual, plan.study.seed),
        ]
    for (sweep,), own in grouped(study_rows(plan.settings, results.errors), "sweep").items():
        tables[sweep] = sweep_tables(sweep, own, methods)
    return tables


def study_page(plan: Plan, results: StudyResults, tables: Mapping[str, list[Table]]) -> Page:
    """`tables` are those of `study_tables`. Its figures need none."""
    study, setting, usual = plan.study, plan.settings[plan.usual], results.errors[plan.usual]
    methods, rows = results.methods, study_rows(plan.settings, results.errors)
    settings = f" at each of {len(plan.settings)} settings" * (len(plan.settings) > 1)
    page = Page(
        study.title,
        f"{study.trials} trials{settings}, seed {study.seed}",
    )
    page.add("Warnings", results.notes)
    spectra = _spectra(setting, methods, study.seed)
    if plan.is_paper:
        page.add(_EXAMPLE_1, *tables.get(_EXAMPLE_1, []), spectra)
    for (sweep,), own in grouped(rows, "sweep").items():
        title = _PAPER_EXAMPLES[sweep] if plan.is_paper else f"Against {SWEEP_TITLES[sweep]}"
        page.add(title, sweep_plot(sweep, own, methods), *tables.get(sweep, []))
    departures = paper.DEPARTURES if plan.is_paper else None
    page.add("Scene", _description(setting, methods), _sources(setting.scenario), departures)
    if setting.scenario.has_xyz:
        page.add("Estimates", _scatter(setting, methods, usual, with_other_data(rows, methods)))
    if not plan.is_paper:
        page.add("Spectra of one trial", spectra)
    return page


def _description(setting: Setting, methods: list[StudiedMethod]) -> str:
    has_primary = any(each.name == PRIMARY for each in methods)
    scenario, batch, geometry = (
        setting.scenario,
        setting.scenario.batch,
        setting.scenario.array.geometry,
    )
    scale = scenario.array.wavelength_m / scenario.wavelength_m
    low, high = map(units.hertz_text, batch.frequency_hz[[0, -1]])
    at = low if low == high else f"{len(batch.frequency_hz)} frequencies from {low} to {high}"
    least_wl, most_wl = np.array(geometry.range_wl) * scale
    sentences = [
        f"{geometry.size} elements over {geometry.aperture_wl * scale:.4g} wavelengths at {at}, "
        f"with {setting.snapshots} snapshots at {setting.snr_db:g} dB SNR.",
        f"A wavelength is {1e3 * scenario.wavelength_m:.4g} mm here." * (low != high),
        scenario.origin,
        f"ML fits '{batch.options.coupling}'." * has_primary,
        f"Ranges are searched from {least_wl:.4g} to {most_wl:.4g} wavelengths"
        + ", and ML may follow a source beyond" * (has_primary and scenario.array.is_range_open)
        + ".",
        *_box(scenario),
        "Peaks are refined off the grid." * batch.options.refine,
    ]
    return " ".join(filter(None, sentences))


def _box(scenario: Scenario) -> Iterator[str]:
    for key, ends_m in zip(XYZ_KEYS, scenario.array.box_m, strict=True):
        if ends_m:
            span = " to ".join(dict.fromkeys(f"{end_m:.4g}" for end_m in ends_m))
            yield f"The search keeps {key[0]} at {span} m."


def _sources(scenario: Scenario) -> Table:
    columns = {
        "Source": range(1, len(scenario.range_wl) + 1),
        "Angle (deg)": [f"{angle_deg:.2f}" for angle_deg in scenario.truth.angle_deg],
        "Range (wavelengths)": [significant(range_wl, 4) for range_wl in scenario.range_wl],
    }
    if scenario.has_xyz:
        for axis, values_m in zip("xyz", scenario.truth.xyz_m.T, strict=True):
            columns[f"{axis} (m)"] = [fixed(value_m, 4) for value_m in values_m]
    return plain_table("", list(columns), zip(*columns.values(), strict=True), numeric=True)


def _spectra(setting: Setting, methods: list[StudiedMethod], seed: int) -> Plot | None:
    spectra: dict[str, Spectrum] = {}
    for estimator in filter(None, (method.built_in() for method in methods)):
        batch = setting.draw(estimator.assumes_known_coupling, seed, 0, 1)
        spectra |= spectra_to_draw([estimator], batch)
    scenario, titles = setting.scenario, {each.name: each.title for each in methods}
    truth = list(zip(scenario.truth.angle_deg, scenario.range_wl, strict=True))
    return spectra_plot("spectra", spectra, titles, truth)


def _scatter(
    setting: Setting, methods: list[StudiedMethod], errors: dict[str, TrialErrors], marked: set[str]
) -> Plot:
    """`marked` names the methods that got other data."""
    scenario, truth, rows = setting.scenario, setting.scenario.truth, []
    for method in methods:
        own, title = errors[method.name], method.title + OTHER_DATA_MARK * (method.name in marked)
        for trial, source in np.ndindex(own.angle_deg[:_DRAWN_TRIALS].shape):
            point_m = truth.xyz_m[source] + own.position_wl[trial, source] * scenario.wavelength_m
            if np.isfinite(point_m).all():
                angle_deg, range_m = scenario.array.placement.polar(point_m)
                rows.append(
                    {"method": method.name, "method_title": title}
                    | {"source": source + 1, "angle_std_deg": None}
                    | {"angle_deg": angle_deg, "true_angle_deg": truth.angle_deg[source]}
                    | {"range_m": range_m, "true_range_m": truth.range_m[source]}
                    | dict(zip(XYZ_KEYS, point_m, strict=True))
                    | dict(zip(TRUE_XYZ_KEYS, truth.xyz_m[source], strict=True))
                )
    caption = (
        f"The array, the truth and the estimates of up to {_DRAWN_TRIALS} trials at "
        f"{setting.snr_db:g} dB, from three sides and close up."
    )
    plot = three_views("scene", rows, scenario.array.placement.points_m)
    note = OTHER_DATA_NOTE * any(row["method"] in marked for row in rows)
    return Plot(plot.name, caption, [replace(panel, note=note) for panel in plot.panels])
