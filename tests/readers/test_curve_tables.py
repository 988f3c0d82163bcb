"""Curves in the tables of HFSS, analysers and spreadsheets, and HFSS's fields."""

import h5py
import numpy as np
import pytest

import nfpipe
from helpers import (
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    SWEEP_GHZ,
    assert_finds_the_source,
    export,
    ingest,
    line_mm,
    monitor,
    refusal,
    response,
    rows,
    run_json,
)
from nfpipe.readers import text as text_module
from nfpipe.readers.registry import identify, read_field

R = response()
PARTS = {
    "re im": lambda v: (v.real, v.imag),
    "db deg": lambda v: (20 * np.log10(abs(v)), np.angle(v, deg=True)),
    "mag deg": lambda v: (abs(v), np.angle(v, deg=True)),
    "mag rad": lambda v: (abs(v), np.angle(v)),
}
HFSS = ('"Freq [GHz]"', '"re(S({},12)) []","im(S({},12)) []"', "re im", ",")


def table(axis, titles, parts, separator, values=R):
    heading = separator.join([axis, *(titles.replace("{}", str(port)) for port in range(1, 12))])
    x = SWEEP_GHZ * (1 if "GHz" in axis else 1e9)
    columns = [part for curve in values.T for part in PARTS[parts](curve)]
    return f"{heading}\n{rows(x, *columns, separator=separator)}"


def file_for_each(title, parts, separator=","):
    return {
        f"S{port},12.csv": title + rows(SWEEP_GHZ, *PARTS[parts](curve), separator=separator)
        for port, curve in enumerate(R.T, 1)
    }


@pytest.mark.parametrize(
    "style",
    [
        HFSS,
        ('"Freq [GHz]"', '"dB(St({}:1,12:1)) []","cang_deg(St({}:1,12:1)) [deg]"', "db deg", ","),
        ("Freq [GHz]", "mag(S({},12)) []\tang_rad(S({},12)) [rad]", "mag rad", "\t"),
        ("Freq [GHz]", "mag(S({},12)) [];ang_rad(S({},12)) [deg]", "mag deg", ";"),
        ("Freq(Hz)", "S{}_12(REAL),S{}_12(IMAG)", "re im", ","),
        ("Freq(Hz)", "S{}_12 Log Mag(dB),S{}_12 Phase(\N{DEGREE SIGN})", "db deg", ","),
        ("freq[Hz]", "db:Trc{}_S{}_12;ang:Trc{}_S{}_12", "db deg", ";"),
        ("Frequency / GHz", "S{},12 [dB]\tS{},12 [deg]", "db deg", "\t"),
        ("frequency_hz", "S{}_12_re S{}_12_im", "re im", " "),
    ],
    ids=lambda style: style[1],
)
def test_titles(folder, style):
    text = f"!CSV A.01.01\n\nBEGIN CH1_DATA\n{table(*style)}END\n"
    assert assert_finds_the_source(export(folder, {"a.csv": text}))[1] == ""


def test_hfss_ports_by_name_beside_other_quantities(folder):
    lines = table(HFSS[0], HFSS[1].replace("{},12", "P{},Tx"), *HFSS[2:]).splitlines()
    text = "\n".join([lines[0] + ',"re(Z(P1,Tx)) [ohm]"', *(line + ",50" for line in lines[1:])])
    manifest = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n[[sources]]\nport = "Tx"'
    assert_finds_the_source(export(folder, {"a.csv": text}, manifest))


@pytest.mark.parametrize("layout", ["in rows", "in columns"])
def test_each_hfss_variation_is_a_run(folder, layout):
    angles = (50, 70)
    if layout == "in rows":
        tables = {angle: table(*HFSS, response(angle)).splitlines() for angle in angles}
        lines = ['"a [deg]",' + tables[50][0]]
        lines += [f"{angle},{tables[angle][row]}" for row in range(1, 6) for angle in angles]
    else:
        first, second = (
            table(HFSS[0], HFSS[1].replace("[]", f"[] - a='{a}deg'"), *HFSS[2:], response(a))
            for a in angles
        )
        pairs = zip(first.splitlines(), second.splitlines(), strict=True)
        lines = [f"{left},{right.partition(',')[2]}" for left, right in pairs]
    export(folder, {"a.csv": "\n".join(lines)}, PORTS_MANIFEST.replace("62 deg", "{a}"))
    found = run_json(folder, "--method", "ml")
    assert [row["angle_deg"] for row in found] == pytest.approx(angles, abs=0.01)
    assert [row["true_angle_deg"] for row in found] == pytest.approx(angles)


