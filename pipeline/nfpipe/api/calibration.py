"""`calibrate` and `open_calibration`: an array learnt from runs at known positions."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from nfpipe.calibration.gathering import gather
from nfpipe.calibration.learning import Progress, calibrate_runs
from nfpipe.calibration.models import DELAY, SPLITTER, check_name
from nfpipe.calibration.saving import save_with_page
from nfpipe.calibration.splitter import calibrate_splitter_export
from nfpipe.errors import NfpipeError, warn
from nfpipe.exports.discovery import discover
from nfpipe.localization.calibrations import opening
from nfpipe.localization.calibrations.base import check_target
from nfpipe.localization.calibrations.opening import AnyCalibration
from nfpipe.options import IngestOptions
from nfpipe.report.figures import load_style
from nfpipe.store.stamps import forget_file_hashes

AnyPath = str | PathLike[str]


def calibrate(
    runs: AnyPath | ArrayLike,
    positions: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    true_positions: ArrayLike | None = None,
    *,
    true_angle_deg: ArrayLike | None = None,
    true_range_m: ArrayLike | None = None,
    facing: str | ArrayLike | None = None,
    axis: str | ArrayLike | None = None,
    region: Mapping[str, ArrayLike] | None = None,
    manifest: AnyPath | None = None,
    snapshots: int | None = None,
    snr_db: float | None = None,
    seed: int | None = None,
    gate: bool | str = False,
    whole_band: bool = False,
    model: str = "auto",
    to: AnyPath | None = None,
    overwrite: bool = False,
    style: AnyPath | None = None,
) -> AnyCalibration:
    """Learn an array's gains, element positions and response from sources at known positions.

    Parameters
    ----------
    runs : path or array
        An export whose runs have a truth. Or complex ``(run, element, snapshot)`` with one source
        in each run, or ``(run, frequency, element, snapshot)``. A missing element is zero.
    positions : array, optional
        With an array: the listed positions in metres, as for `localize`.
    frequency : float, str or a list of them, optional
        Hertz. With an export, the working frequencies, as for `ingest`. Each is calibrated.
    true_positions : array, optional
        With an array: each source's x, y and z in metres, ``(run, 3)``.
    true_angle_deg, true_range_m : array, optional
        For a line, in place of `true_positions`: ``(run,)``, from its axis and from its centre.
    facing, axis, region : optional
        With an array: as for `localize`. Held-out runs are searched for with them.
    manifest, snapshots, snr_db, seed, gate, whole_band : optional
        With an export: as for `ingest`.
    model : {"auto", "gains", "positions", "matrix", "smooth", "full", "delay", "splitter"}
        The default is the simplest that localizes held-out runs about as well as the best.
        ``delay`` is for the method ``toa``. It needs an export of a wide sweep, which it gates.
        ``splitter`` is for runs in which all channels got the same signal. It needs no truth.
    to : str or path, optional
        Also save it as this file, with a page of plots beside it.
    overwrite : bool, default False
        Replace what is at `to`. By default an earlier calibration is kept as ``NAME~1.h5``.
    style : str or path, optional
        A ``.mplstyle`` file, or the name of one of matplotlib's styles, for that page.

    Returns
    -------
    Calibration
        For the ``calibration`` argument of `localize`. It has ``model``, ``held_out()`` for the
        errors before and after, ``save(path)``, and the file's variables under ``stored``.

    Raises
    ------
    NfpipeError
        If no run has a truth, the runs are of different arrays, or too few for `model`.

    Warns
    -----
    NfpipeWarning
        For each run left out, for dead channels, and if the calibration does not help.

    See Also
    --------
    open_calibration : Read a saved one.

    Examples
    --------
    Eight channels of unknown phase, and a source at each of 12 known places:

    >>> import numpy as np, nfpipe
    >>> x_m, gains = 0.03 * np.arange(-3.5, 4), np.exp(1j * np.arange(8) ** 2)
    >>> def record(angle_deg, range_m):
    ...     distance_m = np.abs(range_m * np.exp(1j * np.radians(angle_deg)) - x_m)
    ...     wave = np.exp(-2j * np.pi * distance_m * 5e9 / 299_792_458) / distance_m
    ...     return (gains * wave)[:, None]
    >>> angle_deg, range_m = np.linspace(50, 130, 12), np.tile([0.5, 1.0], 6)
    >>> runs = np.array([record(*place) for place in zip(angle_deg, range_m)])
    >>> calibration = nfpipe.calibrate(
    ...     runs, x_m, 5e9, true_angle_deg=angle_deg, true_range_m=range_m
    ... )
    >>> calibration
    <Calibration 'gains': 8 elements at 5 GHz, from 12 run(s)>
    >>> found = nfpipe.localize(record(70, 0.8), x_m, 5e9, sources=1, calibration=calibration)
    >>> round(found.angle_deg.item(), 3), round(found.range_m.item(), 3)
    (70.0, 0.8)
    """
    if to is not None:
        check_target(Path(to), overwrite)
    elif style is not None:
        warn("style has no effect: without to, nothing is drawn")
    sheet = None if to is None else load_style(style)
    ingesting: dict[str, Any] = {"snapshots": snapshots, "snr_db": snr_db, "seed": seed}
    ingesting |= {"gate": gate or None, "whole_band": whole_band or None}
    truth = {
        "true_positions": true_positions,
        "true_angle_deg": true_angle_deg,
        "true_range_m": true_range_m,
    }
    layout = {"positions": positions, "facing": facing, "axis": axis, "region": region}
    if isinstance(runs, str | PathLike):
        _refuse(truth | layout, "an export, whose manifest says it")
        own = None if manifest is None else Path(manifest)
        calibration = calibrate_export(Path(runs), own, ingesting | {"frequency": frequency}, model)
    else:
        _refuse(ingesting | {"manifest": manifest}, "arrays: it is for reading an export")
        check_name(model)
        if model == DELAY:
            raise NfpipeError(
                "model 'delay' learns from a gated sweep. Give the path of an export."
            )
        # Imported here, since it brings xarray, which the command does not need.
        from nfpipe.api.calibration_runs import from_splitter, known_runs, scenes_of_runs

        scenes = scenes_of_runs(runs, frequency, **layout)
        if model == SPLITTER:
            _refuse(truth, "model 'splitter', whose signal comes from no position")
            calibration = from_splitter(scenes)
        else:
            known, notes = known_runs(scenes, truth)
            calibration = calibrate_runs(known, model, notes)
    for note in calibration.stored.notes:
        warn(note)
    if to is not None:
        for kept in save_with_page(calibration, Path(to), overwrite, sheet).kept:
            warn(f"kept what was there as {kept}")
    return calibration


def open_calibration(path: AnyPath) -> AnyCalibration:
    """Read and validate a saved calibration.

    Parameters
    ----------
    path : str or path
        A file from ``nfpipe calibrate``, or from the ``save`` of what `calibrate` returns.

    Returns
    -------
    Calibration
        As `calibrate` returns it.

    Raises
    ------
    NfpipeError
        If the file is no calibration, is damaged or comes from a newer release.

    See Also
    --------
    calibrate : Make one.

    Examples
    --------
    >>> import warnings, nfpipe
    >>> with warnings.catch_warnings(action="ignore"):  # that one run teaches only gains
    ...     nfpipe.calibrate("demo").save("demo.h5")  # after: nfpipe example demo
    >>> nfpipe.open_calibration("demo.h5").stored.gain.shape
    (1, 11)
    """
    forget_file_hashes()
    return opening.open_calibration(Path(path))


def calibrate_export(
    path: Path,
    manifest: Path | None,
    ingesting: Mapping[str, Any],
    model: str,
    progress: Progress = lambda done, total: None,
) -> AnyCalibration:
    """For the command and for Python alike. `ingesting` are options of `IngestOptions`."""
    forget_file_hashes()
    check_name(model)
    settings = IngestOptions.checked(**ingesting)
    if model == DELAY:
        from nfpipe.calibration.delay import calibrate_delay

        return calibrate_delay(discover(path, manifest), settings, progress)
    if model == SPLITTER:
        return calibrate_splitter_export(discover(path, manifest), settings, progress)
    known, notes = gather(discover(path, manifest), settings, progress)
    return calibrate_runs(known, model, notes, progress)


def _refuse(options: Mapping[str, Any], what: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise NfpipeError(f"{name} has no effect with {what}. Leave it out.")
