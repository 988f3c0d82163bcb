"""The pipeline's stages and its files, from Python."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from nfpipe.campaign.reporting import write_report
from nfpipe.campaign.runner import Runner
from nfpipe.errors import NfpipeError, NfpipeWarning, file_error, listing, suggestion
from nfpipe.execution.executor import Executor
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import build_cube, provenance_of
from nfpipe.report.results import Results
from nfpipe.schemas.arrays import Group
from nfpipe.schemas.settings import IngestSettings, LocalizeSettings
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube, save_cube
from nfpipe.store.folder import OutputFolder

AnyPath = str | PathLike[str]
GroupName = Literal["sweep", "network", "truth", "provenance"]


def ingest(
    path: AnyPath,
    out: AnyPath | None = None,
    *,
    run: str | None = None,
    manifest: AnyPath | None = None,
    frequency: float | str | list[float] | list[str] | None = None,
    snapshots: int | None = None,
    snr_db: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Read one run of an export folder, or one file, into a cube that `localize` takes.

    With `out`, the whole cube is also saved as `out/cubes/RUN.h5`. In a campaign, `run` names the
    run. The other arguments are those of `nfpipe ingest`. Assumptions come as `NfpipeWarning`.
    """
    settings = IngestSettings.checked(
        frequency=frequency, snapshots=snapshots, snr_db=snr_db, seed=seed
    )
    export = discover(Path(path), _path(manifest), _path(out))
    plans = {plan.name: plan for plan in export.plans}
    if run is None and len(plans) > 1:
        raise file_error(
            Path(path),
            f"holds {len(plans)} runs: {listing(plans, 3)}. Pass run=, or use nfpipe.run for all.",
        )
    if run is not None and run not in plans:
        raise file_error(Path(path), f"has no run '{run}'. {suggestion(run, plans)}")
    plan = plans[run or next(iter(plans))]
    try:
        cube = build_cube(plan, provenance_of(plan, settings))
    except OSError as error:
        raise file_error(plan.place, f"cannot be read: {error}. Check the file.") from None
    for note in (*export.notes, *cube.provenance.notes):
        _warn(note)
    if out is not None:
        with _runner(out).opened(must_have_cubes=False) as runner:
            save_cube(runner.folder.cube(plan.name), cube)
            runner.remove_report()
    return _dataset(cube)


def open_cube(path: AnyPath, group: GroupName | None = None) -> xr.Dataset:
    """Read and validate a cube, and return its root or one of its groups."""
    cube = load_cube(Path(path))
    if group is None:
        return _dataset(cube)
    groups = {name: value for name, value in cube if isinstance(value, Group)}
    if group not in groups:
        raise file_error(Path(path), f"has no group '{group}'. Choose from: {listing(groups)}.")
    return _dataset(groups[group])


def run(
    path: AnyPath,
    out: AnyPath = "nfpipe_out",
    *,
    manifest: AnyPath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    force: bool = False,
    html: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Ingest, localize and report, as `nfpipe run` does. Returns the table of `open_results`.

    `options` are `frequency`, `snapshots`, `snr_db`, `seed`, `method`, `coupling`, `sources`,
    `range`, `band`, `angle_step_deg`, `range_step` and `exhaustive`. Lengths carry units, as in
    `range=("5 lambda", "2 m")`. A script that sets `jobs` needs an `if __name__ == "__main__"`.
    """
    known = [*IngestSettings.model_fields, *LocalizeSettings.model_fields]
    for name in options.keys() - set(known):
        raise NfpipeError(f"unknown option '{name}'. {suggestion(name, known)}")
    ingesting = IngestSettings.checked(
        **{key: options.pop(key, None) for key in IngestSettings.model_fields}
    )
    localizing = LocalizeSettings.checked(**options)
    export = discover(Path(path), _path(manifest), Path(out))
    with _runner(out, Executor(jobs, scheduler)).opened(must_have_cubes=False) as runner:
        results = runner.advance(export, ingesting, localizing, force)
        write_report(runner, results, html=html, force=force)
    return _table(results)


def open_results(out: AnyPath = "nfpipe_out") -> pd.DataFrame:
    """An output folder as one table, with a row for each run, frequency, method and source.

    The columns are those of the JSON report and the swept parameters. `attrs["failures"]` gives
    the cause of each failed run.
    """
    with _runner(out).opened(must_have_cubes=True) as runner:
        return _table(runner.advance())


def _path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def _warn(text: str) -> None:
    warnings.warn(text, NfpipeWarning, stacklevel=3)


def _runner(out: AnyPath, executor: Executor | None = None) -> Runner:
    return Runner(OutputFolder(Path(out).absolute()), executor or Executor(), _warn)


def _table(results: Results) -> pd.DataFrame:
    for note in results.notes:
        _warn(note)
    if results.failures:
        _warn(f"{len(results.failures)} run(s) failed: {listing(results.failures, 5)}")
    table = pd.DataFrame(results.flat_rows())
    # A column that is unknown throughout should be NaN like any other, not None.
    table = table.astype({name: float for name in table if table[name].isna().all()})
    table.attrs["failures"] = results.failures
    return table


def _dataset(group: Group) -> xr.Dataset:
    variables = {
        name: (mark.dims, getattr(part, name), netcdf.variable_attributes(mark))
        for part in (group, getattr(group, "patterns", None))
        if part
        for name, mark in part.variables().items()
        if getattr(part, name) is not None
    }
    return xr.Dataset(variables, attrs=netcdf.attributes(group)).set_coords(
        [name for name in group.coordinates if name in variables]
    )
