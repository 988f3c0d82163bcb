"""The gate in studies and in calibrations."""

from pathlib import Path

import pytest

import nfpipe
from helpers import cli


@pytest.fixture(autouse=True)
def _room():
    cli("simulate", "room", "--room", "4m", "5m", "2.6m", "--source", 60, "0.9m", "--elements", 8)


def test_a_study_of_a_gated_cube_keeps_the_gate():
    cli("ingest", "room", "--gate")
    Path("s.toml").write_text('cube = "nfpipe_out/cubes/ula.h5"\n[sweep]\nsnr_db = [50]\n')
    rows = nfpipe.run_study("s.toml", method="ml", trials=3).set_index("method")
    assert rows.range_rmse_wavelengths["ml"] < 0.1


@pytest.mark.parametrize(("gate", "words"), [(True, "are not gated"), (False, "without --gate")])
def test_a_calibration_with_another_gate_gets_a_warning(gate, words):
    with pytest.warns(nfpipe.NfpipeWarning) as caught:
        made = nfpipe.calibrate("room", gate=gate)
        nfpipe.localize(nfpipe.ingest("room", gate=not gate), calibration=made, advise=False)
    assert any(words in str(each.message) for each in caught)
