"""What a run's page says of a room: the delay profile with its gate, and the fitted echoes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nfpipe.columns import ECHO_COLUMNS
from nfpipe.errors import in_words
from nfpipe.localization.estimates import stored_record
from nfpipe.report.figures.panel import Axis, Panel, Plot, Series
from nfpipe.report.figures.styles import Style, nth_style
from nfpipe.report.tables import Table, plain_table, significant
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

#: The values of `ECHO_COLUMNS` without their prefix, and its method's title and source's number.
Echo = dict[str, float | str]
_PROFILE_LIMITS_DB = (-70, 3)
_MAX_PROFILES = 4
# An echo that seems this many times farther than its source would shrink the rest of a map.
_FARTHEST_DRAWN = 4
_ECHO = Style(marker="x", marker_scale=1.2, opacity=0.8)


def gate_plot(cube: Cube) -> Plot | None:
    if (gate := cube.gate) is None:
        return None
    names = [""] if cube.sweep is None else [f"Port {each}" for each in cube.sweep.source]
    low_db, high_db = _PROFILE_LIMITS_DB
    x, y = Axis("Delay after the first arrival (ns)"), Axis("Power (dB)", limits=(low_db, high_db))
    panels = []
    for index, name in enumerate(names[:_MAX_PROFILES]):
        start_ns, stop_ns = 1e9 * gate.gate_start_s[index], 1e9 * gate.gate_stop_s[index]
        outline = [start_ns, stop_ns, stop_ns, start_ns], [low_db, low_db, high_db, high_db]
        layers = [
            Series(
                "Gate",
                *outline,
                replace(nth_style(1), marker="", is_area=True),
            ),
            Series(
                "Before gating",
                1e9 * gate.delay,
                gate.profile_db[:, index],
                nth_style(0).line_only(),
            ),
        ]
        panels.append(Panel(f"source-{index + 1}", name * (len(names) > 1), x, y, layers))
    stops = in_words([f"{1e9 * each:.3g}" for each in gate.gate_stop_s[:_MAX_PROFILES]])
    caption = (
        "The power delay profile, averaged over the elements. The gate keeps the shaded delays, "
        f"and closes at {stops} ns. One nanosecond is 0.3 m of path."
    )
    return Plot("gate", caption, panels)


def echoes_of(estimates: Estimates, index: int) -> list[Echo]:
    """At one of the estimates' frequencies."""
    if estimates.echo_delay_s is None:
        return []
    return [
        {
            "method": stored_record(estimates, estimates.estimator[method]).title,
            "source_angle_deg": estimates.angle_deg[index, method, source],
            "source_range_m": estimates.range_m[index, method, source],
        }
        | {
            each.name.removeprefix("echo_"): getattr(estimates, each.name)[
                index, method, source, echo
            ]
            for each in ECHO_COLUMNS
        }
        for method, source, echo in np.argwhere(np.isfinite(estimates.echo_delay_s[index]))
    ]


def echo_parts(estimates: Estimates, index: int) -> list[Table | str]:
    """Nothing, unless echoes were sought."""
    if estimates.echo_delay_s is None:
        return []
    if not (echoes := echoes_of(estimates, index)):
        return ["No echo was found inside the gate."]
    places = {"angle_deg": "Angle (deg)", "range_m": "Range (m)"}
    if np.isfinite(float(echoes[0]["x_m"])):
        places = {"x_m": "x (m)", "y_m": "y (m)", "z_m": "z (m)"}
    header = ["Echo of", "Delay (ns)", "Extra path (m)", "Level (dB)", *places.values()]
    lines = (
        [
            f"{each['method']}'s source at {each['source_angle_deg']:.1f}°",
            significant(1e9 * float(each["delay_s"])),
            significant(SPEED_OF_LIGHT_M_S * float(each["delay_s"])),
            f"{each['level_db']:.1f}",
            *(significant(float(each[key])) for key in places),
        ]
        for each in echoes
    )
    return [
        plain_table("", header, lines, numeric=True),
        "Delays and levels are relative to the direct path. The position is where the echo seems "
        "to come from, which for a flat wall is the source's mirror image.",
    ]


def echo_markers(echoes: Sequence[Echo], keys: Sequence[str]) -> list[Series]:
    """One series of the two coordinates `keys`, or none."""
    near = [e for e in echoes if float(e["range_m"]) < _FARTHEST_DRAWN * float(e["source_range_m"])]
    x, y = ([float(each[key]) for each in near] for key in keys)
    return [Series("Echo", x, y, _ECHO)] if near else []
