"""Opening a calibration of any kind."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from nfpipe.localization.calibrations.base import load_stored
from nfpipe.localization.calibrations.delay import DelayCalibration
from nfpipe.localization.calibrations.response import Calibration
from nfpipe.localization.calibrations.splitter import SplitterCalibration
from nfpipe.schemas.calibration import (
    StoredCalibration,
    StoredDelayCalibration,
    StoredSplitterCalibration,
)
from nfpipe.store.stamps import file_sha256

AnyCalibration = Calibration | DelayCalibration | SplitterCalibration
_KINDS: dict[Any, Any] = {
    StoredCalibration: Calibration,
    StoredDelayCalibration: DelayCalibration,
    StoredSplitterCalibration: SplitterCalibration,
}


def open_calibration(path: Path) -> AnyCalibration:
    """The same object for as long as the file is unchanged, so that its scans stay cached."""
    return _opened(path, file_sha256(path) if path.is_file() else None)


@lru_cache(maxsize=4)
def _opened(path: Path, sha256: str | None) -> AnyCalibration:
    stored = load_stored(path)
    calibration: AnyCalibration = _KINDS[type(stored)](stored, path)
    return calibration
