"""Arrays of any shape, patterns and bands: speed beside the peers, accuracy beside the bound."""

import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import nfpipe
import scenes
from measuring import in_child, seconds, show
from peers import Acoular, Baseline
from scenes import FREQUENCY_HZ, WAVELENGTH_M, observe, points_wl, rms, spherical

BATCH, TRIALS, SNR_DB = 200, 300, 10
SOURCES_WL = np.array([[3.0, 9, 2], [-6, 12, -4]])
#: Full-wave exports that lie beside the checkout, if at all.
REFLECTOR = Path(__file__).parents[2] / "shared" / "arrays" / "reflector"
GROSS_DEG = 2


def panel(side: int) -> dict[str, Any]:
    positions = scenes.panel_wl(side) * WAVELENGTH_M
    return {"positions": positions, "frequency": FREQUENCY_HZ, "facing": "+y"}


def reflector_runs(scratch: Path) -> tuple[dict[str, Any], list[tuple[np.ndarray, np.ndarray]]]:
    """The array's arguments, and each run's response and true position in metres."""
    folder = REFLECTOR
    if not folder.is_dir() and not (folder := scratch / "reflector").is_dir():
        in_child("-m", "nfpipe", "simulate", folder, "--reflector", "--points", 1)
    nfpipe.run(folder, scratch / "reflector_out", method="ml", html=False)
    runs = []
    for path in sorted((scratch / "reflector_out" / "cubes").iterdir()):
        cube, truth = nfpipe.open_cube(path), nfpipe.open_cube(path, "truth")
        response = cube.snapshots.values[0, :, 0]
        angle_rad = np.radians(truth.angle_deg.item())
        level_m = truth.range_m.item() * np.array([np.cos(angle_rad), np.sin(angle_rad), 0])
        point_m = truth.source_position_m.values[0] if "source_position_m" in truth else level_m
        runs.append((response / rms(response), point_m))
    positions, patterns = cube.element_position_m.values, nfpipe.read_patterns(folder)
    return {"positions": positions, "frequency": FREQUENCY_HZ, "patterns": patterns}, runs


def speed(scratch: Path) -> None:
    scene = observe(scenes.reference(), SNR_DB, 1)[0]
    baseline_s = seconds(partial(Baseline().locate, scene @ scene.conj().T, 3), 15)
    rows = [("NumPy 2D-MUSIC on the line, the baseline", "", f"{1e3 * baseline_s:.0f}", "1", "")]
    names = {"8": "8 by 8, two sources", "16": "16 by 16, two sources", "0": "Reflector, patterns"}
    for side, name in names.items():
        _, peak_mb, output = in_child(__file__, side, scratch)
        setup_s, scene_s = map(float, output.split())
        ratio = f"{scene_s / baseline_s:.3f}"
        rows.append((name, f"{setup_s:.2f}", f"{1e3 * scene_s:.1f}", ratio, f"{peak_mb:.0f}"))
    if find_spec("acoular"):
        grid_wl = np.mgrid[-8:8.1:0.25, 6:16.1:0.25, -8:8.1:0.25].reshape(3, -1).T
        peer, scene = (
            Acoular(scenes.panel_wl(8), grid_wl),
            observe(spherical(scenes.panel_wl(8), SOURCES_WL), SNR_DB, 1)[0],
        )
        work = partial(peer.power, scene @ scene.conj().T, 2)
        # A peer that finds nothing would not be a fair comparison.
        assert np.linalg.norm(SOURCES_WL - grid_wl[work().argmax()], axis=1).min() < 1
        peer_s = seconds(work, 3)
        name = f"Acoular's MUSIC on the 8 by 8, at {len(grid_wl):,} points"
        rows.append((name, "", f"{1e3 * peer_s:.0f}", f"{peer_s / baseline_s:.1f}", ""))
    header = ["`ml`", "Set-up, s", "ms a scene", "Over the baseline", "Peak MB"]
    show(f"Time for a scene in a batch of {BATCH}", header, rows)


