import csv
import io
import re
import shutil
import subprocess
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.textpath import text_to_path
from PIL import Image

from nfpipe.estimators.registry import BUILT_IN
from nfpipe.report.figures.drawing import draw
from nfpipe.report.figures.panel import Axis, Dots, Heatmap, Panel, Series
from nfpipe.report.figures.pdf import as_pdf
from nfpipe.report.figures.shapes import FONT_PT, WIDTH_PT, Raster, Stamps, Stroke, Text, text_width
from nfpipe.report.figures.styles import Style, method_style, nth_style, ramp
from nfpipe.report.figures.svg import as_svg

DOT = Style(marker="circle")
CORNER = np.array([[0.0, 0.0], [0.0, 0.0], [0.0, 1.0]])
HEATMAP = Panel(
    "",
    "",
    Axis("x"),
    Axis("y"),
    [Heatmap("", np.array([0.0, 1, 4]), np.array([0.0, 1]), CORNER)],
    Axis("level"),
)


def shapes(drawing, kind):
    return [each for each in (*drawing.inside, *drawing.outside) if isinstance(each, kind)]


def box(text):
    width = text_width(text.text)
    if text.turn_deg:
        return text.x - 0.8 * FONT_PT, text.y - width / 2, text.x, text.y + width / 2
    left = text.x - width * {"start": 0, "middle": 0.5, "end": 1}[text.anchor]
    return left, text.y - 0.8 * FONT_PT, left + width, text.y


spans = st.tuples(
    st.sampled_from([0, 1e-9, 0.0123, 90, -35, 1e12]), st.sampled_from([0, 1e-12, 1e-3, 0.7, 1e5])
)


@given(spans, spans, st.booleans(), st.booleans(), st.text(max_size=90))
def test_no_label_overprints_another_or_leaves_the_paper(across, up, is_log, is_map, name):
    x, y = (start + span * np.array([0, 0.3, 1, np.nan]) for start, span in (across, up))
    layers = [Series(f"{name}{k}", x, y, nth_style(k)) for k in range(4)] + [Dots("", x, y, y)]
    axes = Axis(name), Axis(name, is_log and not is_map)
    drawing = draw(Panel("", name, *axes, layers, Axis(name, is_log), is_map))
    boxes = [box(text) for text in shapes(drawing, Text) if text.text.strip()]
    for left, top, right, bottom in boxes:
        assert -0.1 <= left < right <= WIDTH_PT + 0.1 and 0 <= top < bottom <= drawing.height
    for one, other in combinations(boxes, 2):
        assert any(one[k + 2] <= other[k] or other[k + 2] <= one[k] for k in (0, 1))
    ElementTree.fromstring(as_svg(drawing))


def test_no_letter_is_wider_than_the_layout_allows():
    font = matplotlib.font_manager.FontProperties(family="DejaVu Sans", size=FONT_PT)
    for letter in map(chr, range(33, 127)):
        width, *_ = text_to_path.get_text_width_height_descent(letter * 10, font, ismath=False)
        assert width <= 1.02 * text_width(letter * 10), letter


@pytest.mark.parametrize("is_log", [False, True])
def test_a_point_stands_at_the_ticks_that_name_it(is_log):
    series = Series("", [10, 1, 100], [100, 0, 200], DOT, in_legend=False)
    drawing = draw(
        Panel("", "", Axis("", is_log, (1, 100) if is_log else (0, 12)), Axis(""), [series])
    )
    x, y = shapes(drawing, Stamps)[0].points[0]
    ticks = {(text.text, text.anchor): text for text in shapes(drawing, Text)}
    assert ticks["10", "middle"].x == pytest.approx(x)
    assert box(ticks["100", "end"])[1] < y < ticks["100", "end"].y


def test_every_category_keeps_its_name():
    names = [f"material {letter}" for letter in "abcdefghi"]
    drawing = draw(Panel("", "", Axis("", names=names), Axis(""), []))
    assert set(names) <= {text.text for text in shapes(drawing, Text)}


def test_a_map_is_to_scale():
    square = Series("", [0, 1], [0, 1], DOT, in_legend=False)
    drawing = draw(Panel("", "", Axis(""), Axis(""), [square], is_to_scale=True))
    right, down = np.diff(shapes(drawing, Stamps)[0].points, axis=0)[0]
    assert right == pytest.approx(-down) and right > 100


def test_a_thin_peak_survives_on_a_long_curve():
    y = (np.arange(50_001) == 12_347) * 1.0
    series = Series("", np.arange(len(y)), y, Style(line="solid"), in_legend=False)
    drawing = draw(Panel("", "", Axis(""), Axis("", limits=(0, 1)), [series]))
    curve = drawing.inside[-1]
    assert isinstance(curve, Stroke) and len(curve.points) < 2000
    assert curve.points[:, 1].min() == pytest.approx(drawing.frame.top)


def test_uneven_cells_of_a_heatmap_keep_their_places():
    bright = shapes(draw(HEATMAP), Raster)[0].pixels > 0
    assert bright[0, -1] and bright[0].mean() == pytest.approx(1.5 / 4, abs=0.01)
    assert not bright[-1].any()


def test_everything_can_be_told_apart_in_grey():
    assert (np.diff(ramp(20) @ [0.299, 0.587, 0.114]) > 0).all()
    styles = list(map(method_style, list(BUILT_IN)[:5]))
    assert len({style.marker for style in styles}) == len(styles)
    assert len({(style.line, style.line_width_pt) for style in styles}) == len(styles)
    assert len({nth_style(k).line for k in range(5)}) == 5


def test_csv_holds_the_numbers_under_the_labels_of_the_axes():
    layers = [Series("=a", [0, np.nan, 1], [0.25, np.nan, 1e-7], DOT)]
    text = Panel("", "", Axis("kind", names=["@b", "c"]), Axis("y (m)"), layers).csv()
    assert list(csv.reader(io.StringIO(text))) == [
        ["Series", "kind", "y (m)"],
        ["'=a", "'@b", "0.25"],
        ["'=a", "c", "1e-07"],
    ]
    assert HEATMAP.csv().splitlines()[::6] == ["Series,x,y,level", ",4.0,1.0,1.0"]


def test_a_pdf_is_one_column_wide_with_its_fonts_whatever_the_users_style():
    with matplotlib.rc_context({"savefig.bbox": "tight", "pdf.use14corefonts": True}):
        pdf = as_pdf(draw(HEATMAP))
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs Poppler")
def test_a_pdf_shows_the_heatmap_the_right_way_up():
    drawing = draw(HEATMAP)
    Path("a.pdf").write_bytes(as_pdf(drawing))
    subprocess.run(["pdftoppm", "-gray", "-r", "72", "-singlefile", "a.pdf", "a"], check=True)
    grey, (left, top, right, bottom) = np.array(Image.open("a.pgm")), map(round, drawing.frame)
    assert grey[top + 5, right - 5] > 200
    assert max(grey[top + 5, left + 5], grey[bottom - 5, right - 5]) < 60
