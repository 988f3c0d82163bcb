"""`nfpipe inspect` names an array's shape by the tolerance of `model.placement`."""

import json

import numpy as np
import pytest

from helpers import cli, export
from nfpipe.model.placement import is_flat, place, tolerance_m
from shaped_exports import PANEL_MM, WAVELENGTH_MM, line_of, manifest, network

WAVELENGTH_M = WAVELENGTH_MM / 1e3


def inspected_shape(folder, points_mm):
    source = f"[[sources]]\nport = {len(points_mm) + 1}"
    export(folder, network(points_mm), manifest(points_mm, rest=source))
    return json.loads(cli("inspect", folder, "--json").stdout)["first_run"]["shape"]


def displaced(points_mm, signs, share):
    """Each point moved to +y or -y by a share of the tolerance."""
    step_mm = share * 1e3 * tolerance_m(points_mm / 1e3, WAVELENGTH_M)
    return points_mm + np.outer(signs, [0, step_mm, 0])


@pytest.mark.parametrize("scale", [1, 20], ids=["small", "large"])
@pytest.mark.parametrize(("share", "shape"), [(0.95, "flat"), (1.05, "3-D")])
def test_a_warped_panel_is_flat_within_the_tolerance(folder, scale, share, shape):
    # The warp is symmetric, so it does not tilt the plane that fits best.
    points_mm = displaced(scale * PANEL_MM, [1, -1, -1, 1] * 3, share)
    assert inspected_shape(folder, points_mm) == shape
    assert is_flat(points_mm / 1e3, WAVELENGTH_M) == (shape == "flat")


@pytest.mark.parametrize(("share", "shape"), [(0.95, "line"), (1.05, "flat")])
def test_a_bent_line_is_a_line_within_the_tolerance(folder, share, shape):
    points_mm = displaced(line_of(0.5, 8), [1, -1, -1, 1] * 2, share)
    assert inspected_shape(folder, points_mm) == shape
    assert place(points_mm / 1e3, WAVELENGTH_M).is_line == (shape == "line")
