"""Large arrays, a whole room and wide bands: time, memory, and error beside the bound.

Times are CPU seconds on one thread. Sources stand 1 to 20 apertures from the array.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import nfpipe
import scenes
from measuring import in_child, show
from peers import Baseline
from released import RELEASE, released
from scenes import FREQUENCY_HZ, WAVELENGTH_M

SHARED = Path(__file__).parents[2] / "shared"
#: The plot goes here, in the folder that the benchmark is run from.
PLOT = Path("large-arrays.png")
SOURCES, SNAPSHOTS, SNR_DB, BATCH = 3, 20, 0, 10
ARRAYS = [("line", size) for size in (256, 512, 1024, 2048, 4096)]
ARRAYS += [("panel", side) for side in (16, 32, 64)]
# An error of more than this many times the bound is gross.
_GROSS = 6


def elements_wl(shape: str, side: int) -> np.ndarray:
    if shape == "panel":
        return scenes.panel_wl(side)
    return np.outer(scenes.offsets_wl(side), [1, 0, 0])


def title(shape: str, side: int) -> str:
    return f"Line of {side:,}" if shape == "line" else f"Panel of {side} by {side}"


def random_scenes(shape: str, side: int, trials: int) -> tuple[np.ndarray, np.ndarray, dict]:
    """Points `(trial, source, 3)` in metres, their snapshots, and the array's arguments.

    Sources are within 60 degrees of broadside, and their ranges are even in the logarithm.
    """
    rng, elements = np.random.default_rng([side, trials]), elements_wl(shape, side)
    size = trials, SOURCES
    if shape == "line":
        sine, turn_rad = rng.uniform(-0.866, 0.866, size), np.zeros(size)
    else:
        sine, turn_rad = (
            np.sqrt(1 - rng.uniform(0.5, 1, size) ** 2),
            rng.uniform(0, 2 * np.pi, size),
        )
    rays = np.stack([sine * np.cos(turn_rad), np.sqrt(1 - sine**2), sine * np.sin(turn_rad)], -1)
    range_wl = np.linalg.norm(np.ptp(elements, axis=0)) * 20 ** rng.uniform(size=size)
    points_wl = rays * range_wl[..., None]
    snapshots = scenes.observe(scenes.spherical(elements, points_wl), SNR_DB, trials, 1, SNAPSHOTS)
    array = {"positions": elements * WAVELENGTH_M, "frequency": FREQUENCY_HZ}
    return (
        points_wl * WAVELENGTH_M,
        snapshots,
        array | ({"facing": "+y"} if shape == "panel" else {}),
    )


def errors_over_bound(points_m: np.ndarray, found: Any, array: dict) -> np.ndarray:
    """`(trial, source, measure)`: of angle, of range, and on a panel of position."""
    ratios = []
    for trial, true_m in enumerate(points_m):
        own, range_m = found.isel({found.angle_deg.dims[0]: trial}), np.linalg.norm(true_m, axis=1)
        bound = nfpipe.crlb(position_m=true_m, **array, snr_db=SNR_DB, snapshots=SNAPSHOTS)
        angle_deg = np.degrees(np.arccos(true_m[:, 0] / range_m))
        by_measure = [
            (own.angle_deg.values - angle_deg[:, None]) / bound.angle_std_deg.values[:, None],
            (own.range_m.values - range_m[:, None]) / bound.range_std_m.values[:, None],
        ]
        if "facing" in array:
            apart_m = np.column_stack([own.x_m, own.y_m, own.z_m]) - true_m[:, None]
            by_measure += [np.linalg.norm(apart_m, axis=-1) / bound.position_std_m.values[:, None]]
        pairs = np.stack(by_measure, axis=-1)
        ratios.append(pairs[linear_sum_assignment(np.log1p(pairs**2).sum(axis=-1))])
    return np.array(ratios)


def gross_scenes(ratios: np.ndarray) -> int:
    return int((np.abs(ratios) > _GROSS).any(axis=(1, 2)).sum())


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def one_batch(shape: str, side: int, method: str) -> None:
    """In a process of its own, so that nothing is cached and the peak memory is this batch's."""
    small = scenes.observe(scenes.reference(), 10, 1)[0]
    # Imports are no part of the set-up.
    nfpipe.localize(small, **scenes.receiver(), sources=3, method=method)
    points_m, snapshots, array = random_scenes(shape, side, BATCH)
    options: dict[str, Any] = {"sources": SOURCES, "method": method}
    if method == "omp":
        # Its default region starts too far out.
        aperture_m = np.linalg.norm(np.ptp(array["positions"], axis=0))
        options["range_m"] = (0.9 * aperture_m, 100 * aperture_m)
    started = time.process_time()
    try:
        found = nfpipe.localize(snapshots, **array, **options)
    except nfpipe.NfpipeError:
        print("null")
        return
    scene_s = (time.process_time() - started) / BATCH
    print(json.dumps([scene_s, gross_scenes(errors_over_bound(points_m, found, array))]))


