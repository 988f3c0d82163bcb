"""Every estimate on the shared exports and measurements, beside those of the last release."""

import json
import subprocess
import sys
from pathlib import Path

from measuring import show
from released import RELEASE, released

SHARED = Path(__file__).parents[2] / "shared"
TOLERANCE = 1e-9
_NOISY = ("--snr", "10")


def main(scratch: Path) -> None:
    if not SHARED.is_dir():
        raise SystemExit("this needs the folder 'shared' beside the checkout")
    solved = [path for name in ("exports", "arrays") for path in sorted((SHARED / name).glob("*/"))]
    cases = [(path, options) for path in solved for options in ((), _NOISY)]
    cases += [(SHARED / "exports/three_sources", ("--refine",))]
    cases += [(SHARED / "exports/table3_touchstone", ("--frequency=4.9..5.1GHz", "--wideband"))]
    cases += [(SHARED / "measured" / name / "test", ()) for name in ("aalto", "techtile")]
    cases += [(SHARED / "measured" / name, ("calibrated",)) for name in ("aalto", "techtile")]
    rows = []
    for number, (path, options) in enumerate(cases):
        with released(scratch):
            then = _estimates(path, options, scratch / f"then-{number}")
        now = _estimates(path, options, scratch / f"now-{number}")
        name = " ".join([str(path.relative_to(SHARED)), *options])
        rows.append((name, len(then), *_differences(then, now)))
    header = ["Data", "Estimates", "Largest difference", f"Over {TOLERANCE:g}", "Other flags"]
    show(f"Beside release {RELEASE}", header, rows)


def _estimates(path: Path, options: tuple[str, ...], out: Path) -> list[dict]:
    def nfpipe(*arguments: object) -> str:
        command = [sys.executable, "-m", "nfpipe", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    if options == ("calibrated",):
        nfpipe("calibrate", path / "calibration", "--to", out.with_suffix(".h5"))
        path, options = path / "test", ("--calibration", str(out.with_suffix(".h5")))
    return json.loads(nfpipe("run", path, *options, "--out", out, "--no-html", "--json", "-j", 1))


def _differences(then: list[dict], now: list[dict]) -> tuple[str, int, int]:
    """Numbers over 1 are compared by their ratio."""
    largest, beyond, flagged = (0.0, ""), 0, 0
    for old, new in zip(then, now, strict=True):
        numbers = {key for key, value in old.items() if isinstance(value, float)}
        own = max((abs(new[key] - old[key]) / max(abs(old[key]), 1), key) for key in numbers)
        largest, beyond = max(largest, own), beyond + (own[0] > TOLERANCE)
        flagged += any(new[key] != old[key] for key in old.keys() - numbers)
    return f"{largest[0]:.0e} in {largest[1]}" if largest[0] else "0", beyond, flagged
