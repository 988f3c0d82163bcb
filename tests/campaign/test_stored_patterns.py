"""A campaign keeps its patterns once, and keeps them in step with its cubes."""

import shutil
from pathlib import Path

import pytest

import nfpipe
from helpers import cli, export
from shaped_exports import PANEL_MM, far_fields, manifest, network

OUT = Path("nfpipe_out")
CORNER_MM = PANEL_MM[[0, 1, 4, 5]] - PANEL_MM[[0, 5]].mean(axis=0)


@pytest.fixture
def campaign(folder):
    (text,) = network(CORNER_MM).values()
    files = {"a.s5p": text, "b.s5p": text} | far_fields(CORNER_MM)
    export(folder, files, manifest(CORNER_MM, 'facing = "+y"', "[[sources]]\nport = 5"))
    lines = cli("ingest", folder).stdout.splitlines()
    assert [("4 elements in a plane" in line, ", patterns," in line) for line in lines] == [
        (True, True)
    ] * 2
    return folder


def stored():
    return list(OUT.glob("patterns/*"))


def test_datasets_carry_the_patterns_that_are_stored_once(campaign):
    opened = nfpipe.open_cube(OUT / "cubes/a.h5")
    assert len(stored()) == 1 and opened.pattern_coefficients.shape[:3] == (1, 4, 3)
    assert opened.identical(nfpipe.ingest(campaign, run="a"))
    assert "2 unchanged" in cli("ingest", campaign).stderr


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("damaged")])
def test_lost_patterns_are_made_again(campaign, spoil):
    (path,) = stored()
    spoil(path)
    assert "nfpipe ingest" in cli("localize", status=2).stderr
    assert "2 ingested" in cli("ingest", campaign).stderr
    assert stored() == [path] and "pattern_frame" in nfpipe.open_cube(OUT / "cubes/b.h5")


def test_patterns_are_retired_with_their_last_cube(campaign):
    (campaign / "b.s5p").unlink()
    cli("ingest", campaign)
    assert stored() and "pattern_frame" in nfpipe.open_cube(OUT / "stale/cubes/b.h5")
    for path in campaign.glob("*.ffs"):
        path.unlink()
    assert "no patterns" in cli("ingest", campaign).stdout
    assert not stored() and "pattern_frame" in nfpipe.open_cube(OUT / "stale/cubes/b.h5")


def test_a_cube_parted_from_its_patterns_opens_with_a_warning(campaign):
    Path("far/away").mkdir(parents=True)
    with pytest.warns(nfpipe.NfpipeWarning, match="without its patterns"):
        cube = nfpipe.open_cube(shutil.copy(OUT / "cubes/a.h5", "far/away"))
    assert "snapshots" in cube and "pattern_frame" not in cube
