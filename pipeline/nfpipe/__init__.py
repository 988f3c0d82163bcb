"""Near-field source localization from CST Studio Suite exports and measured arrays.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts without the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nfpipe._version import __version__
from nfpipe.errors import NfpipeError, NfpipeWarning

if TYPE_CHECKING:
    from nfpipe.api.bounds import crlb
    from nfpipe.api.calibration import calibrate, open_calibration
    from nfpipe.api.files import ingest, open_cube, open_results, run
    from nfpipe.api.localization import localize, spectrum
    from nfpipe.api.patterns import read_patterns

__all__ = [
    "NfpipeError",
    "NfpipeWarning",
    "__version__",
    "calibrate",
    "crlb",
    "ingest",
    "localize",
    "open_calibration",
    "open_cube",
    "open_results",
    "read_patterns",
    "run",
    "spectrum",
]

_HOMES = {
    "calibrate": "calibration",
    "crlb": "bounds",
    "ingest": "files",
    "localize": "localization",
    "open_calibration": "calibration",
    "open_cube": "files",
    "open_results": "files",
    "read_patterns": "patterns",
    "run": "files",
    "spectrum": "localization",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nfpipe' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"nfpipe.api.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
