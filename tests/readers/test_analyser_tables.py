"""Tables as network analysers and other programs save them."""

import numpy as np
import pytest

import nfpipe
from helpers import (
    ANGLE_DEG,
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    SWEEP_GHZ,
    X_MM,
    assert_finds_the_source,
    cli,
    export,
    ingest,
    refusal,
    response,
    rows,
    shared,
)
from shaped_exports import built

PER_ELEMENT = 'frequency = "5 GHz"\n[array]\nfiles = "el*.csv"\nspacing = "0.5 lambda"\n'
SWEEP_HZ = SWEEP_GHZ * 1e9


def polar(values):
    return 20 * np.log10(np.abs(values)), np.angle(values, deg=True)


def keysight(s):
    title = "BEGIN CH1_DATA\nFreq(Hz),S33(DB),S33(DEG),S34(DB),S34(DEG),S43(DB),S43(DEG)\n"
    table = rows(SWEEP_HZ, *polar(0 * s + 0.3), *polar(s.conj()), *polar(s), separator=",")
    return f"{title}{table}END\n"


def with_memory_trace(s):
    title = "freq[Hz];re:Mem2[Trc1]_S21;im:Mem2[Trc1]_S21;re:Trc1_S21;im:Trc1_S21\n"
    return title + rows(SWEEP_HZ, s.real, -s.imag, s.real, s.imag, separator=";")


def anritsu(s):
    title = "!PARAMETER: ,S11 ,S21 ,,\nPNT,FREQ1.GHZ,LOGMAG1,FREQ2.GHZ,LOGMAG2,PHASE2\n"
    return title + rows(range(1, 6), SWEEP_GHZ, [-9] * 5, SWEEP_GHZ, *polar(s), separator=",")


def with_row_counter(s):
    title = "Point,Freq(Hz),S21(REAL),S21(IMAG)\n"
    return title + rows(range(5), SWEEP_HZ, s.real, s.imag, separator=",")


def unlabelled(s):
    return "Freq(Hz),dB,deg\n" + rows(SWEEP_HZ, *polar(s), separator=",")


def cw(axis, header=""):
    def write(s):
        values = s[2] * (1 + 0.2 * np.array([1, -1, 1j, -1j]))
        table = rows([-10, -5, 0, 5], values.real, values.imag, separator=";")
        return f"{header}{axis};re:Trc1_S21;im:Trc1_S21\n{table}"

    return write


def per_element(folder, write, manifest=PER_ELEMENT):
    files = {f"el{k + 1}.csv": write(s) for k, s in enumerate(response().T)}
    return export(folder, files, manifest)


@pytest.mark.parametrize(
    ("write", "note"),
    [
        (keysight, ""),
        (anritsu, ""),
        (with_row_counter, ""),
        (unlabelled, ""),
        (with_memory_trace, "not the memory trace"),
        (cw("trigger"), "CW sweeps at 5 GHz, which they do not name"),
        (cw("power[dBm]"), "CW sweeps at 5 GHz"),
        (cw("Time(s)", "!CW Freq: 5 GHz\n"), "CW sweeps at 5 GHz as"),
    ],
)
def test_a_table_for_each_element(tmp_path, write, note):
    cube, notes = ingest(per_element(tmp_path / "scan", write))
    assert nfpipe.localize(cube).angle_deg.item() == pytest.approx(ANGLE_DEG, abs=0.01)
    assert note in notes if note else not notes


def test_tables_of_elements_ask_for_array_files_and_init_drafts_it(tmp_path):
    folder = per_element(tmp_path / "scan", keysight, 'frequency = "5 GHz"')
    assert 'array.files, such as "*.csv"' in refusal(folder)
    cli("init", folder, "--force")
    assert 'files = "el*.csv"' in (folder / "nfpipe.toml").read_text()


