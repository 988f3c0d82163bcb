import csv
import os
import re
import shutil
import subprocess
from html import escape
from pathlib import Path

import numpy as np
import pytest

import scenes
from helpers import (
    EXAMPLE,
    cli,
    export,
    re_im,
    response,
    run_json,
    s_curves,
    s_matrix,
    touchstone,
)
from nfpipe.estimators.registry import BUILT_IN
from nfpipe.report import rows as report_rows
from nfpipe.report.campaign_page import campaign_page
from nfpipe.report.document import Page
from nfpipe.report.results import Results
from nfpipe.report.tables import plain_table
from nfpipe.store.ledger import LedgerEntry
from reports import OUT, Tags, estimates, page, results, rows_in_space, truth

HOSTILE = ["<script>alert(1)<", "=1+1", "%_&$\\frac$", "[red]", "../up", "\x1b[31m"]


def sweep():
    """Five runs of every method, of which r4 is the worst."""

    def rows(k):
        found = estimates(tuple(BUILT_IN)[:5], angle_deg=100.001 + k, range_m=2)
        return report_rows.rows_of(f"r{k}", found, truth([100], [2]))

    units = {"d": "mm"}
    return Results(
        {
            f"r{k}": LedgerEntry(rows=rows(k), parameters={"d": str(k)}, parameter_units=units)
            for k in range(5)
        }
    )


