"""The pipeline's stages and its files, from Python."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from nfpipe.api.stages import Completion, ReportRequest, Request, carry_out, ingest_one
from nfpipe.errors import file_error, listing, warn
from nfpipe.schemas.arrays import Group
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from nfpipe.store.stamps import forget_file_hashes

AnyPath = str | PathLike[str]
GroupName = Literal["sweep", "network", "truth", "provenance"]


def ingest(
    path: AnyPath,
    out: AnyPath | None = None,
    *,
    run: str | None = None,
    manifest: AnyPath | None = None,
    frequency: float | str | Sequence[float | str] | None = None,
    snapshots: int | None = None,
    snr_db: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Read one run of an export into a cube that `localize` takes.

    Parameters
    ----------
    path : str or path
        An export folder, or one file of it.
    out : str or path, optional
        An output folder. If given, the whole cube is also saved as ``out/cubes/RUN.h5``.
    run : str, optional
        Which run, if the export holds several.
    manifest : str or path, optional
        A manifest to use in place of the export's ``nfpipe.toml``.
    frequency : float, str or a list of them, optional
        The working frequencies, in hertz or as text such as ``"5 GHz"``. A band such as
        ``"4.8GHz..5.2GHz"`` takes every sample within it. The default is the manifest's.
    snapshots : int, optional
        How many. The default is 200 from a solver, and all of a recording.
    snr_db : float, optional
        Adds noise at this signal-to-noise ratio. The default adds none.
    seed : int, default 0
        For the waveforms and the noise.

    Returns
    -------
    xarray.Dataset
        ``snapshots`` over (frequency, element, snapshot), and ``element_position_m``. Where the
        export has them, also the array's ``s_matrix`` and its patterns. It holds no truth.

    Raises
    ------
    NfpipeError
        If the export cannot be read, or the manifest leaves out something needed.

    Warns
    -----
    NfpipeWarning
        For each assumption made.

    See Also
    --------
    run : All stages, for every run of an export.

    Examples
    --------
    >>> import nfpipe
    >>> cube = nfpipe.ingest("demo", snapshots=50, snr_db=20)  # after: nfpipe example demo
    >>> cube.snapshots.shape
    (1, 11, 50)
    >>> round(nfpipe.localize(cube).angle_deg.item())
    35
    """
    options = {"frequency": frequency, "snapshots": snapshots, "snr_db": snr_db, "seed": seed}
    return _dataset(ingest_one(Path(path), _path(manifest), run, options, _path(out), warn))