def test_a_cw_sweep_is_not_given_another_frequency_or_taken_for_a_transform(tmp_path):
    assert "2 GHz" in refusal(per_element(tmp_path / "a", cw("trigger", "!CW Freq: 2 GHz\n")))
    two = PER_ELEMENT.replace('"5 GHz"', '["5 GHz", "5.1 GHz"]')
    assert "that one alone" in refusal(per_element(tmp_path / "b", cw("trigger"), two))
    pulse = "Time(s),S21(REAL),S21(IMAG)\n0,0,0\n1e-9,0.01,0\n2e-9,0,0\n3e-9,0,0\n"
    assert "time-domain transform" in refusal(per_element(tmp_path / "c", lambda s: pulse))


def test_an_unknown_first_column_is_named(tmp_path):
    def write(s):
        return "angle;re:Trc1_S21;im:Trc1_S21\n" + rows(SWEEP_GHZ, s.real, s.imag, separator=";")

    assert "titled 'angle', as the frequency" in ingest(per_element(tmp_path / "a", write))[1]


def palace():
    titles = "".join(f",  |S[{k}][12]| (dB),  arg(S[{k}][12]) (deg.)" for k in range(1, 12))
    columns = [part for s in response().T for part in polar(s)]
    return f"   f (GHz){titles}\n" + rows(SWEEP_GHZ, *columns, separator=",")


def test_the_table_of_palace(tmp_path):
    assert_finds_the_source(export(tmp_path / "a", {"port-S.csv": palace()}))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("column", [0, 5])
def test_an_empty_cell_is_named(tmp_path, separator, column):
    lines = [line.split(",") for line in palace().splitlines()]
    lines[3][column] = ""
    text = "\n".join(separator.join(line) for line in lines)
    told = refusal(export(tmp_path / "a", {"port-S.csv": text}, PORTS_MANIFEST))
    assert f"line 4: its cell in column {column + 1} is empty" in told


def test_a_damaged_first_row_does_not_hide_the_title(tmp_path):
    folder = per_element(tmp_path / "a", lambda s: anritsu(s).replace("1,4.9,", "1,#REF!,"))
    assert "line 3: '#REF!' is not a number" in refusal(folder)


def test_real_analysers_files(tmp_path):
    real = shared("solvers/real/vna")
    assert "has only a magnitude" in refusal(real / "anritsu_MS46122B.csv", frequency=3.5e9)
    text = (real / "keysight_N5247A.csv").read_text()
    folder = per_element(tmp_path / "a", lambda s: text, PER_ELEMENT.replace("5 GHz", "3 GHz"))
    cube = built(folder)[0]["a"]
    s43 = np.array(next(row for row in text.splitlines() if row[:1] == "3").split(",")[5:7], float)
    assert polar(cube.sweep.response[0, 0, 0]) == pytest.approx(tuple(s43))


VECTOR = 'Complex Vector data "<Ex,Ey,Ez>"\n'
GRID = "Grid Output Min: [0mm 0mm 0mm] Max: [300mm 0mm 0mm] Grid Size: [30mm 0mm 0mm] "


@pytest.mark.parametrize(
    ("header", "metres", "has_note"),
    [
        (f'{GRID}Unit: "mm"\nX, Y, Z, {VECTOR}', 1e-3, False),
        (f'{GRID}CS: "Global" Unit: "meter"\nX, Y, Z, {VECTOR}', 1, False),
        (f'{GRID}CS: "Tilted" Unit: "cm"\nX, Y, Z, {VECTOR}', 1e-2, True),
        (VECTOR, 1, False),
        (f"{VECTOR}NumElems 11\n", 1, False),
    ],
)
def test_fld_units_coordinate_systems_and_lists_of_points(tmp_path, header, metres, has_note):
    x, field = (X_MM - X_MM[0]) / 1e3 / metres, response()[2]
    text = header + rows(x, *[0 * x] * 6, field.real, field.imag)
    cube, notes = ingest(export(tmp_path / "a", {"e.fld": text}, FIELD_MANIFEST))
    assert nfpipe.localize(cube).angle_deg.item() == pytest.approx(ANGLE_DEG, abs=0.01)
    assert ("coordinate system 'Tilted'" in notes) == has_note


def test_fld_without_its_points(tmp_path):
    text = VECTOR + rows(*[np.arange(11)] * 6)
    assert "points included" in refusal(export(tmp_path / "a", {"e.fld": text}, FIELD_MANIFEST))
