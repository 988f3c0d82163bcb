"""Exports written for a test, and ways to run nfpipe on them."""

import json
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest
from click.testing import CliRunner

import nfpipe
import scenes
from nfpipe.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "pipeline" / "nfpipe" / "example" / "table3"
SWEEP_GHZ = np.array([4.9, 4.95, 5.0, 5.05, 5.1])
ANGLE_DEG, RANGE_WL = 62.0, 15.0
X_MM = scenes.offsets_wl() * scenes.WAVELENGTH_M * 1e3

PORTS_MANIFEST = """\
frequency = "5 GHz"

[array]
ports = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]
spacing = "0.5 lambda"

[[sources]]
port = 12
angle = "62 deg"
range = "15 lambda"
"""
FIELD_MANIFEST = """\
frequency = "5 GHz"
length_unit = "mm"

[array]
component = "Ez"
"""


def shared(name):
    """A folder of test data that lies beside the checkout and is no part of it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path


def response(angle_deg=ANGLE_DEG):
    """Uncoupled, `(frequency, element)`."""
    return 0.01 * np.array(
        [
            scenes.steering(scenes.offsets_wl() * f / 5, angle_deg, RANGE_WL * f / 5)
            for f in SWEEP_GHZ
        ]
    )


def s_matrix(angle_deg=ANGLE_DEG):
    """Eleven weakly coupled ports and a source, `(frequency, 12, 12)`."""
    lag = np.abs(np.subtract.outer(np.arange(11), np.arange(11)))
    s = np.full((len(SWEEP_GHZ), 12, 12), 0.1 + 0j)
    s[:, :11, :11] = 0.3 * (0.45 * np.exp(-2.9j)) ** lag
    s[:, :11, 11] = s[:, 11, :11] = response(angle_deg) @ (np.eye(11) - s[0, :11, :11])
    return s


def touchstone(s, form="RI", unit="GHz", header="", options=None, pairs_per_line=4):
    scale = {"Hz": 1e9, "kHz": 1e6, "MHz": 1e3, "GHz": 1, "THz": 1e-3}[unit]
    first, second = {
        "RI": (s.real, s.imag),
        "MA": (abs(s), np.angle(s, deg=True)),
        "DB": (20 * np.log10(np.maximum(abs(s), 1e-10)), np.angle(s, deg=True)),
    }[form]
    lines = [header + (options or f"# {unit} S {form} R 50")]
    for ghz, firsts, seconds in zip(SWEEP_GHZ, first, second, strict=False):
        record = []
        for row in zip(firsts, seconds, strict=True):
            pairs = [f"{a:.10g} {b:.10g}" for a, b in zip(*row, strict=True)]
            record += [
                " ".join(pairs[k : k + pairs_per_line])
                for k in range(0, len(pairs), pairs_per_line)
            ]
        lines.append(f"{ghz * scale:.10g} " + "\n  ".join(record))
    return "\n".join(lines) + "\n"


def rows(*columns, separator="\t"):
    return "".join(
        separator.join(f"{value:.10g}" for value in row) + "\n"
        for row in zip(*columns, strict=True)
    )


def hashed(label, views, parameters="", axis="Frequency / GHz", x=SWEEP_GHZ):
    """One curve in the # style. `views` maps each column's bracket to its values."""
    titles = "\t".join(f'"{label} [{view}]"' for view in views)
    first = f"#Parameters = {{{parameters}}}" if parameters else "#"
    return f'{first}\n#"{axis}"\t{titles}\n#{"-" * 40}\n' + rows(x, *views.values())


def re_im(label, values, parameters=""):
    return hashed(label, {"Re": values.real, "Im": values.imag}, parameters)


def dashed(label, view, values, axis="Frequency / GHz", x=SWEEP_GHZ):
    title = f"        {axis}{' ' * 16}{label}/{view}"
    return f"{title}\n{'-' * 70}\n{rows(x, values, separator=' ' * 9)}\n"


def s_curves(write=re_im, values=None, ports=range(1, 12)):
    values = response() if values is None else values
    return "".join(write(f"S{port},12", values[:, port - 1]) for port in ports)


def probe_curves(label="E-Field ({x:.6g} 0 0)(Z) [12]", keep=range(11)):
    return "".join(re_im(label.format(x=X_MM[k]), response()[:, k]) for k in keep)


def monitor(points_mm, values, interleaved=True):
    names = (
        ["ExRe", "ExIm", "EyRe", "EyIm", "EzRe", "EzIm"]
        if interleaved
        else ["ExRe", "EyRe", "EzRe", "ExIm", "EyIm", "EzIm"]
    )
    columns = [
        {"EzRe": values.real, "EzIm": values.imag}.get(name, 0 * values.real) for name in names
    ]
    title = "   ".join([f"{axis} [mm]" for axis in "xyz"] + [f"{name} [V/m]" for name in names])
    return f"  {title}\n{'-' * 120}\n" + rows(*np.transpose(points_mm), *columns, separator="   ")


def line_mm():
    return np.column_stack([X_MM, 0 * X_MM, 0 * X_MM])


def export(folder, files, manifest=PORTS_MANIFEST):
    for name, content in (files | ({"nfpipe.toml": manifest} if manifest else {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def ingest(path, **options):
    """The cube, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nfpipe.NfpipeWarning)
        cube = nfpipe.ingest(path, **options)
    return cube, "\n".join(str(warning.message) for warning in caught)


def assert_finds_the_source(path, angle_deg=ANGLE_DEG, **options):
    cube, notes = ingest(path, **options)
    found = nfpipe.localize(cube)
    assert found.angle_deg.item() == pytest.approx(angle_deg, abs=0.01)
    assert found.range_wavelengths.item() == pytest.approx(RANGE_WL, rel=0.002)
    return cube, notes


def refusal(path, **options):
    with pytest.raises(nfpipe.NfpipeError) as caught:
        ingest(path, **options)
    return str(caught.value)


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "unexpected" not in result.stderr
    return result


def run_json(path, *options, status=0):
    return json.loads(cli("run", path, "--json", "--no-html", *options, status=status).stdout)


def close_to(rows):
    """Equals JSON rows with the same text and flags, and numbers within 1e-9. Times differ."""
    return [
        {
            key: pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
            for key, value in row.items()
        }
        | {"time_s": ANY}
        for row in rows
    ]


def spawn(*arguments, **options):
    command = [sys.executable, "-m", "nfpipe", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
