"""Choosing the signal inside a recording, and reading no more than that."""

import re
import tracemalloc

import h5py
import numpy as np
import pytest

from helpers import export, ingest, refusal
from nfpipe.ingestion.responses import recordings
from nfpipe.store import stamps
from radios import ARRAY, BARE, X, assert_locates, noise, received, tone, write_sigmf

TABLE = BARE + "elements = 6\n[snapshots]\n"
COUNTS = np.round(100 * np.stack([X.real, X.imag], axis=-1).swapaxes(0, 1))
OFF_CENTRE = received(tone(6e6), 921e6)


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["meas/x"] = values
        file["meas/x"].attrs.update(sample_freq=20e6, angle=40)


@pytest.mark.parametrize(
    ("name", "save", "keys"),
    [
        ("a.npy", lambda path: np.save(path, X), ""),
        ("a.npy", lambda path: np.save(path, X.T[None]), ""),
        ("a.npy", lambda path: np.save(path, np.stack([X.real, X.imag])), ""),
        ("a.npy", lambda path: np.save(path, X.view("f4")), 'iq = "interleaved"'),
        (
            "a.npy",
            lambda path: np.save(path, X.reshape(6, 25, 16).transpose(2, 0, 1)),
            'axes = ["snapshot", "element", "frame"]',
        ),
        ("a.npz", lambda path: np.savez(path, x=X), ""),
        ("a.h5", lambda path: save_hdf5(path, X.T), 'variable = "/meas/x"'),
        ("a.cf32", lambda path: X.T.tofile(path), "channels = 6"),
    ],
)
def test_a_range_of_samples_in_any_format(folder, monkeypatch, name, save, keys):
    monkeypatch.setattr(recordings, "_BLOCK_VALUES", 300)
    save(folder / name)
    cube, _ = ingest(export(folder, {}, f'{TABLE}samples = "37..301"\n{keys}'), snapshots=200)
    np.testing.assert_array_equal(cube.snapshots[0], X[:, 37:237])


@pytest.mark.parametrize(
    ("dtype", "stored", "zero"), [("ci8", "i1", 0), ("ci16_be", ">i2", 0), ("cu8", "u1", 127.5)]
)
def test_bare_samples_under_any_name(folder, dtype, stored, zero):
    counts = np.floor(COUNTS + zero).astype(stored)
    expected = (counts - zero).swapaxes(0, 1) @ [1, 1j]
    keys = f'[snapshots]\ndtype = "{dtype}"\nheader_bytes = 3\n'
    files = {f"ch{index}.raw": b"hdr" + counts[:, index].tobytes() for index in range(6)}
    manifest = BARE + 'files = "ch*"\n'
    assert "dtype = " in refusal(export(folder / "each", files, manifest))
    cube, _ = ingest(export(folder / "each", {}, manifest + keys))
    np.testing.assert_array_equal(cube.snapshots[0], expected)
    files = {"a.0": b"hdr" + counts.tobytes(), "photo.png": bytes(range(256))}
    cube, _ = ingest(export(folder / "one", files, BARE + keys + "channels = 6"))
    np.testing.assert_array_equal(cube.snapshots[0], expected)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "snapshots.channels"),
        ("channels = 7", "in the middle of a sample"),
        ("channels = 4", "snapshots.channels"),
        ("channels = 6\nheader_bytes = 100000", "header_bytes"),
        ('channels = 6\ndtype = "cf16"', "Choose from: cf32"),
        ('channels = 6\nsamples = "300..401"', '"0..400"'),
        ("channels = 6\nsamples = [5, 5]", "empty"),
        ("channels = 6\nsamples = 100", "both ends"),
        ('channels = 6\nband = "920..921 MHz"', "snapshots.sample_rate"),
        ('channels = 6\nband = "920..930 MHz"\nsample_rate = 20e6', "covers only 905..925 MHz"),
        ('channels = 6\nband = "1..2 kHz"\nsample_rate = 20e6', "narrower than the 50 kHz"),
    ],
)
def test_a_wrong_key_is_named(folder, keys, words):
    assert words in refusal(export(folder, {"a.cf32": X.T.tobytes()}, TABLE + keys))


