import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from helpers import EXAMPLE, cli
from nfpipe.estimators.registry import BUILT_IN, all_built_in
from nfpipe.report import rows as report_rows
from nfpipe.report.formats import as_latex, latex_text
from nfpipe.report.notes import pooled_notes
from nfpipe.report.results import Results
from nfpipe.report.tables import ranked
from nfpipe.store.ledger import LedgerEntry
from nfpipe.study.presentation import sweep_plot, sweep_table
from nfpipe.study.results import StudiedMethod
from reports import CENTRE_M, OUT, cells, estimates, page, results, rows_in_space, texts, truth


def rows_of(run, angle_deg=60.0, **more):
    return report_rows.rows_of(
        run, estimates(angle_deg=angle_deg, range_m=2, **more), truth([60], [2])
    )


@pytest.mark.parametrize(
    ("errors", "half_steps", "best"),
    [
        ([0.015, 0.0, 0.3], [0, 0.05, 0.05], [True, True, False]),
        ([0.001, -0.04, 0.02], [0, 0.05, 0], [True, True, False]),
        ([0.07, 0.0], [0, 0.05], [False, True]),
        ([0.015, 0.0], [0, 0], [False, True]),
        ([0.015, None], [0, 0], [False, False]),
    ],
)
def test_an_error_within_half_a_step_ties_with_anything_better(errors, half_steps, best):
    assert [cell.best for cell in ranked(errors, list(map(str, errors)), half_steps)] == best


@pytest.mark.parametrize(("runs", "label"), [("a", "Angle error (deg)"), ("abcd", "RMSE")])
@pytest.mark.parametrize("step_deg", [0.1, np.nan])
def test_grid_luck_wins_no_table(runs, label, step_deg):
    grid = {"methods": ("ml", "tsrare"), "angle_step_deg": [[np.nan], [step_deg]]}
    (table,) = results(*(rows_of(run, [[60.015], [60]], **grid) for run in runs)).tables()
    assert [cell.best for cell in cells(table, label)[-2:]] == [step_deg == 0.1, True]
    assert ("half its step" in table.footnotes[0][1]) == (step_deg == 0.1)


def test_grid_luck_wins_no_study():
    common = {"value": 10, "trials": 5, "range_rmse_wavelengths": 1.0}
    rows = [
        common | {"method": "ml", "angle_rmse_deg": 0.02, "angle_step_deg": None},
        common | {"method": "imop", "angle_rmse_deg": 0.0, "angle_step_deg": 0.1},
    ]
    assert texts(
        sweep_table("snr_db", rows, list(map(StudiedMethod.of, all_built_in()))), "10"
    ) == ["0.0200", "<0.05"]
    plot = sweep_plot("snr_db", rows, list(map(StudiedMethod.of, all_built_in())))
    assert "IMOP,10.0,0.05" in plot.panels[0].csv() and "half its step" in plot.caption


@pytest.mark.parametrize(("noise_deg", "words"), [(0.1, "error of the model"), (None, "not in it")])
def test_stored_standard_errors_of_version_1_claim_no_model_error(noise_deg, words):
    (table,) = results(rows_of("a", angle_std_deg=0.2, angle_noise_std_deg=noise_deg)).tables()
    assert words in dict(table.footnotes)["s.e."]


def test_a_table_in_space():
    true_m = CENTRE_M + np.array([[0, 2, 2]])
    (table,) = results(rows_in_space(true_m + np.array([0.01, 0, 0]), true_m)).tables()
    assert texts(table, "x (m)") == ["1.0000", "1.0100"]
    assert texts(table, "Theta (deg)")[0] == "45.000" and texts(table, "Phi (deg)")[0] == "90.000"
    assert texts(table, "Position error (mm)")[1] == "10.0"
    assert texts(table, "Position s.e. (mm)")[1] == "4.0"


