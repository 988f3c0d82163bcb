import numpy as np
import pytest

from helpers import FIELD_MANIFEST, export, monitor, re_im, refusal, touchstone
from nfpipe.readers.touchstone import read_touchstone
from shaped_exports import PANEL_MM, SOURCE_MM, cube_of, line_of, manifest, network, npy, wave

SOURCE = "[[sources]]\nport = 13\n"
PORTS = network(PANEL_MM)
CURVES = {"s.txt": "".join(re_im(f"S{k},13", row) for k, row in enumerate(wave(PANEL_MM).T, 1))}
PROBES = {
    "p.txt": "".join(
        re_im(f"E-Field ({x:g} {y:g} {z:g})(Z) [13]", row)
        for (x, y, z), row in zip(PANEL_MM, wave(PANEL_MM).T, strict=True)
    )
}
MONITOR = {"e-field (f=5) [13].txt": monitor(PANEL_MM, wave(PANEL_MM)[2])}
RECORDING = {"a.npy": npy(np.outer(wave(PANEL_MM)[2], np.exp(1j * np.arange(30))))}


def assert_holds_the_wave(cube):
    """Each element's snapshots are those of its own place."""
    ratio = cube.snapshots[0, :, 0] / wave(1e3 * cube.element_position_m)[2]
    assert ratio == pytest.approx(np.full(12, ratio[0]), rel=1e-5)


@pytest.mark.parametrize(
    "files", [PORTS, CURVES, PROBES, MONITOR, RECORDING], ids=lambda files: next(iter(files))
)
def test_any_response_can_be_a_panel(folder, files):
    text = manifest(PANEL_MM, 'facing = "+y"', "" if files is RECORDING else SOURCE)
    cube, notes = cube_of(export(folder, files, text))
    assert_holds_the_wave(cube)
    assert cube.element_position_m == pytest.approx(PANEL_MM / 1e3)
    assert (cube.position_m, cube.axis.tolist(), cube.facing.tolist()) == (
        None,
        [1, 0, 0],
        [0, 1, 0],
    )
    assert cube.geometry_origin == "array.positions in nfpipe.toml"
    assert not notes.replace("assumed component Ez, which carries nearly all of the field", "")


@pytest.mark.parametrize("files", [PROBES, MONITOR], ids=["probes", "monitor"])
def test_a_plane_of_points_is_itself_the_array(folder, files):
    cube, notes = cube_of(export(folder, files, FIELD_MANIFEST + 'axis = "z"'))
    assert_holds_the_wave(cube)
    assert cube.axis.tolist() == [0, 0, 1]
    assert "all are taken as the array" in notes
    assert not cube_of(export(folder, {}, FIELD_MANIFEST + "elements = 12"))[1]
    assert "has only 12" in refusal(export(folder, {}, FIELD_MANIFEST + "elements = 13"))


def test_ports_are_matched_to_a_plane_of_probes_only_by_a_list(folder):
    cube, notes = cube_of(export(folder, PROBES | PORTS, FIELD_MANIFEST + SOURCE))
    assert cube.s_matrix is None
    assert "which port belongs to which point" in notes
    cube, _ = cube_of(export(folder, {}, manifest(PANEL_MM, 'component = "Ez"', SOURCE)))
    assert np.array_equal(cube.s_matrix[0], read_touchstone(folder / "a.s13p").s[2, :12, :12])


def test_a_recording_and_its_s_matrix_are_sorted_together(folder):
    shuffle = [2, 0, 4, 1, 3]
    s = np.diag(np.arange(1, 6) / 10 + 0j) + 0.001
    files = {"array.s5p": touchstone(np.tile(s, (5, 1, 1))), "a.npy": npy(s @ np.ones((5, 9)))}
    cube, _ = cube_of(export(folder, files, manifest(line_of(0.5, 5)[shuffle], rest="[snapshots]")))
    assert cube.element.tolist() == ["2", "4", "1", "5", "3"]
    assert np.diag(cube.s_matrix[0]) == pytest.approx(cube.snapshots[0, :, 0] - 0.004)


