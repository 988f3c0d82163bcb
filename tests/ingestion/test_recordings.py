import h5py
import numpy as np
import pytest
from scipy.io import savemat

import nfpipe
import scenes
from helpers import assert_finds_the_source, export, ingest, refusal, response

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
