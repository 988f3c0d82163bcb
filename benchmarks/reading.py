"""Reading: its speed beside scikit-rf, the memory that large files take, and refusing padding."""

import json
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from skrf.io import Touchstone

from measuring import in_child, seconds, show
from nfpipe.readers.touchstone import read_touchstone

WAVELENGTH_MM = 59.9585
# The elements lie between the monitor's samples, so that the whole grid is interpolated.
MONITOR_MANIFEST = """\
frequency = "5 GHz"
length_unit = "mm"

[array]
component = "Ez"
elements = 11
spacing = "0.5 lambda"
centre = [0.3, 0.3, 0.3]
axis = "x"
"""
REFUSAL = """
import sys
from nfpipe.cli import main
try:
    main(sys.argv[1:])
except SystemExit as stop:
    sys.exit(0 if stop.code else "the padded file was accepted")
"""


def main(scratch: Path) -> None:
    scratch = scratch / "reading"
    speed(sweep(scratch / "small", 1001))
    files = {
        "Touchstone, 12 ports": sweep(scratch / "large", 10_001),
        "Monitor, ASCII": text_monitor(scratch / "text", side=100),
        "Monitor, HDF5": hdf5_monitor(scratch / "hdf5", side=184),
    }
    rows = [
        (name, *measured(path, "-m", "nfpipe", "run", path.parent, "--out", scratch / name))
        for name, path in files.items()
    ]
    for size in (790_000_000, 5_000_000_000):
        path, out = sigmf_recording(scratch / f"sigmf{size}", size), scratch / f"out{size}"
        command = ("-m", "nfpipe", "run", path.parent, "--snapshots", 1000, "--out", out)
        rows.append(("SigMF, with `--snapshots 1000`", *measured(path, *command)))
    path = padded(sweep(scratch / "padded", 11), 900_000_000)
    refusal = measured(path, "-c", REFUSAL, "run", path.parent, "--out", scratch / "refused")
    rows.append(("Touchstone padded with NULs, refused", *refusal))
    show("`nfpipe run` on one large file", ["File", "MB", "Seconds", "Peak MB"], rows)


def speed(path: Path) -> None:
    own_s, peer_s = (seconds(partial(read, path), 7) for read in (read_touchstone, Touchstone))
    show(
        "Reading a Touchstone file of 12 ports and 1,001 frequencies",
        ["nfpipe, ms", "scikit-rf, ms", "Times as fast"],
        [(f"{own_s * 1e3:.0f}", f"{peer_s * 1e3:.0f}", f"{peer_s / own_s:.1f}")],
    )


def measured(path: Path, *arguments: object) -> tuple[str, str, str]:
    elapsed_s, peak_mb, _ = in_child(*arguments)
    return f"{path.stat().st_size / 1e6:.0f}", f"{elapsed_s:.1f}", f"{peak_mb:.0f}"


def sweep(folder: Path, points: int) -> Path:
    in_child("-m", "nfpipe", "simulate", folder, "--points", points)
    return next(folder.glob("*.s12p"))


def padded(path: Path, size: int) -> Path:
    with path.open("r+b") as file:
        file.truncate(size)
    return path


def sigmf_recording(folder: Path, size: int) -> Path:
    """Eight channels. Only its start is on the disk: the rest is a hole, which reads as zeros."""
    folder.mkdir(parents=True)
    (folder / "nfpipe.toml").write_text('[array]\nspacing = "0.5 lambda"\n[[sources]]\n')
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:num_channels": 8, "core:version": "1.2.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 5e9}],
        "annotations": [],
    }
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    distance_wl = np.hypot(6, 5 - 0.5 * np.arange(8))
    random = np.random.default_rng(0).normal(size=(2000, 9, 2)) @ [1, 1j]
    samples = random[:, :1] * np.exp(-2j * np.pi * distance_wl) + 0.1 * random[:, 1:]
    samples.astype("<c8").tofile(path := folder / "a.sigmf-data")
    return padded(path, size)


def cube_of_field(folder: Path, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The mesh line in millimetres, and a spherical wave `(z, y, x)`. Writes the manifest."""
    folder.mkdir(parents=True)
    (folder / "nfpipe.toml").write_text(MONITOR_MANIFEST)
    line_mm = np.linspace(-200, 200, side)
    z, y, x = np.meshgrid(line_mm, line_mm, line_mm, indexing="ij", sparse=True)
    distance_mm = np.sqrt((x - 500) ** 2 + (y - 600) ** 2 + z**2)
    return line_mm, np.exp(-2j * np.pi * distance_mm / WAVELENGTH_MM) / distance_mm


def text_monitor(folder: Path, side: int) -> Path:
    line_mm, wave = cube_of_field(folder, side)
    points_mm = np.meshgrid(line_mm, line_mm, line_mm, indexing="ij")[::-1]
    parts = [weight * part for weight in (0.01, 0.02, 1) for part in (wave.real, wave.imag)]
    titles = [f"{axis} [mm]" for axis in "xyz"]
    titles += [f"E{axis}{part} [V/m]" for axis in "xyz" for part in ("Re", "Im")]
    path = folder / "e-field (f=5) [1].txt"
    table = np.column_stack([column.ravel() for column in (*points_mm, *parts)])
    np.savetxt(path, table, "%16.7g", header=f"{'  '.join(titles)}\n{'-' * 150}", comments="")
    return path


def hdf5_monitor(folder: Path, side: int) -> Path:
    line_mm, wave = cube_of_field(folder, side)
    field = np.zeros(wave.shape, [(axis, [("re", "f4"), ("im", "f4")]) for axis in "xyz"])
    field["z"]["re"], field["z"]["im"] = wave.real, wave.imag
    path = folder / "e-field (f=5) [1].h5"
    with h5py.File(path, "w") as file:
        file["E-Field"] = field
        for axis in "xyz":
            file.create_dataset(f"Mesh line {axis}", data=line_mm).attrs["unit"] = "mm"
    return path
