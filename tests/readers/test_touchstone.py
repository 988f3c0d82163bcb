import pickle

import numpy as np
import pytest
import skrf

import nfpipe
from helpers import (
    PORTS_MANIFEST,
    SWEEP_GHZ,
    assert_finds_the_source,
    export,
    ingest,
    refusal,
    s_matrix,
    touchstone,
)
from nfpipe.readers.touchstone import read_touchstone

S = s_matrix()
TEXT = touchstone(S)
SMALL = S[:, :3, :3] * np.arange(1, 10).reshape(3, 3) / 9


def read(folder, text, name="a.s3p"):
    return read_touchstone(export(folder, {name: text}, None) / name)


def records(s):
    return touchstone(s).partition("\n")[2]


@pytest.mark.parametrize(
    "options", ["  # GHz S RI R 50", "#ri r 49.5 s ghz", "# RI ! remark", "# GHz S RI R 50 50 50"]
)
def test_option_lines(folder, options):
    network = read(folder, touchstone(SMALL, options=options))
    np.testing.assert_allclose(network.s, SMALL, atol=1e-9)
    np.testing.assert_allclose(network.frequency_hz, SWEEP_GHZ * 1e9)


@pytest.mark.parametrize("name", ["a.txt", "a.S3P", "a.s4p", "a.sp"])
def test_the_port_count_comes_from_the_content(folder, name):
    assert read(folder, touchstone(SMALL), name).ports == ("1", "2", "3")


def test_version_2_with_an_upper_triangle_and_its_own_references(folder):
    head = (
        "[Version] 2.0\n# GHz S RI R 50\n[number of ports]3\n[Reference]\n50 75\n25\n[Matrix "
        "Format] Upper\n[Network Data]\n"
    )
    network = read(folder, head + "5 1 0 2 0 3 0\n4 0 5 0\n6 0\n[End]\n", "a.sp")
    assert network.s[0].real.tolist() == [[1, 2, 3], [2, 4, 5], [3, 5, 6]]
    assert network.impedance_ohm[0].tolist() == [50, 75, 25]


def test_two_ports_come_column_first_and_noise_data_are_left(folder):
    network = read(
        folder, "# GHz S RI R 50\n1 1 0 2 0 3 0 4 0\n2 1 0 2 0 3 0 4 0\n1 .5 .2 10 .4\n", "a.s2p"
    )
    assert network.s.real.tolist() == [[[1, 3], [2, 4]]] * 2


@pytest.mark.parametrize(
    "comment",
    [
        "! Port Impedance30 0 40 0\n! 60 0",
        "! Gamma ! 0 1 0 1 0 1\n! Port Impedance 30 0 0 0 0 0 0 0 40 0 0 0 0 0 0 0 60 0",
    ],
)
def test_hfss_impedance_comments(folder, comment):
    network = read(folder, f"! Gamma is a remark here\n# GHz S RI\n{records(SMALL[:1])}{comment}\n")
    assert network.impedance_ohm[0].tolist() == [30, 40, 60]


def test_unordered_frequencies_are_sorted(folder):
    network = read(folder, touchstone(SMALL).replace("\n4.9 ", "\n5.2 "))
    np.testing.assert_allclose(network.s, np.roll(SMALL, -1, axis=0), atol=1e-9)


def test_a_pickle_is_never_loaded(folder):
    class Trap:
        def __reduce__(self):
            return open, (str(folder / "sprung"), "w")

    assert "a.s12p" in refusal(export(folder, {"a.s12p": pickle.dumps(Trap())}))
    assert not (folder / "sprung").exists()


LINES = TEXT.split("\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        (LINES[0], "no data"),
        ("\n".join(LINES[1:]), "no valid option line"),
        ("\n".join(LINES[:50]), "line 38: this record does not hold"),
        ("\n".join(LINES[:40] + LINES[41:]), "line 38: this record does not hold"),
        (
            "\n".join([*LINES[:5], "nan " + LINES[5].split(None, 1)[1], *LINES[6:]]),
            "line 6: holds 'nan'",
        ),
        (TEXT.replace("\n4.95 ", "\n4.9x5 "), "line 38: '4.9x5' is not a number"),
        (TEXT.replace("\n4.95 ", "\n4.9 "), "conflicting values"),
        (TEXT.replace(" S ", " H "), "H-parameters"),
        ("[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 12\n[Reference]\n50\n", "no data"),
        (
            "[Version] 2.0\n# GHz S RI\n[Number of Ports] 12\n[Number of Frequencies] 9\n"
            + records(S),
            "announces 9",
        ),
        ("[Version] 2.0\n# GHz S RI\n[Number of Ports] 99999\n1 2 3\n", "the limit"),
    ],
    ids=lambda value: value[:25] if len(value) < 50 else "text",
)
def test_damage_is_named(folder, text, words):
    message = refusal(export(folder, {"a.s12p": text}))
    assert "a.s12p" in message and words in message


