"""Recordings as MATLAB, NumPy and radios store them: each must give the very same snapshots."""

import hashlib
import io
import json
import tarfile
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import nfpipe
import scenes
from helpers import export, ingest, refusal, response
from nfpipe.readers.matrices import list_matrices, load, read_scalars, read_variables

MANIFEST = 'frequency = "5 GHz"\n[array]\nelements = 11\nspacing = "0.5 lambda"\n[snapshots]\n'
WAVE = scenes.observe(response()[2:3], 100, 1, length=40)[0]
# Whole numbers, so that every type holds them exactly.
X = np.round(WAVE * 2000 / np.abs(WAVE).max())
PAIRS = np.stack([X.real, X.imag], axis=-1).astype(np.int16)


def cells(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def put(group, name, value):
    """One value in the layout of version 7.3."""
    if isinstance(value, dict):
        item, array_class = group.create_group(name), "struct"
        for field, inner in value.items():
            put(item, field, inner)
    elif isinstance(value, list):
        store = group.file.require_group("#refs#")
        references = [[put(store, f"r{len(store)}", inner).ref] for inner in value]
        item, array_class = (
            group.create_dataset(name, data=references, dtype=h5py.ref_dtype),
            "cell",
        )
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        item, array_class = group.create_dataset(name, data=codes), "char"
    else:
        value = np.atleast_2d(value).T
        if np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        item, array_class = group.create_dataset(name, data=value), "double"
    item.attrs["MATLAB_class"] = np.bytes_(array_class)
    return item


def save_hdf5(path, variables, heading=b"MATLAB 7.3 MAT-file"):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(heading)


def save_5(path, variables, **options):
    savemat(
        path, {k: cells(v) if isinstance(v, list) else v for k, v in variables.items()}, **options
    )


MAT_SAVERS = {
    "5": save_5,
    "7": lambda path, variables: save_5(path, variables, do_compression=True),
    "7.3": save_hdf5,
    "7.0": lambda path, variables: save_hdf5(path, variables, b"MATLAB 7.0 MAT-file"),
}


def snapshots(folder, keys=""):
    return ingest(export(folder, {}, MANIFEST + keys))[0].snapshots.values[0]


@pytest.mark.parametrize("version", MAT_SAVERS)
@pytest.mark.parametrize(
    "variables",
    [
        {"meas": {"rx": {"X": X}, "note": "on the roof"}, "pos": np.arange(11.0)},
        {"data": [X, "text"]},
        {"data": list(X)},
        {"rx": {"I": X.real, "Q": X.imag}, "t": np.arange(40.0)},
    ],
    ids=["struct", "cell", "a cell for each channel", "parts"],
)
def test_matlab_containers(folder, version, variables):
    MAT_SAVERS[version](folder / "a.mat", variables)
    np.testing.assert_array_equal(snapshots(folder), X)


def test_a_struct_for_each_channel(folder):
    savemat(
        folder / "a.mat", {"ch": np.array([(row, 1.0) for row in X], [("iq", "O"), ("gain", "O")])}
    )
    np.testing.assert_array_equal(snapshots(folder), X)


def test_version_4(folder):
    savemat(folder / "a.mat", {"fs": 1e6, "X": X, "note": "text"}, format="4")
    np.testing.assert_array_equal(snapshots(folder), X)


@pytest.mark.parametrize("version", MAT_SAVERS)
def test_rivals_must_be_chosen_between(folder, version):
    MAT_SAVERS[version](folder / "a.mat", {"meas": {"X": X}, "cal": X[:, :12].conj()})
    message = refusal(export(folder, {}, MANIFEST))
    assert all(word in message for word in ("meas.X", "cal", "variable"))
    for name in ("meas.X", "meas"):
        np.testing.assert_array_equal(snapshots(folder, f'variable = "{name}"'), X)
    assert "Did you mean 'meas.X'" in refusal(export(folder, {}, MANIFEST + 'variable = "meas.Y"'))


@pytest.mark.parametrize(
    "beside",
    [
        {"results": {"R": X @ X.T.conj()}},
        {"reference": {"X": 2 * X}},
        {"results": {"spectrum": np.ones((181, 7), complex)}},
        {"grid": np.ones((30, 30, 2))},
        {"r": np.ones(900), "i": np.ones(900)},
    ],
    ids=["covariance", "as large", "larger", "axis of two", "named like I and Q"],
)
def test_the_one_plain_array_is_taken_with_a_warning(folder, beside):
    savemat(folder / "a.mat", {"X": X, **beside})
    cube, notes = ingest(export(folder, {}, MANIFEST))
    np.testing.assert_array_equal(cube.snapshots[0], X)
    assert "used 'X', not" in notes


def test_a_tiny_plain_array_does_not_hide_a_recording(folder):
    savemat(folder / "a.mat", {"taps": X[:3, :4], "meas": {"X": X}})
    assert "several arrays" in refusal(export(folder, {}, MANIFEST))


def test_a_bare_channel_is_no_run(folder):
    np.save(folder / "a.npy", X)
    channel = X[0].astype("<c8").tobytes()
    cube, notes = ingest(export(folder, {"b.cf32": channel, "raw/c.cf32": channel}, MANIFEST))
    np.testing.assert_array_equal(cube.snapshots[0], X)
    assert "b.cf32" in notes and "array.files" in notes


def test_ports_picked_from_one_channels_samples_draw_a_warning(folder):
    np.save(folder / "a.npy", X[0])
    manifest = MANIFEST.replace("elements = 11", 'ports = "1-11"')
    assert "array.files" in ingest(export(folder, {}, manifest))[1]
    assert "array.files" not in ingest(export(folder, {}, manifest + 'axes = ["element"]'))[1]


def test_settings_and_copies_are_no_rivals(folder):
    savemat(folder / "a.mat", {"X": X, "I": X.real, "Q": X.imag, "cfg": {"gains": X[:, 0]}})
    cube, notes = ingest(export(folder, {}, MANIFEST))
    np.testing.assert_array_equal(cube.snapshots[0], X)
    assert "cfg.gains" in notes


@pytest.mark.parametrize("version", MAT_SAVERS)
def test_scalars_and_texts_beside_the_data(folder, version):
    variables = {"X": X, "r": 2.0, "site": "roof \N{DEGREE SIGN}", "m": {"angle": 61.5, "r": 3.0}}
    MAT_SAVERS[version](folder / "a.mat", variables)
    assert "site" not in list_matrices(folder / "a.mat")
    assert read_scalars(folder / "a.mat") == {
        "r": "2",
        "site": variables["site"],
        "m.angle": "61.5",
        "angle": "61.5",
        "m.r": "3",
    }


def test_scalars_of_an_npz_keep_their_own_precision(folder):
    np.savez(folder / "a.npz", x=X, angle=np.float32(0.1), run=7, site="roof", gain=1j)
    assert read_scalars(folder / "a.npz") == {"angle": "0.1", "run": "7", "site": "roof"}


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [
        ({"rx_re": X.real, "rx_im": X.imag}, ""),
        ({"a": X.real.T, "b": X.imag.T}, 'variable = ["a", "b"]'),
        ({"x": PAIRS, "positions": np.ones((11, 2))}, ""),
        ({"x": np.moveaxis(PAIRS, -1, 0)}, ""),
        ({"x": PAIRS.view([("i", "i2"), ("q", "i2")])}, ""),
        ({"x": PAIRS.swapaxes(1, 2)}, 'axes = ["element", "iq", "snapshot"]'),
        ({"x": PAIRS.reshape(11, 80), "t": np.arange(40)}, 'iq = "interleaved"'),
        ({"x": PAIRS.reshape(11, 80).T}, 'iq = "interleaved"'),
        ({"x": PAIRS.swapaxes(0, 1).reshape(40, 22)}, 'iq = "interleaved"'),
        ({"x": X.reshape(11, 4, 10).swapaxes(0, 1)}, 'axes = ["snapshot", "element", "snapshot"]'),
        ({"x": X.reshape(11, 4, 10).transpose(2, 0, 1)}, 'axes = ["snapshot", "element", "frame"]'),
    ],
)
def test_parts_and_frames(folder, arrays, keys):
    np.savez(folder / "a.npz", **arrays)
    np.testing.assert_array_equal(snapshots(folder, keys), X)


