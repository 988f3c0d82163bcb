"""The study of Ebadi et al. (arXiv:2408.07202): its scenes, and its Tables I and II."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Estimator
from nfpipe.report.tables import Cell, Table, significant
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from nfpipe.study.errors import TrialErrors
from nfpipe.study.trials import Setting
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# As the paper prints them, for comparison: degrees and wavelengths, and seconds in MATLAB.
PUBLISHED_POSITIONS = {
    "imop": ((29.98, 13.4), (55.0, 30.7), (90.0, 43.8)),
    "tsmnsl": ((30.0, 13.4), (55.0, 30.3), (90.0, 43.8)),
    "music2d": ((30.1, 13.1), (55.0, 29.9), (90.0, 43.3)),
    "tsrare": ((55.0, 6.9), (73.3, 30.8), (90.0, 43.4)),
}
PUBLISHED_SECONDS = {"imop": 0.15, "tsmnsl": 6.28, "music2d": 4.78, "tsrare": 0.02}
DEPARTURES = (
    "The paper gives neither its coupling coefficients nor their number; these are of the size "
    "that its source uses, with Q = 3. The spectra are of one trial, not an average. TSRARE is an "
    "adaptation that settles its aliases, so it misses no source. ML is nfpipe's own method."
)
_FREQUENCY_HZ = 5e9
_REPEATS = 3


def studies() -> list[Study]:
    """Examples 2 and 3, then Example 4."""
    places = ((30, 13.3), (55, 30), (90, 43.3))
    sources = [
        {"angle": f"{angle} deg", "range": f"{range_wl} lambda"} for angle, range_wl in places
    ]
    common = {
        "title": "The study of Ebadi et al., reproduced",
        "frequency": _FREQUENCY_HZ,
        "array": {"elements": 11, "spacing": "0.5 lambda"},
        "true_coupling": "toeplitz",
        "coupling": "toeplitz",
        "known_coupling": True,
    }
    own: list[dict[str, Any]] = [
        {
            "sources": sources,
            "sweep": {"snr_db": range(-5, 16, 5), "snapshots": range(50, 751, 100)},
        },
        {
            "sources": sources[:2],
            "snr_db": 15,
            "sweep": {"separation_deg": [0.5 + 2 * k for k in range(11)]},
        },
    ]
    context = Context(wavelength_m=SPEED_OF_LIGHT_M_S / _FREQUENCY_HZ)
    return [Study.model_validate(common | each, context=context) for each in own]


def table_one(
    setting: Setting, estimators: list[Estimator], errors: dict[str, TrialErrors]
) -> Table:
    truth = np.column_stack([setting.scenario.truth.angle_deg, setting.scenario.range_wl])

    def line(label: str, places: Any) -> list[Cell]:
        return [
            Cell(label),
            *(Cell(f"({angle:.2f}, {range_wl:.1f})") for angle, range_wl in places),
        ]

    groups = [[line("Truth", truth)]]
    for estimator in estimators:
        method, each = estimator.name, errors[estimator.name]
        bias = np.column_stack([each.angle_deg.mean(axis=0), each.range_wl.mean(axis=0)])
        groups.append([line(estimator.title, truth + bias)])
        if method in PUBLISHED_POSITIONS:
            groups[-1].append(line("  in the paper", PUBLISHED_POSITIONS[method]))
    header = ["", *(f"Source {number}" for number in range(1, len(truth) + 1))]
    return Table("Table I: mean estimates at 10 dB, as (degrees, wavelengths)", header, groups)


def table_two(setting: Setting, estimators: list[Estimator], seed: int) -> Table:
    """Times one scene, so its figures alone change from run to run."""

    def seconds(estimator: Estimator, exhaustive: bool) -> float:
        batch = setting.draw(estimator, seed, 0, 1)
        batch = replace(batch, options=batch.options.changed(exhaustive=exhaustive))
        times = []
        for _ in range(_REPEATS):
            started = time.perf_counter()
            locate(estimator, batch)
            times.append(time.perf_counter() - started)
        return min(times)

    rows = []
    for each in estimators:
        exhaustive = seconds(each, True) if "exhaustive" in each.option_names else None
        values = (exhaustive, seconds(each, False), PUBLISHED_SECONDS.get(each.name))
        rows.append([Cell(each.title), *(Cell(significant(value)) for value in values)])
    note = (
        "Note:",
        "The paper's times are from MATLAB on another machine. ML has no grid to exhaust.",
    )
    return Table(
        "Table II: seconds for one scene",
        ["", "Exhaustive", "Default search", "In the paper"],
        [rows],
        [note],
    )
