"""Panels as matplotlib draws them, styles, and `nfpipe.figures`."""

import csv
import io
import os
import re
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import nfpipe
from helpers import EXAMPLE, cli
from nfpipe.report.document import Page
from nfpipe.report.figures import load_style
from nfpipe.report.figures.drawing import draw
from nfpipe.report.figures.output import as_figures, as_pdf, as_svg
from nfpipe.report.figures.panel import Axis, Dots, Heatmap, Names, Panel, Series
from nfpipe.report.figures.style_sheets import applied
from nfpipe.report.figures.styles import Style, method_styles, nth_style
from nfpipe.report.fit_plots import s_matrix_plot
from reports import OUT, page

DOT = Style(marker="o")
CORNER = np.array([[0.0, 0.0], [0.0, 0.0], [0.0, 1.0]])
HEATMAP = Panel(
    "",
    "A title",
    Axis("x"),
    Axis("y"),
    [Heatmap("", np.array([0.0, 1, 4]), np.array([0.0, 1]), CORNER)],
    Axis("level"),
)


def curves(labels):
    styles = method_styles(labels)
    layers = [Series(label, [1, 2], [0.03, 1 + k], styles[label]) for k, label in enumerate(labels)]
    return Panel("", "A title", Axis("x"), Axis("y", is_log=True), layers)


def drawn(panel, sheet=None):
    figure = as_figures({"": panel}, sheet)[""]
    figure.draw_without_rendering()
    return figure


def test_a_figure_keeps_the_look_of_a_paper_after_its_style_is_left():
    figure = drawn(curves(["ml", "imop", "tsmnsl", "music2d", "tsrare", "CRLB"]))
    (axes,), legend = figure.axes, figure.axes[0].get_legend()
    assert not axes.get_title() and len(axes.yaxis.get_minorticklocs()) > 5
    assert {(each.get_fontname(), each.get_size()) for each in axes.get_yticklabels()} == {
        ("STIXGeneral", 8)
    }
    box = legend.get_window_extent()
    assert box.x0 > 0 and box.x1 < figure.bbox.x1 and axes.bbox.y1 < box.y0
    assert len({round(text.get_window_extent().y0) for text in legend.get_texts()}) <= 2


def test_pdfs_are_one_column_wide_and_equally_high_whatever_the_matplotlibrc():
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.use14corefonts": True}):
        pdfs = as_pdf(HEATMAP), as_pdf(curves(list("abcdefghij")))
    for pdf in pdfs:
        assert re.search(rb"/MediaBox \[ 0 0 252 187.2 ", pdf)
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_any_number_of_methods_differ_without_colour():
    styles = method_styles(f"m{k}" for k in range(60))
    assert len({each.marker for each in styles.values()}) == len(styles)
    assert len({(each.line, each.line_scale) for each in styles.values()}) == len(styles)
    assert len({nth_style(k).line for k in range(60)}) == 60
    assert styles["omp"] == method_styles(["omp"])["omp"]


def test_a_users_words_stay_text():
    labels = ["_mine", "$\\frac$", "<b>&", "\x1b"]
    panel = replace(curves(labels), x=Axis("$a$", names=["$b$", "c", "$\\d$"]))
    words = set(ElementTree.fromstring(as_svg(panel)).itertext())
    assert {*labels[:3], "\\x1b", "$a$", "$b$", "$\\d$"} <= words


@pytest.mark.parametrize("value", [np.nan, 2.5])
def test_data_without_a_span_are_drawn(value):
    same = np.full(2, value)
    layers = [Series("a", same, same, DOT), Dots("", *[same[same > 0]] * 3)]
    figure = drawn(Panel("", "", Axis("x"), Axis("y", True), layers, Axis("c", True)))
    low, high = figure.axes[0].get_ylim()
    assert 0 < low < 2.5 < high


def test_a_map_is_to_scale():
    square = Series("", [0, 1], [0, 1], DOT)
    axes = drawn(Panel("", "", Axis(""), Axis(""), [square], is_to_scale=True)).axes[0]
    right, up = np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
    assert right == pytest.approx(up, rel=0.02)


def test_uneven_cells_of_a_heatmap_keep_their_places():
    (mesh,) = drawn(HEATMAP).axes[0].collections
    row, column = np.argwhere(mesh.get_array() == 1)[0]
    assert mesh.get_coordinates()[row, column].tolist() == [2.5, 0.5]


def test_a_large_s_matrix_is_drawn_from_a_part_of_it():
    whole, cuts = s_matrix_plot("", np.broadcast_to(0.1, (4096, 4096)), True).panels
    assert whole.layers[0].values.shape == (256, 256) and not cuts.layers[0].style.marker