def test_hdf5_attributes_are_parameters_and_a_stray_file_is_no_run(folder):
    save_hdf5(folder / "a.h5", OFF_CENTRE)
    manifest = BARE + '[[sources]]\nangle = "{angle} deg"\nrange = "2 m"'
    assert "lies at 921 MHz" in ingest(export(folder, {}, manifest))[1]
    np.save(folder / "b.npy", X)
    cube, notes = ingest(export(folder, {}, BARE))
    assert cube.run == "b" and "a.h5" in notes


def test_an_annotation_that_the_spectrum_confirms_gives_the_frequency(folder):
    edges = {"core:freq_lower_edge": 920.95e6, "core:freq_upper_edge": 921.05e6}
    write_sigmf(folder / "a", OFF_CENTRE, annotations=[(0, 400, edges)])
    assert "used 921 MHz" in assert_locates(export(folder, {}, ARRAY))[1]
    write_sigmf(folder / "a", received(tone(0)), annotations=[(0, 400, edges)])
    assert 'band = "920.95..921.05 MHz"' in assert_locates(folder)[1]


def test_a_signal_off_the_tuned_frequency_is_named_with_its_band(folder):
    write_sigmf(folder / "a", OFF_CENTRE)
    notes = ingest(export(folder, {}, ARRAY))[1]
    assert "lies at 921 MHz" in notes
    assert not assert_locates(folder, frequency="921 MHz")[1]
    advice = re.search('band = ".*?"', notes)[0]
    assert not assert_locates(export(folder, {}, f"{ARRAY}[snapshots]\n{advice}"))[1]


def test_a_signal_that_starts_late_is_checked_too(folder):
    write_sigmf(folder / "a", received(tone(6e6, 34_000) * (np.arange(34_000) > 20_000), 921e6))
    assert "lies at 921 MHz" in ingest(export(folder, {}, ARRAY))[1]


def test_without_a_sample_rate_the_offset_is_named_as_a_fraction(folder):
    files = {"a.cf32": OFF_CENTRE.T.tobytes()}
    assert "+0.30 times the sample rate" in ingest(export(folder, files, TABLE + "channels = 6"))[1]


@pytest.mark.parametrize(
    ("conjugate", "keys"),
    [
        (False, 'band = "920.5MHz..921.5MHz"'),
        (False, 'band = ["5.5 MHz", "6.5 MHz"]'),
        (True, 'band = "920.5..921.5 MHz"\ntime_convention = "exp(-jwt)"'),
    ],
)
def test_a_band_leaves_out_a_far_stronger_neighbour(folder, monkeypatch, conjugate, keys):
    monkeypatch.setattr(recordings, "_BLOCK_VALUES", 6000)
    values = received(tone(6e6, 4000), 921e6) + received(300 * tone(3.013e6, 4000), 918e6, 110)
    np.save(folder / "a.npy", values.conj() if conjugate else values)
    export(folder, {}, f'{TABLE}sample_rate = "20 MHz"\n{keys}')
    cube, notes = assert_locates(folder, snapshots=120)
    assert cube.frequency.item() == pytest.approx(921e6) and cube.snapshots.shape[-1] == 120
    assert not notes


def test_a_band_keeps_white_noise_white(folder):
    write_sigmf(folder / "a", noise(6, 8000))
    cube, _ = ingest(export(folder, {}, ARRAY + '[snapshots]\nband = "-3..-1 MHz"'))
    values = cube.snapshots.values[0]
    assert values.shape[1] == pytest.approx(800, abs=1)
    assert abs(np.vdot(values[:, 1:], values[:, :-1])) < 0.05 * np.vdot(values, values).real


@pytest.mark.skipif("sys.platform == 'win32'", reason="needs sparse files")
def test_only_the_wanted_part_of_a_vast_file_is_read(folder, monkeypatch):
    write_sigmf(folder / "a", X)
    export(folder, {}, ARRAY)
    hashed = []
    monkeypatch.setattr(stamps, "_checked_sha256", lambda path, _: hashed.append(path) or "")
    data_path = folder / "a.sigmf-data"
    try:
        with data_path.open("r+b") as file:
            file.truncate(48 * 110_000_000)
        assert "--snapshots" in refusal(folder) and not hashed
        tracemalloc.start()
        cube, notes = ingest(folder, snapshots=400)
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()
        data_path.unlink()
    np.testing.assert_array_equal(cube.snapshots[0], X)
    assert "core:sha512 is not checked" in notes and data_path not in hashed
