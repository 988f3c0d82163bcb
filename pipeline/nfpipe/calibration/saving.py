"""Writing a calibration and its page, without losing what was there."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from nfpipe.calibration import delay_presentation, presentation, splitter_presentation
from nfpipe.calibration.models import DELAY, SPLITTER
from nfpipe.localization.calibrations.opening import AnyCalibration
from nfpipe.store.atomic import keep_copy, write_atomic

if TYPE_CHECKING:
    from nfpipe.report.figures.style_sheets import StyleSheet


@dataclass(frozen=True)
class Saved:
    page: Path
    #: Where the earlier files of these names now are.
    kept: list[Path]


def presentation_of(calibration: AnyCalibration) -> ModuleType:
    """The module with its `summary`, `error_table` and `page_of`."""
    others = {DELAY: delay_presentation, SPLITTER: splitter_presentation}
    return others.get(calibration.model, presentation)


def save_with_page(
    calibration: AnyCalibration,
    path: Path,
    overwrite: bool,
    style: "StyleSheet | None" = None,
) -> Saved:
    page = path.with_suffix(".html")
    html = (
        presentation_of(calibration)
        .page_of(calibration, path.name)
        .html(style)
        .encode(errors="replace")
    )
    kept = [calibration.save(path, overwrite)]
    if page.is_file() and not overwrite and page.read_bytes() != html:
        kept.append(keep_copy(page))
    write_atomic(page, html)
    return Saved(page, [each for each in kept if each])
