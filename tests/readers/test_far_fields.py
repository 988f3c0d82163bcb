"""Far-field files of every format, and the fold onto one grid."""

import numpy as np
import pytest

from helpers import export, shared
from nfpipe import NfpipeError
from nfpipe.ingestion.phase_centres import phase_centre_wl, power_and_beam
from nfpipe.model.harmonics import cartesian
from nfpipe.readers.farfield import read_farfield
from nfpipe.readers.patterns.side_files import read_side_file
from nfpipe.readers.patterns.sphere import Samples, folded
from nfpipe.readers.touchstone import read_touchstone
from solver_files import ELEMENTS_WL, cst_table, far_field, ffd, ffe, side_file


def sphere_of(folder, name, text, index=0):
    return read_farfield(export(folder, {name: text}, None) / name).sphere(index)


def fold(theta_deg, phi_deg, signs=1):
    return folded(Samples.of_grid(theta_deg, phi_deg, far_field(0, theta_deg, phi_deg) * signs))


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        ((0, 180), (0, 360)),
        ((180, 0), (-180, 174)),
        ((-180, 180), (0, 360)),
        ((-180, 180), (-180, 180)),
        ((-180, 180), (-90, 90)),
        ((-180, 174), (0, 174)),
        ((0, 354), (0, 174)),
        ((0, 180), (3, 357)),
    ],
)
def test_any_covering_folds_onto_one_grid(theta, phi):
    axes = (np.linspace(first, last, abs(last - first) // 6 + 1) for first, last in (theta, phi))
    expected = far_field(0, np.arange(0, 181, 6), np.arange(0, 360, 6))
    np.testing.assert_allclose(fold(*axes), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("theta_deg", "phi_deg", "words"),
    [
        (np.arange(0, 91, 10), np.arange(0, 360, 10), "part of the sphere"),
        (np.arange(0, 181, 10), np.arange(0, 181, 10), "part of the sphere"),
        (np.arange(-180, 181, 10), [0], "is a cut"),
        ([0, 10, 30, 90, 180], np.arange(0, 360, 10), "uneven"),
    ],
)
def test_less_than_the_sphere_is_refused(theta_deg, phi_deg, words):
    with pytest.raises(NfpipeError, match=words):
        fold(theta_deg, phi_deg)


def test_a_full_turn_of_theta_with_the_other_sign_is_refused():
    theta_deg = np.arange(-180, 181, 10)
    with pytest.raises(NfpipeError, match="same direction"):
        fold(theta_deg, np.arange(0, 181, 10), np.where(theta_deg < 0, -1, 1)[:, None, None])


def decibels(level):
    return 20 * np.log10(level)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ffd", ffd(1, origin_wl=0)),
        ("a.ffd", ffd(1, origin_wl=0, frequency="")),
        ("a.ffd", ffd(1, origin_wl=0).lower().replace(" ", ",")),
        ("a.txt", ffd(1, origin_wl=0).replace(".", ",").replace(" ", ";")),
        ("a.ffe", "##File Type: Far field\n** remark\n\n" + ffe(1)),
        ("a.txt", ffe(1)),
        ("a.txt", cst_table(1)),
        ("a.txt", cst_table(1, unit="dBV/m", level=decibels)),
        ("a.txt", cst_table(1, "Grlz", "dBi", decibels)),
        ("a.txt", cst_table(1, "Grlz", "   ", np.square)),
    ],
    ids=lambda value: value[:5],
)
def test_every_layout_gives_the_same_field(folder, name, text):
    np.testing.assert_allclose(sphere_of(folder, name, text), far_field(1), atol=1e-5)