def test_unsigned_counts_are_centred(folder):
    np.save(folder / "a.npy", (PAIRS + 2048).astype(np.uint16))
    np.testing.assert_array_equal(snapshots(folder), X + 0.5 + 0.5j)


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (PAIRS.reshape(11, 80), "", 'iq = "interleaved"'),
        (X, 'iq = "interleaved"', "not I and Q"),
        (X.real[:, :39], 'iq = "interleaved"', "no even number"),
        (X.reshape(11, 4, 10), "", '"frame"'),
        (X, "variable = [1, 2]", '["I", "Q"]'),
    ],
)
def test_the_key_that_is_needed_is_named(folder, values, keys, words):
    np.save(folder / "a.npy", values)
    assert words in refusal(export(folder, {}, MANIFEST + keys))


def sigmf(datatype="ci16_le", data=None, captures=({"core:frequency": 5e9},), **more):
    whole = {"core:datatype": datatype, "core:num_channels": 11}
    whole |= {f"core:{key}": value for key, value in more.items()}
    return {
        "a.sigmf-meta": json.dumps({"global": whole, "captures": list(captures)}),
        "a.sigmf-data": stream() if data is None else data,
    }


def stream(dtype="<i2", part=slice(None)):
    return PAIRS[:, part].swapaxes(0, 1).astype(dtype).tobytes()


def archived(files):
    image = io.BytesIO()
    with tarfile.open(fileobj=image, mode="w") as archive:
        for name, content in files.items():
            member, data = (
                tarfile.TarInfo(f"a/{name}"),
                content.encode() if isinstance(content, str) else content,
            )
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return {"a.sigmf": image.getvalue()}


