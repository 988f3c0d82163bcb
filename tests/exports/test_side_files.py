"""Files that lie in an export folder without being part of it."""

import pytest

import nfpipe
from helpers import cli, export, ingest, s_matrix, touchstone


def test_a_calibration_and_its_page_draw_no_warning(folder):
    export(folder, {"a.s12p": touchstone(s_matrix()), "c.html": "<p>", "notes.html": "<p>"})
    with pytest.warns(nfpipe.NfpipeWarning, match="one run"):
        nfpipe.calibrate(folder / "a.s12p").save(folder / "c.h5")
    notes = ingest(folder)[1]
    assert "skipped 1 file(s): notes.html" in notes and "c.html" not in notes
    assert "gains" in cli("inspect", folder / "c.h5").stdout
