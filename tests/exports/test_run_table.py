import io

import numpy as np
import pytest

from helpers import PORTS_MANIFEST, export, refusal, response, s_matrix, touchstone
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import recipe
from nfpipe.options import IngestOptions
from shaped_exports import built, cube_of, npy

SAMPLES = np.outer(response()[2], np.ones(20))
FILES = {"stop007.npy": npy(SAMPLES), "stop8.npy": npy(SAMPLES)}
TABLE = "run,angle,distance\nstop007,40.5,1.25\nstop8,70,2\n"
MANIFEST = """\
frequency = "5 GHz"
[array]
elements = 11
spacing = "0.5 lambda"
[[sources]]
angle = "{angle} deg"
range = "{distance} m"
"""


def truths(cubes):
    return [
        cube.truth and (cube.truth.angle_deg.item(), cube.truth.range_m.item())
        for cube in cubes.values()
    ]


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        "sep=;\nRun;Angle;Distance;;\nstop007;40,5;1,250;;\n;;;;\nstop8;70;2;;\n",
        'Room 2, May\n\nangle,distance,run\n"40,5",1.25,STOP007.npy\n70,2,"stop8"\n',
        'run,angle,distance,note\n7,40.5,1.25\n8.0,70,2,"two\nlines"\n',
    ],
    ids=["plain", "bom", "utf-16", "semicolons", "titled", "numbers"],
)
def test_a_table_as_spreadsheets_save_it(folder, table):
    cubes, notes = built(export(folder, FILES | {"runs.csv": table}, MANIFEST))
    assert truths(cubes) == [(40.5, 1.25), (70, 2)]
    assert sorted(cubes["stop8"].parameter_units.values()) == ["deg", "m"]
    assert not notes


def test_runs_and_rows_that_do_not_match_are_told(folder):
    cubes, notes = built(
        export(folder, FILES | {"runs.csv": TABLE.replace("stop8", "stop9")}, MANIFEST)
    )
    assert truths(cubes) == [(40.5, 1.25), None]
    assert cubes["stop8"].source_count == 1
    assert "has no row for 1 run(s): stop8" in notes
    assert "match no single run: stop9" in notes


def test_a_blank_cell_costs_only_the_truth(folder):
    cubes, notes = built(export(folder, FILES | {"runs.csv": TABLE.replace("70", "")}, MANIFEST))
    assert truths(cubes) == [(40.5, 1.25), None]
    assert "runs.csv, line 3, has no angle, so its truth is left out" in notes
    export(folder, {}, MANIFEST.replace("0.5 lambda", "{angle} mm"))
    assert "no parameter 'angle'. Note that runs.csv, line 3, has no angle" in refusal(
        folder, run="stop8"
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE + "stop8,71,2\n", "line 4: lists run stop8 twice"),
        (TABLE.replace("40.5", "40,5"), "line 2: has 4 cells under 3 titles"),
        (TABLE.replace("distance", "Angle"), "two columns 'angle'"),
        (TABLE.replace("1.25", '"1,250"'), "decimals or thousands"),
        (TABLE.replace("angle", "angel"), "Did you mean 'angel'?"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_faulty_table_fails_only_runs_that_need_it(folder, table, words):
    assert words in refusal(export(folder, FILES | {"runs.csv": table}, MANIFEST), run="stop007")
    assert truths(built(export(folder, {}, MANIFEST.partition("angle")[0]))[0]) == [None, None]


def test_a_run_named_alone_keeps_its_row(folder):
    files = {"stop007.npy": npy(SAMPLES), "stop8/rx.npy": npy(SAMPLES), "runs.csv": TABLE}
    assert truths(built(export(folder, files, MANIFEST))[0]) == [(40.5, 1.25), (70, 2)]
    assert truths(built(folder / "stop007.npy")[0]) == [(40.5, 1.25)]
    assert truths(built(folder / "stop8")[0]) == [(70, 2)]
    assert truths(built(folder / "stop8" / "rx.npy")[0]) == [(70, 2)]


def test_an_edited_row_changes_only_its_run(folder):
    def recipes(table):
        runs = discover(export(folder, FILES | {"runs.csv": table}, MANIFEST)).runs
        return np.array([recipe(run, IngestOptions()) for run in runs])

    assert (recipes(TABLE) == recipes(TABLE.replace("70", "71"))).tolist() == [True, False]


def test_scalars_beside_the_data_yield_to_the_table(folder):
    np.savez(image := io.BytesIO(), X=SAMPLES, angle=33.0, distance=np.uint8(3))
    assert truths(built(export(folder, {"stop8.npz": image.getvalue()}, MANIFEST))[0]) == [(33, 3)]
    cubes, notes = built(export(folder, {"runs.csv": "run,Angle\nstop8,70"}, MANIFEST))
    assert truths(cubes) == [(70, 3)]
    assert "runs.csv gives Angle = 70, and overrides the export's 33" in notes


@pytest.mark.parametrize(("toward", "angle_deg"), [("last", 62), ("first", 118)])
def test_truth_from_broadside(folder, toward, angle_deg):
    text = PORTS_MANIFEST.replace('angle = "62 deg"', 'broadside_angle = "28 deg"')
    assert "positive_toward" in refusal(export(folder, {"a.s12p": touchstone(s_matrix())}, text))
    cube, _ = cube_of(export(folder, {}, f'{text}positive_toward = "{toward}"'))
    assert cube.truth.angle_deg.item() == angle_deg


def test_a_runs_own_name_outranks_another_runs_number(folder):
    files = {
        "7.npy": npy(SAMPLES),
        "stop7.npy": npy(SAMPLES),
        "runs.csv": TABLE.replace("stop007", "7"),
    }
    assert truths(built(export(folder, files, MANIFEST))[0]) == [(40.5, 1.25), None]


@pytest.mark.parametrize(("name", "code_page"), [("测点甲", "gbk"), ("точка", "cp1251")])
def test_names_in_a_legacy_code_page(folder, name, code_page):
    files = {
        f"{name}.npy": npy(SAMPLES),
        "runs.csv": TABLE.replace("stop8", name).encode(code_page),
    }
    assert truths(built(export(folder, files, MANIFEST))[0]) == [(70, 2)]


def with_table(folder, table):
    return export(folder, FILES | {"runs.csv": table}, MANIFEST)


def test_a_column_of_file_names_serves_as_the_runs(folder):
    cubes, _ = built(with_table(folder, "file,angle,distance\nstop007.npy,40.5,1.25\nstop8,70,2\n"))
    assert truths(cubes) == [(40.5, 1.25), (70, 2)]


def test_a_failed_formula_costs_only_its_truth(folder):
    cubes, _ = built(with_table(folder, TABLE.replace("40.5", "#DIV/0!")))
    assert truths(cubes) == [None, (70, 2)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.replace("40.5", "left"), "runs.csv, line 2: the cell 'left' under angle"),
        (TABLE.replace("run,", "stop,"), "runs.csv: has no column titled 'run'"),
        (TABLE + "a,1,1\nb,1,1\n", "runs.csv: has over 3 rows"),
    ],
)
def test_an_error_names_the_table_and_not_only_the_manifest(folder, monkeypatch, table, words):
    monkeypatch.setattr("nfpipe.readers.navigator.MAX_RUNS", 3)
    assert words in refusal(with_table(folder, table), run="stop007")
    assert truths(built(with_table(folder, TABLE + ",,\n" * 9))[0])[0] == (40.5, 1.25)
