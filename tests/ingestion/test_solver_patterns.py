"""Embedded patterns from every solver give one answer, and a fault gets its cause named."""

import re

import numpy as np
import pytest

import nfpipe
import scenes
from dipoles import Dipoles
from helpers import cli, export, ingest, shared
from scenes import WAVELENGTH_M, points_wl
from shaped_exports import built, cube_of, far_fields, manifest, network
from solver_files import (
    ARRAY,
    ELEMENTS_WL,
    PHI_DEG,
    POINTS_MM,
    SOURCE_WL,
    THETA_DEG,
    cst_table,
    each,
    far_field,
    ffd,
    ffe,
    recording,
    side_file,
)

FFD, FFE = each("eep_{}.ffd", ffd), each("port{}.ffe", ffe)
TABLE = "farfield (f=5) [{}].txt"
TABLES = each(TABLE, cst_table, origin_wl=np.array([20, 0, -10]) / (1e3 * WAVELENGTH_M))
TURNED_MM = POINTS_MM[:, [2, 1, 0]] * [1, 1, -1]
UNEQUAL_W = (1, 4, 1, 0.01, 1)
UNEQUAL = {f"sub/eep_{n + 1}.ffd": ffd(n, watts**0.5) for n, watts in enumerate(UNEQUAL_W)}
FEKO_FRAME = "#Origin: (0.0599585, 0, 0)\n#U-Vector: (0, 1, 0)\n#V-Vector: (0, 0, 1)\n"
SOUND = {
    "hfss text": (FFD | side_file(), ""),
    "hfss xml": (UNEQUAL | side_file("xml", incident_w=UNEQUAL_W), ""),
    "hfss json": (UNEQUAL | side_file("json", incident_w=UNEQUAL_W), ""),
    "hfss alone": (FFD, 'patterns = "*.ffd"'),
    "feko": ({f"ff/{k}": v for k, v in FFE.items()} | {"ff/port6.ffe": ""}, 'patterns = "ff/*"'),
    "feko frame": (
        each("[{}].ffe", ffe, settings=FEKO_FRAME, origin_wl=(1, 0, 0), axes=np.eye(3)[[1, 2, 0]]),
        "",
    ),
    "table": (TABLES, "pattern_origin = [20, 0, -10]"),
}


def without(files, number):
    return {name: text for name, text in files.items() if not re.search(rf"{number}\]?\.", name)}


@pytest.mark.parametrize("case", SOUND)
def test_every_format_finds_the_source(folder, case):
    files, keys = SOUND[case]
    cube, notes = ingest(export(folder, files | recording(keys), None))
    assert notes == ""
    np.testing.assert_allclose(points_wl(nfpipe.localize(cube))[0, 0], SOURCE_WL, atol=2e-3)


FAULTS = {
    "no origin": (TABLES, "", POINTS_MM, r'pattern_origin to .* suggest \["2\d'),
    "far origin": (
        each(TABLE, cst_table, origin_wl=(0, 0, 5)),
        "",
        POINTS_MM,
        r'"(29|30)\d.* mm"]',
    ),
    "wrong origin": (TABLES, "pattern_origin = [10, 0, -10]", POINTS_MM, "origin seems wrong"),
    "local phase": (FFD, 'patterns = "*.ffd"\npattern_origin = [0, 0, 0]', POINTS_MM, '"element"'),
    "global phase": (each("[{}].ffd", ffd, origin_wl=0), "", POINTS_MM, "refer to one point"),
    "list turned": (FFD | side_file(points_mm=TURNED_MM), "", POINTS_MM, "one list is turned"),
    "both turned": (FFD | side_file(points_mm=TURNED_MM), "", TURNED_MM, r"turned.*\(-z, y, x\)"),
    "list shifted": (FFD | side_file(points_mm=POINTS_MM + 9), "", POINTS_MM, "txt are shifted"),
    "directivity": (each(TABLE, cst_table, quantity="Dir."), "", POINTS_MM, "holds directivity"),
    "mixed": (TABLES | {TABLE.format(2): cst_table(1, "Grlz")}, "", POINTS_MM, "realized gain"),
    "missing listed": (without(FFD, 3) | side_file(), "", POINTS_MM, "no far-field .* port 3"),
    "missing picked": (without(FFE, 3), 'patterns = "*.ffe"', POINTS_MM, "no far-field .* port 3"),
    "no match": (FFE, 'patterns = "*.ffd"', POINTS_MM, "no file matches array.patterns"),
    "two ports": (FFE | {"port1.ffe": ffe(0) + ffe(1)}, 'patterns = "*e"', POINTS_MM, "several"),
}


