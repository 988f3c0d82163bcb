"""SigMF as its own library writes it."""

import json
import tarfile

import numpy as np
import pytest
import sigmf

from helpers import cli, export, ingest, refusal
from radios import (
    ARRAY,
    GEOMETRY,
    POINTS_M,
    X,
    assert_locates,
    noise,
    write_collection,
    write_sigmf,
)

FILES = ARRAY + 'files = "rx*"\n'
NAMES = [f"rx{index}" for index in range(6)]


def assert_reads(folder, manifest, expected=X):
    cube, notes = ingest(export(folder, {}, manifest))
    np.testing.assert_allclose(cube.snapshots[0], expected, atol=1e-6)
    return notes


def write_channels(folder):
    for name, row in zip(NAMES, X, strict=True):
        write_sigmf(folder / name, row)


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_archives(tmp_path, folder, suffix):
    path = folder / f"a.sigmf{suffix}"
    write_sigmf(tmp_path / "a", X).archive(path)
    theirs = sigmf.fromfile(path).read_samples().T
    assert not assert_reads(folder, ARRAY + '[snapshots]\nsamples = "7..90"', theirs[:, 7:90])
    assert ingest(folder)[0].run == "a"
    path.write_bytes(path.read_bytes()[:5000])
    assert "damaged or cut short" in refusal(folder)


def test_a_dataset_under_another_name_is_no_file_of_its_own(tmp_path, folder):
    (folder / "b.cf32").write_bytes(b"12345678" + X.T.tobytes())
    info = {"core:datatype": "cf32_le", "core:num_channels": 6, "core:dataset": "b.cf32"}
    captures = [{"core:sample_start": 0, "core:header_bytes": 8, "core:frequency": 915e6}]
    metadata = {"global": info, "captures": captures, "annotations": []}
    sigmf.SigMFFile(metadata).tofile(folder / "a")
    assert not assert_reads(folder, ARRAY)
    (tmp_path / "packed").mkdir()
    sigmf.fromfile(folder / "a.sigmf-meta").archive(tmp_path / "packed" / "a.sigmf.gz")
    assert not assert_reads(tmp_path / "packed", ARRAY)


def test_a_collection_gives_the_order_and_the_positions(tmp_path, folder):
    for name, row in zip(NAMES[::-1], X, strict=True):
        write_sigmf(folder / name, row)
    write_collection(folder, NAMES[::-1], spatial__element_geometry=GEOMETRY)
    cube, notes = assert_locates(folder)
    np.testing.assert_allclose(cube.element_position_m, POINTS_M)
    assert not notes and "element_geometry" in cube.geometry_origin
    with tarfile.open(tmp_path / "all.sigmf.gz", "w:gz") as archive:
        for path in folder.iterdir():
            archive.add(path, f"{path.stem}/{path.name}".removeprefix("array/"))
    np.testing.assert_array_equal(ingest(tmp_path / "all.sigmf.gz")[0].snapshots[0], X)
    cli("init", folder)
    np.testing.assert_allclose(ingest(folder)[0].element_position_m, POINTS_M)
    assert "order of array.files" in assert_reads(folder, FILES, X[::-1])
    assert_locates(export(folder, {}, '[array]\nfiles = "rx*"\naxis = "x"'))
    assert "differ from spatial:element_geometry" in assert_reads(folder, ARRAY.replace("15", "16"))


def test_a_collection_out_of_order_draws_a_warning(folder):
    write_channels(folder)
    write_collection(folder, NAMES[::-1])
    assert "as the collection lists them" in assert_reads(folder, ARRAY, X[::-1])


def test_a_collection_follows_its_recordings(folder):
    write_channels(folder)
    write_collection(folder, NAMES)
    ingest(export(folder, {}, ARRAY), out="out")
    write_sigmf(folder / "rx2", -X[2])
    cube, notes = ingest(folder, out="out")
    np.testing.assert_array_equal(cube.snapshots[0, 2], -X[2])
    assert "rx2.sigmf-meta changed" in notes
    (folder / "rx3.sigmf-meta").unlink()
    assert "rx3.sigmf-meta: is missing" in refusal(folder)
    (folder / "array.sigmf-collection").write_text("{,")
    assert "array.sigmf-collection, line 1: is not valid JSON" in refusal(folder)


