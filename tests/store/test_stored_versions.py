"""What each release stored opens whole. The samples are never made again: they stand for users'."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nfpipe
from helpers import EXAMPLE, ROOT, cli, contents
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.schemas.patterns import Patterns
from nfpipe.store import netcdf
from nfpipe.store.stamps import file_sha256, stamp_of

pytestmark = pytest.mark.filterwarnings("ignore:.*need a line array")

STORED = ROOT / "tests" / "stored"
KINDS = {"cubes": Cube, "estimates": Estimates, "patterns": Patterns}
SAMPLES = sorted(path.relative_to(STORED).as_posix() for path in STORED.glob("v*/*/*.h5"))


def test_every_version_has_a_sample():
    versions = range(1, Cube.model_fields["format_version"].default + 1)
    assert {name.partition("/")[0] for name in SAMPLES} == {f"v{each}" for each in versions}


@pytest.mark.parametrize("name", SAMPLES)
def test_nothing_in_a_sample_is_lost(name):
    def compare(node, model):
        for key, variable in node.to_dataset(inherit=False).variables.items():
            np.testing.assert_array_equal(getattr(model, key), variable)
        now = netcdf.attributes(model)
        for key, stored in node.attrs.items():
            if str(stored).startswith("{"):
                assert json.loads(stored).items() <= json.loads(now[key]).items()
            elif key != "format_version":
                assert now[key] == stored
        for key, child in node.children.items():
            compare(child, getattr(model, key))

    with xr.open_datatree(STORED / name, engine="h5netcdf") as tree:
        compare(tree, netcdf.load(STORED / name, KINDS[name.split("/")[1]]))


@pytest.mark.parametrize("model", ["delay", "splitter"])
def test_nothing_in_a_sample_calibration_is_lost(model):
    made = nfpipe.open_calibration(path := STORED / "v3" / f"{model}.h5")
    assert made.model == model
    for key, variable in xr.load_dataset(path, engine="h5netcdf").variables.items():
        np.testing.assert_array_equal(getattr(made.stored, key), variable)


def test_version_1_is_a_line_along_x():
    cube = nfpipe.open_cube(STORED / "v1/cubes/ula.h5")
    np.testing.assert_array_equal(cube.element_position_m, np.outer(cube.position_m, [1, 0, 0]))
    assert cube.axis.values.tolist() == [1, 0, 0]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_stored_line_is_reported_and_localized_again(version):
    shutil.copytree(STORED / version, "out")
    row = nfpipe.open_results("out").set_index(["run", "method"]).loc["ula", "ml"]
    assert (row.angle_deg, row.true_angle_deg) == pytest.approx((60, 60), abs=0.5)
    found = nfpipe.localize(nfpipe.open_cube("out/cubes/ula.h5"))
    assert found.angle_deg.item() == pytest.approx(row.angle_deg, abs=0.1)


def test_a_stored_panel_is_localized_again_with_its_patterns():
    shutil.copytree(STORED / "v2", "out")
    row = nfpipe.open_results("out").set_index(["run", "method"]).loc["panel", "ml"]
    assert (row.true_x_m, row.true_y_m, row.true_z_m) == pytest.approx((0.06, 0.2, 0.045))
    assert row.coupling_model == "patterns" and row.position_error_m < 0.002
    found = nfpipe.localize(nfpipe.open_cube("out/cubes/panel.h5"), coupling="patterns")
    assert found.y_m.item() == pytest.approx(row.y_m, abs=0.001)


@pytest.fixture
def first_release():
    """An output folder as 0.1.0 left it, with a report and a ledger of that time."""
    out = Path(shutil.copytree(STORED / "v1", "nfpipe_out"))
    (out / "report.json").write_text("[]")
    entry = {
        "recipe": "of 0.1.0",
        "inputs": {str(p): (stamp_of(p), file_sha256(p)) for p in EXAMPLE.iterdir()},
        "cube": stamp_of(out / "cubes/ula.h5"),
        "estimates": stamp_of(out / "estimates/ula.h5"),
        "rows": [{"run": "ula"}],
    }
    settings = '{"frequency":[],"snapshots":8,"snr_db":40.0,"seed":0}'
    ledger = {
        "version": "0.1.0",
        "request": {"path": str(EXAMPLE), "manifest": None, "settings": settings},
        "runs": {"ula": entry},
        "report_files": {"report.json": stamp_of(out / "report.json")},
    }
    (out / ".nfpipe-runs.json").write_text(json.dumps(ledger))
    return out


def test_a_folder_of_the_first_release_goes_through_every_stage(first_release):
    assert "warning" not in cli("report").stderr
    assert len(json.loads((first_release / "report.json").read_text())) > 1
    assert [*contents(first_release / "estimates").values()] == [
        *contents(STORED / "v1/estimates").values()
    ]
    assert cli("localize").stderr.endswith("Runs: 1 localized\n")
    assert [*contents(first_release / "cubes").values()] == [
        *contents(STORED / "v1/cubes").values()
    ]
    assert "1 ingested, 1 localized" in cli("run", EXAMPLE, "--no-html").stderr
    assert not (first_release / "stale").exists()
