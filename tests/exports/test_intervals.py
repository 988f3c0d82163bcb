"""Intervals written as A..B, where one unit at the end serves both ends."""

import pytest

from helpers import export, refusal
from nfpipe.readers.toml import read_toml, validate
from nfpipe.schemas.fields import Context
from nfpipe.schemas.study import Study
from shaped_exports import PANEL_MM, WAVELENGTH_MM, cube_of, manifest, network

SOURCE = "[[sources]]\nport = 13\n"
FILES = network(PANEL_MM, "! Parameters = {near=1; far=3; own=50cm; end=3m; low=4.94; high=5.05}\n")


def with_search(folder, entry):
    """The manifest has length_unit = "mm"."""
    return export(folder, FILES, manifest(PANEL_MM, rest=f"{SOURCE}[search]\n{entry}"))


@pytest.mark.parametrize("key", ["range", "x", "y", "z"])
@pytest.mark.parametrize(
    ("value", "ends_m"),
    [
        ('"1..3 m"', (1, 3)),
        ('"1.5 .. 3m"', (1.5, 3)),
        ('"10..20 lambda"', (WAVELENGTH_MM / 100, WAVELENGTH_MM / 50)),
        ('"{near}..{far} m"', (1, 3)),
        ('"{near}..{end}"', (1, 3)),
        ('"{own}..{far} m"', (0.5, 3)),
        ('"50 cm..3 m"', (0.5, 3)),
        ('"100..300"', (0.1, 0.3)),
        ('"1 m..3000"', (1, 3)),
        ('[1, "3 m"]', (0.001, 3)),
    ],
)
def test_the_ends_of_a_search_interval(folder, key, value, ends_m):
    cube, _ = cube_of(with_search(folder, f"{key} = {value}"))
    assert getattr(cube.search, f"{key}_m") == pytest.approx(ends_m)


def test_a_negative_end_takes_the_unit_too(folder):
    assert cube_of(with_search(folder, 'x = "-2..-1 m"'))[0].search.x_m == (-2, -1)


def test_both_parameters_are_recorded_in_the_shared_unit(folder):
    cube, _ = cube_of(with_search(folder, 'range = "{near}..{far} m"'))
    assert cube.parameter_units == {"near": "m", "far": "m"}


def test_a_band_of_parameters(folder):
    text = manifest(PANEL_MM, rest=SOURCE).replace("5 GHz", "{low}..{high} GHz")
    cube, _ = cube_of(export(folder, FILES, text))
    assert cube.frequency == pytest.approx([4.95e9, 5e9, 5.05e9])


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("3..1 m", "least value first"),
        ("1..2..3 m", "give one value, or the least and the greatest"),
        ("..3 m", "is not a number"),
        ("1..3 cubit", "unknown unit 'cubit'"),
        ("{nearr}..3 m", "no parameter 'nearr'"),
    ],
)
def test_a_bad_interval_is_named(folder, value, words):
    message = refusal(with_search(folder, f'range = "{value}"'))
    assert "search.range" in message and words in message


def test_a_study_shares_the_unit_too(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('cube = "a.h5"\n[search]\nrange = "1..3 m"\nx = "-20..20 cm"\n')
    document = read_toml(path, Study)
    search = validate(Study, document.values, [document], Context()).search
    assert (search.range, search.x) == ((1, 3), (-0.2, 0.2))