def speed() -> None:
    small, baseline = scenes.observe(scenes.reference(), 10, 1)[0], Baseline()
    covariance = small @ small.conj().T / small.shape[1]
    rows, curves = [], {}
    for shape, side in ARRAYS:
        baseline_s = np.median(
            [cpu_seconds(lambda: baseline.locate(covariance, 3)) for _ in range(7)]
        )
        row = [title(shape, side), f"{1e3 * baseline_s:.0f} ms"]
        for method in ("ml", "omp"):
            _, peak_mb, output = in_child(__file__, shape, side, method)
            if (result := json.loads(output)) is None:
                row += ["refused", "", ""]
                continue
            ratio = result[0] / baseline_s
            row += [f"{1e3 * result[0]:.0f} ms, {ratio:.2f}", f"{peak_mb:.0f}", result[1]]
            size = len(elements_wl(shape, side))
            curves.setdefault(f"{method}, {shape}", []).append((size, ratio))
        rows.append(row)
    header = ["Array", "Baseline", "`ml`", "Peak MB", "Gross", "`omp`", "Peak MB", "Gross"]
    show(f"Time for a scene in a batch of {BATCH}, and over the baseline's", header, rows)
    plot(curves)


def plot(curves: dict[str, list[tuple[int, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        colour, style = "C0" if "ml" in label else "C1", "o-" if "line" in label else "s--"
        axes.loglog(*zip(*points, strict=True), style, color=colour, label=label)
    sizes = [side for shape, side in ARRAYS if shape == "line"]
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Elements", ylabel="Time for a scene, over the baseline's")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PLOT, dpi=150)
    print(f"\nTime against elements: {PLOT}")


def beside_the_bound(trials: int = 100) -> None:
    rows = []
    for shape, side in (("line", 1024), ("panel", 32)):
        points_m, snapshots, array = random_scenes(shape, side, trials)
        ratios = errors_over_bound(
            points_m, nfpipe.localize(snapshots, **array, sources=SOURCES), array
        )
        rmse = [f"{scenes.rms(each):.2f}" for each in np.moveaxis(ratios, -1, 0)]
        rows.append((title(shape, side), *[*rmse, ""][:3], gross_scenes(ratios)))
    header = ["Array", "Angle", "Range", "Position", "Scenes with a gross error"]
    show(f"RMSE over the bound in {trials} random scenes, gross errors included", header, rows)


def command(folder: Path, out: Path, *options: str) -> tuple[float, float, np.ndarray]:
    """CPU seconds and peak megabytes of `nfpipe run`, and each position error in millimetres."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    arguments = "-m", "nfpipe", "run", folder, *options, "--out", out, "--json", "--jobs", 1
    _, peak_mb, output = in_child(*arguments)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return cpu_s, peak_mb, np.array([1e3 * row["position_error_m"] for row in json.loads(output)])


def rooms(scratch: Path) -> None:
    cpu_s, peak_mb, (error_mm,) = command(SHARED / "faults/room_5ghz", scratch / "room")
    row = f"{cpu_s:.1f}", f"{peak_mb:.0f}", f"{error_mm:.2f}"
    show("16 antennas around a room of 5 by 4 by 2.5 m", ["Seconds", "Peak MB", "Error, mm"], [row])
    rows = []
    for name in ("lab", "scanner"):
        times_s, cells = [], []
        for version, context in (("then", released(scratch)), ("now", nullcontext())):
            with context:
                cpu_s, _, errors_mm = command(
                    *(SHARED / "rooms" / name, scratch / f"{name}-{version}"),
                    *("--wideband", "--frequency", "4GHz..6GHz"),
                )
            times_s.append(cpu_s)
            cells += [f"{cpu_s:.1f}", f"{np.median(errors_mm):.1f}, {errors_mm.max():.1f}"]
        rows.append((name, *cells, f"{times_s[0] / times_s[1]:.1f}"))
    errors = "Median and worst, mm"
    header = ["Room", f"Seconds in {RELEASE}", errors, "Seconds now", errors, "Times faster"]
    show("The whole command, with --wideband over 201 frequencies", header, rows)


def long_band(frequencies: int = 20_000) -> None:
    ratios = np.linspace(0.8, 1.2, frequencies)
    vectors = [scenes.steering(scenes.offsets_wl() * each, [60], [15 * each]) for each in ratios]
    snapshots = scenes.observe(np.array(vectors), 20, frequencies, length=1)
    array = scenes.receiver() | {"frequency": FREQUENCY_HZ * ratios}
    started = time.process_time()
    found = nfpipe.localize(snapshots, **array, sources=1, wideband=True, advise=False)
    row = f"{time.process_time() - started:.1f}", f"{found.range_wavelengths.item():.2f}"
    show(f"11 elements at {frequencies:,} frequencies", ["Seconds", "Range, truly 15"], [row])


def main(scratch: Path) -> None:
    speed()
    beside_the_bound()
    long_band()
    if SHARED.is_dir():
        rooms(scratch)


if __name__ == "__main__":
    one_batch(sys.argv[1], int(sys.argv[2]), sys.argv[3])
