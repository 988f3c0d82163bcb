"""What the releases offered. It may be added to, but a program written against it must run on.

Release 0.1.0 is spelt out here. Later ones are lists of facts, in `released/`.
"""

import inspect
import json
from pathlib import Path

import pytest
import surface

import nfpipe
from helpers import EXAMPLE, cli
from nfpipe.cli import main
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.study import Study


class Released:
    def crlb(
        angle_deg,
        range_m,
        *,
        positions,
        frequency,
        snr_db,
        snapshots=200,
        coupling="none",
        coefficients=None,
        coupling_known=False,
        s_matrix=None,
        coupling_matrix=None,
    ): ...

    def ingest(
        path,
        out=None,
        *,
        run=None,
        manifest=None,
        frequency=None,
        snapshots=None,
        snr_db=None,
        seed=0,
    ): ...

    def localize(
        snapshots,
        positions=None,
        frequency=None,
        sources=None,
        method="ml",
        coupling="auto",
        *,
        s_matrix=None,
        coupling_matrix=None,
        range_m=None,
        band=3,
        angle_step_deg=None,
        range_step_m=None,
        exhaustive=False,
    ): ...

    def open_cube(path, group=None): ...

    def open_results(out="nfpipe_out"): ...

    def run(
        path,
        out="nfpipe_out",
        *,
        manifest=None,
        jobs=1,
        scheduler=None,
        force=False,
        html=True,
        **options,
    ): ...

    def spectrum(
        snapshots,
        positions=None,
        frequency=None,
        sources=None,
        method="tsmnsl",
        coupling="auto",
        *,
        s_matrix=None,
        coupling_matrix=None,
        range_m=None,
        band=3,
        angle_step_deg=None,
        range_step_m=None,
    ): ...


# A flag has an equals sign for each value that it takes, and a star if it may be repeated.
EXECUTOR = "--jobs= -j= --scheduler="
COMMON = f"--out= --force {EXECUTOR}"
INGESTING = "path= --manifest= --frequency=* --snapshots= --snr= --seed="
LOCALIZING = (
    "--method=* --coupling= --coupling-matrix= --sources= --range== --band= --angle-step= "
    "--range-step= --exhaustive"
)
COMMANDS = {
    "run": f"{INGESTING} {LOCALIZING} --pdf --no-html --json {COMMON}",
    "ingest": f"{INGESTING} {COMMON}",
    "localize": f"{LOCALIZING} --json {COMMON}",
    "report": f"--run= --pdf --no-html --json {COMMON}",
    "inspect": "path= --manifest= --json",
    "init": "path= --force",
    "example": "directory=",
    "simulate": "directory= --solver= --coupling= --elements= --spacing= --frequency= --source==* "
    f"--sweep-angle=== --sweep-range=== --points= --bandwidth= {EXECUTOR}",
    "study": f"what= --trials= --seed= --out= {EXECUTOR}",
}
LAYOUT = "elements spacing positions centre axis"
TOML_KEYS = [
    (Manifest, None, "frequency length_unit frequency_unit magnitude reciprocal ignore"),
    (Manifest, "array", f"{LAYOUT} ports probes component"),
    (Manifest, "sources", "port angle range position"),
    (Manifest, "snapshots", "variable axes time_convention"),
    (Study, None, "title cube frequency true_coupling known_coupling methods coupling range"),
    (Study, None, "trials seed snr_db snapshots"),
    (Study, "array", LAYOUT),
    (Study, "sources", "angle range power_db coefficients"),
    (Study, "sweep", "snr_db snapshots separation_deg"),
]
ESTIMATE = (
    "angle_deg range_m range_wavelengths angle_std_deg range_std_m misfit flags coupling_model"
)
ROW = f"run frequency_hz method source {ESTIMATE}"
SCORES = "true_angle_deg true_range_m angle_error_deg range_error_m position_error_m"
CUBE_FACTS = (
    "run elements aperture_m frequency_hz snapshots snapshot_origin sources has_s_matrix "
    "has_truth warnings"
)


def assert_has(found, names):
    assert not set(names.split()) - set(found)