@pytest.mark.parametrize(
    ("title", "parts", "separator"),
    [
        ("# GHz,dB,deg\n", "db deg", ","),
        ("% f (GHz)  Mag  Phase (rad)\n", "mag rad", " "),
        ("Frequency in GHz;Real;Imaginary\n", "re im", ";"),
    ],
)
def test_a_title_of_views_takes_its_label_from_the_file(folder, title, parts, separator):
    assert assert_finds_the_source(export(folder, file_for_each(title, parts, separator)))[1] == ""


@pytest.mark.parametrize("parts", ["db deg", "mag deg"])
def test_untitled_magnitude_and_phase_are_not_taken_for_parts(folder, parts):
    assert "# GHz, dB, deg" in refusal(export(folder, file_for_each("", parts)))


def test_untitled_columns_that_are_left_are_named(folder):
    files = {
        name: text.replace("\n", ",-1,2\n") for name, text in file_for_each("", "re im").items()
    }
    assert "columns after the third" in assert_finds_the_source(export(folder, files))[1]


@pytest.mark.parametrize(
    "title",
    [
        "",
        '#"S1,12 [Re]"\t"S1,12 [Im]"\t"Frequency / GHz"\n',
        "     S1,12/real     S1,12/imaginary     Frequency / GHz\n" + "-" * 70 + "\n",
        '"re(S(1,12)) []","im(S(1,12)) []","Freq [GHz]"\n',
    ],
)
def test_reversed_columns_are_told_so(folder, title):
    text = title + rows(R[:, 0].real, R[:, 0].imag, SWEEP_GHZ)
    assert "columns are reversed" in refusal(export(folder, {"S1,12.txt": text}))


@pytest.mark.parametrize(
    "title",
    [
        '#"Frequency / GHz"\t"S1,12 [Re]"\t"S1,12 [Im]"\n',
        "     Frequency / GHz     S1,12/real\n" + "-" * 70 + "\n",
        table(*HFSS).partition("\n")[0],
    ],
    ids=["hash", "dashed", "hfss"],
)
def test_a_header_alone_is_told_so(folder, title):
    assert "only a header" in refusal(export(folder, {"curves.txt": title}))


def test_a_point_measured_twice_is_averaged_aloud(folder):
    again = table(*HFSS, R * 1.001).splitlines()[2]
    cube_notes = assert_finds_the_source(export(folder, {"a.csv": table(*HFSS) + again}))[1]
    assert "more than once at 4.95 GHz" in cube_notes


def fld(points, form='Complex Vector data "<Ex,Ey,Ez>"'):
    corner = f"{line_mm()[0, 0]:.6g}mm 0mm 0mm"
    head = f"Grid Output Min: [{corner}] Max: [1mm 0mm 0mm] Grid Size: [1mm 0mm 0mm]\n"
    values = [*np.zeros((4, 11)), R[2].real, R[2].imag]
    return f"{head}X, Y, Z, {form}\n" + rows(*points.T, *values, separator=" ")


@pytest.mark.parametrize("points", [line_mm() / 1e3, line_mm()], ids=["metres", "header's unit"])
def test_hfss_fields(folder, points):
    assert_finds_the_source(export(folder, {"e.fld": fld(points)}, FIELD_MANIFEST))


def test_hfss_fields_outside_the_model_are_missing(folder):
    export(folder, {"e.fld": fld(line_mm() / 1e3) + "1 0 0" + " Nan" * 6}, None)
    assert np.isnan(read_field(folder / "e.fld").components["Ez"]).tolist() == [0] * 11 + [1]


