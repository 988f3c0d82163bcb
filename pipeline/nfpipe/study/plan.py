"""What a study will do: its settings and methods, and what is odd about them."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import dist
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.limits import MAX_VALUES
from nfpipe.model.geometry.space import Space
from nfpipe.readers.toml import read_toml, validate
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from nfpipe.study import paper
from nfpipe.study.cubes import cube_scene
from nfpipe.study.scenes import Scene
from nfpipe.study.synthetic import synthetic_scene
from nfpipe.study.trials import Setting
from nfpipe.vocabulary import METHOD_TITLES, SPEED_OF_LIGHT_M_S

# A fit keeps just above a flat array's own plane, and so reaches a source in it.
_WITHIN_REACH_WL = 0.01


@dataclass(frozen=True)
class Plan:
    #: With the command's options in it. Of the paper's two, this is the first.
    study: Study
    is_paper: bool
    settings: list[Setting]
    methods: list[str]
    warnings: list[str]

    @property
    def usual(self) -> int:
        """The setting that the sweeps vary from, where a sweep holds it, and else the first."""
        held = [(setting.snr_db, setting.snapshots) for setting in self.settings]
        usual = self.study.snr_db, self.study.snapshots
        return held.index(usual) if usual in held else 0


def plan_study(what: str, **options: int | None) -> Plan:
    """Of "paper" or a study file. Each option that is not None replaces the key of its name."""
    path, is_paper = Path(what), what == "paper"
    given = {key: value for key, value in options.items() if value is not None}
    studies = paper.studies() if is_paper else [read_study(path)]
    studies = [study.model_copy(update=given) for study in studies]
    try:
        settings = [setting for study in studies for setting in _settings(study, path)]
        _check_size(settings, path)
        methods, warnings = _methods(studies[0], settings[0].scene)
    except InapplicableError as error:
        raise file_error(path, str(error)) from None
    warnings += _idle_keys(studies[0], settings[0].scene, methods)
    for setting in settings:
        warnings += _sources_out_of_reach(setting.scene, methods)
    return Plan(studies[0], is_paper, settings, methods, list(dict.fromkeys(warnings)))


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
    has_no_sweep = not (sweep.snr_db or sweep.snapshots or sweep.separation_deg)
    for snr_db in [study.snr_db] if has_no_sweep else dict.fromkeys(sweep.snr_db):
        yield Setting("snr_db", snr_db, scene, snr_db, study.snapshots)
    for snapshots in dict.fromkeys(sweep.snapshots):
        yield Setting("snapshots", snapshots, scene, study.snr_db, snapshots)
    for step_deg in dict.fromkeys(sweep.separation_deg):
        moved = synthetic_scene(study, path, step_deg)
        yield Setting("separation_deg", step_deg, moved, study.snr_db, study.snapshots)


def _check_size(settings: list[Setting], path: Path) -> None:
    if (samples := max(setting.samples for setting in settings)) > MAX_VALUES:
        problem = f"one trial would hold {samples:,} samples, over the limit of {MAX_VALUES:,}."
        raise file_error(path, f"{problem} Use fewer snapshots or frequencies.")


def _methods(study: Study, scene: Scene) -> tuple[list[str], list[str]]:
    """Those to run, and a word on each that would usually suit and here does not."""
    in_space = isinstance(scene.setup.geometry, Space)
    usual = ["ml"] if study.wideband else ["ml", "music2d"] if in_space else METHOD_TITLES
    methods, left_out = [], []
    for method in [name for name in METHOD_TITLES if name in (study.methods or usual)]:
        try:
            setup = scene.seen_by(method).setup
            registry.source_limit(method, scene.batch.sources, setup, study.wideband)
            methods.append(method)
        except InapplicableError as error:
            if study.methods or method == "ml":
                raise
            left_out.append(f"left out {METHOD_TITLES[method]}: {error}")
    return methods, left_out


def _idle_keys(study: Study, scene: Scene, methods: list[str]) -> Iterator[str]:
    yield from scene.batch.unused(methods)
    if study.array and study.array.facing and not isinstance(scene.setup.geometry, Space):
        yield "array.facing has no effect: a line cannot tell its sides apart"
    if study.coupling not in ("auto", "none") and "ml" not in methods and not study.cube:
        yield "coupling has no effect: it is the model of 'ml', which is not among the methods"


def _sources_out_of_reach(scene: Scene, methods: list[str]) -> Iterator[str]:
    setup, geometry = scene.setup, scene.setup.geometry
    if setup.is_range_open and methods == ["ml"]:
        geometry = geometry.widened()
    wavelength_m = setup.receiver.wavelength_m
    least_wl, most_wl = np.array(geometry.range_wl) * wavelength_m / scene.wavelength_m
    points_wl = (scene.truth.points_m - setup.receiver.placement.centre_m) / wavelength_m
    for number, (range_wl, point_wl) in enumerate(zip(scene.range_wl, points_wl, strict=True), 1):
        if not least_wl * (1 - 1e-9) <= range_wl <= most_wl * (1 + 1e-9):
            yield (
                f"a source at {range_wl:.4g} wavelengths is outside the search interval, "
                f"{least_wl:.4g} to {most_wl:.4g}. Set range."
            )
        elif scene.tells_position and dist(geometry.confine(point_wl), point_wl) > _WITHIN_REACH_WL:
            yield f"source {number} is outside the search region. Check [search] and facing."
