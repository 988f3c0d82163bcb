import base64
import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import scenes
from helpers import (
    EXAMPLE,
    PORTS_MANIFEST,
    cli,
    export,
    re_im,
    response,
    run_json,
    s_curves,
    s_matrix,
    touchstone,
)
from nfpipe.report.formats import latex_text
from nfpipe.report.pages import campaign_page
from nfpipe.report.results import Results
from nfpipe.report.scoring import assign
from nfpipe.store.folder import LedgerEntry

OUT = Path("nfpipe_out")
HOSTILE = ["<script>alert(1)<", "=1+1", "%_&$\\frac$", "[red]", "../up", "\x1b[31m"]


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def page(name="report.html"):
    tags = Tags((OUT / name).read_text(encoding="utf-8"))
    assert "script" not in tags.tags and all(link.startswith(("data:", "#")) for link in tags.links)
    return tags


def test_assignment_is_optimal_where_nearest_first_is_not():
    ranges = np.ones(2)
    assert assign(np.array([52.0, 40.0]), ranges, np.array([50.0, 55.0]), ranges) == {0: 1, 1: 0}


@pytest.mark.parametrize(
    ("asked", "flags"), [(1, [[], ["missed"]]), (3, [[], [], ["weak_source"]])]
)
def test_sources_are_numbered_as_the_truth_lists_them(folder, asked, flags):
    vectors = scenes.steering(scenes.offsets_wl(), [120, 50], [15, 20]) * [[3], [1]]
    np.save(folder / "a.npy", scenes.observe(vectors, 20, 1)[0])
    truth = "".join(
        f'[[sources]]\nangle = "{a} deg"\nrange = "{r} lambda"\n' for a, r in ((120, 15), (50, 20))
    )
    export(folder, {}, 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n' + truth)
    rows = run_json(folder, "--method", "ml", "--sources", asked)
    assert [row["true_angle_deg"] for row in rows] == [120, 50, None][: len(flags)]
    assert abs(rows[0]["angle_error_deg"]) < 0.5 and flags[-1][0] in rows[-1]["flags"]
    assert "Source 2" in cli("report").stdout


def test_position_error_is_the_distance_in_the_plane():
    (row,) = run_json(EXAMPLE, "--method", "imop")
    found, true = (
        row[f"{key}range_m"] * np.exp(1j * np.radians(row[f"{key}angle_deg"]))
        for key in ("", "true_")
    )
    assert row["position_error_m"] == pytest.approx(abs(found - true))


def test_noise_alone_reports_no_source(folder):
    np.save(folder / "a.npy", scenes.gaussian(np.random.default_rng(0), (11, 200)))
    export(folder, {}, 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n')
    assert "No source" in cli("run", folder).stdout and "No source" in page().text
    assert run_json(folder) == []


def test_the_page_of_one_run_and_its_pdfs():
    cli("run", EXAMPLE, "--pdf")
    tags = page()
    assert all(
        words in tags.text for words in ("Plan view", "Spectra", "k = ", "poor_fit", "SHA-256")
    )
    pdfs = [path.read_bytes()[:4] for path in OUT.glob("figures/*.pdf")]
    assert pdfs == [b"%PDF"] * tags.tags.count("img") and len(pdfs) == 3


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_chromium_draws_every_plot():
    cli("run", EXAMPLE, "--method", "ml")
    # A copy with a probe in place of the policy that forbids scripts.
    probe = (
        "<script>onload=()=>document.title=[...document.images].map(i=>i.naturalWidth>0)</script>"
    )
    Path("probed.html").write_text(
        re.sub("<meta http-equiv.*", probe, (OUT / "report.html").read_text(encoding="utf-8")),
        encoding="utf-8",
    )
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
    assert "<title>true,true</title>" in done.stdout


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids these file names")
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
    drawings = b"".join(
        base64.b64decode(link.partition(",")[2]) for link in tags.links if link[0] == "d"
    )
    assert b"<script" not in drawings and b"$\\frac$" in drawings
    with (OUT / "report.csv").open(encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)

    cli("report", "--run", "red")
    assert "<script>alert(1)< = 3" in page("report.red.html").text


def test_latex_text():
    assert latex_text("a_1%&\\input{x}[") == r"a\_1\%\&\textbackslash{}input\{x\}{[}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_table_compiles(folder):
    run_json(export(folder, {"\u03bb %_&.s12p": touchstone(s_matrix())}, PORTS_MANIFEST))
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{nfpipe_out/report}\end{document}"
    )
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"], stdin=subprocess.DEVNULL, capture_output=True
        ).returncode
        == 0
    )


@pytest.mark.parametrize("with_truth", [True, False])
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
    results = Results(records)
    html = campaign_page(results if with_truth else results.without_truth()).html()
    assert len(html) < 600_000 and "1,800 more" in html