@pytest.mark.parametrize(
    "files",
    [
        sigmf(sha512=hashlib.sha512(stream()).hexdigest()),
        sigmf("cf32_le", stream("<f4"), captures=()),
        sigmf("cf64_be", stream(">f8")),
        sigmf(
            data=b"head" + stream(part=slice(10)) + b"hd" + stream(part=slice(10, 40)) + b"end",
            captures=[
                {"core:sample_start": 100, "core:header_bytes": 4},
                {"core:sample_start": 110, "core:header_bytes": 2},
            ],
            trailing_bytes=3,
            offset=100,
        ),
        {"a.sigmf-meta": sigmf(dataset="b.dat")["a.sigmf-meta"], "b.dat": stream()},
        archived(sigmf()),
    ],
    ids=["checksum", "float", "big-endian", "headers", "dataset", "archive"],
)
def test_sigmf(folder, files):
    np.testing.assert_array_equal(snapshots(export(folder, files, None)), X)


def test_sigmf_knows_its_frequencies(folder):
    assert (
        "tuned to 2.4 GHz"
        in ingest(export(folder, sigmf(captures=[{"core:frequency": 2.4e9}]), MANIFEST))[1]
    )
    hops = [{"core:frequency": 5.1e9}, {"core:sample_start": 20, "core:frequency": 4.9e9}]
    cube, _ = ingest(export(folder, sigmf(captures=hops), '[array]\nspacing = "30 mm"'))
    assert cube.frequency.values.tolist() == [4.9e9, 5.1e9]
    np.testing.assert_array_equal(cube.snapshots, [X[:, 20:], X[:, :20]])


def test_changed_sigmf_samples_are_ingested_again(folder):
    ingest(export(folder, sigmf(), MANIFEST), out="out")
    cube, _ = ingest(export(folder, sigmf(data=stream(part=slice(20))), None), out="out")
    np.testing.assert_array_equal(cube.snapshots[0], X[:, :20])


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (sigmf(data=stream()[:-2]), "core:num_channels"),
        (sigmf("rf32_le"), "no phase"),
        (sigmf("complex"), "core:datatype"),
        (sigmf(num_channels=0), "core:num_channels"),
        (sigmf(sha512="00"), "core:sha512"),
        ({"a.sigmf-meta": sigmf()["a.sigmf-meta"]}, "a.sigmf-data, are missing"),
        (
            {"a.sigmf-meta": sigmf(dataset="../a.bin")["a.sigmf-meta"], "../a.bin": stream()},
            "missing",
        ),
        (sigmf() | {"a.sigmf-meta": "{\n,"}, "line 2: is not valid JSON"),
    ],
)
def test_bad_sigmf_is_named(folder, files, words):
    assert words in refusal(export(folder, files, MANIFEST))


def image_of(save):
    image = io.BytesIO()
    save(image)
    return image.getvalue()


NESTED = {"m": {"X": X[:2, :3], "c": cells([X[0, :3], "text"])}}
IMAGES = [
    ("a.mat", image_of(lambda file: savemat(file, NESTED))),
    ("a.mat", image_of(lambda file: savemat(file, NESTED, do_compression=True))),
    ("a.mat", image_of(lambda file: savemat(file, {"X": X[:2, :3], "r": 1.0}, format="4"))),
    ("a.sigmf", archived(sigmf())["a.sigmf"][:3500]),
]


@given(st.sampled_from(IMAGES), st.randoms())
def test_damage_is_only_ever_an_nfpipe_error(tmp_path_factory, sample, random):
    path, data = tmp_path_factory.mktemp("damage") / sample[0], bytearray(sample[1])
    for _ in range(3):
        data[random.randrange(len(data))] = random.choice([0, 1, 2, 14, 127, 255])
    path.write_bytes(data)
    with suppress(nfpipe.NfpipeError):
        for variable in read_variables(path).values():
            assert variable.kind == "text" or load(variable, path).shape == variable.shape


def test_objects_that_are_passed_over_are_named(folder):
    np.savez(folder / "a.npz", cal=X, meas={"X": X})
    assert "pickles are not read ('meas')" in ingest(export(folder, {}, MANIFEST))[1]
    (folder / "a.npz").unlink()
    meas = MatlabObject(np.array([(X,)], [("X", "O")]), "capture")
    savemat(folder / "a.mat", {"cal": X, "meas": meas})
    assert "pickles are not read ('meas')" in ingest(folder)[1]


def test_cells_of_one_shape_can_be_frames(folder):
    frames = np.empty(2, object)
    frames[0], frames[1] = X[:, :20], X[:, 20:]
    savemat(folder / "a.mat", {"data": frames, "meas": {"angle": 62.0}})
    assert "data{1}, data{2}" in refusal(export(folder, {}, MANIFEST))
    keys = 'variable = "data{:}"\naxes = ["frame", "element", "snapshot"]\n'
    keys += '[[sources]]\nangle = "{meas.angle} deg"\nrange = "1 m"'
    np.testing.assert_array_equal(snapshots(folder, keys), X)
    np.testing.assert_array_equal(snapshots(folder, 'variable = "data{2}"'), X[:, 20:])
