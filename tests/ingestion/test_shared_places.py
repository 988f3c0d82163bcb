"""Dual-polarized elements, whose two ports share a position, and arcs."""

import numpy as np
import pytest

import scenes
from dipoles import LINE_WL, PANEL_WL, Dipoles
from helpers import cli, export, refusal, run_json, touchstone
from shaped_exports import WAVELENGTH_MM, manifest, network

SOURCE_WL = np.array([2.0, 4.5, 1.0])


def dual_polarized(folder, elements_wl):
    slants = np.tile([[1, 0, 1], [-1, 0, 1]], (len(elements_wl), 1))
    dipoles = Dipoles(np.repeat(elements_wl, 2, axis=0), slants)
    count = len(slants)
    s = np.zeros((5, count + 1, count + 1), complex) + 0.2 * np.eye(count + 1)
    response = dipoles.field(SOURCE_WL) @ [0.3, 0, 1]
    s[:, :count, count] = s[:, count, :count] = 0.01 * response / scenes.rms(response)
    rest = f"[[sources]]\nport = {count + 1}"
    text = manifest(dipoles.elements_wl * WAVELENGTH_MM, 'facing = "+y"', rest)
    return export(dipoles.write(folder), {f"a.s{count + 1}p": touchstone(s)}, text)


@pytest.mark.parametrize("elements_wl", [LINE_WL[1:-1], PANEL_WL], ids=["line", "panel"])
def test_ports_with_patterns_may_share_a_position(folder, elements_wl):
    told = cli("run", dual_polarized(folder, elements_wl))
    assert f"at {len(elements_wl)} places" in told.stdout and "S-matrix" not in told.stderr
    (row,) = (row for row in run_json(folder) if row["method"] == "ml")
    assert row["range_wavelengths"] == pytest.approx(np.linalg.norm(SOURCE_WL), rel=5e-3)


@pytest.mark.parametrize("kept", [0, 1, -1], ids=["none", "stray", "one missing"])
def test_without_usable_patterns_they_may_not(folder, kept):
    for path in sorted(dual_polarized(folder, LINE_WL[:4]).glob("*.ffs"))[kept:]:
        path.unlink()
    assert "share the position" in refusal(folder)


def test_an_arc_may_face_along_its_own_plane(folder):
    turn_rad = np.radians(np.linspace(30, 150, 9))
    arc_mm = 110 * np.column_stack([np.cos(turn_rad), np.sin(turn_rad), 0 * turn_rad])
    rest = '[[sources]]\nport = 10\n[search]\nz = "90 mm"'
    export(folder, network(arc_mm), manifest(arc_mm, 'facing = "+y"', rest))
    (row,) = run_json(folder, "--method", "ml")
    assert [row["x_m"], row["y_m"]] == pytest.approx([0.12, 0.4], abs=1e-3)
