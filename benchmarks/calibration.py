"""What a calibration does for measured arrays, and for a made-up one whose bound is known.

The measured sets lie beside the checkout, and are skipped when they are absent.
aalto: Laakso et al., "Near-field localization using machine learning: an empirical study", 2021.
techtile: the Techtile testbed of DRAMCO, KU Leuven.
"""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

import nfpipe
from measuring import in_child, show
from nfpipe.model.waveforms import draw_snapshots, noise_power_for
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

MEASURED = Path(__file__).parents[2] / "shared" / "measured"
FREQUENCY_HZ = 5e9
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / FREQUENCY_HZ
SNAPSHOTS, SNR_DB = 200, 20
LINE_M = np.outer(np.arange(-5, 6), [WAVELENGTH_M / 2, 0, 0])
PANEL_M = WAVELENGTH_M / 2 * np.array([(x - 2.5, 0, z - 2) for x in range(6) for z in range(5)])


@dataclass(frozen=True)
class FlawedArray:
    """Isotropic elements with unequal channels, which are not quite where they are listed."""

    listed_m: np.ndarray  # (element, 3)
    true_m: np.ndarray
    gains: np.ndarray

    @classmethod
    def drawn(cls, rng: np.random.Generator, listed_m: np.ndarray, shift_wl: float = 0.05) -> Self:
        """Gains spread by 2 dB with any phase, and shifts by `shift_wl` along each axis."""
        size = len(listed_m)
        gains = 10 ** (rng.normal(0, 2, size) / 20) * np.exp(2j * np.pi * rng.random(size))
        return cls(listed_m, listed_m + rng.normal(0, shift_wl * WAVELENGTH_M, (size, 3)), gains)

    def response(self, points_m: np.ndarray, frequency_hz: float = FREQUENCY_HZ) -> np.ndarray:
        """`(source, element)`, of unit mean power."""
        distance_m = np.linalg.norm(points_m[:, None] - self.true_m, axis=-1)
        phase_rad = -2 * np.pi * distance_m * frequency_hz / SPEED_OF_LIGHT_M_S
        waves = self.gains * np.exp(1j * phase_rad) / distance_m
        return waves / np.sqrt(np.mean(np.abs(waves) ** 2, axis=-1, keepdims=True))

    def record(
        self,
        rng: np.random.Generator,
        points_m: np.ndarray,
        snapshots: int = SNAPSHOTS,
        frequency_hz: float = FREQUENCY_HZ,
    ) -> np.ndarray:
        """`(run, element, snapshot)`, with one source in each run."""
        responses = self.response(points_m, frequency_hz)[..., None]
        return draw_snapshots(rng, responses, snapshots, noise_power_for(responses, SNR_DB))

    def bound_m2(self, points_m: np.ndarray, dimensions: int) -> np.ndarray:
        """The bound `(source, axis, axis)` on the first axes of a position, for the true array."""
        steps_m = 1e-6 * np.eye(3)[:dimensions]
        waves = self.response(points_m)[:, None]
        ahead, behind = ([self.response(points_m + s * step) for step in steps_m] for s in (1, -1))
        slopes = np.stack(np.subtract(ahead, behind), axis=1) / 2e-6
        size, snr = len(self.gains), 10 ** (SNR_DB / 10)
        slopes -= (slopes @ waves.conj().mT) * waves / size
        gain = 2 * SNAPSHOTS * snr * size * snr / (1 + size * snr)
        return np.linalg.inv(gain * (slopes.conj() @ slopes.mT).real)


def places_m(rng: np.random.Generator, count: int, is_line: bool = True) -> np.ndarray:
    """`(place, 3)` in front of either array, and well inside its Fresnel region."""
    angle_rad = np.radians(rng.uniform(40, 140, count))
    lift_rad = np.radians(rng.uniform(-40, 40, count)) * (not is_line)
    range_m = WAVELENGTH_M * (rng.uniform(8, 30, count) if is_line else rng.uniform(5, 14, count))
    away = np.sin(angle_rad) * np.array([np.cos(lift_rad), np.sin(lift_rad)])
    return (range_m * np.array([np.cos(angle_rad), *away])).T


def errors_over_bound(seed: int, listed_m: np.ndarray, trials: int) -> tuple[str, np.ndarray]:
    """The model chosen from 30 runs; RMSE over bound in angle and range; and their coverage."""
    rng, is_line = np.random.default_rng(seed), not listed_m[:, 2].any()
    array, facing = FlawedArray.drawn(rng, listed_m), None if is_line else "+y"
    known_m, points_m = places_m(rng, 30, is_line), places_m(rng, trials, is_line)
    known = array.record(rng, known_m)
    calibration = nfpipe.calibrate(known, listed_m, FREQUENCY_HZ, known_m, facing=facing)
    runs = array.record(rng, points_m)
    found = nfpipe.localize(runs, listed_m, FREQUENCY_HZ, 1, facing=facing, calibration=calibration)

    range_m = np.linalg.norm(points_m, axis=1)
    rays, dimensions = points_m / range_m[:, None], 2 if is_line else 3
    turns = (rays[:, :1] * rays - [1, 0, 0]) / np.sqrt(1 - rays[:, :1] ** 2)
    slopes = np.array([np.degrees(turns / range_m[:, None]), rays])[..., :dimensions]
    bound = np.einsum("ksa,sab,ksb->k", slopes, array.bound_m2(points_m, dimensions), slopes)
    truth = np.array([np.degrees(np.arccos(rays[:, 0])), range_m])
    errors = np.array([found.angle_deg, found.range_m])[..., 0] - truth
    is_covered = np.abs(errors) < 1.96 * np.array([found.angle_std_deg, found.range_std_m])[..., 0]
    ratios = np.sqrt((errors**2).sum(axis=1) / bound)
    return calibration.model, np.concatenate([ratios, is_covered.mean(axis=1)])