def open_cube(path: AnyPath, group: GroupName | None = None) -> xr.Dataset:
    """Read and validate a stored cube, of this format version or an earlier one.

    The file is read whole and closed again. It may be open in another program.

    Parameters
    ----------
    path : str or path
        A file in an output folder's ``cubes``, or a tree that xarray saved from one.
    group : {"sweep", "network", "truth", "provenance"}, optional
        A group to return in place of the root.

    Returns
    -------
    xarray.Dataset
        The root, as `ingest` returns it, or the group.

    Raises
    ------
    NfpipeError
        If the file is damaged, comes from a newer release or lacks the group.

    Warns
    -----
    NfpipeWarning
        If the cube has been parted from its patterns. It is then returned without them.

    Examples
    --------
    >>> import nfpipe
    >>> _ = nfpipe.ingest("demo", "out")  # after: nfpipe example demo
    >>> nfpipe.open_cube("out/cubes/ula.h5").snapshots.dims
    ('frequency', 'element', 'snapshot')
    >>> nfpipe.open_cube("out/cubes/ula.h5", "truth").angle_deg.item()
    35.0
    """
    forget_file_hashes()
    if group is None:
        return _dataset(load_cube(Path(path), if_no_patterns=warn))
    cube = load_cube(Path(path), if_no_patterns=lambda problem: None)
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
    pdf: bool = False,
    style: AnyPath | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Ingest, localize and report, as ``nfpipe run`` does. Only what has changed is redone.

    Parameters
    ----------
    path : str or path
        An export folder of one run or many, or one file.
    out : str or path, default "nfpipe_out"
        The output folder.
    manifest : str or path, optional
        A manifest to use in place of the export's ``nfpipe.toml``.
    jobs : int or None, default 1
        Local processes. -1 takes all cores, and None takes them if there is enough work.
    scheduler : str, optional
        The address of a dask.distributed scheduler to run on.
    force : bool, default False
        Redo everything, changed or not.
    html : bool, default True
        Write ``report.html``.
    pdf : bool, default False
        Also write each panel as a PDF, in ``figures``.
    style : str or path, optional
        A ``.mplstyle`` file, or the name of one of matplotlib's styles, for the figures.
    **options
        ``frequency``, ``snapshots``, ``snr_db`` and ``seed``, as for `ingest`. And ``method``,
        ``coupling``, ``coupling_matrix``, ``sources``, ``range``, ``band``, ``angle_step_deg``,
        ``range_step``, ``exhaustive``, ``refine``, ``wideband`` and ``calibration``, as for
        ``nfpipe localize``. Lengths carry units, as in ``range=("5 lambda", "2 m")``.
        ``method`` may be your own function, or a list that mixes names and functions.
        ``calibration`` is the path of a saved one, or what `calibrate` returns, which is then
        saved as ``out/given-calibration.h5``.

    Returns
    -------
    pandas.DataFrame
        The table of `open_results`.

    Raises
    ------
    NfpipeError
        If an option is wrong, no run succeeds, or the output folder cannot be written.

    Warns
    -----
    NfpipeWarning
        For assumptions, failed runs, and files that another program keeps from being replaced.

    Examples
    --------
    >>> import nfpipe
    >>> table = nfpipe.run("demo", "out", method="ml", html=False)  # after: nfpipe example demo
    >>> table[["method", "angle_deg", "true_angle_deg"]].round(1)
      method  angle_deg  true_angle_deg
    0     ml       35.0            35.0
    """
    request = Request(
        Path(out),
        Path(path),
        _path(manifest),
        localize=True,
        report=ReportRequest(html=html, pdf=pdf, style=style),
        options=options,
        force=force,
        jobs=jobs,
        scheduler=scheduler,
    )
    return _table(carry_out(request, warn))


def open_results(out: AnyPath = "nfpipe_out") -> pd.DataFrame:
    """Read an output folder as one table. Nothing in it is changed, so it may be read-only.

    Parameters
    ----------
    out : str or path, default "nfpipe_out"
        A folder that `run`, ``nfpipe run`` or ``nfpipe localize`` wrote.

    Returns
    -------
    pandas.DataFrame
        A row for each run, frequency, method and source. The columns are those of the JSON report
        and the swept parameters. ``attrs["failures"]`` gives the cause of each failed run.

    Raises
    ------
    NfpipeError
        If the folder holds no current estimates.

    Warns
    -----
    NfpipeWarning
        If runs failed, or the export or the calibration has changed since.

    Examples
    --------
    >>> import nfpipe
    >>> _ = nfpipe.run("demo", "out", html=False)  # after: nfpipe example demo
    >>> table = nfpipe.open_results("out")
    >>> table.set_index("method").position_error_m.idxmin()
    'ml'
    """
    return _table(carry_out(Request(Path(out)), warn))


def _path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def _table(completion: Completion) -> pd.DataFrame:
    results = completion.results
    for note in (*results.notes, *completion.files_in_use):
        warn(note)
    if results.failures:
        warn(f"{len(results.failures)} run(s) failed: {listing(results.failures, 5)}")
    table = pd.DataFrame(results.flat_rows())
    # A column that is unknown throughout should be NaN like any other, not None.
    table = table.astype({name: float for name in table if table[name].isna().all()})
    table.attrs["failures"] = results.failures
    return table


def _dataset(group: Group) -> xr.Dataset:
    """A group's own variables, and those of its patterns."""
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
