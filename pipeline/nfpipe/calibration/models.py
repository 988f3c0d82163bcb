"""The models, from those that few runs can teach to those that need many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfpipe.calibration.corrections import fit_matrix, fit_smooth
from nfpipe.calibration.elements import fit_gains, fit_positions
from nfpipe.calibration.measurements import MeasuredSteering
from nfpipe.errors import NfpipeError, listing, suggestion
from nfpipe.model.manifolds.calibrated import CalibratedResponse
from nfpipe.model.placement import unit

# Fitting positions takes time as the cube of the elements. Beyond this it is done only on request.
_MOST_MOVED_ELEMENTS = 200


@dataclass(frozen=True)
class Model:
    description: str
    least_places: int
    fit: Callable[[MeasuredSteering, CalibratedResponse], CalibratedResponse]
    #: The model that it adds to.
    base: str | None = None
    moves_elements: bool = False


MODELS = {
    "gains": Model("a gain for each channel", 1, fit_gains),
    "positions": Model("gains and element positions", 5, fit_positions, "gains", True),
    "matrix": Model("positions and a full matrix", 8, fit_matrix, "positions", True),
    "smooth": Model("gains that vary smoothly with position", 12, fit_smooth, "gains"),
    "full": Model("positions, a matrix and a smooth correction", 12, fit_smooth, "matrix", True),
}
#: The models of `delay.py` and `splitter.py`. They are never candidates beside those above.
DELAY, SPLITTER = "delay", "splitter"


def check_name(model: object) -> None:
    names = ("auto", *MODELS, DELAY, SPLITTER)
    if not isinstance(model, str) or model not in names:
        raise NfpipeError(f"unknown model '{model}'. {suggestion(str(model), names)}")


def candidates(model: str, places: int, elements: int) -> tuple[list[str], list[str]]:
    """The models to try, simplest first, and notes on those left out."""
    if model != "auto":
        if places < (least := MODELS[model].least_places):
            raise NfpipeError(
                f"model '{model}' needs runs at {least} or more places, and these are at {places}. "
                "Add runs, or leave out --model."
            )
        return [model], []
    names, notes = [name for name, each in MODELS.items() if places >= each.least_places], []
    if 1 < places < max(each.least_places for each in MODELS.values()):
        needs = (f"{n} ({each.least_places})" for n, each in MODELS.items() if n not in names)
        notes.append(f"runs at {places} places are too few for these models: {listing(needs)}")
    if elements > _MOST_MOVED_ELEMENTS and "positions" in names:
        names = [name for name in names if not MODELS[name].moves_elements]
        notes.append(
            f"the positions of {elements} elements take long to fit, so they were not tried. "
            "Ask for them with --model positions"
        )
    return names, notes


def learn(
    measured: MeasuredSteering, nominal: CalibratedResponse, names: list[str]
) -> dict[str, CalibratedResponse]:
    """These models, and those that they add to."""
    measured, responses = one_for_each_place(measured, nominal), {}

    def fitted(name: str) -> CalibratedResponse:
        if name not in responses:
            model = MODELS[name]
            responses[name] = model.fit(measured, fitted(model.base) if model.base else nominal)
        return responses[name]

    for name in names:
        fitted(name)
    return responses


def one_for_each_place(measured: MeasuredSteering, nominal: CalibratedResponse) -> MeasuredSteering:
    """Repeats share their echoes, so a model would seem to predict one run from its twin."""
    places, firsts, counts = np.unique(measured.place, return_index=True, return_counts=True)
    merged = measured.take(firsts)
    for row in np.flatnonzero(counts > 1):
        repeats = measured.take(measured.place == places[row])
        merged.vectors[row] = unit(fit_gains(repeats, nominal).at(merged.points_wl[row]))
    return merged