def test_noise_alone_reports_no_source(folder):
    np.save(folder / "a.npy", scenes.gaussian(np.random.default_rng(0), (11, 200)))
    export(folder, {}, 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n')
    printed = cli("run", folder).stdout
    for text in (printed, page().text, (OUT / "report.tex").read_text()):
        assert text.count("No source was found") == 1 and "11 elements on a line" in text
    assert run_json(folder) == []


def test_the_page_of_one_run_and_its_panels():
    cli("run", EXAMPLE, "--pdf", "--method", "ml", "--method", "imop")
    tags = page()
    assert all(
        words in tags.text for words in ("Plan view", "Spectra", "k = ", "poor_fit", "SHA-256")
    )
    pdfs = list(OUT.glob("figures/*.pdf"))
    assert [path.read_bytes()[:4] for path in pdfs] == [b"%PDF"] * tags.tags.count("img")
    assert all(path.with_suffix(".csv").is_file() for path in pdfs)
    with (OUT / "figures" / "report.plan-source-1.csv").open() as file:
        points = {row["Series"]: float(row["Angle (deg)"]) for row in csv.DictReader(file)}
    assert (points["Truth"], points["IMOP"]) == (35, 35.3)


@pytest.mark.draws
def test_the_page_of_a_planar_array(folder):
    points_m = 0.03 * np.array([(x, 0, z) for x in range(4) for z in range(4)])
    paths_m = np.linalg.norm(points_m - [0.1, 0.3, -0.05], axis=1)
    vector = np.exp(-2j * np.pi * paths_m / scenes.WAVELENGTH_M) / paths_m
    np.save(folder / "a.npy", scenes.observe(vector[None] / abs(vector).mean(), 30, 1)[0])
    manifest = (
        f'frequency = "5 GHz"\nlength_unit = "m"\n[array]\npositions = {points_m.tolist()}\n'
        'facing = "+y"\n[[sources]]\nposition = [0.1, 0.3, -0.05]\n'
    )
    printed = cli("run", export(folder, {}, manifest), "--method", "ml").stdout
    assert re.search(r"z \(m\) +-0.0500 +-0.0(49|50)", printed)
    tags = page()
    assert "in a plane normal to y, spanning 90 by 0 by 90 mm" in tags.text
    assert all(f"Along {axis}" in tags.text for axis in "xyz")
    assert tags.text.count("fit over position") == 3 and "Residual (%)" in tags.drawings


@pytest.mark.draws
def test_curves_are_called_as_the_table_numbers_their_sources(folder):
    vectors = scenes.steering(scenes.offsets_wl(), [120, 50], [15, 20])
    np.save(folder / "a.npy", scenes.observe(vectors, 20, 1)[0])
    sources = "".join(
        f'[[sources]]\nangle = "{a} deg"\nrange = "{r} lambda"\n' for a, r in ((120, 15), (50, 20))
    )
    export(folder, {}, 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n' + sources)
    cli("run", folder, "--method", "imop", "--pdf")
    with (OUT / "figures" / "report.spectra.csv").open() as file:
        peaks = {row[0]: float(row[1]) for row in csv.reader(file) if row[2] == "0.0"}
    assert peaks == pytest.approx({"Source 1": 120, "Source 2": 50}, abs=0.5)
    assert ">Source 2<" in page().drawings


def test_many_frequencies_get_a_summary_and_three_scenes():
    printed = cli("run", EXAMPLE, "--method", "ml", "--frequency", "4.5GHz..5.5GHz").stdout
    assert "21 frequencies" in printed and len(printed.splitlines()) < 45
    tags = page()
    assert tags.text.count("Misfit (%)") == 3 and "against frequency (GHz)" in tags.text


@pytest.mark.draws
def test_a_campaign_gives_units_and_links_its_worst_runs():
    html = campaign_page(sweep()).html()
    assert ">d (mm)<" in Tags(html).drawings
    anchor, run = re.search(r'href="#(worst[^"]*)">(\w+)', html).groups()
    section = html.partition(f'id="{anchor}"')[2].partition("</section>")[0]
    assert run == "r4" and "104.001" in section and "--run r4" in section


@pytest.mark.parametrize(("height_m", "views"), [(0, 1), (1, 3)])
def test_error_maps_in_space_leave_out_views_that_tell_nothing(height_m, views):
    true_m = np.random.default_rng(0).uniform(0, [1, 1, height_m], (6, 1, 3))
    runs = [
        rows_in_space(each + np.array([0, 0, 0.02]), each, f"r{k}") for k, each in enumerate(true_m)
    ]
    panels = campaign_page(results(*runs)).panels()
    maps = [panel for name, panel in panels.items() if name.startswith("error-maps")]
    assert len(maps) == views and (maps[0].x.label, maps[0].y.label) == ("True x (m)", "True y (m)")
    assert maps[0].layers[0].values == pytest.approx([20] * 6)
    assert "estimates" in campaign_page(results(*runs).without_truth()).panels()


# What is wrong in each frame: a picture not drawn or too small, or text that sticks out or touches.
PROBE = """<script>const gap = cell => {
  const text = cell.ownerDocument.createRange();
  text.selectNodeContents(cell);
  return text.getBoundingClientRect().left - cell.getBoundingClientRect().left};
onload = () => document.title = "faults " + JSON.stringify(
  [...Array(frames.length)]
  .flatMap((_, k) => [...frames[k].document.querySelectorAll("img, td, th, p, li")].filter(each =>
    each.getBoundingClientRect().right > frames[k].innerWidth
    || each.scrollWidth > each.clientWidth + 1
    || each.matches(".columns td + td") && each.offsetTop > each.previousSibling.offsetTop
    || each.matches(".columns td + td") && each.offsetWidth && each.innerText && gap(each) < 5
    || each.tagName == "IMG" && !(each.naturalWidth && each.width >= 300)))
  .map(each => each.alt || each.innerText))</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.draws
def test_chromium_draws_every_plot_and_nothing_is_clipped_on_a_phone():
    cli("run", EXAMPLE)
    pages = (OUT / "report.html").read_text(encoding="utf-8"), campaign_page(sweep()).html()
    wide = Page("", "")
    wide.add("Wide", plain_table("", ["", *"abcde"], [["Model", *["calibration"] * 5]], True))
    frames = (
        f'<iframe width="{width}" height="20000" srcdoc="{escape(html)}"></iframe>'
        for html in (*pages, wide.html())
        for width in (360, 1200)
    )
    Path("probed.html").write_text(PROBE + "".join(frames), encoding="utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = [
        "chromium",
        "--headless",
        "--no-first-run",
        "--user-data-dir=profile",
        "--dump-dom",
        *(f"--disable-{name}" for name in quiet),
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [*command, Path("probed.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert re.search("<title>(.*?)</title>", done.stdout)[1] == "faults []"


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids these file names")
@pytest.mark.draws
def test_hostile_names_stay_text(folder):
    def header(k):
        names = "; ".join(f"{name}={k}" for name in HOSTILE)
        return f"! Parameters = {{{names}; value=@{k}<script>}}\n"

    files = {
        f"{name.replace('/', '')}.s12p": touchstone(s_matrix(), header=header(k))
        for k, name in enumerate(HOSTILE)
    }
    files |= {
        "[red]<script>\x1b[1m.s12p": "",
        "c/s.txt": "".join(
            s_curves(lambda label, v, a=a: re_im(label, v, f"../a=../{a}"), response())
            for a in (1, 2)
        ),
    }
    result = cli("run", export(folder, files), "--method", "ml", status=1)
    assert "[red]<script>\\x1b[1m.s12p" in result.stderr and "\x1b" not in result.output
    assert len(list(OUT.glob("cubes/*.h5"))) == len(list(Path().rglob("*.h5"))) / 2 == 8

    tags = page()
    assert all(name in tags.text for name in HOSTILE[:-1])
    assert "<script" not in tags.drawings and "$\\frac$" in tags.drawings
    with (OUT / "report.csv").open(encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)

    cli("report", "--run", "red")
    assert "<script>alert(1)< = 3" in page("report.red.html").text


@pytest.mark.parametrize("with_truth", [True, False])
@pytest.mark.draws
def test_the_page_stays_small_at_10000_runs(with_truth):
    (row,), rng = run_json(EXAMPLE, "--method", "ml"), np.random.default_rng(0)
    records = {}
    for number, (angle_deg, range_m) in enumerate(rng.uniform([20, 0.4], [160, 3], (10_000, 2))):
        own = row | {"run": f"r{number}", "true_angle_deg": angle_deg, "true_range_m": range_m}
        records[f"r{number}"] = (
            LedgerEntry(rows=[own], parameters={"a": str(angle_deg)})
            if number % 5
            else LedgerEntry(failure="broken")
        )
    campaign = Results(records)
    html = campaign_page(campaign if with_truth else campaign.without_truth()).html()
    assert len(html) < 600_000 and "1,800 more" in html
