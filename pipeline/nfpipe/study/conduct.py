"""A whole study: from its description to its data, figures and page."""

from collections.abc import Callable, Iterator
from pathlib import Path

from nfpipe import units
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.types import Spectrum
from nfpipe.execution.executor import Executor
from nfpipe.localization.pictures import spectra_to_draw
from nfpipe.readers.toml import read_toml, validate
from nfpipe.report import formats
from nfpipe.report.document import Page
from nfpipe.report.figures.panel import Plot
from nfpipe.report.fit_plots import spectra_plot
from nfpipe.report.tables import Table, grouped, plain_table, significant
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from nfpipe.store.atomic import write_atomic
from nfpipe.store.folder import OutputFolder
from nfpipe.study import paper
from nfpipe.study.presentation import SWEEP_TITLES, sweep_plot, sweep_table
from nfpipe.study.scenes import Scene, cube_scene, synthetic_scene
from nfpipe.study.trials import Setting, run_trials, summarize
from nfpipe.vocabulary import METHOD_TITLES, SPEED_OF_LIGHT_M_S

_PAPER_EXAMPLES = {
    "snr_db": "Example 2: SNR",
    "snapshots": "Example 3: snapshots",
    "separation_deg": "Example 4: separation",
}


def conduct(
    what: str,
    out: Path,
    trials: int | None,
    seed: int | None,
    executor: Executor,
    progress: Callable[[int, int], None],
    notify: Callable[[str], None],
) -> list[Table]:
    """Run "paper" or a study file, write its results to `out`, and return its tables."""
    path, is_paper = Path(what), what == "paper"
    studies = paper.studies() if is_paper else [read_study(path)]
    study = studies[0]
    trials, seed = trials or study.trials, study.seed if seed is None else seed
    try:
        settings = [setting for each in studies for setting in _settings(each, path)]
        methods = _methods(study, settings[0].scene, notify)
    except InapplicableError as error:
        raise file_error(path, str(error)) from None

    least_wl, most_wl = settings[0].scene.setup.geometry.range_wl
    warnings = [
        f"a source at {range_wl:.4g} wavelengths is outside the search interval, {least_wl:.4g} "
        f"to {most_wl:.4g}. Set range."
        for range_wl in settings[0].scene.range_wl
        if not least_wl <= range_wl <= most_wl
    ]
    for warning in warnings:
        notify(warning)

    with OutputFolder(out).locked(notify):
        errors = run_trials(settings, methods, trials, seed, executor, progress)
        rows = [row for pair in zip(settings, errors, strict=True) for row in summarize(*pair)]
        # The setting that the sweeps vary from, where a sweep holds it.
        usual = next(
            (
                k
                for k, each in enumerate(settings)
                if (each.snr_db, each.snapshots) == (study.snr_db, study.snapshots)
            ),
            0,
        )
        setting = settings[usual]
        page = Page(
            study.title, f"{trials} trials at each of {len(settings)} settings, seed {seed}"
        )
        page.add("Warnings", warnings)
        page.add("Scene", *_describe(setting), paper.DEPARTURES if is_paper else None)
        tables = (
            [paper.table_one(setting, errors[usual]), paper.table_two(setting, seed)]
            if is_paper
            else []
        )
        page.add(
            "Example 1: spectra and time" if is_paper else "Spectra of one trial",
            _spectra(setting, methods, seed),
            *tables,
        )
        for (sweep,), own in grouped(rows, "sweep").items():
            tables.append(sweep_table(sweep, own))
            page.add(
                (_PAPER_EXAMPLES if is_paper else SWEEP_TITLES)[sweep],
                sweep_plot(sweep, own),
                tables[-1],
            )
        files: dict[str, str | bytes] = {
            "study.json": formats.as_json(rows),
            "study.csv": formats.as_csv(rows),
            "study.tex": formats.as_latex(tables),
            "study.html": page.html(),
        }
        files |= dict(page.figure_files("study"))
        for earlier in [*out.glob("figures/study.*.pdf"), *out.glob("figures/study.*.csv")]:
            earlier.unlink()
        for name, content in files.items():
            write_atomic(out / name, content)
    return tables


def read_study(path: Path) -> Study:
    if not path.is_file():
        raise file_error(path, "no such file. Give a study's TOML file, or 'paper'.")
    document = read_toml(path, Study)
    context = Context()
    if "frequency" in document.values:
        try:
            context.wavelength_m = SPEED_OF_LIGHT_M_S / units.frequency_hz(
                document.values["frequency"]
            )
        except NfpipeError as error:
            raise document.error("frequency", str(error)) from None
    return validate(Study, document.values, [document], context)


def _settings(study: Study, path: Path) -> Iterator[Setting]:
    scene = (
        cube_scene(study, path.parent / study.cube) if study.cube else synthetic_scene(study, path)
    )
    sweep = study.sweep
    for snr_db in dict.fromkeys(
        sweep.snr_db or [study.snr_db] * (not (sweep.snapshots or sweep.separation_deg))
    ):
        yield Setting("snr_db", snr_db, scene, snr_db, study.snapshots)
    for snapshots in dict.fromkeys(sweep.snapshots):
        yield Setting("snapshots", snapshots, scene, study.snr_db, snapshots)
    for step_deg in dict.fromkeys(sweep.separation_deg):
        yield Setting(
            "separation_deg",
            step_deg,
            synthetic_scene(study, path, step_deg),
            study.snr_db,
            study.snapshots,
        )


def _methods(study: Study, scene: Scene, notify: Callable[[str], None]) -> list[str]:
    methods = []
    for method in [name for name in METHOD_TITLES if name in (study.methods or METHOD_TITLES)]:
        try:
            registry.source_limit(method, len(scene.angle_deg), scene.seen_by(method).setup)
            methods.append(method)
        except InapplicableError as error:
            if study.methods or method == "ml":
                raise
            notify(f"left out {METHOD_TITLES[method]}: {error}")
    return methods


def _describe(setting: Setting) -> Iterator[str | Table]:
    scene, array = setting.scene, setting.scene.setup.geometry
    origin = (
        "The true coupling is"
        if scene.is_synthetic
        else "The data are a solver's. The bound takes their coupling as"
    )
    yield (
        f"{array.size} elements over {array.aperture_wl:.4g} wavelengths at "
        f"{units.hertz_text(SPEED_OF_LIGHT_M_S / scene.wavelength_m)}, "
        f"with {setting.snapshots} snapshots at {setting.snr_db:g} dB SNR. "
        f"{origin} '{scene.model.name}', and ML fits '{scene.setup.coupling}'. "
        f"Ranges are searched from {scene.setup.geometry.range_wl[0]:.4g} "
        f"to {scene.setup.geometry.range_wl[1]:.4g} "
        "wavelengths."
    )
    lines = [
        (number, f"{angle:.2f}", significant(range_wl, 4))
        for number, (angle, range_wl) in enumerate(
            zip(scene.angle_deg, scene.range_wl, strict=True), 1
        )
    ]
    yield plain_table("", ["Source", "Angle (deg)", "Range (wavelengths)"], lines, numeric=True)


def _spectra(setting: Setting, methods: list[str], seed: int) -> Plot | None:
    spectra: dict[str, Spectrum] = {}
    for method in methods:
        scene = setting.scene.seen_by(method)
        spectra |= spectra_to_draw(
            [method], setting.draw(method, seed, 0, 1)[0], len(scene.angle_deg), scene.setup
        )
    return spectra_plot("spectra", spectra, list(zip(scene.angle_deg, scene.range_wl, strict=True)))
