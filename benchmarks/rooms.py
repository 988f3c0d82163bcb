"""Random rooms with noise: no gate, scikit-rf's gate, --gate, --echoes and the method toa."""

import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skrf
import xarray as xr
from skrf.time import time_gate

import nfpipe
from measuring import show
from nfpipe.simulate import solvers
from nfpipe.simulate.antenna import Antenna
from nfpipe.simulate.positions import BY_ANGLE, SourcePosition
from nfpipe.simulate.room import Room
from nfpipe.simulate.scene import SimulatedScene

CENTRE_HZ, ELEMENTS, SNR_DB = 5e9, 11, 40
WAVELENGTH_M = 299_792_458 / CENTRE_HZ
ANTENNA = Antenna(CENTRE_HZ, "line", ELEMENTS, WAVELENGTH_M / 2)
CABLE_S = 12e-9
#: How far the floor is below the antennas, in metres.
KINDS = {"Rooms": (0.7, 1.4), "Rooms with a bench": (0.15, 0.35)}
MANIFEST = """\
frequency = "5 GHz"
[array]
spacing = "0.5 lambda"
[[sources]]
port = 12
"""


def random_scene(generator: np.random.Generator, below_m: tuple[float, float]) -> SimulatedScene:
    """The paper's line. Each other wall is 0.6 to 3 m beyond both the array and the source."""
    place = np.array([generator.uniform(35, 145), generator.uniform(0.5, 1.5)])
    source = SourcePosition(BY_ANGLE, place)
    low_m = np.minimum(source.point_m(), 0) - generator.uniform(0.6, 3, 3)
    high_m = np.maximum(source.point_m(), 0) + generator.uniform(0.6, 3, 3)
    low_m[2] = -generator.uniform(*below_m)
    reflection = generator.uniform(0.3, 0.8)
    room = Room(tuple(low_m / WAVELENGTH_M), tuple(high_m / WAVELENGTH_M), reflection, 3)
    return SimulatedScene(ANTENNA, (source,), "hertzian", 201, 0.4, room=room)


def measured(scene: SimulatedScene, generator: np.random.Generator) -> skrf.Network:
    """With a cable, two resonant antennas, and noise `SNR_DB` below the mean response."""
    ratios = scene.frequency_ratios()
    s = np.array([solvers.s_matrix(scene, ratio) for ratio in ratios])
    common = (
        np.exp(-2j * np.pi * CENTRE_HZ * ratios * CABLE_S) / (1 + 3j * (ratios - 1 / ratios)) ** 2
    )
    response = s[:, :-1, -1] * common[:, None]
    noise = generator.normal(size=(*response.shape, 2)) @ [1, 1j] / np.sqrt(2)
    s[:, :-1, -1] = response + noise * np.sqrt(np.mean(abs(response) ** 2)) * 10 ** (-SNR_DB / 20)
    return skrf.Network(f=CENTRE_HZ * ratios, f_unit="Hz", s=s)


def exported(folder: Path, network: skrf.Network, truth: str = "") -> Path:
    folder.mkdir(parents=True)
    network.write_touchstone("run", folder)
    (folder / "nfpipe.toml").write_text(MANIFEST + truth)
    return folder


def by_scikit_rf(network: skrf.Network) -> xr.Dataset:
    """`time_gate` on each element, with its own choice of gate, and then ml."""
    middle = len(network.f) // 2
    gated = [
        time_gate(skrf.Network(frequency=network.frequency, s=own), t_unit="ns").s[middle, 0]
        for own in network.s[:, :-1, -1].T
    ]
    positions_m = ANTENNA.points_wl() * WAVELENGTH_M
    s_matrix = network.s[middle, :-1, :-1]
    return nfpipe.localize(
        np.array(gated), positions_m, CENTRE_HZ, 1, s_matrix=s_matrix, advise=False
    )


def delay_calibration(scratch: Path, generator: np.random.Generator) -> object:
    """From one run in a room of its own."""
    source = SourcePosition(BY_ANGLE, np.array([80, 1.0]))
    room = Room((-40, -30, -20), (50, 60, 25), 0.5, 3)
    scene = replace(random_scene(generator, (1, 1)), sources=(source,), room=room)
    truth = 'angle = "80 deg"\nrange = "1 m"\n'
    return nfpipe.calibrate(
        exported(scratch / "known", measured(scene, generator), truth), model="delay"
    )


def main(scratch: Path, rooms: int = 30, seed: int = 2026) -> None:
    warnings.simplefilter("ignore")
    generator, scratch = np.random.default_rng(seed), scratch / "rooms"
    calibration = delay_calibration(scratch, generator)

    def located(
        folder: Path, whole_band: bool = False, gate: bool = True, **options: object
    ) -> xr.Dataset:
        cube = nfpipe.ingest(folder, gate=gate, whole_band=whole_band)
        return nfpipe.localize(cube, advise=False, **options)

    ways = {
        "One frequency": lambda folder, _: located(folder, gate=False),
        "scikit-rf's `time_gate`": lambda _, network: by_scikit_rf(network),
        "`--gate`": lambda folder, _: located(folder),
        "`--echoes`": lambda folder, _: located(folder, True, echoes=True),
        "`toa`": lambda folder, _: located(folder, True, method="toa", calibration=calibration),
    }
    for kind, below_m in KINDS.items():
        outcomes: dict[str, list] = {name: [] for name in ways}
        for number in range(rooms):
            scene = random_scene(generator, below_m)
            network, range_m = measured(scene, generator), scene.sources[0].values[1]
            folder = exported(scratch / f"{kind} {number}", network)
            for name, way in ways.items():
                started = time.process_time()
                found = way(folder, network)
                shares = (
                    np.array([found.range_m.item() - range_m, found.range_std_m.item()]) / range_m
                )
                outcomes[name].append([*np.abs(shares), time.process_time() - started])
        show(
            f"{kind}: range error in {rooms} random rooms, at {SNR_DB} dB SNR",
            ["", "Median", "90%", "Worst", "Median standard error", "Covered", "CPU seconds"],
            (_row(name, *np.transpose(own)) for name, own in outcomes.items()),
        )


def _row(name: str, error: np.ndarray, std: np.ndarray, seconds: np.ndarray) -> list[str]:
    shares = [*np.quantile(error, [0.5, 0.9, 1]), np.median(std)]
    covered = f"{np.mean(error < 1.96 * std):.0%}"
    return [name, *(f"{100 * each:.3g}%" for each in shares), covered, f"{np.median(seconds):.2f}"]
