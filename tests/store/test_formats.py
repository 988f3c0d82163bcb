"""The stored formats and their schemas."""

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import nfpipe
from helpers import EXAMPLE, ROOT, cli
from nfpipe.schemas.cube import Cube
from nfpipe.store import netcdf


@pytest.fixture
def path():
    nfpipe.ingest(EXAMPLE, "out")
    return Path("out/cubes/ula.h5")


def test_xarray_opens_the_files_without_nfpipe(path):
    plain = xr.load_dataset(path, engine="h5netcdf")
    assert plain.snapshots.dims == ("frequency", "element", "snapshot")
    xr.testing.assert_identical(plain, nfpipe.open_cube(path))
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert tree["sweep"].response.shape == (21, 11, 1) and tree["truth"].angle_deg == 35
        assert "ula.s12p" in tree["provenance"].inputs
    cli("localize", "--out", "out")
    estimates = xr.load_dataset("out/estimates/ula.h5", engine="h5netcdf")
    assert estimates.angle_deg.sel(estimator="ml").item() == pytest.approx(
        nfpipe.localize(plain).angle_deg.item()
    )


def set_value(file):
    file["snapshots"][0, 0, 0] = np.nan


def shorten(file):
    del file["position_m"]
    file.create_dataset("position_m", data=[0.0, 1, 2]).attrs["units"] = "m"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (set_value, "not finite"),
        (shorten, "3 along 'element'"),
        (lambda file: file["position_m"].attrs.update(units="mm"), "'mm', not 'm'"),
        (
            lambda file: file["s_matrix"].attrs.modify("_Netcdf4Coordinates", [0, 3, 1]),
            "dimensions",
        ),
        (lambda file: file.pop("provenance"), "provenance"),
    ],
)
def test_every_read_is_checked(path, change, words):
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(nfpipe.NfpipeError, match=words):
        nfpipe.open_cube(path)


def test_a_flipped_bit_in_the_data_is_noticed(path):
    data = bytearray(path.read_bytes())
    data[data.index(nfpipe.open_cube(path).snapshots.values.tobytes()) + 800] ^= 1
    path.write_bytes(data)
    with pytest.raises(nfpipe.NfpipeError, match="damaged"):
        nfpipe.open_cube(path)


@pytest.mark.parametrize("version", ["v1", "v2"])
@given(where=st.floats(0, 1), noise=st.binary(min_size=1, max_size=40))
def test_a_damaged_cube_is_refused_or_reads_the_same(version, where, noise):
    stored = ROOT / "tests" / "stored" / version / "cubes" / "ula.h5"
    data = bytearray(stored.read_bytes())
    at = int(where * (len(data) - len(noise)))
    data[at : at + len(noise)] = noise
    Path("damaged.h5").write_bytes(data)
    with suppress(nfpipe.NfpipeError):
        assert repr(netcdf.load(Path("damaged.h5"), Cube)) == repr(netcdf.load(stored, Cube))


def test_every_write_is_checked(path):
    cube, before = netcdf.load(path, Cube), path.read_bytes()
    cube.snapshots[0, 0, 0] = np.inf
    with pytest.raises(ValueError, match="not finite"):
        netcdf.save(path, cube)
    assert path.read_bytes() == before