def test_a_collection_of_whole_arrays_is_not_one_array(folder):
    write_sigmf(folder / "a", X)
    write_sigmf(folder / "b", X)
    write_collection(folder, "ab")
    assert "holds 2 runs: a, b" in refusal(export(folder, {}, ARRAY))


def test_channel_indices_order_the_files(folder):
    for name, index in zip(NAMES, [3, 0, 5, 1, 2, 4], strict=True):
        write_sigmf(folder / name, X[index], spatial__channel_index=index)
    assert "rx1.sigmf-meta, rx3.sigmf-meta" in assert_reads(folder, FILES)
    by_name = ARRAY + f"files = {[f'{name}.sigmf-meta' for name in NAMES]}"
    assert "order of array.files" in assert_reads(folder, by_name, X[[3, 0, 5, 1, 2, 4]])
    (folder / "rx4.sigmf-meta").unlink()
    (folder / "rx4.sigmf-data").unlink()
    assert "where 2 should follow" in refusal(export(folder, {}, FILES))


def test_two_radios_with_their_own_phase_offsets_and_positions(folder):
    for name, first, offset_deg in (("rx0", 3, 70), ("rx1", 0, 0)):
        capture = {"spatial:phase_offset": offset_deg}
        capture["spatial:element_geometry"] = GEOMETRY[first : first + 3]
        values = X[first : first + 3] * np.exp(1j * np.radians(offset_deg))
        write_sigmf(folder / name, values, {0: capture}, spatial__channel_index=first)
    assert_reads(folder, '[array]\nfiles = "rx*"')
    assert_locates(folder)


def test_calibration_captures_are_used_only_when_chosen(folder):
    common = np.tile(noise(100), (6, 1))
    captures = {0: {}, 150: {"spatial:calibration": {"caltype": "xcorr"}}, 250: {}}
    write_sigmf(folder / "a", np.hstack([X[:, :150], common, X[:, 150:]]), captures)
    assert '"150..250"' in assert_reads(folder, ARRAY)
    assert_reads(folder, ARRAY + "[snapshots]\nsamples = [100, 300]", X[:, 100:200])
    assert "calibration" in assert_reads(
        folder, ARRAY + "[snapshots]\nsamples = [150, 250]", common
    )


def test_global_indices_line_the_channels_up(folder):
    for name, row in zip(NAMES, X, strict=True):
        write_sigmf(folder / name, row, {0: {"core:global_index": 1000}})
    write_sigmf(folder / "rx1", X[1, 5:], {0: {"core:global_index": 1005}})
    lost = {0: {"core:global_index": 1000}, 100: {"core:global_index": 1130}}
    write_sigmf(folder / "rx4", np.delete(X[4], range(100, 130)), lost)
    assert "global_index" in assert_reads(folder, FILES, X[:, np.r_[5:100, 130:400]])


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"captures": {0: {"core:frequency": 916e6}}}, "its core:frequency is 916 MHz"),
        ({"core__sample_rate": 1e6}, "its core:sample_rate is 1 MHz"),
        ({"values": X[3, :-1]}, 'samples = "0..399"'),
        ({"values": X[:2]}, "has 2 channels"),
    ],
)
def test_channels_that_disagree_are_refused(folder, odd, words):
    write_channels(folder)
    write_sigmf(folder / "rx3", **{"values": X[3]} | odd)
    message = refusal(export(folder, {}, FILES))
    assert "rx3.sigmf-meta" in message and words in message


def test_what_is_not_used_is_named(folder):
    capture = {"spatial:emitter_bearing": {"azimuth": 50}}
    capture["spatial:element_geometry"] = [*GEOMETRY[1:], {"unknown": True}]
    write_sigmf(folder / "a", X, {0: capture}, [(30, 50, {})])
    notes = assert_reads(folder, ARRAY + '[snapshots]\ndtype = "ci8"')
    for words in ("emitter_bearing", "element_geometry", 'samples = "30..80"', "snapshots.dtype"):
        assert words in notes
    path = folder / "a.sigmf-meta"
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"annotations": [{"core:sample_count": "x"}]})
    )
    assert "annotations of a.sigmf-meta are not valid" in assert_reads(folder, ARRAY)