@pytest.mark.parametrize(
    "place",
    [
        "position = [120, 400, 90]",
        'theta = "77.83830 deg"\nphi = "73.300756 deg"\nrange = 427.2002',
    ],
)
def test_the_truth_is_told_from_the_centre_and_the_axis(folder, place):
    shift_mm = np.array([500, 0, 0]) * place.startswith("theta")
    text = manifest(PANEL_MM + shift_mm, 'axis = "y"', SOURCE + place)
    truth = cube_of(export(folder, PORTS, text))[0].truth
    assert 1e3 * truth.source_position_m[0] == pytest.approx(SOURCE_MM + shift_mm, abs=0.01)
    assert truth.range_m.item() == pytest.approx(0.4272002)
    assert truth.angle_deg.item() == pytest.approx(np.degrees(np.arctan2(150, 400)), abs=1e-3)


def test_an_axis_turns_a_line_round(folder):
    points_mm = line_of(0.5, 12)
    cube, _ = cube_of(
        export(folder, network(points_mm), manifest(points_mm, 'axis = "-x"', SOURCE))
    )
    assert_holds_the_wave(cube)
    assert (cube.element[0], cube.axis[0]) == ("12", -1)
    assert cube.position_m == pytest.approx(cube.element_position_m @ cube.axis)


def test_search_and_calibration_are_inherited(folder):
    above = 'calibration = "cal/a.h5"\n' + manifest(
        PANEL_MM, rest=SOURCE + '[search]\nz = 90\nrange = ["2 lambda", "8 m"]'
    )
    files = {"run/a.s13p": PORTS["a.s13p"], "run/nfpipe.toml": '[search]\nx = "0 m..1 m"'}
    cube, _ = cube_of(export(folder, files, above))
    assert cube.search.range_m == pytest.approx((0.119917, 8), rel=1e-5)
    assert (cube.search.x_m, cube.search.y_m, cube.search.z_m) == ((0, 1), None, (0.09, 0.09))
    assert cube.calibration == str(folder / "cal" / "a.h5")


@pytest.mark.parametrize(
    ("first", "second", "stored", "warning"),
    [
        ('"z"', "[0, 0, -2]", (0, 0, 1), ""),
        ('"z"', '"x"', "linear", "differ in polarization"),
        ('"Elliptical"', '"x"', "elliptical", "differ in polarization"),
        ('"z"', None, None, "only some sources"),
    ],
)
def test_one_polarization_covers_all_sources(folder, first, second, stored, warning):
    sources = "".join(
        "[[sources]]\n" + (f"polarization = {each}\n" if each else "") for each in (first, second)
    )
    cube, notes = cube_of(export(folder, RECORDING, manifest(PANEL_MM, rest=sources)))
    assert cube.polarization == stored
    assert warning in notes if warning else "differ" not in notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            manifest(line_of(0.5, 12), 'facing = "x"', SOURCE),
            "line 5: array.facing: runs along the array",
        ),
        (manifest(PANEL_MM, 'facing = "up"', SOURCE), 'array.facing: must be "x"'),
        (manifest(line_of(0.5, 12), 'axis = "y"', SOURCE), "a line along [1, 0, 0]"),
        (manifest(PANEL_MM, rest=SOURCE + 'angle = "30 deg"\nrange = 400'), "Give position"),
        (
            manifest(PANEL_MM, rest=SOURCE + 'theta = "30 deg"\nrange = 400'),
            "theta and phi together",
        ),
        (manifest(PANEL_MM, rest=SOURCE + 'polarization = "left"'), '"linear" or "elliptical"'),
        (manifest(PANEL_MM, rest=SOURCE + "position = [1e300, 0, 0]"), "absurdly far"),
        (manifest(PANEL_MM, rest="[search]\nx = [2, 1]"), "search.x: give the least value first"),
        (manifest(PANEL_MM, rest="[search]\nx = [1, 2, 3]"), "search.x: give one value, or"),
        (manifest(PANEL_MM, rest="[search]\nrange = [0, 2]"), "range must be more than zero"),
        (manifest([*PANEL_MM[:11], PANEL_MM[0]], rest=SOURCE), "share the position (-45 0 -36) mm"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_mistakes_of_shape_are_named(folder, text, words):
    assert words in refusal(export(folder, PORTS, text))
