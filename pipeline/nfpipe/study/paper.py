"""The study of Ebadi et al. (arXiv:2408.07202): its scenes, and its Tables I and II."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from nfpipe.estimators.batches import locate
from nfpipe.estimators.contract import Estimator
from nfpipe.report.tables import Cell, Table, significant
from nfpipe.study.errors import TrialErrors
from nfpipe.study.results import StudiedMethod
from nfpipe.study.trials import Setting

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
_REPEATS = 3
_IN_THE_PAPER = "  in the paper"
_PUBLISHED = ("Published", "by Ebadi et al., arXiv:2408.07202")


_SOURCES = [
    {"angle": f"{angle} deg", "range": f"{range_wl} lambda"}
    for angle, range_wl in ((30, 13.3), (55, 30), (90, 43.3))
]
_COMMON = {
    "title": "The study of Ebadi et al., reproduced",
    "frequency": "5 GHz",
    "array": {"elements": 11, "spacing": "0.5 lambda"},
    "true_coupling": "toeplitz",
    "coupling": "toeplitz",
    "known_coupling": True,
}
#: As in a study file: Examples 2 and 3, then Example 4.
KEYS: list[dict[str, Any]] = [
    _COMMON
    | {
        "sources": _SOURCES,
        "sweep": {"snr_db": range(-5, 16, 5), "snapshots": range(50, 751, 100)},
    },
    _COMMON
    | {
        "sources": _SOURCES[:2],
        "snr_db": 15,
        "sweep": {"separation_deg": [0.5 + 2 * k for k in range(11)]},
    },
]


def table_one(
    setting: Setting, methods: list[StudiedMethod], errors: dict[str, TrialErrors]
) -> Table:
    truth = np.column_stack([setting.scenario.truth.angle_deg, setting.scenario.range_wl])

    def line(label: str, places: Any) -> list[Cell]:
        return [
            Cell(label, printed="published" * (label == _IN_THE_PAPER)),
            *(
                Cell("-" if np.isnan(angle) else f"({angle:.2f}, {range_wl:.1f})")
                for angle, range_wl in places
            ),
        ]

    groups = [[line("Truth", truth)]]
    for method in methods:
        own = errors[method.name]
        bias = [
            np.ma.masked_invalid(each).mean(axis=0).filled(np.nan)
            for each in (own.angle_deg, own.range_wl)
        ]
        groups.append([line(method.title, truth + np.column_stack(bias))])
        if method.is_built_in and method.name in PUBLISHED_POSITIONS:
            groups[-1].append(line(_IN_THE_PAPER, PUBLISHED_POSITIONS[method.name]))
    header = ["", *(f"Source {number}" for number in range(1, len(truth) + 1))]
    what = "estimates at 10 dB, as (degrees, wavelengths)"
    return Table(
        f"Table I: mean {what}",
        header,
        groups,
        label="estimates",
        caption=f"Mean {what}",
        printed_notes=[_PUBLISHED],
    )


def table_two(
    setting: Setting, methods: list[StudiedMethod], errors: dict[str, TrialErrors], seed: int
) -> Table:
    """Times one scene, so its figures alone change from run to run."""

    def seconds(estimator: Estimator, exhaustive: bool) -> float:
        batch = setting.draw(estimator.assumes_known_coupling, seed, 0, 1)
        batch = replace(batch, options=batch.options.changed(exhaustive=exhaustive))
        times = []
        for _ in range(_REPEATS):
            started = time.perf_counter()
            locate(estimator, batch)
            times.append(time.perf_counter() - started)
        return min(times)

    rows = []
    for method in methods:
        # A user's code is not run again. Its time is the mean of its trials.
        values: tuple[float | None, ...] = None, errors[method.name].mean_time_s(), None
        if each := method.built_in():
            exhaustive = seconds(each, True) if "exhaustive" in each.option_names else None
            values = exhaustive, seconds(each, False), PUBLISHED_SECONDS.get(each.name)
        rows.append([Cell(method.title), *(Cell(significant(value)) for value in values)])
    note = (
        "Note:",
        "The published times are from MATLAB on another machine.",
    )
    return Table(
        "Table II: seconds for one scene",
        ["", "Exhaustive", "Default search", "Published"],
        [rows],
        [note],
        label="times",
        caption="Seconds to locate the sources of one scene",
        printed_notes=[_PUBLISHED, note],
    )
