import numpy as np
import pytest

from helpers import PORTS_MANIFEST, export, re_im, s_matrix, shared, touchstone
from shaped_exports import built, cube_of, line_of, network

RELEASED_DRAFT = """\
frequency = "5 GHz"

[array]
spacing = "0.5 lambda"            # CHECK: or positions = [...], one for each element

[[sources]]
port = 12
"""


@pytest.mark.parametrize(("true_wl", "declared_wl"), [(0.4, 0.5), (0.5, 0.65), (1.4, 1.2)])
def test_the_s_matrix_contradicts_a_wrong_spacing(folder, true_wl, declared_wl):
    export(folder, network(line_of(true_wl)), PORTS_MANIFEST.replace("0.5", str(declared_wl)))
    assert f"suggests a spacing of {true_wl:.2f} wavelengths" in cube_of(folder)[1]
    assert not cube_of(export(folder, {}, PORTS_MANIFEST.replace("0.5", str(true_wl))))[1]


def test_coupling_that_is_noise_suggests_no_spacing(folder):
    s = s_matrix()
    s[:, :11, :11] = 1e-3 * np.exp(2j * np.pi * np.random.default_rng(0).random((11, 11)))
    assert not cube_of(export(folder, {"a.s12p": touchstone(s)}))[1]


def test_full_wave_exports_raise_no_alarm():
    for folder in [*shared("exports").iterdir(), *shared("arrays").iterdir()]:
        if folder.is_dir():
            first = next(folder.glob("run1.*"), folder)
            assert not built(first)[1], folder
    assert "a spacing of 0.41 wavelengths" in cube_of(shared("faults/wrong_spacing"))[1]


@pytest.mark.parametrize(
    ("old", "new", "is_confirmed"),
    [("", "", False), ("# CHECK: or", "# or", True), ('"0.5 lambda"', '"29.98 mm"', True)],
)
def test_a_guess_stands_until_it_is_confirmed_or_corrected(folder, old, new, is_confirmed):
    cube, notes = cube_of(export(folder, network(line_of(0.5)), RELEASED_DRAFT.replace(old, new)))
    assert ('array.spacing = "0.5 lambda" (nfpipe.toml, line 4)' not in notes) == is_confirmed
    assert ("unconfirmed guess" not in cube.geometry_origin) == is_confirmed


def test_a_guess_that_a_sub_folder_overrides_is_no_longer_one(folder):
    files = {"a/a.s12p": touchstone(s_matrix()), "a/nfpipe.toml": '[array]\nspacing = "0.5 lambda"'}
    assert not cube_of(export(folder, files, RELEASED_DRAFT))[1]


@pytest.mark.parametrize("as_curves", [False, True])
def test_ports_left_out_are_stored(folder, as_curves):
    s = s_matrix()
    curves = "".join(re_im(f"S{i + 1},{j + 1}", s[:, i, j]) for i, j in np.ndindex(11, 12))
    files = {"s.txt": curves} if as_curves else {"a.s12p": touchstone(s)}
    assert cube_of(export(folder, files))[0].ports_left_out is None
    text = PORTS_MANIFEST.replace("[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]", '"2-10"')
    cube, _ = cube_of(export(folder, {}, text))
    assert cube.ports_left_out == ["1", "11"]
    assert cube.s_matrix[0] == pytest.approx(s[2, 1:10, 1:10])
