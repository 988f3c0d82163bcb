"""Campaigns beside the last release and beside a loop that only reads, and how they scale."""

import resource
import shutil
from contextlib import nullcontext
from pathlib import Path
from statistics import median

from measuring import in_child, show
from released import RELEASE, released

READ_LOOP = """
import sys, time, pathlib, skrf
started = time.perf_counter()
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.s12p")):
    skrf.Network().read_touchstone(str(path))
print(time.perf_counter() - started)
"""
ROUNDS = 3


def nfpipe(*arguments: object) -> tuple[float, float, str]:
    return in_child("-m", "nfpipe", *arguments)


def simulate(folder: Path, angles: int, ranges: int, points: int) -> Path:
    sweeps = ("--sweep-angle", 25, 155, angles, "--sweep-range", "8lambda", "45lambda", ranges)
    nfpipe("simulate", folder, *sweeps, "--points", points)
    return folder


def beside_the_release(scratch: Path) -> None:
    """Whole commands into an empty folder. The two versions take turns, on the release's files."""
    with released(scratch):
        nfpipe("example", scratch / "example")
        cases = {
            "One run with its page": [scratch / "example"],
            "200 runs of 3 frequencies": [simulate(scratch / "200", 20, 10, 3), "--no-html"],
            "20 runs of 1,001 frequencies": [simulate(scratch / "20", 5, 4, 1001), "--no-html"],
        }
    # These fill the caches of fonts and bytecode.
    for version in (released(scratch), nullcontext()):
        with version:
            _afresh(scratch / "out", scratch / "example")
    rows = []
    for name, arguments in cases.items():
        rounds = []
        for _ in range(ROUNDS):
            with released(scratch):
                before = _afresh(scratch / "out", *arguments)
            rounds.append((*before, *_afresh(scratch / "out", *arguments)))
        old_s, old_cpu_s, old_mb, new_s, new_cpu_s, new_mb = map(median, zip(*rounds, strict=True))
        ratios = (f"{old_s / new_s:.1f}", f"{old_cpu_s / new_cpu_s:.1f}")
        rows.append((name, f"{old_s:.2f}", f"{new_s:.2f}", *ratios, f"{old_mb:.0f}, {new_mb:.0f}"))
    header = [
        "",
        f"{RELEASE}, s",
        "Now, s",
        "Times as fast",
        "In CPU time",
        "Peak MB, then and now",
    ]
    show(f"`nfpipe run --jobs 1`, median of {ROUNDS}", header, rows)


def _afresh(out: Path, *arguments: object) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak megabytes of a first `nfpipe run`."""
    shutil.rmtree(out, ignore_errors=True)
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    elapsed_s, peak_mb, _ = nfpipe("run", *arguments, "--out", out, "--jobs", 1)
    return elapsed_s, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, peak_mb


def large_runs(scratch: Path) -> None:
    export, out = simulate(scratch / "large", 10, 10, 1001), scratch / "out"
    rounds = []
    for _ in range(ROUNDS):
        times = [float(in_child("-c", READ_LOOP, export)[2])]
        for jobs in (1, 2):
            shutil.rmtree(out, ignore_errors=True)
            times.append(nfpipe("run", export, "--out", out, "--jobs", jobs)[0])
        rounds.append([*times, nfpipe("run", export, "--out", out, "--jobs", 2)[0]])
    names = (
        "Only reading, with scikit-rf",
        "`nfpipe run --jobs 1`",
        "`nfpipe run --jobs 2`",
        "Again, nothing changed",
    )
    medians_s = list(map(median, zip(*rounds, strict=True)))
    show(
        f"100 runs of 12 ports and 1,001 frequencies, median of {ROUNDS}",
        ["", "Seconds", "Of only reading"],
        [(n, f"{s:.2f}", f"{s / medians_s[0]:.2f}") for n, s in zip(names, medians_s, strict=True)],
    )


def many_runs(scratch: Path) -> None:
    rows = []
    for angles, ranges in ((10, 10), (20, 15), (40, 25)):
        runs = angles * ranges
        export = simulate(scratch / f"small-{runs}", angles, ranges, 3)
        elapsed_s, peak_mb, _ = nfpipe("run", export, "--out", scratch / f"out-{runs}", "--jobs", 2)
        rows.append((runs, f"{elapsed_s:.1f}", f"{peak_mb:.0f}"))
    show("Small runs, two jobs", ["Runs", "Seconds", "Peak MB of a process"], rows)


def study(scratch: Path, baseline_s: float) -> None:
    elapsed_s = nfpipe("study", "paper", "--out", scratch / "study")[0]
    row = (f"{elapsed_s:.0f}", f"{elapsed_s / baseline_s:.0f}")
    show("`nfpipe study paper`, on all cores", ["Seconds", "In baseline scenes"], [row])
