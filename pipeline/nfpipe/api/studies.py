"""`run_study`: a Monte Carlo study from Python."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from nfpipe.errors import warn
from nfpipe.execution.executor import Executor
from nfpipe.report.figures import load_style
from nfpipe.store.stamps import forget_file_hashes
from nfpipe.study.output import computed, conduct
from nfpipe.study.plan import plan_study, study_request
from nfpipe.study.rows import study_rows

Method = str | Callable[..., Any]


def run_study(
    plan: str | PathLike[str] | Mapping[str, Any],
    method: Method | Sequence[Method] | None = None,
    trials: int | None = None,
    *,
    seed: int | None = None,
    refine: bool | None = None,
    out: str | PathLike[str] | None = None,
    style: str | PathLike[str] | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run a Monte Carlo study, as ``nfpipe study`` does. Every method gets the same noise.

    Parameters
    ----------
    plan : str, path or dict
        ``"paper"``, a study's TOML file, or the keys of such a file as a dict.
    method : str, callable or a list of them, optional
        Names, and your own functions of a `Scene`. They replace the plan's ``methods``.
    trials, seed, refine : optional
        Each replaces the plan's key of the same name.
    out : str or path, optional
        A folder for the tables, the figures and the page. By default nothing is written.
    style : str or path, optional
        A ``.mplstyle`` file, or the name of one of matplotlib's styles, for the figures in `out`.
    jobs, scheduler : optional
        As for `run`.

    Returns
    -------
    pandas.DataFrame
        The rows of ``study.csv``: one for each sweep, value and method. The Cramér-Rao bound is
        the method ``"bound"``.

    Raises
    ------
    NfpipeError
        If the plan is wrong, or a method that was named does not suit it.

    Warns
    -----
    NfpipeWarning
        For keys that have no effect, and for a function that fails in any trial.

    Examples
    --------
    >>> import nfpipe
    >>> plan = {
    ...     "frequency": "5 GHz",
    ...     "array": {"elements": 11, "spacing": "0.5 lambda"},
    ...     "sources": [{"angle": "60 deg", "range": "15 lambda"}],
    ...     "sweep": {"snr_db": [0, 10]},
    ... }
    >>> table = nfpipe.run_study(plan, method=["ml", "omp"], trials=20)
    >>> table.pivot(index="value", columns="method", values="angle_rmse_deg").shape
    (2, 3)
    """
    forget_file_hashes()
    planned = plan_study(study_request(plan, trials=trials, seed=seed, refine=refine), method)
    executor = Executor(jobs, scheduler)
    if out is None:
        if style is not None:
            warn("style has no effect: without out, nothing is drawn")
        results = computed(planned, executor, lambda done, total: None)
    else:
        output = conduct(planned, Path(out), executor, lambda done, total: None, load_style(style))
        results = output.results
        for failure in output.failures:
            warn(failure)
    table = pd.DataFrame(study_rows(planned.settings, results.errors))
    return table.astype({name: float for name in table if table[name].isna().all()})
