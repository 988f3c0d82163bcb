"""What `nfpipe study paper` does not cover: coverage, counts, coherence and random scenes."""

import numpy as np

import nfpipe
import scenes
from measuring import show

TRIALS = 500
GROSS_DEG = 2


def reference_scene() -> None:
    batch = scenes.observe(scenes.reference(), 10, TRIALS)
    truth = scenes.ANGLE_DEG, scenes.RANGE_WL * scenes.WAVELENGTH_M
    bound = nfpipe.crlb(
        *truth, **scenes.receiver(), snr_db=10, coupling="toeplitz", coefficients=scenes.COUPLING
    )
    rows = []
    for coupling in ("toeplitz", "auto"):
        found = nfpipe.localize(batch, **scenes.receiver(), sources=3, coupling=coupling)
        pairs = [
            (found.angle_deg - truth[0], "angle_std_deg"),
            (found.range_m - truth[1], "range_std_m"),
        ]
        ratios = (f"{scenes.rms(error) / scenes.rms(bound[std]):.2f}" for error, std in pairs)
        covered = (f"{float((abs(error) < 1.96 * found[std]).mean()):.1%}" for error, std in pairs)
        rows.append(
            (f"`{coupling}` at 10 dB: RMSE over the bound, angle and range", ", ".join(ratios))
        )
        rows.append(
            (f"`{coupling}` at 10 dB: 95% intervals that cover the truth", ", ".join(covered))
        )
    counts = nfpipe.localize(batch, **scenes.receiver(), coupling="toeplitz").source_count
    rows.append(("Source count right at 10 dB", f"{float((counts == 3).mean()):.1%}"))

    first, second, third = scenes.reference()
    coherent = scenes.observe(np.array([first + second, third]), 15, TRIALS)
    found = nfpipe.localize(coherent, **scenes.receiver(), sources=3, coupling="toeplitz")
    near = (abs(found.angle_deg - scenes.ANGLE_DEG) < GROSS_DEG).all("source")
    rows.append(
        ("Sources 1 and 2 coherent at 15 dB: all within 2 deg", f"{float(near.mean()):.1%}")
    )
    show(f"`ml` on the reference scene, {TRIALS} trials", ["", "Measured"], rows)


def random_scenes() -> None:
    rows = []
    for elements in (7, 11, 24, 64):
        row: list[object] = [elements]
        for sources in (1, 2, 3, 4):
            angle_deg, _, responses = scenes.random_scenes(elements, sources, TRIALS)
            batch = scenes.observe(responses, 10, TRIALS)
            found = nfpipe.localize(
                batch, **scenes.receiver(elements), sources=sources, coupling="toeplitz"
            )
            gross = (abs(found.angle_deg - angle_deg) > GROSS_DEG).any("source").values
            flagged = (found["flags"] != "").any("source").values
            row.append(f"{gross.sum()} ({(gross & flagged).sum()}), {flagged[~gross].mean():.0%}")
        rows.append(row)
    title = (
        f"Of {TRIALS} random scenes at 10 dB: gross errors (of which flagged), and the share of "
        "the rest that are flagged"
    )
    show(title, ["Elements", "1 source", "2", "3", "4"], rows)


def coarse_against_exhaustive() -> None:
    rows = []
    for method in ("imop", "tsrare", "tsmnsl", "music2d"):
        row = [f"`{method}`"]
        for snr_db in (0, 10):
            batch = scenes.observe(scenes.reference(), snr_db, 200)
            coarse, full = (
                nfpipe.localize(
                    batch, **scenes.receiver(), sources=3, method=method, exhaustive=flag
                )
                for flag in (False, True)
            )
            same = ((coarse.angle_deg == full.angle_deg) & (coarse.range_m == full.range_m)).all(
                "source"
            )
            row.append(f"{float(same.mean()):.1%}")
        rows.append(row)
    show(
        "Trials of 200 in which the default search finds the exhaustive one's points",
        ["Method", "0 dB", "10 dB"],
        rows,
    )
