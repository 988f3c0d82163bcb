"""What a report leads with, and that what it says is true of the case at hand."""

import re

import numpy as np
import pytest

import nfpipe
import scenes
from helpers import EXAMPLE, cli, shared
from nfpipe.report import rows as report_rows
from nfpipe.report.campaign_page import campaign_page
from nfpipe.report.formats import as_latex
from nfpipe.report.results import Results
from nfpipe.store.cubes import load_cube
from nfpipe.store.ledger import LedgerEntry
from reports import CENTRE_M, OUT, estimates, results, rows_in_space, texts, truth


def rows_of(run, angle_deg=60.0, range_m=2.0, true=(60, 2), methods=("ml",), **more):
    errors = {"angle_std_deg": 0.01, "range_std_m": 1e-3} | more
    found = estimates(methods, angle_deg=angle_deg, range_m=range_m, **errors)
    return report_rows.rows_of(run, found, true and truth(*([each] for each in true)))


def notes(table):
    return " ".join(text for _, text in table.footnotes)


def test_a_campaign_without_truth_leads_with_each_position():
    runs = results(*(rows_of(f"r{k}", 40 + 20 * k, 0.5, None) for k in range(4)))
    (table,) = runs.tables()
    assert texts(table, "r2") == ["80.000", "0.010", "0.5000", "1.0"]

    nfpipe.ingest(EXAMPLE, OUT)
    page = campaign_page(runs, [load_cube(OUT / "cubes/ula.h5")])
    array, _, names = page.panels()["estimates-plan"].layers
    assert page.sections[0].title == "Positions" and len(array.x) == 11
    assert names.texts == ["r0", "r1", "r2", "r3"]
    assert names.x[1] == pytest.approx(0.25)


def test_runs_without_truth_are_listed_beside_the_errors_of_the_others():
    summary, positions = results(*map(rows_of, "abc"), rows_of("d", 70, true=None)).tables()
    assert texts(summary, "RMSE") == ["0"] and texts(positions, "d")[0] == "70.000"


@pytest.mark.parametrize(
    ("range_m", "changes", "is_noted"),
    [
        (2.02, {}, True),
        (2.003, {}, False),
        (2.0005, {"range_std_m": 1e-6}, False),
        (2.02, {"flags": ["poor_fit"]}, False),
        (2.02, {"misfit": 0.2}, False),
    ],
)
def test_only_a_good_fit_far_from_the_truth_blames_the_phase_centre(range_m, changes, is_noted):
    (table,) = results([row | changes for row in rows_of("a", range_m=range_m)]).tables()
    assert ("phase centre" in notes(table)) == is_noted


def test_the_common_offset_in_space():
    true_m = CENTRE_M + np.array([[[0, 2.0, 0]], [[-2, 0, 0]], [[0, -3, 0]], [[1, 0, 0]]])
    outward = (true_m - CENTRE_M) / np.linalg.norm(true_m - CENTRE_M, axis=-1, keepdims=True)
    found_m = true_m + 0.03 * outward + [0, 0, 0.0002] + 0.0004 * np.cross([0, 0, 1], outward)
    errors = {"angle_std_deg": 0.01, "range_std_m": 1e-3}
    runs = (rows_in_space(found_m[k], true_m[k], f"r{k}") for k in range(4))
    _, table = results(*([row | errors for row in rows] for rows in runs)).tables()
    offsets_mm = [[float(cell.text) for cell in row[1:]] for row in table.groups[0]]
    np.testing.assert_allclose(offsets_mm, [[30, 0], [-0.2, 0], [0.4, 0]], atol=0.01)


def test_the_phase_centre_of_a_yagi():
    printed = cli("run", shared("beams/yagi"), "--method", "ml", "--no-html", "-j", 1).stdout
    along, across = re.findall(r"(?:sight|angle) +(-[\d.]+) +([\d.]+)", printed)
    np.testing.assert_allclose(
        np.array([along, across], float), [[-13.2, 0.5], [-3.7, 0.2]], atol=0.2
    )
    assert "phase centre" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("methods", "poor", "words"),
    [
        (("ml", "imop"), ["imop"], "ML fits the same data"),
        (("imop",), ["imop"], "--method ml tells"),
        (("ml", "imop"), ["ml", "imop"], "may be biased. $"),
    ],
)
def test_a_poor_fit_is_explained_by_how_ml_fits(methods, poor, words):
    rows = rows_of("a", methods=methods)
    flagged = [row | {"flags": ["poor_fit"] * (row["method"] in poor)} for row in rows]
    assert re.search(words, dict(results(flagged).tables()[0].footnotes)["a"] + " ")


def test_latex_has_labels_and_no_advice():
    rows = [row | {"flags": ["range_at_limit", "mirror_image"]} for row in rows_of("a", range_m=3)]
    runs = ([row | {"run": name} for row in rows] for name in ("a_b", "a-b"))
    geometry = "9 elements. Positions: array.spacing in nfpipe.toml."
    latex = as_latex(results(*runs, geometry=geometry).tables())
    assert re.findall(r"label{(.*?)}", latex) == ["tab:report-a-b", "tab:report-a-b-2"]
    assert "9 elements" in latex and "search interval" in latex
    assert not re.search(r"array\.spacing|toml|facing|-(\{\})?-range|at\\_limit", latex)


@pytest.mark.parametrize(("spread_m", "is_plotted"), [(0.004, False), (0.4, True)])
def test_jitter_is_no_swept_parameter(spread_m, is_plotted):
    rng, records = np.random.default_rng(0), {}
    for k, true_m in enumerate(rng.uniform(0, [1, 1, spread_m], (12, 1, 3))):
        rows = rows_in_space(true_m + 0.01, true_m, f"r{k}")
        parameters = {"z": str(true_m[0, 2]), "permittivity": str(4 + k / 1000)}
        records[f"r{k}"] = LedgerEntry(rows=rows, parameters=parameters)
    panels = campaign_page(Results(records)).panels()
    assert panels["parameter-1"].is_on_page == is_plotted and panels["parameter-2"].is_on_page


def test_the_page_maps_one_method_and_the_files_map_all():
    runs = (rows_of(f"r{k}", true=(50 + k, 2), methods=("ml", "imop")) for k in range(4))
    panels = campaign_page(results(*runs)).panels()
    assert {name: each.is_on_page for name, each in panels.items() if "maps" in name} == {
        "error-maps": True,
        "error-maps-imop-angle": False,
        "error-maps-ml-range": True,
        "error-maps-imop-range": False,
    }


@pytest.mark.parametrize(("snapshots", "sources"), [(1, 1), (1, 2), (2, 2), (5, 2)])
def test_few_snapshots_means_fewer_than_sources(snapshots, sources):
    offsets_wl = scenes.offsets_wl()
    vectors = scenes.steering(offsets_wl, [60, 110][:sources], [15, 20][:sources])
    data = scenes.observe(vectors, 40, 1)[0][:, :snapshots]
    found = nfpipe.localize(
        data, offsets_wl * scenes.WAVELENGTH_M, 5e9, sources=sources, method="music2d"
    )
    assert ("few_snapshots" in found["flags"][0].item()) == (snapshots < sources)
