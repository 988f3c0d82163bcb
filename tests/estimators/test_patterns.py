"""Localizing from embedded patterns, and refusing those that do not belong."""

import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import nfpipe
import scenes
from dipoles import LINE_WL, PANEL_WL, Dipoles, Z
from helpers import cli, run_json, shared
from scenes import WAVELENGTH_M, points_wl, rms

LINE, PANEL = Dipoles(LINE_WL), Dipoles(PANEL_WL)
SOURCE_WL = np.array([2.0, 4.5, 1.0])


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("patterns")
    return {id(LINE): LINE.write(root / "line", 6), id(PANEL): PANEL.write(root / "panel")}


@pytest.fixture
def localize(folders):
    def call(dipoles, snapshots, sources=1, folder=None, **options):
        patterns = nfpipe.read_patterns(folder or folders[id(dipoles)])
        return nfpipe.localize(
            snapshots, **dipoles.receiver, sources=sources, patterns=patterns, **options
        )

    return call


@pytest.fixture
def copy(folders, tmp_path):
    return shutil.copytree(folders[id(LINE)], tmp_path / "copy")


def circular(point_wl):
    first = np.cross(point_wl, Z)
    second = np.cross(point_wl, first)
    return first / np.linalg.norm(first) + 1j * second / np.linalg.norm(second)


@pytest.mark.parametrize(
    ("moment", "polarization"),
    [
        (Z, None),
        (Z, "z"),
        (np.array([0.5, 0.3, 0.8]), "linear"),
        (circular(SOURCE_WL), None),
        (np.array([1, 0, 1j]), None),
        (circular(SOURCE_WL).conj(), "elliptical"),
    ],
)
@pytest.mark.parametrize("dipoles", [LINE, PANEL], ids=["line", "panel"])
def test_patterns_give_the_exact_place(dipoles, moment, polarization, localize):
    found = localize(dipoles, dipoles.snapshots(SOURCE_WL, moment), polarization=polarization)
    range_wl = np.linalg.norm(SOURCE_WL)
    assert found.coupling_model == "patterns" and found["flags"] == ""
    assert found.range_wavelengths.item() == pytest.approx(range_wl, rel=2e-3)
    assert found.angle_deg.item() == pytest.approx(np.degrees(np.arccos(2 / range_wl)), abs=0.03)
    assert np.isnan(found.x_m.item()) == (dipoles is LINE)


def test_a_dual_polarized_panel_finds_two_sources_of_different_polarization(folder, localize):
    dipoles = Dipoles(PANEL_WL, np.array([[1.0, 0, 0], Z] * 5)[:9])
    places_wl, moments = np.array([[2, 3, 1], [-1.5, 3, -1]]), [Z, circular([-1.5, 3, -1])]
    responses = np.array([dipoles.field(p) @ q for p, q in zip(places_wl, moments, strict=True)])
    found = localize(
        dipoles, scenes.observe(responses, 300, 1), 2, dipoles.write(folder), facing="y"
    )
    np.testing.assert_allclose(points_wl(found)[0], places_wl, atol=0.01)


@pytest.mark.parametrize("elements_wl", [LINE_WL[1:-1], PANEL_WL], ids=["line", "panel"])
def test_two_ports_may_share_a_position_if_they_have_patterns(elements_wl, folder, localize):
    slants = np.tile([[1, 0, 1], [-1, 0, 1]], (len(elements_wl), 1))
    dipoles = Dipoles(np.repeat(elements_wl, 2, axis=0), slants)
    snapshots = dipoles.snapshots(SOURCE_WL, np.array([0.3, 0, 1]))
    found = localize(dipoles, snapshots, folder=dipoles.write(folder))
    assert found.range_wavelengths.item() == pytest.approx(np.linalg.norm(SOURCE_WL), rel=2e-3)
    with pytest.raises(nfpipe.NfpipeError, match="need their patterns"):
        nfpipe.localize(snapshots, **dipoles.receiver)


def test_a_source_just_inside_the_fresnel_regions_near_end_is_followed(localize):
    for range_wl in (2.9, 3.1):
        source_wl = range_wl * np.array([0.48, 0.8, 0.36])
        found = localize(LINE, LINE.snapshots(source_wl, np.array([0.4, 0.2, 1]), snr_db=70))
        assert found.range_wavelengths.item() == pytest.approx(range_wl, rel=0.005)


