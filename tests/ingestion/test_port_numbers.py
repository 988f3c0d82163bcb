"""Ports whose names differ from their Touchstone indices, or from the response's numbers."""

import numpy as np
import pytest

from helpers import (
    PORTS_MANIFEST,
    SWEEP_GHZ,
    assert_finds_the_source,
    export,
    refusal,
    response,
    rows,
    s_curves,
    s_matrix,
    touchstone,
)
from nfpipe.readers.touchstone import read_touchstone
from shaped_exports import cube_of, npy

ARRAY_PORTS = "ports = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]"
# A gain for each row makes every permutation, and the transpose, a different matrix.
S = s_matrix() * np.linspace(1, 0.9, 12)[:, None]
ARRAY_S = S[2, :11, :11]
SHUFFLED = [4, 11, 0, 9, 2, 7, 1, 10, 5, 3, 8, 6]
# As text sorts: 1, 10, 11, 12, 2 and so on.
ALPHABETICAL = sorted(range(12), key=lambda row: str(row + 1))


def hfss_file(order, name="{}", first=1, s=S):
    """The ports of `s` in this order, each named for its number in `s`, counted from `first`."""
    header = "".join(
        f"! Port[{index}] = {name.format(row + first)}\n" for index, row in enumerate(order, 1)
    )
    return {f"a.s{len(order)}p": touchstone(s[:, order][:, :, order], header=header)}


def assert_holds_the_array_in_order(cube):
    np.testing.assert_allclose(cube.sweep.response[..., 0], S[:, :11, 11], atol=1e-9)
    np.testing.assert_allclose(cube.s_matrix[0], ARRAY_S, atol=1e-9)


@pytest.mark.parametrize(
    ("names", "ports", "aliases", "words"),
    [
        ("3 1 2", "3 1 2", {}, "ports go by name"),
        ("11 12 Feed", "11 12 feed", {}, "ports go by name"),
        ("2:1 2:2 1:1", "2 2(2) 1", {}, "ports go by name"),
        ("P1 P10 P2", "p1 p10 p2", {"1": "p1", "2": "p10", "3": "p2"}, "means an index"),
        ("P1 P2 Feed", "1 2 3", {"p1": "1", "p2": "2", "feed": "3"}, None),
        ("A2 B1 B2", "1 2 3", {"a2": "1", "b1": "2", "b2": "3"}, None),
        ("2 2 1", "1 2 3", {}, "ports go by index"),
    ],
)
def test_the_names_that_port_comments_give(folder, names, ports, aliases, words):
    header = "".join(f"! Port[{k}] = {name}\n" for k, name in enumerate(names.split(), 1))
    export(folder, {"a.s3p": touchstone(S[:, :3, :3], header=header)}, None)
    network = read_touchstone(folder / "a.s3p")
    assert (network.ports, network.aliases) == (tuple(ports.split()), aliases)
    assert [words in note for note in network.notes] == ([True] if words else [])
    np.testing.assert_allclose(network.s, S[:, :3, :3], atol=1e-9)


@pytest.mark.parametrize("ports", [ARRAY_PORTS, ""], ids=["listed", "default"])
@pytest.mark.parametrize("name", ["{}", "{}:1"])
def test_numbers_in_the_comments_override_the_indices(folder, name, ports):
    export(folder, hfss_file(SHUFFLED, name), PORTS_MANIFEST.replace(ARRAY_PORTS, ports))
    cube, notes = cube_of(folder)
    assert_holds_the_array_in_order(cube)
    assert cube.element.tolist() == [str(port) for port in range(1, 12)]
    assert "Port[1] = 5" in notes and "ports go by name" in notes


def test_a_renumbered_file_locates_the_source(folder):
    _, notes = assert_finds_the_source(export(folder, hfss_file(SHUFFLED, s=s_matrix())))
    assert "port order" not in notes


def test_an_index_does_not_find_a_renumbered_port(folder):
    files = hfss_file(SHUFFLED, first=21)
    assert "has no port 1, 2" in refusal(export(folder, files))
    text = PORTS_MANIFEST.replace(ARRAY_PORTS, 'ports = "21-31"').replace("= 12", "= 32")
    assert_holds_the_array_in_order(cube_of(export(folder, files, text))[0])


@pytest.mark.parametrize(
    ("ports", "source"),
    [
        ("", '"P12"'),
        (f"ports = {[f'P{port}' for port in range(1, 12)]}", '"P12"'),
        ('ports = "1, 5-12, 2, 3"', "4"),
    ],
    ids=["default", "by name", "by index"],
)
def test_names_in_alphabetical_order(folder, ports, source):
    text = PORTS_MANIFEST.replace(ARRAY_PORTS, ports).replace("= 12", f"= {source}")
    cube, notes = cube_of(export(folder, hfss_file(ALPHABETICAL, "P{}"), text))
    assert_holds_the_array_in_order(cube)
    assert cube.element.tolist() == [f"p{port}" for port in range(1, 12)]
    assert "a bare number means an index" in notes


@pytest.mark.parametrize(("ports", "step"), [("1-11", 1), ("11-1", -1)])
def test_an_array_file_with_other_numbers_is_matched_in_ascending_order(folder, ports, step):
    # From 5 to 15, so that a sort as text would go wrong.
    files = {"s.txt": s_curves()} | hfss_file([row for row in SHUFFLED if row < 11], first=5)
    text = PORTS_MANIFEST.replace(ARRAY_PORTS, f'ports = "{ports}"')
    cube, notes = cube_of(export(folder, files, text))
    np.testing.assert_allclose(cube.sweep.response[..., 0], response()[:, ::step], atol=1e-9)
    np.testing.assert_allclose(cube.s_matrix[0], ARRAY_S[::step, ::step], atol=1e-9)
    assert "matched in ascending order" in notes


@pytest.mark.parametrize(
    ("ports", "picked"),
    [("0-10", range(11)), ("10-0", range(10, -1, -1)), ("0-4", range(5)), ("2-6", range(1, 6))],
)
def test_channels_that_count_from_zero_are_ports_that_count_from_one(folder, ports, picked):
    files = {
        "a.npy": npy(np.outer(response()[2], np.ones(20))),
        "array.s11p": touchstone(S[:, :11, :11]),
    }
    text = f'frequency = "5 GHz"\n[array]\nports = "{ports}"\nspacing = "0.5 lambda"\n[snapshots]\n'
    cube, notes = cube_of(export(folder, files, text))
    np.testing.assert_allclose(cube.snapshots[0, :, 0], response()[2, picked])
    np.testing.assert_allclose(cube.s_matrix[0], ARRAY_S[np.ix_(picked, picked)], atol=1e-9)
    assert "ascending order" not in notes


def test_element_files_take_the_ports_of_the_array_file_in_ascending_order(folder):
    files = hfss_file([row for row in SHUFFLED if row < 11], first=5)
    for number, s21 in enumerate(S[:, :11, 11].T):
        zero = 0 * SWEEP_GHZ
        table = rows(SWEEP_GHZ, zero, zero, s21.real, s21.imag, *[zero] * 4)
        files[f"element{number}.s2p"] = "# GHz S RI R 50\n" + table
    text = 'frequency = "5 GHz"\n[array]\nfiles = "element*.s2p"\nspacing = "0.5 lambda"\n'
    assert_holds_the_array_in_order(cube_of(export(folder, files, text))[0])
