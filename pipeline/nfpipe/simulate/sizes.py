"""Limits on what is simulated. They are checked by counting, before anything is computed.

Each is a judgement of the disk space, memory or time that a user would want to spend.
"""

import math
from collections.abc import Sequence

from nfpipe.errors import NfpipeError
from nfpipe.limits import MAX_PORTS, MAX_SIMULATED_VALUES
from nfpipe.simulate import solvers
from nfpipe.simulate.farfield import sample_counts
from nfpipe.simulate.scene import SimulatedScene

MAX_RUNS = 1_000_000
#: S-parameters of all runs together, at about 36 bytes each.
MAX_EXPORT_VALUES = 1_000_000_000
#: Rows of all far-field files together, at about 54 bytes each.
MAX_PATTERN_ROWS = 20_000_000
#: NEC's segments, or Hertzian dipoles, in one system of equations.
MAX_UNKNOWNS = 5000
#: The cube of the unknowns, summed over all solutions. NEC takes about a day for this.
MAX_WORK = 5e13


def check_ports(ports: int) -> None:
    _check_limit(ports, MAX_PORTS, "ports", "Use fewer --elements, --rows or sources.")


def check_sizes(
    scene: SimulatedScene, runs: int, pattern_frequency_ratios: Sequence[float]
) -> None:
    _check_limit(runs, MAX_RUNS, "runs", "Use fewer steps.")
    values, fewer = scene.points * scene.ports**2, "Use fewer --points or --elements"
    _check_limit(values, MAX_SIMULATED_VALUES, "S-parameters in one run", f"{fewer}.")
    _check_limit(
        runs * values, MAX_EXPORT_VALUES, "S-parameters in all", f"{fewer}, or fewer steps."
    )
    unknowns = solvers.unknowns(scene)
    smaller = "Use a smaller array" + ", or --solver synthetic" * (scene.model == "nec")
    _check_limit(unknowns, MAX_UNKNOWNS, "unknown currents", f"{smaller}.")
    _check_limit(
        runs * scene.points + len(pattern_frequency_ratios),
        int(MAX_WORK / unknowns**3),
        f"solutions for {unknowns:,} unknown currents each",
        f"{fewer}, or fewer steps.",
    )
    if len(pattern_frequency_ratios):
        directions = math.prod(sample_counts(scene, pattern_frequency_ratios[-1]))
        rows = len(pattern_frequency_ratios) * scene.antenna.size * directions
        is_band = len(pattern_frequency_ratios) > 1
        advice = "Use a smaller array, or " + ("fewer --points" if is_band else "--no-patterns")
        _check_limit(rows, MAX_PATTERN_ROWS, "rows of far field", f"{advice}.")


def expected_seconds(scene: SimulatedScene) -> float:
    """Roughly, for one frequency."""
    unknowns = solvers.unknowns(scene)
    return 5e-4 + unknowns**2 * (1e-6 if scene.model == "nec" else 2e-7) + scene.ports**2 * 1e-6


def _check_limit(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise NfpipeError(f"that would be {count:,} {what}, over the limit of {limit:,}. {advice}")