@pytest.mark.parametrize("case", FAULTS)
def test_a_fault_is_named_and_the_run_goes_on(folder, case):
    files, keys, points_mm, words = FAULTS[case]
    cube, notes = cube_of(export(folder, files | recording(keys, points_mm), None))
    assert cube.patterns is None
    assert re.search(words, cube.patterns_problem) and cube.patterns_problem in notes


def test_far_fields_of_no_known_port_are_skipped_with_advice(folder):
    cube, notes = cube_of(export(folder, FFE | recording(), None))
    assert "array.patterns can pick it" in notes and cube.patterns_problem is None


def test_a_slightly_wrong_origin_draws_a_warning(folder):
    files = TABLES | recording("pattern_origin = [20, 0, -15]")
    assert "check array.pattern_origin" in cube_of(export(folder, files, None))[1]


def test_positions_that_are_offsets_from_one_element_are_named_and_drafted(folder):
    offsets_mm = POINTS_MM - POINTS_MM[0]
    shifted = {
        f"eep_{n + 1}.ffd": ffd(n, origin_wl=ELEMENTS_WL[n] - ELEMENTS_WL[0]) for n in range(5)
    }
    export(folder, shifted | side_file(points_mm=offsets_mm) | recording("", offsets_mm), None)
    assert "offsets from one element" in cube_of(folder)[0].patterns_problem
    cli("init", folder, "--force")
    cube = cube_of(folder)[0]
    assert cube.patterns
    np.testing.assert_allclose(1e3 * cube.element_position_m, POINTS_MM, atol=4)


def test_ports_go_by_their_touchstone_names_and_wave_ports_may_disagree(folder):
    order = [2, 0, 1, 4, 3]
    header = "".join(f"! Port[{k}] = A[1,{n + 1}]p:1\n" for k, n in enumerate(order, 1))
    files = FFD | side_file("json", accepted_w=0.4) | network(POINTS_MM[order], header)
    ports = f"ports = {[f'A[1,{n + 1}]p:1' for n in order]}"
    cube, notes = cube_of(export(folder, files, manifest(POINTS_MM[order], ports)))
    assert cube.patterns and "wave ports" in notes


def test_a_port_that_was_driven_harder_draws_a_warning(folder):
    files = each("[{}].ffd", ffd) | {"[2].ffd": ffd(1, 2)} | network(POINTS_MM)
    assert "driven alike" in cube_of(export(folder, files, manifest(POINTS_MM, 'ports = "1-5"')))[1]


def test_other_formats_leave_farfield_sources_in_use(folder):
    export(
        folder, far_fields(POINTS_MM) | recording() | {"b/run.npy": recording()["run.npy"]}, None
    )
    before = {cube.patterns_sha256 for cube in built(folder)[0].values()}
    strays = {f"b/{name}": text for name, text in (TABLES | FFD | side_file() | FFE).items()}
    after = built(export(folder, strays | TABLES, None))[0]
    assert {cube.patterns_sha256 for cube in after.values()} == before != {None}


@pytest.mark.parametrize("case", ["hfss xml", "feko", "table"])
def test_a_run_that_is_named_alone_keeps_its_patterns(folder, case):
    files, keys = SOUND[case]
    export(folder, files | recording(keys) | {"b/run.npy": recording()["run.npy"]}, None)
    assert cube_of(folder / "run.npy")[0].patterns and cube_of(folder / "b")[0].patterns


