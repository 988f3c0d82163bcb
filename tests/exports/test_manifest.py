import pytest

import nfpipe
from helpers import (
    PORTS_MANIFEST,
    X_MM,
    assert_finds_the_source,
    export,
    refusal,
    s_matrix,
    touchstone,
)
from nfpipe.schemas.manifest import Array

FILES = {
    "a.s12p": touchstone(
        s_matrix(), header="! Parameters = {d=29.9792458; Src_Angle=62; sum=1+1}\n"
    )
}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"5 GHz"', '"5000mhz"'),
        ('"5 GHz"', "5e9"),
        ('"5 GHz"', "\u201c5 GHz\u201d"),
        ('"0.5 lambda"', '"0,5 \u03bb"'),
        ('"0.5 lambda"', '"1.18028527 in"'),
        ('"0.5 lambda"', '"{d} mm"'),
        ('spacing = "0.5 lambda"', f"positions = {[f'{x + 500} mm' for x in X_MM]}"),
        ('"62 deg"', '"{src_angle} deg"'),
        ('"62 deg"', '"1.08210414 rad"'),
        (
            'angle = "62 deg"\nrange = "15 lambda"',
            'position = ["7.042073 lambda", "0 m", "13.244214 lambda"]',
        ),
        ("[array]", "[Array]"),
        ("[[sources]]", "[sources]"),
        ("ports = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]", ""),
        ("port = 12", ""),
        ("[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]", '"1-11"'),
        ("[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]", '"1\u20134, 5, 6..11"'),
        ("2, 3, 4, 5", '"2-5"'),
        ('angle = "62 deg"', 'theta = "90 deg"\nphi = "-62 deg"'),
    ],
)
def test_ways_to_say_the_same(folder, old, new):
    assert_finds_the_source(export(folder, FILES, PORTS_MANIFEST.replace(old, new)), out="out")
    truth = nfpipe.open_cube("out/cubes/a.h5", "truth")
    assert (truth.angle_deg.item(), truth.range_m.item()) == pytest.approx((62, 0.899377), rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("spacing", "spaceing", "line 5: array.spaceing: unknown key. Did you mean 'spacing'?"),
        ("frequency", "spacing", "belongs under [array]"),
        ('"5 GHz"', "5", "line 1: frequency: '5' has no unit"),
        ('"5 GHz"', "5 GHz", "not valid TOML"),
        ('"5 GHz"', '"6 GHz"', "outside its sweep"),
        ('"0.5 lambda"', '"0.5 cubit"', "line 5: array.spacing: '0.5 cubit' has the unknown unit"),
        ('"0.5 lambda"', '"29,979 mm"', "decimals or thousands"),
        ('"0.5 lambda"', '"{sum} mm"', "not evaluated"),
        ('"0.5 lambda"', '"-3 mm"', "more than zero"),
        ('spacing = "0.5 lambda"', "", "Set array.spacing"),
        (
            'spacing = "0.5 lambda"',
            'positions = ["0 m", "1 m", "2 m"]',
            "positions gives 3 but ports gives 11",
        ),
        (
            '"62 deg"',
            '"{src_angel} deg"',
            "line 9: sources[1].angle: this run has no parameter 'src_angel'. "
            "Did you mean 'Src_Angle'?",
        ),
        ('"62 deg"', '"-20 deg"', "outside 0 to 180"),
        ('range = "15 lambda"', "", "angle and range together"),
        ("port = 12", "port = 13", "no port 13"),
        ("port = 12", "port = 11", "both an element and a source"),
        ("10, 11", "10, 10", "lists 10 2 times"),
        ("10, 11", '"10-999999999"', "the limit"),
    ],
)
def test_mistakes_are_named(folder, old, new, words):
    assert words in refusal(export(folder, FILES, PORTS_MANIFEST.replace(old, new)))


def test_a_manifest_from_elsewhere(folder, tmp_path):
    (tmp_path / "other.toml").write_text(PORTS_MANIFEST, encoding="utf-16")
    assert_finds_the_source(export(folder, FILES, "not a manifest"), manifest="other.toml")


def test_labels_by_row_and_column_are_no_ranges():
    assert Array(ports=["1-1", "1-2", "2-1"]).ports == ["1-1", "1-2", "2-1"]
    assert Array(ports=["3-1", "4-5", "7"]).ports == ["3", "2", "1", "4", "5", "7"]
