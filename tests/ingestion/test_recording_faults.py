"""Faults in the samples themselves. Each must be mended, or named with its fix."""

import re

import numpy as np
import pytest

import nfpipe
from helpers import export, ingest, refusal
from radios import ARRAY, BARE, POINTS_M, X, assert_locates, noise, received, tone

FILES = BARE + 'files = "ch*"\n[snapshots]\n'
BINS = ARRAY + '[snapshots]\nvariable = "h"\nfrequencies = "f"\n'
BINS += 'axes = ["frequency", "element", "snapshot"]'
BINS_HZ = 915e6 + 1e6 * np.arange(12)


def channel_files(suffix, dtype, header=b""):
    counts = np.round(40 * X.view("f4")).astype(int).astype(dtype)
    return {f"ch{index}.{suffix}": header + row.tobytes() for index, row in enumerate(counts)}


def follow_advice(folder, key):
    advice = re.search(rf"{key} = \S+", ingest(folder)[1])[0]
    assert not assert_locates(export(folder, {}, FILES + advice))[1]
    return advice


def notes_of(folder, values):
    np.save(folder / "a.npy", values)
    return ingest(export(folder, {}, BARE + "elements = 6"))[1]


def subcarriers():
    return np.array([received(noise(20, seed=k), hertz) for k, hertz in enumerate(BINS_HZ)])


def test_a_header_is_named_with_its_size(folder):
    header = np.array([2e6, 915e6], "<u8").tobytes()
    export(folder, channel_files("cs16", "<i2", header), FILES)
    assert follow_advice(folder, "header_bytes") == "header_bytes = 16"


def test_a_spike_is_named_where_it_is_used(folder):
    values = X.copy()
    values[2, [170, 171]] = 30
    assert "counted from 0: 170, 171" in notes_of(folder, values)
    assert not ingest(folder, snapshots=170)[1]


@pytest.mark.parametrize(
    ("suffix", "dtype", "right"), [("cu8", "i1", "ci8"), ("cs8", "u1", "cu8"), ("cs8", "i1", None)]
)
def test_the_wrong_signedness_is_named(folder, suffix, dtype, right):
    files = channel_files(suffix, "i1")
    if dtype == "u1":
        files = {name: bytes(byte ^ 128 for byte in data) for name, data in files.items()}
    export(folder, files, FILES)
    if right:
        assert follow_advice(folder, "dtype") == f'dtype = "{right}"'
    else:
        assert not ingest(folder)[1]


@pytest.mark.parametrize(("smoothing", "lag"), [(1, 1), (10, 1), (1, -40)])
def test_late_channels_are_named(folder, smoothing, lag):
    values = received(np.convolve(noise(1000), np.ones(smoothing), "same"))
    values[4:] = np.roll(values[4:], lag, axis=1)
    when = "late" if lag > 0 else "early"
    assert f"channel(s) 5, 6 are {abs(lag)} sample(s) {when}" in notes_of(folder, values)


@pytest.mark.parametrize(
    "waveforms",
    [
        (tone(1e5), tone(9e5)),
        (noise(400, seed=1), noise(400, seed=2)),
        [np.convolve(noise(400, seed=k), np.ones(12), "same") * tone(k * 2e6) for k in (0, 1)],
    ],
    ids=["tones", "white", "two bands"],
)
def test_two_sources_are_neither_a_lag_nor_outliers(folder, waveforms):
    assert not notes_of(folder, received(waveforms[0]) + received(waveforms[1], angle_deg=100))


@pytest.mark.parametrize(
    "filler",
    [0, 13 - 1j, 9 * noise(6, 1), 9 * noise(20)],
    ids=["zero", "constant", "in time", "across the array"],
)
def test_unused_subcarriers_are_left_out(folder, filler):
    values = subcarriers()
    values[[0, 6]] = filler
    np.savez(folder / "a.npz", h=values, f=BINS_HZ)
    cube, notes = assert_locates(export(folder, {}, BINS))
    np.testing.assert_allclose(cube.frequency, np.delete(BINS_HZ, [0, 6]))
    assert "left out 2 of the frequencies" in notes
    assert "a constant at 921 MHz" in refusal(folder, frequency="921 MHz")


def test_a_far_stronger_subcarrier_is_named(folder):
    values = subcarriers()
    values[3] *= 30
    np.savez(folder / "a.npz", h=values, f=BINS_HZ)
    assert "alone: 918 MHz" in ingest(export(folder, {}, BINS))[1]


def test_a_frequency_without_noise_does_not_decide_a_wideband_fit():
    values = subcarriers()
    values[4] = 13
    found = nfpipe.localize(
        values, positions=POINTS_M[:, 0], frequency=BINS_HZ, sources=1, method="ml", wideband=True
    )
    assert found.angle_deg.item() == pytest.approx(40, abs=0.05)