@pytest.mark.parametrize("files", [FFD | side_file(), FFE, TABLES], ids=["hfss", "feko", "table"])
def test_init_drafts_a_manifest_that_uses_the_patterns(folder, files):
    cli("init", export(folder, files | {"run.npy": recording()["run.npy"]}, None))
    cube = cube_of(folder)[0]
    assert cube.patterns and cube.facing.tolist() == pytest.approx([0, 1, 0], abs=0.1)
    np.testing.assert_allclose(1e3 * cube.element_position_m, POINTS_MM, atol=7)


def test_init_suggests_a_rings_normal_as_facing(folder):
    angles = np.arange(6) * np.pi / 3
    ring_mm = 30 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    cli("init", export(folder, network(ring_mm) | far_fields(ring_mm, step_deg=15), None))
    assert '# facing = "+z"' in (folder / "nfpipe.toml").read_text()


def from_arrays(field, theta_deg=THETA_DEG, frequency="5 GHz", origin_m=(0, 0, 0)):
    parts = field[..., 0], field[..., 1]
    return nfpipe.patterns_from_arrays(theta_deg, PHI_DEG, *parts, frequency, origin_m)


FIELD = np.array([far_field(port) for port in range(5)])


def located(patterns):
    options = {"patterns": patterns, "polarization": "z", "sources": 1}
    return points_wl(nfpipe.localize(ARRAY.snapshots(SOURCE_WL), **ARRAY.receiver, **options))[0, 0]


def test_python_takes_arrays_and_files(folder):
    export(folder, FFE | {f"t/{name}": text for name, text in TABLES.items()}, None)
    for patterns in (
        from_arrays(FIELD),
        from_arrays(np.array([FIELD[::-1], FIELD]), frequency=[4e9, 5e9]),
        nfpipe.read_patterns(folder, files="port*.ffe"),
        nfpipe.read_patterns(folder / "t", origin_m=[0.02, 0, -0.01]),
    ):
        np.testing.assert_allclose(located(patterns), SOURCE_WL, atol=2e-3)


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        (FIELD.transpose(0, 2, 1, 3), {}, r"\(port, 16 theta, 30 phi\)"),
        (FIELD * np.nan, {}, "not finite"),
        (FIELD[:, :8], {"theta_deg": THETA_DEG[:8]}, "part of the sphere"),
        (FIELD, {"theta_deg": np.radians(THETA_DEG)}, "radians"),
        (FIELD, {"origin_m": None}, "origin_m must be"),
        (FIELD, {"origin_m": [0.02, 0, 0]}, "origin_m seems wrong"),
        (FIELD, {"frequency": 6e9}, "they are at 6 GHz"),
        (FIELD[:4], {}, "4 ports, but there are 5"),
        (FIELD.conj(), {}, "conjugate them"),
    ],
)
def test_bad_arrays_are_refused(field, options, words):
    with pytest.raises(nfpipe.NfpipeError, match=words):
        located(from_arrays(field, **options))


@pytest.mark.parametrize(("count", "polarization"), [(3, "z"), (4, "z"), (4, None)])
def test_three_or_four_elements_find_a_source(folder, count, polarization):
    line = Dipoles(np.outer(scenes.offsets_wl(count), [1, 0, 0]))
    source_wl, patterns = np.array([1.0, 2.5, 0]), nfpipe.read_patterns(line.write(folder))
    options = {"patterns": patterns, "polarization": polarization, "facing": "+y"}
    found = nfpipe.localize(line.snapshots(source_wl, snr_db=70), **line.receiver, **options)
    assert found.coupling_model == "patterns"
    assert found.range_wavelengths.item() == pytest.approx(np.linalg.norm(source_wl), rel=0.01)


