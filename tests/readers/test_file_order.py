"""Element files that are named by a counter or by a coordinate."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import assert_finds_the_source, export, ingest, refusal, response, touchstone
from nfpipe.exports.file_order import in_numeric_order

MANIFEST = 'frequency = "5 GHz"\n[array]\nfiles = "*.s2p"\nspacing = "0.5 lambda"\n'


def order_of(names):
    return [path.stem for path in in_numeric_order([Path(f"{name}.s2p") for name in names])]


@pytest.mark.parametrize(
    "names",
    [
        "el-1 el-2 el-10",
        "el--2 el--1 el-0 el-1",
        "x_-100mm x_-25mm x_-5mm",
        "x-1 x+0 x+1",
        "x0p025 x0p05 x0p1",
        "x0,025 x0,05 x0,1",
        "el2.9 el2.10 el2.11 el3.1",
        "x-1_y-1 x-1_y1 x1_y-1 x1_y1",
        "2024-01-09 2024-01-10 2024-02-01",
        "a10 b2 c1",
    ],
)
def test_order(names):
    assert order_of(reversed(names.split())) == names.split()


@given(
    st.sets(st.integers(-3000, 3000), min_size=2),
    st.sampled_from(["x_{:g}", "x={:.3f}m", "{:+.3f}", "scan 2 ({})"]),
)
def test_any_coordinates_ascend(millimetres, form):
    names = [form.format(each / 1000) for each in sorted(millimetres)]
    assert order_of(sorted(names)) == names


def scan(folder, names):
    s = response()[:, :, None, None] * np.array([[0, 1], [1, 0]])
    return export(folder, {f"{n}.s2p": touchstone(s[:, k]) for k, n in enumerate(names)}, MANIFEST)


def test_a_scan_through_zero_gives_the_source_and_says_its_order(tmp_path):
    folder = scan(tmp_path / "a", [f"x{3 * k / 100:g}" for k in range(-5, 6)])
    assert_finds_the_source(folder)
    assert "x-0.15.s2p, x-0.12.s2p" in ingest(folder)[1]
    (folder / "x-0.06.s2p").unlink()
    assert "gap after x-0.09.s2p" in refusal(folder)


def test_a_dash_that_may_be_a_sign_is_in_doubt(tmp_path):
    assert "no minus sign" in ingest(scan(tmp_path / "a", [f"x-{k}0mm" for k in range(1, 9)]))[1]
    assert not ingest(scan(tmp_path / "b", [f"rx-{k}" for k in range(1, 9)]))[1]
