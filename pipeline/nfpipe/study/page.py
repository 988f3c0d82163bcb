"""A study's page."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfpipe import units
from nfpipe.estimators.types import Spectrum
from nfpipe.localization.pictures import spectra_to_draw
from nfpipe.report.document import Page
from nfpipe.report.figures.panel import Plot
from nfpipe.report.fit_plots import spectra_plot
from nfpipe.report.scene_plots import three_views
from nfpipe.report.scoring import TRUE_XYZ_KEYS, XYZ_KEYS
from nfpipe.report.tables import Table, fixed, grouped, plain_table, significant
from nfpipe.study import paper
from nfpipe.study.errors import Errors
from nfpipe.study.plan import Plan
from nfpipe.study.presentation import SWEEP_TITLES, sweep_plot, sweep_tables
from nfpipe.study.rows import Row
from nfpipe.study.scenes import Scene
from nfpipe.study.trials import Setting

_PAPER_EXAMPLES = {
    "snr_db": "Example 2: SNR",
    "snapshots": "Example 3: snapshots",
    "separation_deg": "Example 4: separation",
}
_DRAWN_TRIALS = 50


def study_page(
    plan: Plan, errors: list[dict[str, Errors]], rows: list[Row]
) -> tuple[Page, list[Table]]:
    """With its tables of results."""
    study, setting, usual = plan.study, plan.settings[plan.usual], errors[plan.usual]
    page = Page(
        study.title,
        f"{study.trials} trials at each of {len(plan.settings)} settings, seed {study.seed}",
    )
    page.add("Warnings", plan.warnings)
    departures = paper.DEPARTURES if plan.is_paper else None
    page.add("Scene", _description(setting), _sources(setting.scene), departures)
    spectra, tables = _spectra(setting, plan.methods, study.seed), []
    if plan.is_paper:
        tables = [paper.table_one(setting, usual), paper.table_two(setting, study.seed)]
        page.add("Example 1: spectra and time", spectra, *tables)
    else:
        page.add("Spectra of one trial", spectra)
    if setting.scene.tells_position:
        page.add("Estimates", _scatter(setting, usual))
    for (sweep,), own in grouped(rows, "sweep").items():
        own_tables = sweep_tables(sweep, own)
        title = (_PAPER_EXAMPLES if plan.is_paper else SWEEP_TITLES)[sweep]
        page.add(title, sweep_plot(sweep, own), *own_tables)
        tables += own_tables
    return page, tables


def _description(setting: Setting) -> str:
    scene, batch, geometry = setting.scene, setting.scene.batch, setting.scene.setup.geometry
    scale = scene.setup.receiver.wavelength_m / scene.wavelength_m
    low, high = map(units.hertz_text, batch.frequency_hz[[0, -1]])
    at = low if low == high else f"{len(batch.frequency_hz)} frequencies from {low} to {high}"
    least_wl, most_wl = np.array(geometry.range_wl) * scale
    sentences = [
        f"{geometry.size} elements over {geometry.aperture_wl * scale:.4g} wavelengths at {at}, "
        f"with {setting.snapshots} snapshots at {setting.snr_db:g} dB SNR.",
        f"A wavelength is {1e3 * scene.wavelength_m:.4g} mm here." * (low != high),
        scene.origin,
        f"ML fits '{batch.options.coupling}'.",
        f"Ranges are searched from {least_wl:.4g} to {most_wl:.4g} wavelengths"
        + ", and ML may follow a source beyond." * scene.setup.is_range_open
        + "." * (not scene.setup.is_range_open),
        *_box(scene),
        "Peaks are polished off the grid." * batch.options.refine,
    ]
    return " ".join(filter(None, sentences))


def _box(scene: Scene) -> Iterator[str]:
    for key, ends_m in scene.batch.array.region or ():
        if key in XYZ_KEYS and ends_m:
            span = " to ".join(dict.fromkeys(f"{end_m:.4g}" for end_m in ends_m))
            yield f"The search keeps {key[0]} at {span} m."


def _sources(scene: Scene) -> Table:
    columns = {
        "Source": range(1, len(scene.range_wl) + 1),
        "Angle (deg)": [f"{angle_deg:.2f}" for angle_deg in scene.truth.angle_deg],
        "Range (wavelengths)": [significant(range_wl, 4) for range_wl in scene.range_wl],
    }
    if scene.tells_position:
        for axis, values_m in zip("xyz", scene.truth.points_m.T, strict=True):
            columns[f"{axis} (m)"] = [fixed(value_m, 4) for value_m in values_m]
    return plain_table("", list(columns), zip(*columns.values(), strict=True), numeric=True)


def _spectra(setting: Setting, methods: list[str], seed: int) -> Plot | None:
    spectra: dict[str, Spectrum] = {}
    for method in methods:
        scene, snapshots = setting.scene.seen_by(method), setting.draw(method, seed, 0, 1)[0, 0]
        spectra |= spectra_to_draw([method], snapshots, scene.batch.sources, scene.setup)
    truth = list(zip(scene.truth.angle_deg, scene.range_wl, strict=True))
    return spectra_plot("spectra", spectra, truth)


def _scatter(setting: Setting, errors: dict[str, Errors]) -> Plot:
    scene, truth, rows = setting.scene, setting.scene.truth, []
    for method, own in errors.items():
        for trial, source in np.ndindex(own.angle_deg[:_DRAWN_TRIALS].shape):
            point_m = truth.points_m[source] + own.position_wl[trial, source] * scene.wavelength_m
            if np.isfinite(point_m).all():
                angle_deg, range_m = scene.batch.array.placement.polar(point_m)
                rows.append(
                    {"method": method, "source": source + 1, "angle_std_deg": None}
                    | {"angle_deg": angle_deg, "true_angle_deg": truth.angle_deg[source]}
                    | {"range_m": range_m, "true_range_m": truth.range_m[source]}
                    | dict(zip(XYZ_KEYS, point_m, strict=True))
                    | dict(zip(TRUE_XYZ_KEYS, truth.points_m[source], strict=True))
                )
    caption = (
        f"The array, the truth and the estimates of up to {_DRAWN_TRIALS} trials at "
        f"{setting.snr_db:g} dB, from three sides and close up."
    )
    return replace(
        three_views("scene", rows, scene.batch.array.placement.points_m), caption=caption
    )
