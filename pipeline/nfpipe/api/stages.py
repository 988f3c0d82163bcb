"""The one way through the stages, for the commands and for Python alike.

It imports neither pandas nor xarray, so that commands start quickly.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from nfpipe.campaign.reporting import write_report
from nfpipe.campaign.runner import Runner, Tally
from nfpipe.errors import NfpipeError, file_error, listing, suggestion
from nfpipe.execution.executor import Executor
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import build_cube, provenance_of
from nfpipe.localization.driver import fits_delays, parse_options
from nfpipe.options import IngestOptions, Options
from nfpipe.report.figures import load_style
from nfpipe.report.results import Results
from nfpipe.schemas.cube import Cube
from nfpipe.store.cubes import save_cube
from nfpipe.store.folder import OutputFolder
from nfpipe.store.stamps import forget_file_hashes

Notify = Callable[[str], None]
OPTION_NAMES = (*IngestOptions.model_fields, *Options.python_names())
_GIVEN_CALIBRATION = "given-calibration.h5"


@dataclass(frozen=True)
class ReportRequest:
    #: The one run of a campaign to report on. None is all of them.
    run: str | None = None
    html: bool = True
    pdf: bool = False
    #: A matplotlib style, as a file or by name.
    style: str | PathLike[str] | None = None


@dataclass(frozen=True)
class Request:
    """What to do in an output folder. With no stage asked for, it is only read."""

    out: Path
    #: The export to ingest, and a manifest in place of its own.
    export: Path | None = None
    manifest: Path | None = None
    localize: bool = False
    report: ReportRequest | None = None
    #: Of ingesting and localizing, by `OPTION_NAMES`. None is the default.
    options: Mapping[str, Any] = field(default_factory=dict)
    force: bool = False
    jobs: int | None = 1
    scheduler: str | None = None


@dataclass(frozen=True)
class Completion:
    results: Results
    tally: Tally
    #: Of the report files' names, if a report was asked for.
    report_stem: str | None
    #: A message for each file that another program kept from being brought up to date.
    files_in_use: list[str]


def carry_out(
    request: Request,
    notify: Notify,
    progress: Callable[[int, int], None] = lambda done, total: None,
    show: Callable[[Results], None] = lambda results: None,
) -> Completion:
    """`notify` hears of waits and moved files as they happen. Other notes are in the results.

    `show` gets the results as soon as they are known, before anything is drawn.
    """
    forget_file_hashes()
    report, style = request.report, None
    if report and (report.html or report.pdf):
        style = load_style(report.style)
    elif report and report.style is not None:
        notify("style has no effect: neither a page nor PDFs are drawn")
    options = dict(request.options)
    # Estimates name their calibration by its file, and workers read it from there.
    if is_unsaved := not isinstance(options.get("calibration"), str | PathLike | None):
        options["calibration"] = request.out / _GIVEN_CALIBRATION
    of_ingest, of_localize = _split(options)
    ingesting = IngestOptions.checked(**of_ingest)
    localizing, estimators = parse_options(of_localize)
    if fits_delays(localizing):
        ingesting = ingesting.changed(gate=True, whole_band=True)
    export = discover(request.export, request.manifest, request.out) if request.export else None
    executor = Executor(request.jobs, request.scheduler, notify)
    runner = Runner(OutputFolder(request.out.absolute()), executor, notify, progress)
    only_reads = not (export or request.localize or request.report)
    with runner.opened(must_have_cubes=export is None, is_read_only=only_reads):
        if is_unsaved:
            _save_calibration(request.options["calibration"], options["calibration"])
        results = runner.advance(
            export, ingesting, localizing if request.localize else None, estimators, request.force
        )
        show(results)
        stem = None
        if report:
            stem = write_report(
                runner, results, report.run, report.html, report.pdf, request.force, style
            )
    return Completion(results, runner.tally, stem, list(runner.writer.in_use.values()))


def ingest_one(
    path: Path,
    manifest: Path | None,
    run: str | None,
    options: Mapping[str, Any],
    out: Path | None,
    notify: Notify,
) -> Cube:
    """One run's cube. With `out` it is saved too, and the folder's other runs stay."""
    forget_file_hashes()
    settings = IngestOptions.checked(**options)
    export = discover(path, manifest, out)
    files_of = {each.name: each for each in export.runs}
    if run is None and len(files_of) > 1:
        raise file_error(
            path,
            f"holds {len(files_of)} runs: {listing(files_of, 3)}. "
            "Pass run=, or use nfpipe.run for all.",
        )
    if run is not None and run not in files_of:
        raise file_error(path, f"has no run '{run}'. {suggestion(str(run), files_of)}")
    run_files = files_of[run or next(iter(files_of))]
    try:
        cube = build_cube(run_files, provenance_of(run_files, settings))
    except OSError as error:
        raise file_error(run_files.place, f"cannot be read: {error}. Check the file.") from None
    for note in (*export.notes, *cube.provenance.notes):
        notify(note)
    if out is not None:
        runner = Runner(OutputFolder(out.absolute()), Executor(), notify)
        with runner.opened(must_have_cubes=False):
            writer, name = runner.writer, f"cubes/{run_files.name}.h5"
            if writer.make_way(name):
                runner.ledger.written[name] = [save_cube(runner.folder.path / name, cube)]
                writer.remove_outdated_report(None, None)
                writer.save_ledger()
        for message in runner.writer.in_use.values():
            notify(message)
    return cube


def _save_calibration(given: object, path: Path) -> None:
    from nfpipe.localization.calibrations.base import CalibrationFile

    if not isinstance(given, CalibrationFile):
        raise NfpipeError("option 'calibration': give a path, or what nfpipe.calibrate returns.")
    given.save(path)


def _split(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of ingesting, and those of localizing."""
    for name in given.keys() - set(OPTION_NAMES):
        raise NfpipeError(f"unknown option '{name}'. {suggestion(name, OPTION_NAMES)}")
    ingesting = {name: given[name] for name in given if name in IngestOptions.model_fields}
    return ingesting, {name: given[name] for name in given if name not in ingesting}
