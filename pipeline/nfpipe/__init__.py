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
    from nfpipe.api.figures import figures
    from nfpipe.api.files import ingest, open_cube, open_results, run
    from nfpipe.api.localization import localize, spectrum
    from nfpipe.api.patterns import patterns_from_arrays, read_patterns
    from nfpipe.api.studies import run_study
    from nfpipe.estimators.functions.decorator import estimator
    from nfpipe.estimators.functions.scene import Scene

__all__ = [
    "NfpipeError",
    "NfpipeWarning",
    "Scene",
    "__version__",
    "calibrate",
    "crlb",
    "estimator",
    "figures",
    "ingest",
    "localize",
    "open_calibration",
    "open_cube",
    "open_results",
    "patterns_from_arrays",
    "read_patterns",
    "run",
    "run_study",
    "spectrum",
]

_HOMES = {
    "Scene": "estimators.functions.scene",
    "calibrate": "api.calibration",
    "crlb": "api.bounds",
    "estimator": "estimators.functions.decorator",
    "figures": "api.figures",
    "ingest": "api.files",
    "localize": "api.localization",
    "open_calibration": "api.calibration",
    "open_cube": "api.files",
    "open_results": "api.files",
    "patterns_from_arrays": "api.patterns",
    "read_patterns": "api.patterns",
    "run": "api.files",
    "run_study": "api.studies",
    "spectrum": "api.localization",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nfpipe' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"nfpipe.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