def test_runs_used_to_calibrate_are_marked_and_left_out_of_the_summary():
    learnt = [rows_of(run, 60.1, about={"used_to_calibrate": True}) for run in "abcd"]
    (table,) = results(*learnt, rows_of("e", 62), rows_of("f", 62)).tables()
    assert texts(table, "RMSE") == ["2.00"] and table.title.startswith("Summary of 2 runs")
    assert "a, b, c, d" in table.footnotes[-1][1]
    (table,) = results(*learnt).tables()
    assert texts(table, "RMSE") == ["0.100"] and "optimistic" in table.footnotes[-1][1]
    assert results(learnt[0]).tables()[0].title.endswith("used to calibrate")


def test_a_wideband_table_is_titled_with_its_band():
    (table,) = results(rows_of("a", about={"band_hz": [4.8e9, 5e9, 5.2e9]})).tables()
    assert table.title == "a over 4.8 GHz to 5.2 GHz"


def test_a_thousand_frequencies_get_one_table():
    (table,) = results(rows_of("a", hertz=np.linspace(4e9, 6e9, 1001))).tables()
    assert "1,001 frequencies" in table.title and "--wideband" in table.footnotes[-1][1]


def test_every_form_of_the_report_states_the_geometry():
    printed = " ".join(cli("run", EXAMPLE, "--method", "ml").stdout.split())
    latex = (OUT / "report.tex").read_text()
    for text in (printed, page().text, latex):
        assert "11 elements on a line along +x, 29.98 mm (0.5 wavelengths) apart" in text
        assert ("Positions: " in text) == (text is not latex)


def test_a_campaign_of_many_geometries_names_the_commonest():
    kinds = ["usual.", "usual.", "b.", "c.", "d.", "e."]
    records = {
        f"r{k}": LedgerEntry(rows=rows_of(f"r{k}"), geometry=kind) for k, kind in enumerate(kinds)
    }
    notes = [text for _, text in Results(records).tables()[0].footnotes]
    assert notes[0] == "In 2 run(s), usual." and notes[-1].startswith("There are 2 more")


def test_warnings_that_differ_only_in_numbers_count_as_one():
    notes = {f"r{k}": ["alike", f"the spacing may be {k / 7:.2f} mm"] for k in range(300)}
    notes |= {name: [f"{name}.npy is short", "port 3 is dead"] for name in "abcd"}
    notes["a"].append("port 4 is dead")
    assert pooled_notes(notes) == [
        "300 runs: alike",
        "300 runs, with numbers that vary. In r0: the spacing may be 0.00 mm",
        "4 runs, with numbers that vary. In a: a.npy is short",
        "4 runs: port 3 is dead",
        "a: port 4 is dead",
    ]
    assert pooled_notes({"a": [f"poor at {k} GHz" for k in range(9)]}) == [
        "poor at 0 GHz (8 more like it)"
    ]


def test_latex_text():
    assert latex_text("a_1%&\\input{x}[") == r"a\_1\%\&\textbackslash{}input\{x\}{[}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_latex_tables_fit_a_page(columns):
    angle_deg, name = np.linspace(20, 160, 9), "\u03bb %_&" + "long_name" * 9
    crowd = estimates(tuple(BUILT_IN)[:5], angle_deg=angle_deg, range_m=2, angle_std_deg=1e-4)
    true_m = CENTRE_M + np.array([[0, 2, 2]])
    tables = [
        *results(
            report_rows.rows_of(name, crowd, truth(angle_deg + 1, [3] * 9)), geometry="Ours."
        ).tables(),
        *results(rows_in_space(true_m * 1.1, true_m)).tables(),
        *results(*(rows_of(run, methods=tuple(BUILT_IN)[:3]) for run in "abcd")).tables(),
    ]
    latex = as_latex(tables)
    assert "{table*}" in latex and "{table}" in latex
    Path("paper.tex").write_text(
        rf"\documentclass[{columns}]{{article}}\begin{{document}}Text.{latex}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.returncode == 0
    assert b"Overfull" not in done.stdout and b"too large" not in done.stdout