def test_csv_holds_the_numbers_under_the_labels_of_the_axes():
    layers = [Series("=a", [0, np.nan, 1], [0.25, np.nan, 1e-7], DOT)]
    text = Panel("", "", Axis("kind", names=["@b", "c"]), Axis("y (m)"), layers).csv()
    assert list(csv.reader(io.StringIO(text))) == [
        ["Series", "kind", "y (m)"],
        ["'=a", "'@b", "0.25"],
        ["'=a", "c", "1e-07"],
    ]
    assert HEATMAP.csv().splitlines()[::6] == ["Series,x,y,level", ",4.0,1.0,1.0"]


def test_a_style_sets_colours_sizes_and_fonts():
    Path("a.mplstyle").write_text(
        "axes.prop_cycle: cycler(color=['r', 'b'])  # two\nlines.linewidth: 3\n"
        'font.family: monospace\naxes.facecolor: "#ffffee"'
    )
    axes = drawn(curves(["ml", "imop", "tsmnsl"]), load_style("a.mplstyle")).axes[0]
    assert [line.get_color() for line in axes.lines] == ["r", "b", "r"]
    assert axes.lines[0].get_linewidth() == 3 and "Mono" in axes.xaxis.label.get_fontname()
    assert matplotlib.colors.to_hex(axes.get_facecolor()) == "#ffffee"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\nfont.sise: 9", "line 2: 'font.sise' is no setting of matplotlib. Did you mean"),
        ("font.size 9", "no colon"),
        ("axes.facecolor: #ffffff", "starts a comment"),
        ("image.cmap: virdis", "Did you mean 'viridis'"),
        ("figure.figsize: 0, 0", "from 1 to 50"),
        ("font.family: No Such Font", "not installed"),
        ("backend: agg", "no effect"),
        (None, "is no file"),
    ],
)
def test_a_bad_style_stops_a_command_before_its_work(text, words):
    if text:
        Path("a.mplstyle").write_text(text)
    message = cli("run", EXAMPLE, "--style", "a.mplstyle", status=2).stderr
    assert "a.mplstyle" in message and words in message and not OUT.exists()


@pytest.mark.draws
def test_a_changed_style_redoes_the_report(monkeypatch):
    monkeypatch.setattr(Page, "shown_sections", lambda page: page.sections[:2])
    for colour in ("aa0011", "00bb22"):
        Path("a.mplstyle").write_text(f"axes.facecolor: {colour}")
        cli("run", EXAMPLE, "--method", "imop", "--style", "a.mplstyle")
        assert f"#{colour}" in page().drawings
    assert "no effect" in cli("report", "--no-html", "--style", "ggplot").stderr


def test_the_table_is_printed_before_anything_is_drawn(monkeypatch):
    def fail(*arguments):
        raise nfpipe.NfpipeError("cannot draw")

    monkeypatch.setattr(Page, "html", fail)
    assert "Angle error" in cli("run", EXAMPLE, "--method", "imop", status=2).stdout
    assert "Error before calibration" in cli("calibrate", EXAMPLE, status=2).stdout


ONLY_READS = """
import sys, pathlib, nfpipe
nfpipe.run(sys.argv[1], method="imop", html=False)
assert "matplotlib" not in sys.modules
import matplotlib
def state():
    files = {path: path.stat().st_mtime_ns for path in pathlib.Path("nfpipe_out").rglob("*")}
    return files, dict(dict.items(matplotlib.rcParams))
matplotlib.rcParams["axes.facecolor"] = "red"
before, figures = state(), nfpipe.figures()
assert figures["plan"]._repr_png_().startswith(b"\\x89PNG")
assert figures["plan"].axes[0].get_facecolor() == (1, 0, 0, 1)
assert state() == before and "matplotlib.pyplot" not in sys.modules
print(*figures)
"""


def test_figures_only_reads_and_commands_without_a_page_need_no_matplotlib():
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    done = subprocess.run(
        [sys.executable, "-c", ONLY_READS, EXAMPLE], capture_output=True, text=True, env=environment
    )
    names = "plan plan-source-1 spectra spectra-imop-range s-matrix s-matrix-cuts"
    assert done.stdout.split() == names.split(), done.stderr


def test_names_of_close_points_do_not_cover_each_other():
    x, y = np.array([0, 0.45, 0.55, 1]), np.array([0, 1, 1, 2.0])
    names = Names(texts=[f"run-000{k}" for k in range(4)], x=x, y=y)
    panel = Panel("a", "", Axis("x"), Axis("y"), [Series("ML", x, y, nth_style(0)), names])
    with applied(None):
        figure = draw(panel)
        boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 4 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
