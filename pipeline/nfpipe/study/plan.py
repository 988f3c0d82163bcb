"""What a study will do: its settings and methods, and what is odd about them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import dist
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from nfpipe import units
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.batches import source_limit
from nfpipe.estimators.contract import Estimator
from nfpipe.limits import MAX_VALUES
from nfpipe.localization import driver
from nfpipe.localization.notes import unused_notes
from nfpipe.readers.toml import Document, read_toml, validate
from nfpipe.schemas.arrays import Record, first_problem
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from nfpipe.store.stamps import fingerprint
from nfpipe.study import paper
from nfpipe.study.cubes import cube_scenario
from nfpipe.study.scenario import Scenario
from nfpipe.study.synthetic import synthetic_scenario
from nfpipe.study.trials import Setting
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A fit keeps just above a flat array's own plane, and so reaches a source in it.
_WITHIN_REACH_WL = 0.01
# What errors call a study that has no file. Its cube is found from the working folder.
_FROM_PYTHON = "the study"


class StudyRequest(Record):
    """What a user asked for. A study's folder keeps it, so that its trials can be drawn again."""

    #: The keys of a study file as they were written, or None for the paper's study.
    keys: dict[str, Any] | None
    #: Of that file. A cube is found from its folder.
    path: str
    #: The options of the command, which replace the keys of their names.
    overrides: dict[str, int | bool]


@dataclass(frozen=True)
class Plan:
    request: StudyRequest
    #: With the overrides in it. Of the paper's two, this is the first.
    study: Study
    settings: list[Setting]
    estimators: list[Estimator]
    warnings: list[str]

    @property
    def is_paper(self) -> bool:
        return self.request.keys is None

    @property
    def trials_fingerprint(self) -> str:
        """Equal for plans that draw the same snapshots."""
        drawn = [
            (each.sweep, each.value, each.snr_db, each.snapshots, _rounded(each.scenario.responses))
            for each in self.settings
        ]
        return fingerprint(self.study.seed, self.study.trials, drawn)

    @property
    def usual(self) -> int:
        """The setting that the sweeps vary from, where a sweep holds it, and else the first."""
        held = [(setting.snr_db, setting.snapshots) for setting in self.settings]
        usual = self.study.snr_db, self.study.snapshots
        return held.index(usual) if usual in held else 0


def _rounded(values: np.ndarray) -> list[float]:
    """A few numbers that change when the values do, and not with a processor's rounding."""
    weights = np.cos(np.arange(values.size)).reshape(values.shape)
    return [round(part, 5) + 0 for part in (values * weights).sum(keepdims=True).view(float).flat]


def study_request(what: str | PathLike[str] | Mapping[str, Any], **overrides: Any) -> StudyRequest:
    """From "paper", a study file, or its keys. An override of None is none."""
    given = {key: value for key, value in overrides.items() if value is not None}
    _validated(paper.KEYS[0] | given)
    if isinstance(what, Mapping):
        keys = json.loads(json.dumps(dict(what), default=_as_plain))
        return StudyRequest(keys=keys, path=_FROM_PYTHON, overrides=given)
    if not isinstance(what, str | PathLike):
        raise NfpipeError("a study is 'paper', the path of a TOML file, or a dict of its keys.")
    if what == "paper":
        return StudyRequest(keys=None, path="paper", overrides=given)
    if not (path := Path(what)).is_file():
        raise file_error(path, "no such file. Give a study's TOML file, or 'paper'.")
    document = read_toml(path, Study)
    _validated(document.values, document)
    return StudyRequest(keys=document.values, path=str(path), overrides=given)


def _as_plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else str(value)


def _validated(keys: dict[str, Any], document: Document | None = None) -> Study:
    """With the `document` that the keys came from, an error names its line."""

    def error_at(key: str, problem: object) -> NfpipeError:
        if document:
            return document.error(key, str(problem))
        return NfpipeError(f"the study{f', {key}' * bool(key)}: {problem}")

    context = Context()
    if "frequency" in keys:
        try:
            context.wavelength_m = SPEED_OF_LIGHT_M_S / units.frequency_hz(keys["frequency"])
        except NfpipeError as error:
            raise error_at("frequency", error) from None
    try:
        if document:
            study = validate(Study, keys, [document], context)
        else:
            study = Study.model_validate(keys, context=context)
    except ValidationError as error:
        raise error_at(*first_problem(error)) from None
    try:
        registry.estimators_named(study.methods)
    except NfpipeError as error:
        own = "A study's keys load no code, so give your own with --method, or method= in Python."
        raise error_at("methods", f"{error} {own}") from None
    return study


def plan_study(request: StudyRequest, method: Any = None) -> Plan:
    """`method` is a caller's own choice, as for `localize`. It replaces the study's `methods`."""
    path = Path(request.path)
    every = paper.KEYS if request.keys is None else [request.keys]
    studies = [_validated(keys | request.overrides) for keys in every]
    options, named = driver.parse_options({"method": method or studies[0].methods})
    try:
        settings = [setting for study in studies for setting in _settings(study, path)]
        _check_size(settings, path)
        scenario = settings[0].scenario
        batch = replace(
            scenario.batch, options=scenario.batch.options.changed(method=options.method)
        )
        estimators, warnings = driver.chosen_estimators(named, batch)
        for estimator in named:
            source_limit(estimator, scenario.for_method(estimator.assumes_known_coupling).batch)
    except InapplicableError as error:
        raise file_error(path, str(error)) from None
    warnings += _unused_keys(studies[0], scenario, estimators)
    for setting in settings:
        warnings += _sources_out_of_reach(setting.scenario, estimators)
    return Plan(request, studies[0], settings, estimators, list(dict.fromkeys(warnings)))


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