def one_batch(side: int, scratch: Path) -> None:
    """Runs in a process of its own, so that the set-up is a first one and the memory its own."""
    if side:
        options, responses = (
            panel(side),
            spherical(scenes.panel_wl(side), SOURCES_WL * (side / 8) ** 2),
        )
    else:
        folder = REFLECTOR if REFLECTOR.is_dir() else scratch / "reflector"
        options = {"positions": np.load(scratch / "positions.npy"), "frequency": FREQUENCY_HZ}
        responses = np.load(scratch / "response.npy")[None]
    batch = np.concatenate([observe(responses, SNR_DB, 10, seed) for seed in range(BATCH // 10)])
    nfpipe.localize(observe(scenes.reference(), SNR_DB, 1), **scenes.receiver())
    started = time.perf_counter()
    options |= {} if side else {"patterns": nfpipe.read_patterns(folder)}
    nfpipe.localize(batch[0], sources=len(responses), **options)
    setup_s = time.perf_counter() - started
    print(
        setup_s,
        seconds(partial(nfpipe.localize, batch, sources=len(responses), **options), 3) / BATCH,
    )


def beside_the_bound(scratch: Path) -> None:
    found = nfpipe.localize(
        observe(spherical(scenes.panel_wl(8), SOURCES_WL), SNR_DB, TRIALS), sources=2, **panel(8)
    )
    bound = nfpipe.crlb(position_m=SOURCES_WL * WAVELENGTH_M, snr_db=SNR_DB, **panel(8))
    error_m = np.linalg.norm(points_wl(found) - SOURCES_WL, axis=-1) * WAVELENGTH_M
    rows = [("8 by 8, two sources: position", f"{rms(error_m) / rms(bound.position_std_m):.2f}")]

    options, runs = reflector_runs(scratch)
    np.save(scratch / "positions.npy", options["positions"])
    np.save(scratch / "response.npy", runs[0][0])
    for number, (response, point_m) in enumerate(runs, 1):
        found = nfpipe.localize(observe(response[None], SNR_DB, TRIALS), sources=1, **options)
        bound = nfpipe.crlb(position_m=point_m, snr_db=SNR_DB, **options)
        range_m = np.linalg.norm(point_m)
        angle_deg = np.degrees(np.arccos(point_m[0] / range_m))
        rows.append(
            (
                f"Reflector with patterns, run {number}: angle, range",
                ratios(found, bound, angle_deg, range_m),
            )
        )

    x_wl, band = 3.2 * scenes.offsets_wl(8), np.linspace(0.9, 1.1, 9)
    responses = [scenes.steering(x_wl * ratio, [70], [60 * ratio]) for ratio in band]
    batch = np.stack([observe(each, 0, TRIALS, k, 40) for k, each in enumerate(responses)], axis=1)
    sparse = {"positions": x_wl * WAVELENGTH_M, "frequency": FREQUENCY_HZ * band, "wideband": True}
    found = nfpipe.localize(batch, sources=1, **sparse)
    bound = nfpipe.crlb(70, 60 * WAVELENGTH_M, snr_db=0, snapshots=40, **sparse)
    rows.append(
        ("Wideband on a sparse line: angle, range", ratios(found, bound, 70, 60 * WAVELENGTH_M))
    )
    rows.append(("  its worst angle error, deg", f"{abs(found.angle_deg - 70).max().item():.2f}"))
    show(f"RMSE over the bound, {TRIALS} trials", ["Scene", "Ratio"], rows)


def ratios(found: xr.Dataset, bound: xr.Dataset, angle_deg: float, range_m: float) -> str:
    angle = rms(found.angle_deg - angle_deg) / bound.angle_std_deg.item()
    return f"{angle:.2f}, {rms(found.range_m - range_m) / bound.range_std_m.item():.2f}"


def random_places(
    rng: np.random.Generator, sources: int, span_wl: tuple[float, float]
) -> np.ndarray:
    """`(trial, source, 3)`, even over the directions within 70 deg of +y."""
    ahead = rng.uniform(np.cos(np.radians(70)), 1, (TRIALS, sources))
    across = np.sqrt(1 - ahead**2) * np.exp(2j * np.pi * rng.uniform(size=ahead.shape))
    return np.stack([across.real, ahead, across.imag], -1) * rng.uniform(
        *span_wl, (TRIALS, sources, 1)
    )


def random_scenes(scratch: Path) -> None:
    rng, rows = np.random.default_rng(0), []

    def row(name: str, found: xr.Dataset, miss_deg: np.ndarray) -> None:
        gross, flagged = (
            (miss_deg > GROSS_DEG).any(axis=1),
            (found["flags"] != "").any("source").values,
        )
        rows.append((name, gross.sum(), (gross & flagged).sum(), f"{flagged[~gross].mean():.0%}"))

    for sources in (1, 2, 4):
        places_wl = random_places(rng, sources, (7, 45))
        found = nfpipe.localize(
            observe(spherical(scenes.panel_wl(8), places_wl), SNR_DB, TRIALS),
            sources=sources,
            **panel(8),
        )
        ours, true = (
            each / np.linalg.norm(each, axis=-1, keepdims=True)
            for each in (points_wl(found), places_wl)
        )
        nearest = (true @ ours.mT).max(axis=-1)
        row(f"8 by 8, {sources} source(s)", found, np.degrees(np.arccos(np.minimum(nearest, 1))))

    # The exact field of dipoles and their images, which owes nothing to nfpipe's expansion.
    elements_wl, folder = np.outer(scenes.offsets_wl(), [1, 0, 0]), scratch / "images"
    folder.mkdir(exist_ok=True)
    moments = np.array([[0, 0, 1.0], [0, 0, -1.0]])
    pairs = [np.array([own, own - [0, 0.5, 0]]) for own in elements_wl]
    for port, pair in enumerate(pairs, 1):
        (folder / f"farfield [{port}].ffs").write_text(scenes.farfield_text(pair, moments))
    places_wl = random_places(rng, 1, (7, 45))
    responses = np.array(
        [
            [scenes.hertzian_field(pair, moments, place)[2] for pair in pairs]
            for place in places_wl[:, 0]
        ]
    )
    responses /= np.sqrt(np.mean(np.abs(responses) ** 2, axis=1, keepdims=True))
    found = nfpipe.localize(
        observe(responses[:, None], SNR_DB, TRIALS),
        elements_wl * WAVELENGTH_M,
        FREQUENCY_HZ,
        1,
        patterns=nfpipe.read_patterns(folder),
        facing="+y",
    )
    angle_deg = np.degrees(np.arccos(places_wl[..., 0] / np.linalg.norm(places_wl, axis=-1)))
    row("11 dipoles before a mirror, patterns", found, np.abs(found.angle_deg.values - angle_deg))
    header = ["Array", f"Over {GROSS_DEG} deg off", "Of those, flagged", "The rest flagged"]
    show(f"{TRIALS} random scenes at {SNR_DB} dB", header, rows)


def band_scaling() -> None:
    rows = []
    for count in (21, 101, 1001):
        band = np.linspace(0.9, 1.1, count)
        responses = [
            scenes.steering(scenes.offsets_wl() * ratio, [50], [15 * ratio]) for ratio in band
        ]
        scene = np.array([observe(each, SNR_DB, 1, k, 20)[0] for k, each in enumerate(responses)])
        work = partial(
            nfpipe.localize,
            scene,
            scenes.receiver()["positions"],
            FREQUENCY_HZ * band,
            1,
            wideband=True,
        )
        rows.append((count, f"{1e3 * seconds(work, 3) / count:.1f}"))
    show("One wideband scene", ["Frequencies", "ms for each"], rows)


def main(scratch: Path) -> None:
    beside_the_bound(scratch)
    random_scenes(scratch)
    speed(scratch)
    band_scaling()


if __name__ == "__main__":
    one_batch(int(sys.argv[1]), Path(sys.argv[2]))
