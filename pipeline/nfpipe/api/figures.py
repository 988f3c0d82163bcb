"""`figures`: a report's or a study's figures, to restyle in Python."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from nfpipe.api.stages import Request, carry_out
from nfpipe.campaign.details import page_of
from nfpipe.errors import file_error, warn
from nfpipe.report.document import Page
from nfpipe.report.figures import load_style
from nfpipe.store.folder import OutputFolder
from nfpipe.store.stamps import forget_file_hashes
from nfpipe.study.output import holds_only_a_study, open_study, with_imported
from nfpipe.study.page import study_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures(
    out: str | PathLike[str] = "nfpipe_out",
    *,
    run: str | None = None,
    style: str | PathLike[str] | None = None,
) -> dict[str, "Figure"]:
    """Draw the figures of an output folder or a study. It only reads the folder.

    Parameters
    ----------
    out : str or path, default "nfpipe_out"
        A folder that `run`, `run_study` or one of the commands wrote.
    run : str, optional
        One run of a campaign, whose own figures are wanted in place of the campaign's.
    style : str or path, optional
        A ``.mplstyle`` file, or the name of one of matplotlib's styles. It is laid over nfpipe's
        own style, and over the ``rcParams`` that your program has changed.

    Returns
    -------
    dict of matplotlib.figure.Figure
        By the ``NAME`` of the files ``figures/report.NAME.pdf``. The data are in ``axes[0]`` of
        each. Pyplot does not know these figures, so they need not be closed.

    Raises
    ------
    NfpipeError
        If the folder holds no current results, or the style is bad.

    Warns
    -----
    NfpipeWarning
        If the results may be stale.

    See Also
    --------
    open_results : The same folder as a table.

    Examples
    --------
    >>> import nfpipe
    >>> _ = nfpipe.run("demo", "out", method="ml", html=False)  # after: nfpipe example demo
    >>> figure = nfpipe.figures("out")["plan"]
    >>> [line.get_label() for line in figure.axes[0].get_legend_handles_labels()[0]]
    ['Array', 'Truth', 'ML']
    >>> _ = figure.axes[0].set_xlabel("$x$ (m)")
    >>> figure.savefig("plan.png")
    """
    from nfpipe.report.figures import output, style_sheets

    sheet = {**style_sheets.session_changes(), **(load_style(style) or {})}
    return output.as_figures(_page(OutputFolder(Path(out)), run).panels(), sheet)


def _page(folder: OutputFolder, run: str | None) -> Page:
    if holds_only_a_study(folder):
        if run is not None:
            raise file_error(folder.path, "holds a study, which has no runs. Leave out run=.")
        forget_file_hashes()
        plan, studied = open_study(folder)
        return study_page(plan, with_imported(folder, studied, warn), {})
    results = carry_out(Request(folder.path), warn).results
    for note in results.stale_warnings:
        warn(note)
    return page_of(folder, results if run is None else results.only(run))
