"""Each method beside the peers, on the reference scene and one thread; then memory and scaling."""

import json
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import xarray as xr

import nfpipe
import scenes
from measuring import in_child, seconds, show
from peers import Acoular, Baseline
from released import RELEASE, released

BATCH = 500
CASES: dict[str, dict[str, object]] = {
    "`ml`, `toeplitz`": {"coupling": "toeplitz"},
    "`ml`, `auto`": {"coupling": "auto"},
    **{f"`{method}`": {"method": method} for method in ("imop", "tsrare", "tsmnsl", "music2d")},
}


def localize(snapshots: np.ndarray, **options: object) -> xr.Dataset:
    return nfpipe.localize(snapshots, **scenes.receiver(snapshots.shape[-2]), sources=3, **options)


def peer_seconds(peer: Baseline | Acoular, scene: np.ndarray, repeats: int) -> float:
    covariance = scene @ scene.conj().T / scene.shape[1]
    # A peer that finds nothing would not be a fair comparison.
    miss_deg = np.abs(peer.locate(covariance, 3)[:, None] - scenes.ANGLE_DEG).min(axis=1)
    assert miss_deg.max() < 2, miss_deg
    return seconds(partial(peer.locate, covariance, 3), repeats)


def compare() -> float:
    batch = scenes.observe(scenes.reference(), 10, BATCH)
    baseline_s = peer_seconds(Baseline(), batch[0], 15)
    rows = [("NumPy 2D-MUSIC, the baseline", "", f"{1e3 * baseline_s:.0f} ms, 1x", "")]
    if find_spec("acoular"):
        acoular_s = peer_seconds(Acoular(), batch[0], 3)
        rows.append(("Acoular", "", f"{1e3 * acoular_s:.0f} ms, {baseline_s / acoular_s:.2f}x", ""))
    else:
        rows.append(("Acoular", "", "not installed: it is in the `benchmark` extra", ""))
    for name, options in CASES.items():
        scene_s = seconds(partial(localize, batch, **options), 5) / BATCH
        call_s = np.mean([seconds(partial(localize, scene, **options), 1) for scene in batch[:100]])
        rows.append(
            (
                name,
                f"{1e3 * scene_s:.2f} ms, {baseline_s / scene_s:.0f}x",
                f"{1e3 * call_s:.1f} ms, {baseline_s / call_s:.0f}x",
                f"{in_child(__file__, 11, BATCH, json.dumps(options))[1]:.0f}",
            )
        )
    header = ["Method", f"Batch of {BATCH}", "One call", "Peak MB"]
    show("Time for a scene, and times faster than the baseline", header, rows)
    return baseline_s


def beside_the_release(scratch: Path) -> None:
    """Two processes take turns at short tasks, so that both meet the same load on the machine."""
    start = partial(
        Popen, [sys.executable, __file__], stdin=PIPE, stdout=PIPE, text=True, bufsize=1
    )
    with released(scratch):
        then = start()
    rows = []
    with then, start() as now:

        def time_s(worker: Popen[str], *task: object) -> float:
            assert worker.stdin and worker.stdout
            worker.stdin.write(json.dumps(task) + "\n")
            return float(worker.stdout.readline())

        for name, options in CASES.items():
            ratios = [
                np.median(
                    [time_s(now, options, alone) / time_s(then, options, alone) for _ in range(25)]
                )
                for alone in (False, True)
            ]
            rows.append((name, *(f"{ratio:.2f}" for ratio in ratios)))
    show(f"Time over that of release {RELEASE}", ["Method", f"Batch of {BATCH}", "One call"], rows)


def serve() -> None:
    """Times each task that arrives on standard input."""
    batch = scenes.observe(scenes.reference(), 10, BATCH)
    for line in sys.stdin:
        options, alone = json.loads(line)
        started = time.perf_counter()
        for snapshots in batch[:20] if alone else [batch]:
            localize(snapshots, **options)
        print(time.perf_counter() - started, flush=True)


def exhaustive() -> None:
    rows = []
    for method in ("imop", "tsrare", "tsmnsl", "music2d"):
        options = json.dumps({"method": method, "exhaustive": True})
        _, peak_mb, output = in_child(__file__, 11, BATCH, options)
        rows.append((f"`{method}`", f"{1e3 * float(output):.1f}", f"{peak_mb:.0f}"))
    show(f"The exhaustive search, in a batch of {BATCH}", ["Method", "ms a scene", "Peak MB"], rows)


def scaling() -> None:
    rows = []
    for elements in (11, 32, 64, 128, 256):
        row: list[object] = [elements]
        for options in (
            {"coupling": "toeplitz"},
            {"coupling": "auto"},
            {"method": "imop"},
            {"method": "tsmnsl"},
        ):
            _, peak_mb, output = in_child(__file__, elements, 20, json.dumps(options))
            row.append(f"{1e3 * float(output):.1f} ms, {peak_mb:.0f} MB")
        rows.append(row)
    header = ["Elements", "`ml`, `toeplitz`", "`ml`, `auto`", "`imop`", "`tsmnsl`"]
    show("Three sources in a batch of 20: time for a scene, and peak memory", header, rows)


def one_batch(elements: int, trials: int, options: dict[str, object]) -> None:
    """Runs in a process of its own, so that the peak memory is this batch's."""
    depth = ((elements - 1) / 10) ** 2
    vectors = scenes.steering(
        scenes.offsets_wl(elements), scenes.ANGLE_DEG, scenes.RANGE_WL * depth
    )
    batch = scenes.observe(
        scenes.coupled(vectors, scenes.COUPLING), 10, trials, length=max(200, 2 * elements)
    )
    localize(batch[0], **options)
    started = time.perf_counter()
    found = localize(batch, **options)
    print((time.perf_counter() - started) / trials)
    assert np.median(np.abs(found.angle_deg - scenes.ANGLE_DEG)) < 1


if __name__ == "__main__":
    if sys.argv[1:]:
        one_batch(int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3]))
    else:
        serve()