def test_a_file_may_hold_several_frequencies(folder):
    second = ffd(1, 2).partition("Frequencies 1\n")[2].replace("5e9", "6e9")
    local = far_field(1, origin_wl=ELEMENTS_WL[1])
    for name, text, expected in (
        ("a.ffd", ffd(1).replace("ies 1", "ies 2") + second, 2 * local),
        ("a.ffe", ffe(1) + "\n" + ffe(2).replace("5.0E", "6.0E"), far_field(2)),
    ):
        np.testing.assert_allclose(sphere_of(folder, name, text, 1), expected, atol=1e-5)
        assert read_farfield(folder / name).frequency_hz.tolist() == [5e9, 6e9]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.ffd", ffd(0).replace("ies 1", "ies 2"), "announces 2 frequencies"),
        ("a.ffd", ffd(0).replace("180 16", "180 17"), "line 4: announces 31 by 17 rows"),
        ("a.ffd", ffd(0).replace("0 180 16", "0 180"), "line 2: .* count of phi"),
        ("a.ffe", ffe(0).replace("#Frequency", "#Other"), "no valid '#Frequency:'"),
        ("a.ffe", ffe(0).replace('"Theta" "Phi"', '"U" "V"'), "spherical far field"),
        ("a.ffe", ffe(0, "#Result Type: RCS\n"), "plane wave"),
        ("a.txt", cst_table(0, "Dir."), "holds directivity"),
        ("a.txt", cst_table(0, "Gain"), "holds gain"),
        ("a.txt", cst_table(0).replace("(Theta)", "(Cross)"), "axes to spherical"),
        ("a.txt", cst_table(0, level=decibels), "does not say dB"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_serve_is_named(folder, name, text, words):
    with pytest.raises(NfpipeError, match=words):
        sphere_of(folder, name, text)


@pytest.mark.parametrize("kind", ["txt", "xml", "json"])
def test_a_side_file_that_is_cut_short_is_refused(folder, kind):
    ((name, text),) = side_file(kind).items()
    with pytest.raises(NfpipeError, match=f"{name}.*Export it again"):
        read_side_file(export(folder, {name: text[:-25]}, None) / name)


def test_a_side_file_must_give_every_incident_power_or_none(folder):
    export(folder, side_file("xml", incident_w=(1, 1, "NaN", 1, 1)), None)
    with pytest.raises(NfpipeError, match="only some ports"):
        read_side_file(folder / "eep.xml")


def power_and_centre(path):
    """In watts and millimetres."""
    file = read_farfield(path)
    field, directions = cartesian(file.sphere(0))
    power_w = 2 * np.pi * power_and_beam(field, directions)[0] / 376.73
    return power_w, phase_centre_wl(field, directions) * 299.792458e9 / file.frequency_hz[0]


def test_real_hfss_far_fields():
    patches, horns = shared("solvers/real/hfss_patch16"), shared("solvers/real/hfss_horn")
    listed = read_side_file(patches / "eep.txt")
    x_m = np.unique(np.round([each.position_m[0] for each in listed], 6))
    assert len(listed) == 16 and np.diff(x_m) == pytest.approx([0.08] * 3)
    for each in listed:
        power_w, centre_mm = power_and_centre(patches / f"{each.file_stem}.ffd")
        assert power_w == pytest.approx(2.7e-3, rel=0.25)
        assert centre_mm == pytest.approx([0, -23, 20], abs=8)
    first, second, *others = read_side_file(horns / "eep.txt")
    assert len(others) == 18 and (first.position_m == second.position_m).all()
    for each in (first, second):
        power_w, centre_mm = power_and_centre(horns / f"{each.file_stem}.ffd")
        assert power_w == pytest.approx(1.04, abs=0.02)
        assert centre_mm == pytest.approx([0, 0, 43], abs=1.5)


@pytest.mark.parametrize(
    ("pattern", "ports", "hertz", "by_s_matrix"),
    [("hfss_2024_metadata/*.xml", 4, 26e9, None), ("hfss_horn/*.json", 40, 31e9, 0.39)],
)
def test_real_side_files_name_the_touchstone_ports(pattern, ports, hertz, by_s_matrix):
    path = next(shared("solvers/real").glob(pattern))
    listed, network = read_side_file(path), read_touchstone(next(path.parent.glob("*.s*p")))
    assert len(listed) == ports
    assert {network.aliases.get(each.port, each.port) for each in listed} == set(network.ports)
    s = network.s[np.abs(network.frequency_hz - hertz).argmin()]
    incident_w, accepted_w = listed[0].powers_w[hertz]
    expected = by_s_matrix or accepted_w / incident_w
    assert 1 - (np.abs(s[:, 0]) ** 2).sum() == pytest.approx(expected, abs=0.01)


def test_real_feko_far_fields():
    folder = shared("solvers/real/feko")
    for name, count, power_w in (("strip_dipole", 91, 7.05406e-3), ("patch", 1369, 17.873e-3)):
        samples = read_farfield(folder / f"{name}.ffe").blocks[0].samples()
        assert (len(samples.field), samples.power_w) == pytest.approx((count, power_w), rel=1e-4)
    assert power_and_centre(folder / "patch.ffe")[0] == pytest.approx(17.6e-3, rel=0.005)
    with pytest.raises(NfpipeError, match="part of the sphere: theta runs 0 to 45"):
        read_farfield(folder / "bow_tie_format7.ffe").sphere(0)