def test_hfss_fields_that_cannot_serve_are_named(folder):
    real = 'X, Y, Z, Vector data "Vector_E"\n' + rows(*line_mm().T, *np.ones((3, 11)))
    assert "no phase" in refusal(export(folder, {"e.fld": real}, FIELD_MANIFEST))
    spherical = fld(line_mm()).replace("X, Y, Z", "R, Theta, Phi")
    assert "Cartesian" in refusal(export(folder, {"e.fld": spherical}, FIELD_MANIFEST))


def test_a_monitor_is_the_same_in_chunks(folder, monkeypatch):
    monkeypatch.setattr(text_module, "_CHUNK_BYTES", 400)
    text = monitor(line_mm(), R[2])
    field = read_field(export(folder, {"e.txt": text}, None) / "e.txt")
    np.testing.assert_allclose(field.components["Ez"], R[2])
    np.testing.assert_allclose(field.points_m, line_mm() / 1e3)
    with pytest.raises(nfpipe.NfpipeError, match="line 14: has 2 numbers"):
        read_field(export(folder, {"e.txt": text + "1 2"}, None) / "e.txt")


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "cp950", "cp1252", "cp1251"])
def test_a_degree_sign_in_any_code_page(folder, encoding):
    manifest = PORTS_MANIFEST.replace("62 deg", "62\N{DEGREE SIGN}")
    if encoding not in ("cp1252", "cp1251"):
        # In cp932 this character's second byte is a backslash.
        manifest = "# \u8868\n" + manifest.replace("lambda", "\N{GREEK SMALL LETTER LAMDA}")
    export(folder, {"a.csv": table(*HFSS)}, manifest.encode(encoding))
    (row,) = run_json(folder, "--method", "ml")
    assert row["true_angle_deg"] == 62


@pytest.mark.parametrize(
    ("name", "text", "kind", "words"),
    [
        ("a[1].ffs", "// CST Farfield Source File\n", "patterns", ""),
        ("a[1].ffs", "", "patterns", ""),
        ("a.ffd", "0 180 2\n0 360 2\n1 0 0 0\n", "patterns", "HFSS"),
        ("a.ffe", "##File Type: Far field\n1 2 3\n", "patterns", "FEKO"),
        ("a.txt", "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi]\n0 0 1\n", "patterns", "CST"),
        ("a.csv", '"Theta [deg]","Phi [deg]","dB(GainTotal) []"\n0,0,1\n', "unsupported", ".ffd"),
        ("Runs.csv", "\ufeffOur runs;;\nangle;Run;\n3,5;a;\n", "runs", ""),
        ("a.txt", "We took the phase at each frequency in dB\n", "unsupported", "no known"),
        ("runs.csv", "name,angle\na,3\n", "runs", "table of runs"),
        ("a.mat", "# Created by Octave 7.3.0\n# name: X\n", "unsupported", "save -v7"),
        ("a.sigmf-data", "\0\1\2\3", "unsupported", ".sigmf-meta"),
    ],
)
def test_other_files_are_recognised(folder, name, text, kind, words):
    found = identify(export(folder, {name: text}, None) / name)
    assert found.kind == kind and words in found.description


def test_a_stray_far_field_does_not_stop_a_run(folder):
    files = {"a.csv": table(*HFSS), "a.ffd": "0 180 2\n0 360 2\n1 0 0 0\n"}
    assert "HFSS far field" in ingest(export(folder, files))[1]


@pytest.mark.parametrize("cell", ["n/a", "NaN", "about 4.9", "#REF!"])
@pytest.mark.parametrize("title", ["# GHz,re,im\n", "Frequency / GHz,S{}_12 [Re],S{}_12 [Im]\n"])
def test_a_broken_first_row_is_not_taken_for_a_remark(folder, title, cell):
    files = {
        name: title.replace("{}", str(port)) + text.replace("4.9,", f"{cell},", 1)
        for port, (name, text) in enumerate(file_for_each("", "re im").items(), 1)
    }
    assert "line 2" in refusal(export(folder, files))


@pytest.mark.parametrize("kind", ["cube", "calibration"])
def test_our_own_files_are_recognised(folder, kind):
    with h5py.File(folder / "a.h5", "w") as file:
        file.attrs["format"] = f"nfpipe-{kind}"
    assert identify(folder / "a.h5").kind == kind
