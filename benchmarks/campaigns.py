"""Campaigns beside a loop that only reads their files, and how time grows with their size."""

import shutil
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from measuring import in_child, seconds, show
from nfpipe.readers.fields import read_field_text
from nfpipe.readers.touchstone import read_touchstone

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


def large_runs(scratch: Path) -> None:
    export, out = simulate(scratch / "large", 10, 10, 1001), scratch / "out"
    rounds = []
    for _ in range(ROUNDS):
        times = [float(in_child("-c", READ_LOOP, export)[2])]
        for jobs in (1, 2):
            shutil.rmtree(out, ignore_errors=True)
            times.append(nfpipe("run", export, "--out", out, "--jobs", jobs)[0])
        rounds.append([*times, nfpipe("run", export, "--out", out, "--jobs", 2)[0]])
    read_s, one_s, two_s, again_s = map(median, zip(*rounds, strict=True))
    rows = [
        ("Only reading, with scikit-rf", f"{read_s:.1f}", "", ""),
        (
            "`nfpipe run --jobs 2`",
            f"{two_s:.1f}",
            f"{two_s / read_s:.2f} of only reading",
            "at most 1.5",
        ),
        (
            "`nfpipe run --jobs 1`",
            f"{one_s:.1f}",
            f"{one_s / two_s:.2f} of two jobs",
            "at least 1.6",
        ),
        (
            "Again, nothing changed",
            f"{again_s:.2f}",
            f"{again_s / two_s:.1%} of the first",
            "at most 10%",
        ),
    ]
    show(
        f"100 runs of 12 ports and 1001 frequencies, median of {ROUNDS}",
        ["", "Seconds", "Ratio", "Target"],
        rows,
    )


def many_runs(scratch: Path) -> None:
    rows = []
    for angles, ranges in ((10, 10), (20, 15), (40, 25)):
        runs = angles * ranges
        export = simulate(scratch / f"small-{runs}", angles, ranges, 3)
        elapsed_s, peak_mb, _ = nfpipe("run", export, "--out", scratch / f"out-{runs}", "--jobs", 2)
        rows.append((runs, f"{elapsed_s:.1f}", f"{peak_mb:.0f}"))
    show("Small runs, two jobs", ["Runs", "Seconds", "Peak MB of a process"], rows)


def large_files(scratch: Path) -> None:
    rows = []
    title = "x [mm] y [mm] z [mm] " + " ".join(
        f"E{a}{p} [V/m]" for a in "xyz" for p in ("Re", "Im")
    )
    for scale in (1, 10):
        sweep = simulate(scratch / f"sweep-{scale}", 1, 1, 1000 * scale + 1) / "ula.s12p"
        monitor = scratch / f"e-field (f=5) [{scale}].txt"
        values = np.random.default_rng(0).normal(size=(100_000 * scale, 9))
        np.savetxt(monitor, values, "%16.6g", header=f"{title}\n{'-' * 150}", comments="")
        for name, path, reader in (
            (f"12 ports, {1000 * scale + 1:,} frequencies", sweep, read_touchstone),
            (f"Monitor, {len(values):,} points", monitor, read_field_text),
        ):
            elapsed_s = seconds(partial(reader, path), 3)
            peak_mb = nfpipe("inspect", path)[1]
            rows.append(
                (name, f"{path.stat().st_size / 1e6:.0f}", f"{elapsed_s:.2f}", f"{peak_mb:.0f}")
            )
    show(
        "Reading one file",
        ["File", "MB", "Seconds", "Peak MB"],
        sorted(rows, key=lambda row: row[0][0]),
    )


def study(scratch: Path, baseline_s: float) -> None:
    elapsed_s = nfpipe("study", "paper", "--out", scratch / "study")[0]
    row = (f"{elapsed_s:.0f}", f"{elapsed_s / baseline_s:.0f}", "at most 3,000")
    show("`nfpipe study paper`, on all cores", ["Seconds", "In baseline scenes", "Target"], [row])