def printed(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


@pytest.mark.parametrize("name", [name for name in vars(Released) if name[0] != "_"])
def test_functions_take_the_released_arguments(name):
    assert name in nfpipe.__all__
    released = inspect.signature(getattr(Released, name)).parameters
    now = inspect.signature(getattr(nfpipe, name)).parameters
    for place, (key, was) in enumerate(released.items()):
        assert was.default in (was.empty, now[key].default), key
        if was.kind is was.POSITIONAL_OR_KEYWORD:
            assert (list(now)[place], now[key].kind) == (key, was.kind)
    assert all(now[key].default is not now[key].empty for key in now.keys() - released.keys())


@pytest.mark.parametrize("version", ["0.2.0"])
def test_every_fact_of_a_release_still_holds(version):
    released = (Path(__file__).parent / "released" / f"{version}.txt").read_text().splitlines()
    assert len(released) > 500 and not set(released) - set(surface.facts())


def test_run_takes_the_options_of_the_second_release():
    with pytest.warns(nfpipe.NfpipeWarning, match="there is one run"):
        calibration = nfpipe.calibrate(EXAMPLE)
    table = nfpipe.run(EXAMPLE, html=False, refine=True, wideband=False, calibration=calibration)
    assert table.coupling_model[0] == "calibration" and table.angle_step_deg.isna().all()


def test_errors_and_the_version():
    assert_has(nfpipe.__all__, "NfpipeError NfpipeWarning __version__")
    assert issubclass(nfpipe.NfpipeError, ValueError)
    assert issubclass(nfpipe.NfpipeWarning, UserWarning)


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_take_the_released_flags(name):
    spelt = {
        flag + "=" * each.nargs * (not getattr(each, "is_flag", False)) + "*" * each.multiple: each
        for each in main.commands[name].params
        for flag in each.opts
    }
    assert_has(spelt, COMMANDS[name])
    assert all(flag in COMMANDS[name].split() for flag, each in spelt.items() if each.required)


@pytest.mark.parametrize(("model", "table", "keys"), TOML_KEYS)
def test_toml_files_take_the_released_keys(model, table, keys):
    whole = part = model.model_json_schema()
    if table:
        reference = json.dumps(whole["properties"][table]).split("#/$defs/")[1]
        part = whole["$defs"][reference.partition('"')[0]]
    assert_has(part["properties"], keys)


def test_run_takes_the_released_options():
    table = nfpipe.run(
        EXAMPLE,
        html=False,
        **{"frequency": "5 GHz", "snapshots": 20, "snr_db": 30, "seed": 1, "method": "music2d"},
        **{"coupling": "auto", "sources": 1, "range": ("10 lambda", "1 m"), "band": 3},
        **{"angle_step_deg": 1, "range_step": "1 lambda", "exhaustive": True},
    )
    assert_has(table, f"{ROW} {SCORES}")
    assert table.attrs["failures"] == {}


def test_json_has_the_released_keys():
    assert_has(printed("run", EXAMPLE, "--no-html", "--method", "ml")[0], f"{ROW} {SCORES}")
    assert_has(printed("localize", "--method", "ml")[0], ROW)
    assert_has(printed("inspect", "nfpipe_out/cubes/ula.h5"), f"file kind {CUBE_FACTS}")
    facts = printed("inspect", EXAMPLE)
    assert_has(facts, "folder kind runs skipped first_run files")
    assert_has(facts["first_run"], CUBE_FACTS)
    assert_has(
        facts["files"][0],
        "file kind ports port_names undriven_ports frequencies frequency_hz reference_ohm "
        "parameters",
    )


def test_datasets_have_the_released_names():
    cube = nfpipe.ingest(EXAMPLE)
    assert_has(cube.variables, "frequency element position_m snapshots s_matrix")
    assert_has(cube.attrs, "source_count format format_version run snapshot_origin parameters")
    found = nfpipe.localize(cube)
    assert_has(found.variables, f"{ESTIMATE} coupling source_count source coefficient frequency")
    assert found.attrs["method"] == "ml"
    assert_has(nfpipe.spectrum(cube).variables, "power angle_deg range_m range_wavelengths")
    bound = nfpipe.crlb(35, 1, positions=cube.position_m.values, frequency=5e9, snr_db=10)
    assert_has(bound.variables, "angle_std_deg range_std_m range_std_wavelengths coupling_std")
