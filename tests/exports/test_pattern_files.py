import pytest

from helpers import FIELD_MANIFEST, export, probe_curves, refusal
from shaped_exports import PANEL_MM, built, cube_of, far_fields, manifest, network

POINTS_MM = PANEL_MM[[0, 1, 4, 5]]
(RUN,) = network(POINTS_MM).values()
MANIFEST = manifest(POINTS_MM, rest="[[sources]]\nport = 5")
PATTERNS = far_fields(POINTS_MM, step_deg=10)


@pytest.mark.parametrize("place", ["", "Export/Farfields/", "patterns/"])
def test_patterns_belong_to_every_run_however_it_is_named(folder, place):
    files = {"run1.s5p": RUN, "run2/a.s5p": RUN} | {
        place + name: text for name, text in PATTERNS.items()
    }
    cubes, notes = built(export(folder, files, MANIFEST))
    assert (list(cubes), notes) == (["run1", "run2"], "")
    assert {place + name for name in PATTERNS} < set(cubes["run1"].provenance.inputs)
    alone = [cube_of(folder / name)[0] for name in ("run1.s5p", "run2", "run2/a.s5p")]
    hashes = {cube.patterns_sha256 for cube in [*cubes.values(), *alone]}
    assert hashes == {cubes["run1"].patterns.sha256}


def test_a_runs_own_patterns_replace_those_above(folder):
    own = {f"b/{name}": text.replace("0.5\n5e9", "0.51\n5e9") for name, text in PATTERNS.items()}
    cubes, _ = built(export(folder, {"a/a.s5p": RUN, "b/b.s5p": RUN} | PATTERNS | own, MANIFEST))
    assert cubes["a"].patterns.sha256 != cubes["b"].patterns.sha256


def test_the_sources_own_pattern_leaves_those_above_in_place(folder):
    files = {"a/a.s5p": RUN, "a/farfield (f=5) [5].ffs": next(iter(PATTERNS.values()))}
    assert cube_of(export(folder, files | PATTERNS, MANIFEST))[0].patterns


@pytest.mark.parametrize(
    ("stray", "words"),
    [
        (dict(list(PATTERNS.items())[:3]), "no far-field file for port 4"),
        ({"x.ffs": ""}, "port 1, 2"),
    ],
    ids=["one missing", "empty"],
)
def test_stray_far_fields_do_not_stop_a_run(folder, stray, words):
    cube, notes = cube_of(export(folder, {"a.s5p": RUN} | stray, MANIFEST))
    assert (cube.patterns, cube.patterns_sha256) == (None, None)
    assert words in notes
    assert (words in (cube.patterns_problem or "")) == (len(stray) > 1)
    assert not cube_of(export(folder, {}, 'ignore = "*.ffs"\n' + MANIFEST))[1]


def test_patterns_do_not_describe_probes(folder):
    cube, notes = cube_of(export(folder, {"p.txt": probe_curves()} | PATTERNS, FIELD_MANIFEST))
    assert "patterns describe ports" in notes
    assert cube.patterns is None


def test_patterns_alone_make_no_run(folder):
    assert "[1].ffs (describes runs, but no run" in refusal(export(folder, PATTERNS, MANIFEST))


def test_a_nameless_far_field_outside_the_export_is_not_mentioned(folder):
    export(folder, {"horn.ffs": "", "a/a.s5p": RUN, "a/nfpipe.toml": MANIFEST}, None)
    assert cube_of(folder / "a")[1] == ""


def test_with_patterns_a_port_left_out_draws_no_warning(folder):
    part = manifest(POINTS_MM[:3], 'ports = "1-3"', "[[sources]]\nport = 5")
    assert "left out port(s) 4" in cube_of(export(folder, {"a.s5p": RUN}, part))[1]
    cube, notes = cube_of(export(folder, PATTERNS, part))
    assert cube.ports_left_out == ["4"] and "left out" not in notes
