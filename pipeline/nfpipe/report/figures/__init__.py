"""Figures, each described once and then drawn by matplotlib, or written out as CSV.

`panel` and `styles` describe, and do not import matplotlib. `drawing` turns a panel into a
`Figure`, under the settings of `style_sheets`, and `output` saves it. A new plot needs only a
function that returns a `Plot`, and a line that adds it to a page.
"""

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nfpipe.report.figures.style_sheets import StyleSheet


def load_style(style: str | PathLike[str] | None) -> "StyleSheet | None":
    """A user's style, checked. Without one, matplotlib is not imported."""
    if style is None:
        return None
    from nfpipe.report.figures.output import checked_style

    return checked_style(style)
