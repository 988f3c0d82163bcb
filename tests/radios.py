"""What a bank of receivers records of one source, and the files that it writes."""

import numpy as np
import pytest
from sigmf import SigMFCollection, SigMFFile

import nfpipe
from helpers import ingest

TUNED_HZ, RATE_HZ = 915e6, 20e6
POINTS_M = np.outer(0.15 * (np.arange(6) - 2.5), [1, 0, 0])
GEOMETRY = [{"point": point} for point in POINTS_M.tolist()]
ARRAY = '[array]\nspacing = "0.15 m"\n'
BARE = f'frequency = "915 MHz"\n{ARRAY}'


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def tone(offset_hz, length=400):
    return np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(length))


def received(waveform, hertz=TUNED_HZ, angle_deg=40, noise_rms=0.003):
    """`(element, sample)` of a source at 2 m."""
    angle = np.radians(angle_deg)
    distance_m = np.linalg.norm(POINTS_M - 2 * np.array([np.cos(angle), np.sin(angle), 0]), axis=1)
    values = np.outer(np.exp(-2j * np.pi * hertz / 299_792_458 * distance_m) / distance_m, waveform)
    return (values + noise_rms * noise(*values.shape, seed=round(hertz) + 1)).astype("c8")


X = received(noise(400))


def write_sigmf(path, values, captures=None, annotations=(), **fields):
    """By SigMF's own library. `core__offset` stands for `core:offset`."""
    data_path, values = path.with_suffix(".sigmf-data"), np.atleast_2d(values)
    values.T.astype("<c8").tofile(data_path)
    info = {"core:datatype": "cf32_le", "core:num_channels": len(values)}
    info |= {"core:sample_rate": RATE_HZ} | {k.replace("__", ":"): v for k, v in fields.items()}
    info["core:extensions"] = [{"name": "spatial", "version": "1.0.0", "optional": False}]
    recording = SigMFFile(data_file=data_path, global_info=info)
    for start, capture in (captures or {0: {}}).items():
        recording.add_capture(start, {"core:frequency": TUNED_HZ} | capture)
    for start, length, annotation in annotations:
        recording.add_annotation(start, length, annotation)
    recording.tofile(path, skip_validate=True, overwrite=True)
    return recording


def write_collection(folder, names, **fields):
    collection = SigMFCollection([f"{name}.sigmf-meta" for name in names], base_path=folder)
    for key, value in fields.items():
        collection.set_collection_field(key.replace("__", ":"), value)
    collection.tofile(folder / "array")


def assert_locates(folder, angle_deg=40, **options):
    cube, notes = ingest(folder, **options)
    found = nfpipe.localize(cube, sources=1, method="ml", wideband=cube.frequency.size > 1)
    assert found.angle_deg.item() == pytest.approx(angle_deg, abs=0.05)
    assert found.range_m.item() == pytest.approx(2, rel=0.03)
    return cube, notes