@pytest.mark.parametrize("moment", [np.array([0.5, 0.2, 0.8]), circular(SOURCE_WL)])
def test_patterns_that_are_alike_on_both_sides_flag_the_mirror_image(moment, folder, localize):
    bare = Dipoles(PANEL_WL, behind_wl=np.array([0, 0, 0.1]))
    found = localize(bare, bare.snapshots(SOURCE_WL, moment, 80), folder=bare.write(folder))
    assert found["flags"] == "ambiguous,mirror_image"
    np.testing.assert_allclose(abs(points_wl(found)[0, 0]), SOURCE_WL, atol=0.05)


def test_advice_names_a_wrong_polarization(localize):
    with pytest.warns(nfpipe.NfpipeWarning, match="another polarization"):
        localize(PANEL, PANEL.snapshots(SOURCE_WL)[0], polarization="x")


def test_moving_and_turning_the_model_moves_the_answer(folder, localize):
    turn, shift_wl = Rotation.from_rotvec([0.9, 0.2, -0.5]).as_matrix(), np.array([12, -7, 3])
    moved = PANEL.moved(turn, shift_wl)
    moved.write(folder, origin_wl=(-4, 9, 1))
    found = localize(moved, PANEL.snapshots(SOURCE_WL), folder=folder)
    np.testing.assert_allclose(points_wl(found)[0, 0], turn @ SOURCE_WL + shift_wl, atol=5e-3)


def test_noise_leaves_patterns_near_their_bound(folders, localize):
    source_wl = np.array([3.0, 6.0, 0.0])
    found = localize(
        LINE, LINE.snapshots(source_wl, snr_db=20, trials=150), polarization="z", facing="+y"
    )
    bound = nfpipe.crlb(
        position_m=source_wl * WAVELENGTH_M,
        **LINE.receiver,
        patterns=nfpipe.read_patterns(folders[id(LINE)]),
        polarization="z",
        snr_db=20,
        snapshots=40,
    )
    range_error_m = found.range_m - np.linalg.norm(source_wl) * WAVELENGTH_M
    assert 0.8 < rms(range_error_m) / bound.range_std_m.item() < 1.2


def test_auto_rejects_the_patterns_of_another_antenna(localize):
    bare = scenes.observe(scenes.spherical(LINE_WL, [SOURCE_WL]), 300, 1)[0]
    with pytest.warns(nfpipe.NfpipeWarning, match="rejected the patterns"):
        found = localize(LINE, bare)
    assert (found.coupling_model, found["flags"].item()) == ("none", "patterns_rejected")
    assert "poor_fit" in localize(LINE, bare[None], coupling="patterns")["flags"].item()


@pytest.mark.parametrize(("coupling", "flag"), [("auto", "inside_array"), ("patterns", "poor_fit")])
def test_a_source_inside_the_arrays_sphere_is_flagged(coupling, flag, localize):
    found = localize(LINE, LINE.snapshots([0.3, 1.0, 0]), coupling=coupling)
    assert flag in found["flags"].item()


def test_advice_names_a_source_deep_inside_the_sphere(localize):
    with pytest.warns(nfpipe.NfpipeWarning, match="Patterns give no field there"):
        localize(LINE, LINE.snapshots([0.1, 0.3, 0.1])[0], coupling="patterns")


def named(folder, port):
    return folder / f"farfield (f=5) [{port}].ffs"


def edit(folder, old, new):
    named(folder, 2).write_text(named(folder, 2).read_text().replace(old, new, 1))


def swap(folder):
    named(folder, 1).rename(folder / "held")
    named(folder, 7).rename(named(folder, 1))
    (folder / "held").rename(named(folder, 7))