def test_the_manifest_names_csts_ports_not_touchstone_indices(folder):
    order = np.random.default_rng(0).permutation(12)
    header = "".join(
        f'! Touchstone port {k} = CST MWS port {port + 1} ("{"tx" * (port == 11)}")\n'
        for k, port in enumerate(order.tolist(), 1)
    )
    files = {"a.s12p": touchstone(S[:, order][:, :, order], header=header)}
    assert assert_finds_the_source(export(folder, files))[1] == ""
    assert_finds_the_source(
        export(folder, files, PORTS_MANIFEST.replace("port = 12", 'port = "tx"'))
    )


def test_a_wrong_port_order_draws_a_warning_with_the_right_one(folder):
    manifest = PORTS_MANIFEST.replace(
        "1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11", "1, 10, 11, 2, 3, 4, 5, 6, 7, 8, 9"
    )
    _, notes = ingest(export(folder, {"a.s12p": TEXT}, manifest))
    assert "port order" in notes and "1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11" in notes


@pytest.mark.parametrize("form", ["MA", "DB"])
def test_filler_columns_are_missing_data(folder, form):
    only_source = S * (np.arange(12) == 11)
    assert "s_matrix" not in ingest(export(folder, {"a.s12p": touchstone(only_source, form)}))[0]
    files = {"a.s12p": touchstone(S - only_source, form)}
    assert "reciprocal = true" in refusal(export(folder, files))
    assert_finds_the_source(export(folder, files, "reciprocal = true\n" + PORTS_MANIFEST))


def test_r_0_is_an_unknown_impedance(folder):
    _, notes = assert_finds_the_source(
        export(folder, {"a.s12p": TEXT.replace("R 50", "R 0")}), out="out"
    )
    assert "unknown" in notes
    assert "reference_impedance" not in nfpipe.open_cube("out/cubes/a.h5", "network")


def test_unequal_reference_impedances_are_renormalized(folder):
    ohm = np.array([50, 75, 30, 50, 50, 100, 50, 50, 20, 50, 50, 50.0])
    s = skrf.network.renormalize_s(S, 50, np.tile(ohm, (len(S), 1)))
    text = touchstone(s, options="# GHz S RI R " + " ".join(map(str, ohm)))
    assert "renormalized" in assert_finds_the_source(export(folder, {"a.s12p": text}))[1]


def test_without_a_manifest_the_papers_setup_is_assumed_aloud(folder):
    _, notes = assert_finds_the_source(export(folder, {"a.s12p": TEXT}, None))
    assert all(words in notes for words in ("5 GHz", "0.5 lambda", "source"))
    assert "Set frequency" in refusal(export(folder, {"a.s12p": touchstone(SMALL)}, None))


def test_the_nearest_sample_brings_its_own_frequency(folder):
    cube, notes = ingest(export(folder, {"a.s12p": TEXT}), frequency=["4.91 GHz", 5.1e9])
    assert cube.frequency.values.tolist() == pytest.approx([4.9e9, 5.1e9]) and "nearest" in notes
    found = nfpipe.localize(cube)
    np.testing.assert_allclose(found.range_m * 5e9 / 299_792_458, [[15], [15]], rtol=1e-4)


def test_elements_left_out_draw_a_warning(folder):
    manifest = PORTS_MANIFEST.replace("[1, 2, 3", "[2, 3").replace(", 11]", "]")
    assert "left out port(s) 1, 11" in ingest(export(folder, {"a.s12p": TEXT}, manifest))[1]


def test_a_mistyped_source_does_not_fall_back_on_a_recording(folder):
    np.save(folder / "stray.npy", np.ones((11, 50), complex))
    manifest = PORTS_MANIFEST.replace("port = 12", "port = 13")
    assert "no port 13" in refusal(export(folder, {"a.s12p": TEXT}, manifest))
