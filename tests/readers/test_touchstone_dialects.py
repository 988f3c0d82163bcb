"""Touchstone as analysers, HFSS and the standard's corners have it. scikit-rf is the oracle."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import scenes
from helpers import (
    PORTS_MANIFEST,
    assert_finds_the_source,
    export,
    ingest,
    refusal,
    s_matrix,
    touchstone,
)
from nfpipe import NfpipeError
from nfpipe.readers import text as text_module
from nfpipe.readers.touchstone import read_touchstone

S = s_matrix()
SMALL = S[:, :3, :3] * np.arange(1, 10).reshape(3, 3) / 9
OHM = np.array([50.0, 75.0, 20.0])
TWO_PORT = "# GHz S RI R 50\n1 1 0 2 0 3 0 4 0\n2 1 0 2 0 3 0 4 0\n"


def read(folder, text, name="a.s3p"):
    return read_touchstone(export(folder, {name: text}, None) / name)


def hfss_names(names):
    return "".join(f"! Port[{index}] = {name}\n" for index, name in enumerate(names, 1))


@given(st.integers(1, 6), st.sampled_from(["ri", "ma", "db"]), st.sampled_from(["1.0", "2.0"]))
def test_what_scikit_rf_writes_reads_back(tmp_path_factory, ports, form, version):
    s = 0.2 * scenes.gaussian(np.random.default_rng(ports), (4, ports, ports))
    network = skrf.Network(f=[1, 2, 3, 4], f_unit="MHz", s=s, z0=75, name="a")
    text = network.write_touchstone(return_string=True, form=form, version=version)
    found = read(tmp_path_factory.mktemp("oracle"), text, f"a.s{ports}p")
    np.testing.assert_allclose(found.s, s, atol=1e-12)
    np.testing.assert_allclose(found.frequency_hz, network.f)
    assert (found.impedance_ohm == 75).all() and not found.notes


def test_s_parameters_are_read_without_scikit_rf(folder):
    script = (
        "import sys, nfpipe; nfpipe.ingest(sys.argv[1]); "
        "sys.exit(any(name.startswith('skrf') for name in sys.modules))"
    )
    subprocess.run(
        [sys.executable, "-c", script, export(folder, {"a.s12p": touchstone(S)})], check=True
    )


@pytest.mark.parametrize("order", ["21_12", "12_21"])
@pytest.mark.parametrize("triangle", ["Upper", "Lower"])
def test_a_triangle_of_two_ports_is_symmetric(folder, triangle, order):
    head = f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
    network = read(folder, f"{head}[Matrix Format] {triangle}\n5 1 0 2 0 3 0\n", "a.s2p")
    assert network.s.real.tolist() == [[[1, 2], [2, 3]]]


@pytest.mark.parametrize("start", [1, 2])
def test_noise_data_may_start_at_the_last_frequency(folder, start):
    noise = "".join(f"{start + k} .5 .2 10 .4\n" for k in range(9))
    assert read(folder, TWO_PORT + noise, "a.s2p").frequency_hz.tolist() == [1e9, 2e9]


def test_a_cut_record_of_five_numbers_is_not_noise(folder):
    with pytest.raises(NfpipeError, match="line 4: this record does not hold"):
        read(folder, TWO_PORT + "3 1 0 2 0\n", "a.s2p")


def test_keywords_inside_the_information_block_are_only_information(folder):
    block = "[Begin Information]\n[Number of Ports] 7\n[Maker] Us\n1 2 3\n[End Information]\n"
    text = touchstone(SMALL, options=f"[Version] 2.0\n# GHz S RI\n[Number of Ports] 3\n{block}")
    network = read(folder, text)
    np.testing.assert_allclose(network.s, SMALL, atol=1e-9)
    assert not network.notes


@pytest.mark.parametrize("version", ["1.1", "2.0"])
@pytest.mark.parametrize("parameter", ["Z", "Y"])
def test_immittances_with_a_reference_for_each_port(folder, parameter, version):
    values = {"Z": skrf.network.s2z, "Y": skrf.network.s2y}[parameter](SMALL, np.tile(OHM, (5, 1)))
    options = f"[Version] 2.0\n# GHz {parameter} RI\n[Number of Ports] 3\n[Reference] 50 75 20"
    if version == "1.1":
        values = values * np.sqrt(np.outer(OHM, OHM)) ** (1 if parameter == "Y" else -1)
        options = f"# GHz {parameter} RI R 50 75 20"
    network = read(folder, touchstone(values, options=options), f"a.{parameter}3p")
    np.testing.assert_allclose(network.s, SMALL, atol=1e-8)
    assert network.impedance_ohm[0].tolist() == OHM.tolist()


@pytest.mark.parametrize(("word", "ohm"), [("(50+0j)", 50), ("30-5.5j", 30 - 5.5j), ("5e1", 50)])
def test_a_complex_reference(folder, word, ohm):
    network = read(folder, touchstone(SMALL, options=f"# GHz S RI R {word}"))
    assert (network.impedance_ohm == ohm).all()


def test_an_unstated_wave_definition_is_named_and_can_be_set(folder):
    ohm = np.tile(np.arange(30, 90, 5) + 20j * (-1) ** np.arange(12), (5, 1))
    s = skrf.network.renormalize_s(S, 50, ohm, "power")
    ohm_comment = "! Port Impedance " + " ".join(f"{z.real} {z.imag}" for z in ohm[0]) + "\n"
    text = touchstone(s).replace("\n4.95", f"\n{ohm_comment}4.95")
    assert "Port Impedance" in refusal(export(folder, {"a.s12p": text + ohm_comment}))
    files = {"a.s12p": touchstone(s) + ohm_comment}
    notes = ingest(export(folder, files))[1]
    assert "traveling waves are assumed" in notes and "wave_definition" in notes
    stated = {"a.s12p": "! S-parameter uses the power definition\n" + files["a.s12p"]}
    for each, key in ((files, 'wave_definition = "power"\n'), (stated, "")):
        assert (
            "assumed" not in assert_finds_the_source(export(folder, each, key + PORTS_MANIFEST))[1]
        )


@pytest.mark.parametrize("form", ["{}", "{}:1"])
def test_hfss_port_numbers_count_and_not_their_indices(folder, form):
    order = [*range(10, -1, -1), 11]
    header = hfss_names(form.format(port + 1) for port in order)
    files = {"a.s12p": touchstone(S[:, order][:, :, order], header=header)}
    assert "differ from the Touchstone indices" in assert_finds_the_source(export(folder, files))[1]


def test_hfss_port_names_find_their_ports_and_give_the_order(folder):
    names = [f"P{number}" for number in range(1, 12)] + ["Tx"]
    order = np.argsort(names)
    files = {"a.s12p": touchstone(S[:, order][:, :, order], header=hfss_names(sorted(names)))}
    manifest = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n{}\n[[sources]]\nport = "Tx"'
    for ports in (f"ports = {names[:11]}", ""):
        assert_finds_the_source(export(folder, files, manifest.format(ports)))


def test_hfss_ports_in_order_keep_their_indices(folder):
    header = hfss_names([f"Dipole{number}_T1" for number in range(1, 12)] + ["Horn"])
    cube, notes = assert_finds_the_source(export(folder, {"a.s12p": touchstone(S, header=header)}))
    assert cube.element.values[0] == "1" and not notes


def test_overlapping_segments_are_averaged_aloud(folder):
    s = S[[0, 1, 2, 2, 3]] * np.array([1, 1, 1.001, 0.999, 1])[:, None, None]
    text = touchstone(s).replace("\n5.05 ", "\n5 ").replace("\n5.1 ", "\n5.05 ")
    np.testing.assert_allclose(read(folder, text, "a.s12p").s, S[:4], atol=1e-9)
    assert "more than once at 5 GHz" in assert_finds_the_source(export(folder, {}))[1]


def test_two_similar_runs_in_one_file_are_not_averaged(folder):
    with pytest.raises(NfpipeError, match="conflicting values"):
        read(folder, touchstone(SMALL) + touchstone(SMALL * 1.001))


@pytest.mark.parametrize("unit", ["s", "dBm"])
def test_a_sweep_of_time_or_power_is_one_frequency(folder, unit):
    text = touchstone(S[[2] * 5], options=f"# {unit} S RI R 50")
    assert "CW time or power sweep" in refusal(export(folder, {"a.s12p": text}))
    files = {"a.s12p": "!CW Freq: 5000000000 Hz\n" + text}
    assert "sweeps time or power at 5 GHz" in assert_finds_the_source(export(folder, files))[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (touchstone(SMALL) + "[End]\n6 1 0\n", "follows its [End]"),
        (touchstone(SMALL, options="# GHz S RI\n# MHz S MA"), "two option lines"),
        (touchstone(SMALL, options="# GHz S RI\n[Port Order] 3 2 1"), "[port order] is unknown"),
    ],
    ids=["after the end", "options", "keyword"],
)
def test_nothing_is_passed_over_in_silence(folder, text, words):
    assert words in read(folder, text).notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TWO_PORT + TWO_PORT.replace("GHz", "MHz"), "line 4: a second option line"),
        ("0.5 1 0 2 0 3 0 4 0\n" + TWO_PORT, "line 2: rows of numbers stand above"),
        (TWO_PORT.replace("2 1 0", "2 #REF! 0"), "line 3"),
        (TWO_PORT.replace("S RI R 50", "Z RI R 0"), "no reference impedance"),
        ("[Two-Port Data Order] 1221\n" + TWO_PORT, "12_21 or 21_12"),
        ("[Begin Information]\n" + TWO_PORT, "End Information"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_would_be_misread_is_refused(folder, text, words):
    with pytest.raises(NfpipeError, match=words):
        read(folder, text, "a.s2p")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_chunks_change_neither_numbers_nor_lines(folder, monkeypatch, newline, encoding):
    monkeypatch.setattr(text_module, "_CHUNK_BYTES", 501)
    text = touchstone(S, header="! remark\n" * 100).replace("\n", newline)
    np.testing.assert_allclose(read(folder, text.encode(encoding), "a.s12p").s, S, atol=1e-9)
    with pytest.raises(NfpipeError, match=r"line 246: '5\.1x'"):
        read(folder, text.replace("5.1 ", "5.1x ").encode(encoding), "a.s12p")


def test_padding_is_refused_before_it_is_read(folder):
    with (export(folder, {"a.s12p": touchstone(S)}) / "a.s12p").open("r+b") as file:
        file.truncate(60_000_000)
    refusal(folder)
    tracemalloc.start()
    message = refusal(folder)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "NULs" in message and peak_bytes < 5e6
