import numpy as np
import pytest
import xarray as xr
from sweeps import ANGLE_DEG, DIRECT, RANGE_M, SWEEP_HZ, WALLS, X_M, C, recording, sweep

import nfpipe
from helpers import cli, ingest

BENCH = (65.0, 1.03, -0.6)


def band(folder, paths):
    return ingest(recording(folder, sweep(paths)), gate=True, whole_band=True)[0]


def test_a_close_echo_is_fitted_stored_and_advised(tmp_path):
    folder = recording(tmp_path / "in", sweep([DIRECT, BENCH, *WALLS]))
    out = ["--out", tmp_path / "out", "--coupling", "none"]
    with pytest.warns(nfpipe.NfpipeWarning, match="use --echoes"):
        nfpipe.localize(nfpipe.ingest(folder, gate=True), coupling="none")
    cli("run", folder, "--echoes", "--no-html", *out)
    figures = nfpipe.figures(tmp_path / "out")
    assert "gate" in figures
    assert "Echo" in [line.get_label() for line in figures["plan"].axes[0].lines]
    stored = xr.load_dataset(tmp_path / "out/estimates/take.h5", engine="h5netcdf").squeeze()
    assert stored.range_m.item() == pytest.approx(RANGE_M, rel=0.003)
    assert np.isfinite(stored.echo_delay_s).sum() == 1
    echo = stored.isel(echo=0)
    assert echo.echo_delay_s * C == pytest.approx(BENCH[1] - RANGE_M, abs=0.005)
    assert echo.echo_angle_deg == pytest.approx(BENCH[0], abs=0.1)
    assert echo.echo_range_m == pytest.approx(BENCH[1], rel=0.02)
    assert echo.echo_level_db == pytest.approx(20 * np.log10(0.6 * RANGE_M / BENCH[1]), abs=0.3)


def test_the_source_is_the_first_arrival_and_scenes_are_independent(tmp_path):
    weak = band(tmp_path / "a", [(ANGLE_DEG, RANGE_M, 0.4), (100, 1.05, 1)])
    alone = band(tmp_path / "b", [DIRECT])
    both = xr.concat([weak, alone], "run", data_vars="all")
    found = nfpipe.localize(both, echoes=True, coupling="none")
    assert found.angle_deg.values == pytest.approx(ANGLE_DEG, abs=0.02)
    assert found.range_m.values == pytest.approx(RANGE_M, rel=0.001)
    assert found.echo_level_db[0, 0, 0] == pytest.approx(6.6, abs=0.3)
    assert np.isnan(found.echo_delay_s[1]).all()
    single = nfpipe.localize(alone, echoes=True, coupling="none")
    assert single.range_m.item() == pytest.approx(found.range_m[1].item(), rel=1e-9)


def test_bare_arrays_serve_for_one_source():
    values = sweep([DIRECT, BENCH])[::10, :, None]
    found = nfpipe.localize(values, X_M, SWEEP_HZ[::10], 1, coupling="none", echoes=True)
    assert found.range_m.item() == pytest.approx(RANGE_M, rel=1e-3)
    with pytest.raises(nfpipe.NfpipeError, match="each source's own gated sweep"):
        nfpipe.localize(values, X_M, SWEEP_HZ[::10], 2, echoes=True)


def test_free_space_gets_no_echo_for_either_source(tmp_path):
    sources = ["--source", 50, "0.7m", "--source", 120, "1.1m"]
    cli(
        "simulate", tmp_path, "--coupling", "hertzian", "--points", 31, "--bandwidth", 0.4, *sources
    )
    plain = nfpipe.localize(nfpipe.ingest(tmp_path)).range_m.values[0]
    gated = nfpipe.localize(nfpipe.ingest(tmp_path, gate=True)).range_m.values[0]
    found = nfpipe.localize(nfpipe.ingest(tmp_path, gate=True, whole_band=True), echoes=True)
    assert gated == pytest.approx(plain, rel=0.001)
    assert found.range_m.values == pytest.approx(plain, rel=0.001)
    assert np.isnan(found.echo_delay_s).all()


def test_one_frequency_is_refused(tmp_path):
    cube = ingest(recording(tmp_path, sweep([DIRECT])), gate=True)[0]
    with pytest.raises(nfpipe.NfpipeError, match=r"not 5 GHz\. Ingest with --gate --whole-band"):
        nfpipe.localize(cube, echoes=True)
