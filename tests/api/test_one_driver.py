"""Python, the commands and studies take the same options in the same way."""

import inspect
import warnings

import numpy as np
import pytest

import nfpipe
import scenes
from dipoles import PANEL_WL, Dipoles
from helpers import EXAMPLE, cli, run_json
from nfpipe.cli import main
from nfpipe.columns import COLUMNS
from nfpipe.execution import executor
from nfpipe.options import Options
from nfpipe.schemas.estimates import Estimates
from scenes import WAVELENGTH_M


@pytest.fixture(scope="module")
def cube():
    return nfpipe.ingest(EXAMPLE, frequency="4.95GHz..5.05GHz")


@pytest.fixture(scope="module")
def one(cube):
    return cube.sel(frequency=5e9, method="nearest")


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def test_python_and_the_command_give_the_same_columns():
    for row in run_json(EXAMPLE, "--snr", 10):
        found = nfpipe.localize(nfpipe.ingest(EXAMPLE, snr_db=10), method=row["method"])
        for column in COLUMNS:
            expected = np.nan if row[column.name] is None else row[column.name]
            assert found[column.name].item() == pytest.approx(expected, abs=1e-9, nan_ok=True)
            assert column.name in Estimates.variables()


def test_every_option_is_a_flag_and_an_argument():
    flags = {each.name for each in main.commands["localize"].params}
    arguments = inspect.signature(nfpipe.localize).parameters
    assert set(Options.model_fields) <= flags
    assert set(Options.model_fields) <= {Options.python_names().get(name) for name in arguments}


def test_names_may_be_in_any_letter_case(one):
    found = nfpipe.localize(one, method="ML", coupling="Dipole")
    assert (found.method, found.coupling_model.item()) == ("ml", "dipole")
    assert nfpipe.spectrum(one, method="IMOP").method == "imop"


def test_lengths_may_be_in_metres_or_have_units_everywhere(one):
    table = nfpipe.run(EXAMPLE, html=False, method="imop", range_m=(0.75, 2))
    found = nfpipe.localize(one, method="imop", range=("750 mm", "2 m"))
    assert table.range_m.item() == pytest.approx(0.75) == found.range_m.item()
    with pytest.raises(nfpipe.NfpipeError, match="the same option"):
        nfpipe.localize(one, range=("1 m", "2 m"), range_m=(1, 2))


def test_an_unknown_option_is_refused_with_the_nearest(one):
    with pytest.raises(nfpipe.NfpipeError, match="Did you mean 'refine'"):
        nfpipe.localize(one, refin=True)
    with pytest.raises(nfpipe.NfpipeError, match="does not take the option 'refine'"):
        nfpipe.spectrum(one, refine=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "imop"}, "coupling_matrix has no effect: it is only for 'ml', 'music2d',"),
        (
            {"method": "ml", "coupling": "dipole"},
            "coupling_matrix has no effect: it belongs to coupling 'known'",
        ),
        ({"method": "music2d", "coupling": "none"}, "coupling_matrix has no effect: coupling is"),
        ({"method": "music2d", "band": 2}, "band has no effect"),
        ({"method": "tsrare", "coupling": "dipole"}, "coupling has no effect"),
    ],
)
def test_an_option_that_no_method_reads_is_reported(one, options, message):
    options = options | {"coupling_matrix": np.eye(11)}
    assert message in warned(nfpipe.localize, one, **options)
    assert message in warned(nfpipe.run, EXAMPLE, html=False, **options)


@pytest.mark.parametrize("options", [{}, {"method": "music2d"}, {"coupling": "known"}])
def test_a_matrix_that_is_read_gives_no_such_warning(one, options):
    matrix = np.eye(11) - one.s_matrix.values
    assert "no effect" not in warned(nfpipe.localize, one, coupling_matrix=matrix, **options)


def test_the_help_says_that_no_coupling_reaches_the_known_coupling_methods():
    assert (
        run_json(EXAMPLE, "--coupling", "none", "--method", "music2d")[0]["coupling_model"]
        == "none"
    )
    assert "as known assume none too" in " ".join(cli("localize", "--help").stdout.split())


@pytest.mark.parametrize(("jobs", "workers"), [(-1, 8), (-2, 7), (-20, 1), (3, 3)])
def test_negative_jobs_count_back_from_all_cores(monkeypatch, jobs, workers):
    monkeypatch.setattr(executor, "_cores", lambda: 8)
    assert executor.Executor(jobs).workers_for(0) == workers


def test_a_cube_gives_the_frequency_that_is_asked_for(cube):
    every, chosen = nfpipe.localize(cube), nfpipe.localize(cube, frequency="5.05 GHz")
    assert every.sizes["frequency"] > 2 and chosen.frequency.item() == pytest.approx(5.05e9)
    assert chosen.range_m.item() == pytest.approx(every.range_m[-1].item(), abs=1e-9)
    assert chosen.range_m.item() != pytest.approx(every.range_m[0].item(), abs=1e-6)
    with pytest.raises(nfpipe.NfpipeError, match="no snapshots at 6e"):
        nfpipe.localize(cube, frequency=6e9)


def test_positions_replace_those_of_a_cube(one):
    offsets_m = 1.1 * one.position_m.values
    source = scenes.steering(offsets_m / WAVELENGTH_M, 70, 20)
    stretched = one.drop_vars("s_matrix").copy(deep=True)
    stretched.snapshots[:] = np.outer(source, one.snapshots[0])
    found = nfpipe.localize(stretched, positions=offsets_m)
    assert (found.angle_deg.item(), found.range_wavelengths.item()) == pytest.approx((70, 20), 1e-4)
    assert abs(nfpipe.localize(stretched, advise=False).angle_deg.item() - 70) > 1


def test_patterns_follow_the_ports_that_are_given(folder):
    panel, source_wl = Dipoles(PANEL_WL, np.array([0.6, 0, 0.8])), np.array([1.0, 6, -2])
    folder, order = panel.write(folder, 6), np.roll(np.arange(len(PANEL_WL)), 5)
    received = (panel.field(source_wl) @ [0, 0, 1])[order, None]
    array = {"positions": WAVELENGTH_M * PANEL_WL[order], "frequency": 5e9, "facing": "+y"}
    patterns = nfpipe.read_patterns(folder, ports=order + 1)
    for polarization in ("z", "Linear"):
        found = nfpipe.localize(
            received, **array, sources=1, patterns=patterns, polarization=polarization
        )
        point_m = [found[name].item() for name in ("x_m", "y_m", "z_m")]
        assert point_m == pytest.approx(source_wl * WAVELENGTH_M, abs=1e-4)
    circular, elliptical = (
        nfpipe.localize(
            received, **array, sources=1, patterns=patterns, polarization=kind, advise=False
        )
        for kind in ("circular", "elliptical")
    )
    assert circular.y_m.item() == pytest.approx(elliptical.y_m.item(), abs=1e-9)
    with pytest.raises(nfpipe.NfpipeError, match="patterns name 3 ports"):
        nfpipe.localize(
            received, **array, sources=1, patterns=nfpipe.read_patterns(folder, [1, 2, 3])
        )