def test_three_elements_ask_for_the_polarization(folder):
    line = Dipoles(np.outer(scenes.offsets_wl(3), [1, 0, 0]))
    patterns = nfpipe.read_patterns(line.write(folder))
    with pytest.warns(nfpipe.NfpipeWarning, match="patterns are not used.*Declare its direction"):
        nfpipe.localize(line.snapshots([0.5, 1.5, 0]), **line.receiver, patterns=patterns)


@pytest.mark.parametrize("name", ["four_elements", "small_panel", "theta_full_turn"])
def test_small_arrays_and_a_full_turn_of_theta(name):
    found = nfpipe.localize(nfpipe.ingest(shared(f"faults/ffs_{name}")))
    assert (found.coupling_model.item(), found["flags"].item()) == ("patterns", "")
    assert found.range_m.item() == pytest.approx(0.161 if "panel" in name else 0.25, rel=0.02)


@pytest.mark.parametrize("name", ["hfss", "feko", "cst_table"])
def test_a_full_wave_ring_gives_one_answer_in_every_layout(name):
    expected, found = (
        points_wl(nfpipe.localize(nfpipe.ingest(shared(each) / "run1.s13p")))
        for each in ("arrays/ring", f"solvers/made/{name}")
    )
    assert np.linalg.norm(found - expected) < np.radians(0.02) * np.linalg.norm(expected)


def test_a_source_is_found_with_real_hfss_patches():
    """The test fits Hertzian dipoles to each file, and takes their near field in closed form."""
    folder, wavelength_m = shared("solvers/real/hfss_patch16"), 299_792_458 / 0.9e9
    points_m = np.loadtxt(folder / "eep.txt", skiprows=1, usecols=(2, 3, 4))
    theta, phi = np.radians(np.mgrid[0:181:10, 0:360:10]).reshape(2, -1, 1)
    outward = np.hstack([np.cos(phi), np.sin(phi), 0 * phi])
    radial = np.sin(theta) * outward + np.cos(theta) * [0, 0, 1]
    south = np.cos(theta) * outward - np.sin(theta) * [0, 0, 1]
    ways = np.stack([south, np.cross(radial, south)], axis=1)
    grid_wl = np.mgrid[-1.2:1.21:0.3, -1.2:1.21:0.3, -0.1:0.2:0.2].reshape(3, -1).T
    grid_wl += points_m.mean(axis=0) / wavelength_m
    model = np.einsum("ud,ucx->ucdx", np.exp(2j * np.pi * radial @ grid_wl.T), ways)
    fields = []
    for number, point_m in enumerate(points_m, 1):
        local = np.loadtxt(folder / f"eep_{number}.ffd", skiprows=4).view(complex)
        phase = np.exp(2j * np.pi * radial @ point_m / wavelength_m)[:, None]
        fields.append((local.reshape(37, 37, 2)[18:, :36].reshape(-1, 2) * phase).ravel())
    moments = np.linalg.lstsq(model.reshape(len(fields[0]), -1), np.transpose(fields), 1e-4)[0]
    source_wl = np.array([1.0, -0.6, 3.0])
    near = np.array(
        [scenes.hertzian_field(grid_wl, q.reshape(-1, 3), source_wl) for q in moments.T]
    )
    snapshots = scenes.observe((near[:, 1] / scenes.rms(near[:, 1]))[None], 80, 1)

    array = {"frequency": 0.9e9, "patterns": nfpipe.read_patterns(folder), "facing": "+z"}
    found = nfpipe.localize(snapshots, positions=points_m, sources=1, **array)
    assert (found.coupling_model, found["flags"].item()) == ("patterns", "")
    found_m = [found[name].item() for name in ("x_m", "y_m", "z_m")]
    np.testing.assert_allclose(found_m, source_wl * wavelength_m, atol=5e-4)

    turned = nfpipe.read_patterns(folder, origin_m="element")
    with pytest.raises(nfpipe.NfpipeError, match=r"turned.*\(y, -x, z\)"):
        nfpipe.localize(
            snapshots,
            positions=points_m[:, [1, 0, 2]] * [-1, 1, 1],
            frequency=0.9e9,
            patterns=turned,
        )
