import h5py
import numpy as np
import pytest
from scipy.io import savemat

import nfpipe
import scenes
from helpers import SWEEP_GHZ, assert_finds_the_source, export, ingest, refusal, response

MANIFEST = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n'
X = scenes.observe(response()[2:3], 100, 1, length=40)[0]


def save_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npy": lambda path, x: np.save(path, x),
    "a.npz": lambda path, x: np.savez_compressed(path, x=x, t=np.arange(40.0)),
    "a.mat": lambda path, x: savemat(path, {"x": x, "fs": 1e6, "note": "text"}),
    "zipped.mat": lambda path, x: savemat(
        path, {"s": {"a": 1}, "x": x, "on": [True] * 3}, do_compression=True
    ),
    "v73.mat": lambda path, x: save_mat73(path, x=x),
}


@pytest.mark.parametrize("values", [X, X.T], ids=["elements first", "snapshots first"])
@pytest.mark.parametrize("name", SAVERS)
def test_formats_and_axis_orders(folder, name, values):
    SAVERS[name](export(folder, {}, MANIFEST) / name, values)
    cube, _ = assert_finds_the_source(folder)
    np.testing.assert_array_equal(cube.snapshots[0], X)
    assert cube.snapshot_origin.startswith("recorded") and "source_count" not in cube.attrs


def test_the_manifest_sets_variable_axes_and_time_convention(folder):
    save_mat73(folder / "a.mat", x=X, y=X[:, :11].T.conj())
    assert "several arrays: x, y" in refusal(export(folder, {}, MANIFEST))
    table = MANIFEST + '[snapshots]\nvariable = "y"\n'
    assert "snapshots.axes" in refusal(export(folder, {}, table))
    assert_finds_the_source(
        export(folder, {}, table + 'axes = ["snapshot", "element"]\ntime_convention = "exp(-jwt)"')
    )


def test_several_frequencies(folder):
    np.save(folder / "a.npy", scenes.observe(response()[[4, 0], None], 100, 2))
    manifest = 'frequency = ["5.1 GHz", "4.9 GHz"]\n[array]\nspacing = "29.9792458 mm"\n'
    manifest += '[snapshots]\naxes = ["frequency", "element", "snapshot"]'
    np.testing.assert_allclose(
        nfpipe.localize(ingest(export(folder, {}, manifest))[0]).angle_deg, [[62], [62]], atol=0.01
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (X.real, "no phase"),
        (X * np.nan, "NaN"),
        (np.array([{"a": 1}]), "objects"),
        (X[None].repeat(2, 0), "axes"),
    ],
)
def test_refusals(folder, values, words):
    np.save(export(folder, {}, MANIFEST) / "a.npy", values)
    assert words in refusal(folder)


def test_a_vast_announced_array_is_refused_from_its_header(folder):
    with (export(folder, {}, MANIFEST) / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c16", "fortran_order": False, "shape": (11, 10**11)}
        )
    assert "the limit" in refusal(folder)


@pytest.mark.parametrize("first", [0, 1])
def test_listed_channels_count_from_0_if_0_is_among_them(folder, first):
    np.save(folder / "a.npy", np.vstack([X[::-1], X[:1]]))
    ports = list(range(first + 10, first - 1, -1))
    cube, _ = assert_finds_the_source(export(folder, {}, MANIFEST + f"ports = {ports}"))
    assert cube.element.values.tolist() == list(map(str, ports))


@pytest.mark.parametrize("ports", ["[1, 2, 12]", "[0, 1, 11]", '["a", "b", "c"]'])
def test_an_unknown_channel_is_refused(folder, ports):
    np.save(folder / "a.npy", X)
    assert "has no channel" in refusal(export(folder, {}, MANIFEST + f"ports = {ports}"))


def test_a_dead_channel_is_named(folder):
    np.save(folder / "a.npy", X * (np.arange(11) != 3)[:, None])
    assert "channel(s) 4 hold only zeros" in ingest(export(folder, {}, MANIFEST))[1]


def test_remove_dc_subtracts_each_channels_mean(folder):
    manifest = MANIFEST + '[snapshots]\nremove_dc = true\naxes = ["element", "snapshot"]'
    np.save(folder / "a.npy", X + np.arange(11)[:, None] * (1 - 2j))
    cube, _ = assert_finds_the_source(export(folder, {}, manifest))
    np.testing.assert_allclose(cube.snapshots[0], X - X.mean(axis=1, keepdims=True), atol=1e-12)
    np.save(folder / "a.npy", X[:, :1])
    assert "remove_dc = false" in refusal(folder)


@pytest.mark.parametrize("suffix", ["npy", "mat", "cf32"])
def test_a_file_for_each_channel(folder, suffix):
    def save(number, row):
        path = folder / f"ch{number}.{suffix}"
        SAVERS[f"a.{suffix}"](path, row) if suffix != "cf32" else row.tofile(path)

    single = X.astype(np.complex64)
    for number, row in enumerate(single):
        save(number, row)
    cube, _ = assert_finds_the_source(export(folder, {}, MANIFEST + f'files = "ch*.{suffix}"'))
    np.testing.assert_array_equal(cube.snapshots[0], single)
    save(7, single[7, 1:])
    assert f"ch7.{suffix}: has 39 snapshots" in refusal(folder)


@pytest.mark.parametrize(
    "keys",
    [
        f"frequency = {[f'{ghz} GHz' for ghz in SWEEP_GHZ[::-1]]}\n[snapshots]",
        '[snapshots]\nfrequencies = "hertz"',
        'frequency_unit = "GHz"\n[snapshots]\nfrequencies = "ghz"',
    ],
)
def test_a_band_picks_from_the_frequency_axis(folder, keys):
    values = scenes.observe(response()[::-1, None], 100, 5)
    np.savez(folder / "a.npz", x=values, hertz=SWEEP_GHZ[::-1] * 1e9, ghz=SWEEP_GHZ[::-1])
    axes = '\naxes = ["frequency", "element", "snapshot"]\n[array]\nspacing = "29.9792458 mm"'
    cube, _ = ingest(export(folder, {}, keys + axes), frequency="4.94GHz..5.1GHz")
    np.testing.assert_allclose(cube.frequency, SWEEP_GHZ[1:] * 1e9)
    np.testing.assert_array_equal(cube.snapshots, values[::-1][1:])
    assert "the nearest is 5 GHz" in refusal(folder, frequency="5.01 GHz")


def test_an_array_of_any_shape(folder):
    points_m = np.random.default_rng(0).uniform(-1, 1, (11, 3))
    np.save(folder / "a.npy", X)
    manifest = f'frequency = "5 GHz"\nlength_unit = "m"\n[array]\npositions = {points_m.tolist()}'
    cube, _ = ingest(export(folder, {}, manifest))
    np.testing.assert_allclose(cube.element_position_m, points_m)
    np.testing.assert_array_equal(cube.snapshots[0], X)


def test_one_channel_of_many_points_to_array_files(folder):
    np.save(folder / "ch1.npy", X[0])
    assert "array.files" in refusal(export(folder, {}, MANIFEST + "elements = 11"))


def test_a_variable_that_cannot_apply_is_named(folder):
    np.save(folder / "a.npy", X)
    assert "no effect" in ingest(export(folder, {}, MANIFEST + '[snapshots]\nvariable = "x"'))[1]
