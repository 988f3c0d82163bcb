import json
import re

import numpy as np
import pytest
from scipy.io import savemat

from helpers import (
    FIELD_MANIFEST,
    assert_finds_the_source,
    cli,
    export,
    line_mm,
    monitor,
    probe_curves,
    refusal,
    response,
    s_curves,
    s_matrix,
    touchstone,
)
from shaped_exports import (
    PANEL_MM,
    WAVELENGTH_MM,
    cube_of,
    far_fields,
    line_of,
    manifest,
    network,
    npy,
    wave,
)

TOUCHSTONE = {"a.s12p": touchstone(s_matrix(), header="! Parameters = {d=29.9792458}\n")}


def draft(folder, files):
    cli("init", export(folder, files, None))
    return (folder / "nfpipe.toml").read_text()


@pytest.mark.parametrize(
    "files",
    [
        TOUCHSTONE,
        {"s.txt": s_curves()},
        {"p.txt": probe_curves()},
        {"e-field (f=5) [1].txt": monitor(line_mm(), response()[2])},
    ],
    ids=["touchstone", "curves", "probes", "monitor"],
)
def test_a_draft_works_and_warns_until_it_is_confirmed(folder, files):
    text = draft(folder, files)
    assert "unconfirmed" in assert_finds_the_source(folder)[1]
    assert not cube_of(export(folder, {}, re.sub("# CHECK.*", "", text)))[1]


def test_init_keeps_an_existing_manifest(folder):
    assert "--force" in cli("init", export(folder, TOUCHSTONE, FIELD_MANIFEST), status=2).stderr
    assert (folder / "nfpipe.toml").read_text() == FIELD_MANIFEST


@pytest.mark.parametrize(
    ("parameters", "spacing"),
    [
        ("", "0.4 lambda"),
        ("d=23.9834; length=24", "{d} mm"),
        ("d=40; el_pitch=0.4", "{el_pitch} lambda"),
        ("spacing=2.39834cm", "{spacing}"),
        ("d=30", "0.4 lambda"),
    ],
)
def test_the_spacing_comes_from_a_parameter_or_the_s_matrix(folder, parameters, spacing):
    text = draft(folder, network(line_of(0.4), f"! Parameters = {{{parameters}}}\n"))
    assert f'spacing = "{spacing}"' in text
    cube, _ = cube_of(folder)
    assert 1e3 * np.diff(cube.position_m) == pytest.approx(0.4 * WAVELENGTH_MM, rel=1e-4)
    assert "array.spacing" in cube.geometry_origin.partition("unconfirmed")[2]
    cube, _ = cube_of(export(folder, {}, text.replace(f'"{spacing}"', '"24 mm"')))
    assert "array.spacing" not in cube.geometry_origin.partition("unconfirmed")[2]


def test_parameters_are_offered_for_the_truth(folder):
    text = draft(folder, network(line_of(0.5), "! Parameters = {src_angle=20; dist_m=2}\n"))
    truth = cube_of(export(folder, {}, re.sub("# (angle|range)", r"\1", text)))[0].truth
    assert (truth.angle_deg.item(), truth.range_m.item()) == (20, 2)


def test_shuffled_ports_are_drafted_in_their_physical_order(folder):
    assert "ports = [2, 4, 1, 5, 3]" in draft(folder, network(line_of(0.5, 5)[[2, 0, 4, 1, 3]]))


def test_a_panel_is_not_drafted_as_a_line(folder):
    draft(folder, network(PANEL_MM))
    assert "array.positions" in refusal(folder)


@pytest.mark.parametrize(
    "points_mm",
    [PANEL_MM[[0, 1, 4, 5]], line_of(0.5, 4)[:, ::-1] + [40, 0, 0]],
    ids=["panel", "line"],
)
def test_patterns_place_the_elements(folder, points_mm):
    draft(folder, network(points_mm) | far_fields(points_mm))
    cube, _ = cube_of(folder)
    assert 1e3 * cube.element_position_m == pytest.approx(points_mm, abs=0.05)
    assert cube.patterns


def test_a_plane_of_monitor_points_needs_no_positions(folder):
    draft(folder, {"e-field (f=5) [1].txt": monitor(PANEL_MM, wave(PANEL_MM)[2])})
    assert len(cube_of(folder)[0].element) == 12


def test_a_file_for_each_channel_is_recognised(folder):
    text = draft(folder, {f"rx{number}.npy": npy(np.full(30, 1j)) for number in range(4)})
    cube, _ = cube_of(export(folder, {}, text.replace("# frequency", "frequency")))
    assert cube.snapshots.shape == (1, 4, 30)


def test_inspect_shows_shape_patterns_and_tables(folder):
    points_mm = PANEL_MM[[0, 1, 4, 5]]
    files = network(points_mm) | far_fields(points_mm) | {"runs.csv": "run,x\na,1\nb,2"}
    export(folder, files, manifest(points_mm, rest="[[sources]]\nport = 5"))

    def facts(path):
        return json.loads(cli("inspect", path, "--json").stdout)

    whole = facts(folder)
    assert (whole["first_run"]["shape"], whole["first_run"]["has_patterns"]) == ("flat", True)
    assert "match no single run: b" in whole["warnings"][0]
    pattern = facts(folder / "farfield (f=5) [3].ffs")
    assert (pattern["port"], pattern["theta_step_deg"], pattern["frequency_hz"]) == (
        "3",
        10,
        [5e9, 5e9],
    )
    assert facts(folder / "runs.csv")["parameters"] == ["x"]
    assert "array.positions in nfpipe.toml" in cli("inspect", folder).stdout


def test_a_choice_between_variables_is_marked_as_a_guess(folder):
    samples = np.ones((11, 40), complex)
    savemat(folder / "a.mat", {"meas": {"X": samples}, "cal": samples[:, :20]})
    cli("init", folder)
    assert re.search(r'variable = "meas.X" +# CHECK', (folder / "nfpipe.toml").read_text())
