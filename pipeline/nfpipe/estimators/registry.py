"""The one list of nfpipe's own methods. Each is imported only when it is needed."""

from collections.abc import Collection, Iterable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from nfpipe.errors import NfpipeError, suggestion

if TYPE_CHECKING:
    from nfpipe.estimators.contract import Estimator

#: Each name with its class or function below `nfpipe.estimators`, in the order of a report's
#: columns.
BUILT_IN = {
    "ml": "ml.estimator.MaximumLikelihood",
    "imop": "paper.imop.Imop",
    "tsmnsl": "paper.tsmnsl.Tsmnsl",
    "music2d": "paper.music2d.Music2d",
    "tsrare": "paper.tsrare.Tsrare",
    "bartlett": "baselines.bartlett",
    "capon": "baselines.capon",
    "omp": "baselines.omp",
    "toa": "toa.TimeOfArrival",
}
#: The method for any array. It must run if no method is named, and calibrations are judged by it.
PRIMARY = "ml"
#: Among the names of methods, this stands for those that run when none is named.
DEFAULT = "default"


@cache
def built_in(name: str) -> "Estimator":
    module, _, attribute = BUILT_IN[name].rpartition(".")
    found = getattr(import_module(f"nfpipe.estimators.{module}"), attribute)
    if isinstance(found, type):
        return found()
    from nfpipe.estimators.functions.adapter import BaselineEstimator

    return BaselineEstimator(found, reload=(built_in, (name,)))


def all_built_in() -> list["Estimator"]:
    return [built_in(name) for name in BUILT_IN]


def estimators_named(names: Iterable[object]) -> list["Estimator"]:
    """Built-in ones, in any letter case. Each comes once, in the order of a report's columns."""
    wanted = [str(name).lower() for name in names]
    for name in wanted:
        if name not in BUILT_IN:
            raise NfpipeError(f"unknown method '{name}'. {suggestion(name, BUILT_IN)}")
    return [built_in(name) for name in in_column_order(wanted)]


def in_column_order(names: Collection[str]) -> list[str]:
    """The built-in names first, and then the others as they come."""
    ours = [name for name in BUILT_IN if name in names]
    return list(dict.fromkeys([*ours, *names]))
