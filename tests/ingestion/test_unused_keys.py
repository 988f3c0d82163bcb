import numpy as np
import pytest

from helpers import (
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    export,
    line_mm,
    monitor,
    probe_curves,
    response,
    s_curves,
    s_matrix,
    touchstone,
)
from shaped_exports import cube_of, npy

PORTS = {"a.s12p": touchstone(s_matrix())}, PORTS_MANIFEST
CURVES = {"s.txt": s_curves()}, PORTS_MANIFEST
PROBES = {"p.txt": probe_curves()}, FIELD_MANIFEST
MONITOR = {"e-field (f=5) [1].txt": monitor(line_mm(), response()[2])}, FIELD_MANIFEST
RECORDING = (
    {"a.npy": npy(np.outer(response()[2], np.ones(20)))},
    'frequency = "5 GHz"\n[array]\nelements = 11\nspacing = "30 mm"\n[[sources]]\n',
)


def with_entry(text, key, value):
    table, _, name = key.rpartition(".")
    heading = {"array": "[array]\n", "sources": "[[sources]]\n"}.get(table)
    line = f"{name} = {value}\n"
    return text.replace(heading, heading + line) if heading else line + text


@pytest.mark.parametrize(
    ("run", "key", "value"),
    [
        (PORTS, "array.component", '"Ez"'),
        (PORTS, "array.probes", list("abcdefghijk")),
        (PORTS, "array.facing", '"+y"'),
        (PORTS, "sources.polarization", '"z"'),
        (PORTS, "snapshots", '{time_convention = "exp(-jwt)"}'),
        (PORTS, "magnitude", '"dB"'),
        (PORTS, "frequency_unit", '"MHz"'),
        (PORTS, "wave_definition", '"pseudo"'),
        (CURVES, "magnitude", '"dB"'),
        (CURVES, "frequency_unit", '"MHz"'),
        (PROBES, "array.ports", '"11-1"'),
        (PROBES, "reciprocal", "true"),
        (MONITOR, "array.ports", '"11-1"'),
        (RECORDING, "sources.port", 12),
        (RECORDING, "array.component", '"Ez"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_entry_without_effect_is_warned_of(folder, run, key, value):
    files, text = run
    assert not cube_of(export(folder, files, text))[1]
    assert (
        f"{key} in the manifest has no effect"
        in cube_of(export(folder, {}, with_entry(text, key, value)))[1]
    )


def test_length_unit_does_not_override_a_monitors_own(folder):
    notes = cube_of(export(folder, MONITOR[0], FIELD_MANIFEST.replace('"mm"', '"cm"')))[1]
    assert (
        "length_unit in the manifest has no effect: the monitor gives its coordinates in mm"
        in notes
    )


@pytest.mark.parametrize("pattern", ['"old*"', '["Results/old*"]', '["old [2].s12p"]'])
def test_ignore_takes_paths_and_brackets(folder, pattern):
    files = PORTS[0] | {"Results/old [2].s12p": "damaged"}
    assert not cube_of(export(folder, files, with_entry(PORTS_MANIFEST, "ignore", pattern)))[1]


def test_manifests_and_patterns_that_are_passed_over_are_told(folder):
    files = {
        "a/a.s12p": PORTS[0]["a.s12p"],
        "a/nfpipe.toml": PORTS_MANIFEST,
        "a/nfpipe.toml.txt": "",
    }
    notes = cube_of(export(folder, files, 'ignore = ["olt*"]\n[search]\nrange = "1 m"'))[1]
    assert "ignore: no file or folder is named olt*" in notes
    assert "a/nfpipe.toml.txt (second manifest" in notes
    assert "which also sets ignore, search" in cube_of(folder / "a")[1]


def test_the_wave_definition_can_be_stated(folder):
    impedances = "! Port Impedance " + " ".join(f"{50 + 4 * k} {3 * k}" for k in range(12))
    text = "\n".join(
        f"{line}\n{impedances}" if number and number % 36 == 0 else line
        for number, line in enumerate(touchstone(s_matrix()).splitlines())
    )
    assumed, notes = cube_of(export(folder, {"a.s12p": text + "\n"}))
    assert 'wave_definition = "power"' in notes
    stated, notes = cube_of(
        export(folder, {}, with_entry(PORTS_MANIFEST, "wave_definition", '"power"'))
    )
    assert "wave_definition" not in notes
    assert not np.allclose(stated.s_matrix, assumed.s_matrix, atol=1e-3)
