import numpy as np
import pytest

from helpers import assert_finds_the_source, export, refusal, response, s_matrix, touchstone
from nfpipe.exports.discovery import discover
from shaped_exports import built, cube_of, npy

MANIFEST = 'frequency = "5 GHz"\n[array]\nfiles = "el*.s2p"\nspacing = "0.5 lambda"\n'


def two_ports(folder="", angle_deg=62.0, backward=False):
    """Version 1 lists S21 before S12, so it is the first row's second entry here."""
    files = {}
    for number, transfer in enumerate(response(angle_deg).T, 1):
        s = np.zeros((5, 2, 2), complex) + 0.1 * np.eye(2)
        s[:, int(backward), 1 - backward] = transfer
        files[f"{folder}el{number}.s2p"] = touchstone(s).replace("\n  ", " ")
    return files


def test_two_port_files_are_elements_in_natural_order(folder):
    cube, notes = assert_finds_the_source(export(folder, two_ports(), MANIFEST))
    assert cube.element.values.tolist() == [f"el{number}" for number in range(1, 12)]
    assert not notes


def test_a_list_gives_the_order(folder):
    names = [f"raw/el{number}.s2p" for number in range(11, 0, -1)]
    export(folder, two_ports("raw/"), MANIFEST.replace('"el*.s2p"', str(names)))
    assert not assert_finds_the_source(folder, 118)[1]


def test_the_source_may_be_on_the_second_port(folder):
    assert "reciprocal = true" in refusal(export(folder, two_ports(backward=True), MANIFEST))
    assert_finds_the_source(export(folder, {}, MANIFEST + "[[sources]]\nport = 2"))
    assert_finds_the_source(export(folder, {}, "reciprocal = true\n" + MANIFEST))


def test_a_recording_for_each_channel(folder):
    samples = np.outer(response()[2], np.exp(1j * np.arange(40)))
    files = {f"ch{number}.npy": npy(channel) for number, channel in enumerate(samples)}
    cube, _ = cube_of(export(folder, files, MANIFEST.replace("el*.s2p", "ch*.npy")))
    assert np.array_equal(cube.snapshots[0], samples)
    assert set(cube.provenance.inputs) == {*files, "nfpipe.toml"}
    export(folder, {}, MANIFEST.replace('files = "el*.s2p"', ""))
    assert "Set array.files" in refusal(folder, run="ch0")


def test_a_campaign_of_folders_shares_the_arrays_s_matrix(folder):
    files = (
        two_ports("a/", 40)
        | two_ports("b/", 70)
        | {"array.s11p": touchstone(s_matrix()[:, :11, :11])}
    )
    cubes, notes = built(export(folder, files, MANIFEST))
    assert not notes
    assert cubes["b"].sweep.response[..., 0] == pytest.approx(response(70))
    assert cubes["a"].s_matrix[0] == pytest.approx(s_matrix()[2, :11, :11])
    (folder / "b" / "el11.s2p").unlink()
    whole, short = discover(folder).runs
    assert not whole.problem
    assert "has 10 files for array.files, where other runs have 11" in short.problem


@pytest.mark.parametrize(
    ("changes", "old", "new", "words"),
    [
        ({"el5.s2p": None}, "", "", "a gap after el4.s2p"),
        ({"el11.s2p": None}, "[array]", "[array]\nelements = 11", "has 10 element files"),
        ({"el5.s2p": "# GHz S RI R 50\n5 1 0 1 0 1 0 1 0\n"}, "", "", "el5.s2p: has 1 samples"),
        ({"el12.txt": "notes"}, "el*.s2p", "el*", "el12.txt: matches array.files"),
        ({}, "el*.s2p", "ant*.s2p", "no file matches array.files"),
        ({}, '"el*.s2p"', '["el1.s2p", "el2.s2p", "el20.s2p"]', "has no file el20.s2p"),
        ({}, '"el*.s2p"', '["el1.s2p", "el*.s2p"]', "matches el1.s2p twice"),
        ({}, "[array]", '[array]\nports = "1-11"', "files and ports both"),
        ({}, "[array]", "[[sources]]\n[[sources]]\n[array]", "holds one source"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_element_files_that_cannot_serve(folder, changes, old, new, words):
    files = {name: text for name, text in (two_ports() | changes).items() if text}
    assert words in refusal(export(folder, files, MANIFEST.replace(old, new)))


def test_a_lone_two_port_file_is_told_of_the_key(folder):
    export(folder, two_ports(), MANIFEST.replace('files = "el*.s2p"', ""))
    assert "Set array.files" in refusal(folder, run="el1")
    assert "Name their folder" in refusal(export(folder, {}, MANIFEST) / "el1.s2p")