def synthetic(arrays: int = 10, trials: int = 500) -> None:
    rows = []
    for name, listed_m in (("Line of 11", LINE_M), ("Panel of 6 x 5", PANEL_M)):
        models, figures = zip(
            *(errors_over_bound(seed, listed_m, trials) for seed in range(arrays)), strict=True
        )
        mean, worst = np.mean(figures, axis=0), np.max(figures, axis=0)
        ratios = (f"{mean[k]:.2f} (worst {worst[k]:.2f})" for k in (0, 1))
        rows.append([name, ", ".join(sorted(set(models))), *ratios, f"{mean[2:].mean():.0%}"])
    show(
        f"Random gains, and positions off by 0.05 wavelengths; 30 runs at {SNR_DB} dB; "
        f"{arrays} arrays",
        ["Array", "Model", "Angle RMSE / bound", "Range RMSE / bound", "In 95% intervals"],
        rows,
    )


class Scores:
    """The `ml` rows of a report."""

    def __init__(self, rows: list[dict]) -> None:
        self.rows = [row for row in rows if row["method"] == "ml"]
        self.is_flagged = np.array([bool(row["flags"]) for row in self.rows])

    def __getitem__(self, key: str) -> np.ndarray:
        return np.array([row[key] for row in self.rows], float)

    def error(self, *keys: str) -> np.ndarray:
        return np.linalg.norm([self[key] - self[f"true_{key}"] for key in keys], axis=0)

    def covered(self, std: str, *keys: str) -> str:
        return f"{np.mean(self.error(*keys) < 1.96 * self[std]):.0%}"

    def flagged(self, rows: np.ndarray) -> str:
        return f"{self.is_flagged[rows].sum()} of {rows.sum()}"


def of_line(scores: Scores) -> dict[str, str]:
    angle_deg, is_near = scores.error("angle_deg"), scores["true_range_m"] <= 1.5
    return {
        "Median angle error": f"{np.median(angle_deg):.2f} deg",
        "Median range error within 1.5 m": f"{np.median(scores.error('range_m')[is_near]):.3f} m",
        "Angles in 95% intervals": scores.covered("angle_std_deg", "angle_deg"),
        "Ranges in 95% intervals": scores.covered("range_std_m", "range_m"),
        "Flagged, over 5 deg off": scores.flagged(angle_deg > 5),
        "Flagged, within 2 deg": scores.flagged(angle_deg <= 2),
    }


def of_ceiling(scores: Scores) -> dict[str, str]:
    error_m = scores.error("x_m", "y_m", "z_m")
    return {
        "Median position error": f"{np.median(error_m):.3f} m",
        "Within 10 cm": f"{np.mean(error_m <= 0.1):.0%}",
        "In 95% intervals": scores.covered("position_std_m", "x_m", "y_m", "z_m"),
        "Flagged, over 30 cm off": scores.flagged(error_m > 0.3),
        "Flagged, within 10 cm": scores.flagged(error_m <= 0.1),
    }


def measured(name: str, scratch: Path) -> None:
    if not (folder := MEASURED / name).is_dir():
        print(f"\n{folder} is absent, so it is skipped.")
        return
    describe, rows = of_line if name == "aalto" else of_ceiling, []
    for model, known, scored in (
        (None, "", "test"),
        ("gains", "calibration", "test"),
        ("auto", "calibration", "test"),
        ("auto", "test", "calibration"),
    ):
        out, options = scratch / f"{name}-{model}-{scored}", []
        row = {"Learnt from": f"`{known}`" if known else "nothing", "Model": "", "Calibrating": ""}
        if model:
            options = ["--calibration", file := out.with_suffix(".h5")]
            command = ["calibrate", folder / known, "--to", file, "--model", model, "--json"]
            seconds, _, text = in_child("-m", "nfpipe", *command)
            row |= {"Model": json.loads(text)["model"], "Calibrating": f"{seconds:.0f} s"}
        command = ["run", folder / scored, "--out", out, "--json", *options]
        seconds, _, text = in_child("-m", "nfpipe", *command)
        rows.append(row | {"Scoring": f"{seconds:.0f} s"} | describe(Scores(json.loads(text))))
    show(f"{name}, scored on the other half", list(rows[0]), (row.values() for row in rows))


def main(scratch: Path) -> None:
    synthetic()
    measured("aalto", scratch)
    measured("techtile", scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
