"""The baselines beside Acoular and the bound, and what nfpipe adds to a user's function."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import nfpipe
import scenes
from measuring import seconds, show
from peers import Acoular

ANGLE_DEG, RANGE_WL, TRIALS = 62.34, 15.27, 1000


def main() -> None:
    wave = scenes.steering(scenes.offsets_wl(), [ANGLE_DEG], [RANGE_WL])
    batch = scenes.observe(wave, 10, TRIALS)
    against_the_bound(batch)
    overhead(batch)
    if find_spec("acoular"):
        beside_acoular(
            scenes.observe(
                scenes.steering(scenes.offsets_wl(), scenes.ANGLE_DEG, scenes.RANGE_WL), 10, 1
            )[0]
        )
    else:
        print("\nAcoular is not installed: it is in the `benchmark` extra.")


def against_the_bound(batch: np.ndarray) -> None:
    bound = nfpipe.crlb(ANGLE_DEG, RANGE_WL * scenes.WAVELENGTH_M, **scenes.receiver(), snr_db=10)
    rows = []
    for method, refine in (("ml", False), ("bartlett", True), ("capon", True), ("omp", False)):
        locate = partial(
            nfpipe.localize, batch, **scenes.receiver(), sources=1, method=method, refine=refine
        )
        found = locate()
        angle_rmse_deg = scenes.rms(found.angle_deg - ANGLE_DEG)
        range_rmse_wl = scenes.rms(found.range_wavelengths - RANGE_WL)
        rows.append(
            (
                f"`{method}`" + ", `--refine`" * refine,
                f"{angle_rmse_deg / bound.angle_std_deg.item():.2f}",
                f"{range_rmse_wl / bound.range_std_wavelengths.item():.2f}",
                f"{1e3 * seconds(locate, 3) / TRIALS:.2f}",
            )
        )
    title = f"One uncoupled source at 10 dB, {TRIALS} trials: RMSE over the bound"
    show(title, ["Method", "Angle", "Range", "ms a scene"], rows)


def overhead(batch: np.ndarray) -> None:
    def idle(scene: nfpipe.Scene) -> dict[str, np.ndarray]:
        ones = np.ones((*scene.snapshots.shape[:-2], 1))
        return {"angle_deg": 60 * ones, "range_m": ones}

    rows = []
    for takes_batches in (False, True):
        method = nfpipe.estimator(partial(idle), batch=takes_batches)
        locate = partial(nfpipe.localize, batch, **scenes.receiver(), sources=1, method=method)
        rows.append((f"`batch={takes_batches}`", f"{1e3 * seconds(locate, 5) / TRIALS:.3f}"))
    show(f"A function that does nothing, in a batch of {TRIALS}", ["", "ms a scene"], rows)


def beside_acoular(snapshots: np.ndarray) -> None:
    """On one scene of three sources. Both spectra are taken relative to their peaks."""
    covariance, rows = snapshots @ snapshots.conj().T / snapshots.shape[1], []
    for method, beamformer in (("bartlett", "BeamformerBase"), ("capon", "BeamformerCapon")):
        ours = nfpipe.spectrum(
            snapshots, **scenes.receiver(), sources=3, method=method, range_step_m=0.03
        )
        points = (
            np.exp(1j * np.radians(ours.angle_deg.values))[:, None] * ours.range_wavelengths.values
        ).ravel()
        peer = Acoular(
            np.outer(scenes.offsets_wl(), [1, 0, 0]),
            np.column_stack([points.real, points.imag, 0 * points.real]),
        )
        theirs, power = (
            peer.spectrum(beamformer, covariance, r_diag=False),
            ours.power.values.ravel(),
        )
        difference_db = 10 * np.log10(power / power.max() * theirs.max() / theirs)
        rows.append(
            (
                f"`{method}`",
                beamformer,
                f"{np.abs(difference_db).max():.1e}",
                power.argmax() == theirs.argmax(),
            )
        )
    header = ["Method", "Acoular", "Largest difference, dB", "Same highest point"]
    show(f"Spectra over {len(points):,} points", header, rows)
