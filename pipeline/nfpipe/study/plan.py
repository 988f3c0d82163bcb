"""What a study will do: its settings and methods, and what is odd about them."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import dist
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.batches import source_limit
from nfpipe.estimators.contract import Estimator
from nfpipe.limits import MAX_VALUES
from nfpipe.localization import driver
from nfpipe.localization.notes import unused_notes
from nfpipe.readers.toml import read_toml, validate
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from nfpipe.study import paper
from nfpipe.study.cubes import cube_scenario
from nfpipe.study.scenario import Scenario
from nfpipe.study.synthetic import synthetic_scenario
from nfpipe.study.trials import Setting
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A fit keeps just above a flat array's own plane, and so reaches a source in it.
_WITHIN_REACH_WL = 0.01


@dataclass(frozen=True)
class Plan:
    #: With the command's options in it. Of the paper's two, this is the first.
    study: Study
    is_paper: bool
    settings: list[Setting]
    estimators: list[Estimator]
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
        estimators, warnings = _estimators(studies[0], settings[0].scenario)
    except InapplicableError as error:
        raise file_error(path, str(error)) from None
    warnings += _unused_keys(studies[0], settings[0].scenario, estimators)
    for setting in settings:
        warnings += _sources_out_of_reach(setting.scenario, estimators)
    return Plan(studies[0], is_paper, settings, estimators, list(dict.fromkeys(warnings)))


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
    study = validate(Study, document.values, [document], context)
    try:
        registry.estimators_named(study.methods)
    except NfpipeError as error:
        raise document.error("methods", str(error)) from None
    return study


def _settings(study: Study, path: Path) -> Iterator[Setting]:
    scenario = (
        cube_scenario(study, path.parent / study.cube)
        if study.cube
        else synthetic_scenario(study, path)
    )
    sweep = study.sweep
    has_no_sweep = not (sweep.snr_db or sweep.snapshots or sweep.separation_deg)
    for snr_db in [study.snr_db] if has_no_sweep else dict.fromkeys(sweep.snr_db):
        yield Setting("snr_db", snr_db, scenario, snr_db, study.snapshots)
    for snapshots in dict.fromkeys(sweep.snapshots):
        yield Setting("snapshots", snapshots, scenario, study.snr_db, snapshots)
    for step_deg in dict.fromkeys(sweep.separation_deg):
        moved = synthetic_scenario(study, path, step_deg)
        yield Setting("separation_deg", step_deg, moved, study.snr_db, study.snapshots)


def _check_size(settings: list[Setting], path: Path) -> None:
    if (samples := max(setting.samples for setting in settings)) > MAX_VALUES:
        problem = f"one trial would hold {samples:,} samples, over the limit of {MAX_VALUES:,}."
        raise file_error(path, f"{problem} Use fewer snapshots or frequencies.")


def _estimators(study: Study, scenario: Scenario) -> tuple[list[Estimator], list[str]]:
    """Those to run, and a note on each that would usually suit and here does not."""
    if not study.methods:
        return driver.default_estimators(scenario.batch)
    named = registry.estimators_named(study.methods)
    for estimator in named:
        source_limit(estimator, scenario.seen_by(estimator).batch)
    return named, []


def _unused_keys(study: Study, scenario: Scenario, estimators: list[Estimator]) -> Iterator[str]:
    # The band follows from the true coefficients, and is no key of the user's.
    yield from unused_notes(estimators, [scenario.batch], study.options().changes())
    if study.array and study.array.facing and not scenario.array.geometry.resolves_xyz:
        yield "array.facing has no effect: a line cannot tell its sides apart"


def _sources_out_of_reach(scenario: Scenario, estimators: list[Estimator]) -> Iterator[str]:
    array, geometry = scenario.array, scenario.array.geometry
    if array.is_range_open and all(each.may_leave_default_range for each in estimators):
        geometry = geometry.widened()
    wavelength_m = array.wavelength_m
    least_wl, most_wl = np.array(geometry.range_wl) * wavelength_m / scenario.wavelength_m
    points_wl = (scenario.truth.xyz_m - array.placement.centre_m) / wavelength_m
    for number, (range_wl, point_wl) in enumerate(
        zip(scenario.range_wl, points_wl, strict=True), 1
    ):
        if not least_wl * (1 - 1e-9) <= range_wl <= most_wl * (1 + 1e-9):
            yield (
                f"a source at {range_wl:.4g} wavelengths is outside the search interval, "
                f"{least_wl:.4g} to {most_wl:.4g}. Set range."
            )
        elif scenario.has_xyz and dist(geometry.clip(point_wl), point_wl) > _WITHIN_REACH_WL:
            yield f"source {number} is outside the search region. Check [search] and facing."
