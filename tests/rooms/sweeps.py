"""Sweeps of an uncoupled line among point sources, written as recordings."""

import numpy as np

from helpers import export

C = 299_792_458.0
X_M = (np.arange(11) - 5) * C / 1e10
SWEEP_HZ = np.linspace(4e9, 6e9, 101)
ANGLE_DEG, RANGE_M = 62.0, 0.9
#: Each is an angle, a range and an amplitude.
DIRECT, WALLS = (ANGLE_DEG, RANGE_M, 1), [(115, 2.1, -0.8), (40, 2.9, 0.9), (95, 4.4, 0.7j)]
MANIFEST = """\
frequency = "5 GHz"
{keys}
[array]
elements = {elements}
spacing = "0.5 lambda"
[snapshots]
variable = "s21"
axes = ["frequency", "element", "snapshot"]
frequencies = "f_hz"
[[sources]]
angle = "{angle_deg} deg"
range = "{range_m} m"
"""


def sweep(paths, frequency_hz=SWEEP_HZ, cable_m=0.0, x_m=X_M):
    """`(frequency, element)`."""
    total = 0
    for angle_deg, range_m, amplitude in paths:
        distance_m = np.abs(range_m * np.exp(1j * np.radians(angle_deg)) - x_m)
        delay_s = (distance_m + cable_m) / C
        total = (
            total + amplitude * np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s)) / distance_m
        )
    return total


def recording(folder, values, frequency_hz=SWEEP_HZ, truth=DIRECT, keys=""):
    export(
        folder,
        {},
        MANIFEST.format(keys=keys, elements=values.shape[1], angle_deg=truth[0], range_m=truth[1]),
    )
    np.savez(folder / "take.npz", s21=np.atleast_3d(values), f_hz=frequency_hz)
    return folder