def cut(folder):
    lines = named(folder, 2).read_text().split("\n")
    named(folder, 2).write_text("\n".join([*lines[:11], "1 31", *lines[12:43]]))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: named(folder, 3).unlink(), "no far-field file for port 3"),
        (lambda folder: edit(folder, "5.000000e+09", "4.5e9"), r"at 5 GHz.* 4\.5 GHz"),
        (cut, r"\[2\].ffs, line 12: is a cut"),
        (lambda folder: edit(folder, "61 31", "62 31"), "cut short"),
        (lambda folder: edit(folder, "Farfield\n1", "Multipoles\n1"), "Multipoles"),
        (lambda folder: edit(folder, "0.5\n", "half\n"), "line 10: 'half' is not a number"),
        (lambda folder: LINE.write(folder, 15), "step of 15 deg is too coarse.* 10 deg or less"),
        (lambda folder: Dipoles(1.35 * LINE_WL).write(folder, 6), "do not belong"),
        (swap, "do not belong to these ports"),
        (
            lambda folder: LINE.moved(np.eye(3), [1, 0, 0]).write(folder, 6),
            "model's own coordinates",
        ),
    ],
)
def test_patterns_that_cannot_serve_are_refused(spoil, words, copy, localize):
    spoil(copy)
    with pytest.raises(nfpipe.NfpipeError, match=words):
        localize(LINE, LINE.snapshots(SOURCE_WL), folder=copy)


def test_the_sources_own_pattern_is_never_read(copy, localize):
    before = localize(LINE, LINE.snapshots(SOURCE_WL), folder=copy)
    named(copy, 8).write_text("// CST Farfield Source File\nnot even a pattern")
    assert localize(LINE, LINE.snapshots(SOURCE_WL), folder=copy).identical(before)


def test_a_cube_carries_its_patterns_even_with_elements_dropped():
    cli("simulate", "panel", "--array", "planar", "--elements", 4, "--rows", 3, "--points", 1)
    (row,) = run_json("panel", "--method", "ml")
    cube = nfpipe.open_cube(f"nfpipe_out/cubes/{row['run']}.h5")
    kept = [k for k in range(12) if k % 4]
    for data in (
        cube,
        cube.squeeze(),
        cube.transpose(),
        cube.isel(element=kept, driven_element=kept),
    ):
        found = nfpipe.localize(data)
        assert found.coupling_model == "patterns"
        for name in ("x_m", "y_m", "z_m"):
            assert found[name].item() == pytest.approx(row[f"true_{name}"], abs=1e-4)


def test_full_wave_lines_of_other_antennas():
    names = ("reflector", "collinear", "one_project", "circular_source", "patch")
    rows = {
        name: run_json(shared(f"arrays/{name}"), "--method", "ml", "--out", name) for name in names
    }
    errors = {
        name: np.abs(
            [(row["angle_error_deg"], row["range_error_m"] / row["true_range_m"]) for row in own]
        )
        for name, own in rows.items()
    }
    assert (errors.pop("patch") < [0.3, 0.025]).all()
    wires = np.vstack(list(errors.values()))
    assert (wires < [0.15, 0.005]).all() and (np.median(wires, axis=0) < [0.02, 0.001]).all()
    assert not any(row["flags"] for own in rows.values() for row in own)


@pytest.mark.parametrize("name", ["planar", "ring"])
def test_full_wave_panels_and_rings(name):
    for row in run_json(shared(f"arrays/{name}"), "--method", "ml"):
        assert row["position_error_m"] < 0.005 * row["true_range_m"] and not row["flags"]


def test_real_cst_patterns_are_taken_at_their_own_ports_and_not_in_reverse():
    folder = shared("real_exports/patterns/aalto_11port_6deg")
    x_mm, y_mm = (
        [0, -45, -36, -27, -18, -9, 9, 18, 27, 36, -9.1],
        [-30, 15, -15, 15, -15, 15, 15, -15, 15, -15, -15],
    )
    positions = 1e-3 * np.column_stack([x_mm, y_mm, np.zeros(11)])
    scene = {"position_m": [0.05, 0, 0.25], "frequency": 5e9, "snr_db": 20}
    bound = nfpipe.crlb(positions=positions, patterns=nfpipe.read_patterns(folder), **scene)
    assert 0 < bound.position_std_m.item() < 0.02
    with pytest.raises(nfpipe.NfpipeError, match="do not belong"):
        nfpipe.crlb(
            positions=positions * [-1, 1, 1], patterns=nfpipe.read_patterns(folder), **scene
        )
