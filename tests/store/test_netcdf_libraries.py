"""Stored files in the hands of netCDF4 and h5netcdf, and back again."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import nfpipe
from helpers import EXAMPLE, ROOT, cli
from nfpipe.schemas.calibration import StoredCalibration
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.patterns import Patterns
from nfpipe.store import netcdf

# netCDF4's wheels say this of themselves when they are imported.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

ENGINES = {"h5netcdf": {}, "netcdf4": {"auto_complex": True}}
KINDS = {
    "cubes/ula.h5": Cube,
    "estimates/ula.h5": Estimates,
    "patterns/p.h5": Patterns,
    "calibration.h5": StoredCalibration,
}
CUBE = "out/cubes/ula.h5"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("written")
    cli("run", EXAMPLE, "--out", out, "--no-html")
    cli("calibrate", EXAMPLE, "--to", out / "calibration.h5")
    patterns = Patterns(
        pattern_frequency=[5e9],
        pattern_coefficients=np.arange(36).reshape(1, 3, 3, 4) * (1 + 2j),
        pattern_frame=np.eye(3),
        pattern_centre_m=np.zeros(3),
    )
    netcdf.save(out / "patterns/p.h5", patterns)
    cube = netcdf.load(out / "cubes/ula.h5", Cube)
    netcdf.save(out / "names.h5", cube.model_copy(update={"run": "", "element": NAMES}))
    return out


NAMES = np.array(["", "Sonde ü", "探针", *"abcdefgh"])


@pytest.fixture
def out(written):
    return Path(shutil.copytree(written, "out"))


def needs_a_recent_xarray(for_what):
    pytest.importorskip("xarray", "2025.9.1", reason=f"an older xarray may lack {for_what}")


def opened(path, engine):
    if engine == "netcdf4":
        needs_a_recent_xarray("auto_complex for trees")
    return xr.open_datatree(path, engine=engine, **ENGINES[engine])


def saved_again(path, reader, writer, change=lambda tree: None, **options):
    with opened(path, reader) as tree:
        change(tree.load())
        tree.to_netcdf("again.h5", engine=writer, **ENGINES[writer], **options)
    return Path("again.h5")


def assert_same(found, expected):
    np.testing.assert_equal(found.model_dump(), expected.model_dump())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", KINDS)
def test_each_library_reads_every_value(out, engine, name):
    def compare(node, model):
        assert node.attrs == netcdf.attributes(model)
        for key, value in model:
            if isinstance(value, np.ndarray):
                assert node[key].dims == model.variables()[key].dims
                assert node[key].attrs == netcdf.variable_attributes(model.variables()[key])
                np.testing.assert_array_equal(node[key], value)
            elif key in node.children:
                compare(node[key], value)

    with opened(out / name, engine) as tree:
        compare(tree, netcdf.load(out / name, KINDS[name]))


def test_plain_xarray_needs_no_options(out):
    assert xr.load_dataset(CUBE).element.values.tolist() == [str(n) for n in range(1, 12)]
    estimates = xr.load_dataset(out / "estimates/ula.h5").sel(estimator="ml")
    assert estimates.angle_deg.item() == pytest.approx(35, abs=0.05)
    assert estimates.coupling_model.item() == "s-matrix"


@pytest.mark.parametrize("engine", ENGINES)
def test_text_may_be_empty_or_in_any_script(out, engine):
    for cube in (
        nfpipe.open_cube(out / "names.h5"),
        xr.load_dataset(out / "names.h5", engine=engine),
    ):
        assert cube.element.values.tolist() == NAMES.tolist() and cube.run == ""


@pytest.mark.parametrize("writer", ENGINES)
@pytest.mark.parametrize("reader", ENGINES)
@pytest.mark.parametrize("name", KINDS)
def test_a_tree_saved_again_opens_whole(out, name, reader, writer):
    again = saved_again(out / name, reader, writer)
    assert_same(netcdf.load(again, KINDS[name]), netcdf.load(out / name, KINDS[name]))


def forget_encodings(tree):
    """As for variables that a user has computed: text is then saved with a variable length."""
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding.clear()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("inherited", [False, True])
def test_a_tree_saved_in_xarrays_own_way_runs_on(out, engine, inherited):
    expected = netcdf.load(Path(CUBE), Cube)
    options = {}
    if inherited:
        needs_a_recent_xarray("write_inherited_coords")
        options["write_inherited_coords"] = True
    again = saved_again(CUBE, engine, engine, forget_encodings, **options)
    assert_same(netcdf.load(again, Cube), expected)
    again.replace(CUBE)
    assert "1 unchanged" in cli("localize", "--out", out).stderr
    assert "cube" in cli("inspect", CUBE).stdout


@pytest.mark.parametrize("writer", ENGINES)
def test_a_version_1_tree_saved_again_opens_whole(writer):
    stored = ROOT / "tests/stored/v1/cubes/ula.h5"
    again = saved_again(stored, "h5netcdf", writer, forget_encodings)
    assert_same(netcdf.load(again, Cube), netcdf.load(stored, Cube))


@pytest.mark.parametrize("engine", ENGINES)
def test_files_held_open_are_sound(out, engine):
    old = shutil.copy(ROOT / "tests/stored/v1/cubes/ula.h5", "old.h5")
    with (
        opened(CUBE, engine),
        opened(out / "estimates/ula.h5", engine),
        xr.open_dataset(old, engine=engine, decode_cf=False),
    ):
        assert nfpipe.open_cube(CUBE).run == nfpipe.open_cube(old).run == "ula"
        assert "damaged" not in cli("report", "--out", out).stderr
        assert "cube" in cli("inspect", CUBE).stdout


def test_what_is_sound_but_no_cube_is_not_called_damaged(out, monkeypatch):
    xr.load_dataset(CUBE, engine="h5netcdf").to_netcdf("root.h5", engine="h5netcdf")
    h5py.File("other.h5", "w").close()
    for path, words in {
        "root.h5": "open_datatree",
        "other.h5": "no format of nfpipe's",
        out / "estimates/ula.h5": "is an nfpipe-estimates file",
    }.items():
        with pytest.raises(nfpipe.NfpipeError, match=words):
            nfpipe.open_cube(path)

    def denied(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", denied)
    with pytest.raises(nfpipe.NfpipeError, match="cannot be read: Permission denied"):
        nfpipe.open_cube(CUBE)


def test_encodings_are_undone_or_refused(out):
    path = out / "estimates/ula.h5"
    filled = {"/": {"angle_std_deg": {"_FillValue": -999.0}}}
    again = saved_again(path, "h5netcdf", "h5netcdf", encoding=filled)
    assert_same(netcdf.load(again, Estimates), netcdf.load(path, Estimates))
    packed = {"/": {"angle_deg": {"scale_factor": 0.1}}}
    with pytest.raises(nfpipe.NfpipeError, match="angle_deg is packed"):
        netcdf.load(saved_again(path, "h5netcdf", "h5netcdf", encoding=packed), Estimates)


OPEN_EACH = """
import pathlib, nfpipe
for path in pathlib.Path().glob("damaged-*.h5"):
    try:
        nfpipe.open_cube(path)
    except nfpipe.NfpipeError as error:
        print(error)
"""


def test_damage_to_a_tree_saved_again_is_refused_without_a_hang_or_a_crash(out):
    checked = {"/": {"snapshots": {"fletcher32": True}}}
    data = saved_again(
        CUBE, "h5netcdf", "h5netcdf", forget_encodings, encoding=checked
    ).read_bytes()
    with h5py.File("again.h5") as file:
        first_length = file["element"].id.get_offset()
    first_object = data.index(b"GCOL") + 16
    damages = {first_object: bytes(16), first_object + 9: b"\xff", first_length + 3: b"\x7f"}
    first_chunk_size = data.index(b"TREE\x01") + 24
    damages[first_chunk_size] = bytes(4)
    for at, noise in damages.items():
        Path(f"damaged-{at}.h5").write_bytes(data[:at] + noise + data[at + len(noise) :])
    done = subprocess.run(
        [sys.executable, "-c", OPEN_EACH], capture_output=True, text=True, timeout=60, check=True
    )
    assert done.stdout.count("is damaged") == len(damages)
