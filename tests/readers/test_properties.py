"""Any dialect reads back the same, and no damage escapes as another kind of error."""

import io
import re
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from test_curve_tables import HFSS, fld, table
from test_monitors import SAMPLED, hdf5

import nfpipe
import scenes
from helpers import (
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    SWEEP_GHZ,
    dashed,
    export,
    hashed,
    ingest,
    line_mm,
    monitor,
    probe_curves,
    re_im,
    response,
    rows,
    s_curves,
    s_matrix,
    touchstone,
)


def degrees(values):
    return np.angle(values, deg=True)


def pasted(label, v):
    keys = f"Curvelabel = {label}\nXlabel = Frequency / GHz\nResult type = complex\n"
    return (
        "CST XY Data Exchange Format V2\n\n"
        + keys
        + rows(SWEEP_GHZ, v.real, v.imag, 50 + 0 * v.real)
    )


CURVE_STYLES = [
    re_im,
    pasted,
    lambda label, v: hashed(
        label, {"Real/Imaginary Part] [Re": v.real, "Real/Imaginary Part] [Im": v.imag}
    ),
    lambda label, v: (
        hashed(label, {"Real Part": v.real}) + hashed(label, {"Imaginary Part": v.imag})
    ),
    lambda label, v: hashed(
        label, {"Mag": abs(v), "Pha in deg.": degrees(v)}, axis="Frequency / MHz", x=SWEEP_GHZ * 1e3
    ),
    lambda label, v: hashed(
        label, {"Magnitude / dB": 20 * np.log10(abs(v)), "Phase / rad": np.angle(v)}
    ),
    lambda label, v: dashed(label, "real", v.real) + dashed(label, "imaginary", v.imag),
    lambda label, v: (
        dashed(label, "abs,linear", abs(v)) + dashed(label, "arg,degrees", degrees(v) - 720)
    ),
]


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def in_data_rows(separator):
    return lambda text: re.sub(
        r"(?m)^ *[-\d].*\d$", lambda row: separator.join(row[0].split()), text
    )


HABITS = [
    str.upper,
    str.lower,
    decimal_commas,
    in_data_rows(";"),
    lambda text: text.replace("\n", "\n\n"),
    lambda text: "Array results, \xb5-wave lab\n" + text,
    str.rstrip,
    lambda text: text.replace("\n", ",\n"),
]


@st.composite
def dialects(draw):
    habits = draw(st.lists(st.sampled_from(HABITS), unique=True, max_size=3))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    )

    def save(text):
        for habit in habits:
            text = habit(text)
        return text.replace("\n", newline).encode(encoding, errors="replace")

    return save


def read_back(files, manifest=PORTS_MANIFEST):
    with TemporaryDirectory() as name:
        ingest(export(Path(name) / "run", files, manifest), out=Path(name) / "out")
        return nfpipe.open_cube(next(Path(name).glob("out/cubes/*.h5")), "sweep").response.values[
            ..., 0
        ]


responses = st.integers(0, 1000).map(
    lambda seed: 0.1 * scenes.gaussian(np.random.default_rng(seed), (5, 11))
)


@given(responses, st.sampled_from(CURVE_STYLES), dialects())
def test_curves_read_back(values, style, save):
    np.testing.assert_allclose(
        read_back({"s.txt": save(s_curves(style, values))}), values, atol=1e-7
    )


@given(
    responses,
    st.sampled_from(["RI", "MA", "DB"]),
    st.sampled_from(["Hz", "kHz", "MHz", "GHz", "THz"]),
    st.integers(1, 12),
    dialects(),
)
def test_touchstone_reads_back(values, form, unit, pairs, save):
    s = s_matrix()
    s[:, :11, 11] = values
    np.testing.assert_allclose(
        read_back({"a.s12p": save(touchstone(s, form, unit, pairs_per_line=pairs))}),
        values,
        atol=1e-7,
    )


@given(responses, st.booleans(), dialects())
def test_monitors_read_back(values, interleaved, save):
    files = {"e-field (f=5) [1].txt": save(monitor(line_mm(), values[0], interleaved))}
    np.testing.assert_allclose(read_back(files, FIELD_MANIFEST), values[:1], atol=1e-7)


def saved(write):
    image = io.BytesIO()
    write(image, scenes.observe(response()[2:3], 60, 1, length=12)[0])
    return image.getvalue()


RECORDING = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n'
SAMPLES = {
    "a.s12p": (
        touchstone(
            s_matrix()[:3],
            "DB",
            header='! Parameters = {a=1}\n! Touchstone port 1 = CST MWS port 1 ("")\n',
        ),
        PORTS_MANIFEST,
    ),
    "s.txt": (s_curves(), PORTS_MANIFEST),
    "dashed.txt": (s_curves(CURVE_STYLES[-1]), PORTS_MANIFEST),
    "pasted.txt": (s_curves(pasted), PORTS_MANIFEST),
    "hfss.csv": (table(*HFSS), PORTS_MANIFEST),
    "e.fld": (fld(line_mm() / 1e3), FIELD_MANIFEST),
    "probes.txt": (probe_curves(), FIELD_MANIFEST),
    "e-field (f=5) [1].txt": (monitor(line_mm(), response()[2]), FIELD_MANIFEST),
    "e-field (f=5) [1].h5": (hdf5([np.arange(-170, 171, 10.0), [0.0], [0.0]]), SAMPLED),
    "a.npy": (saved(np.save), RECORDING),
    "a.npz": (saved(np.savez), RECORDING),
    "a.mat": (saved(lambda file, x: savemat(file, {"x": x})), RECORDING),
    "nfpipe.toml": (PORTS_MANIFEST, None),
}
SCRAPS = [
    b"",
    b"\n",
    b"\0",
    b"nan",
    b"-",
    b"e999",
    b"e300",
    b"e-300",
    b",",
    b"#",
    b"!",
    b"[",
    b'"',
    b"(",
    b"{",
    b"\xff",
    b" 0 ",
    b"9",
    b"=",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 7, 200, 10**6]), st.sampled_from(SCRAPS)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", SAMPLES)
@given(edits)
def test_a_mutated_file_gives_a_result_or_our_own_error(name, edits):
    content, manifest = SAMPLES[name]
    content = content.encode() if isinstance(content, str) else content
    for where, cut, scrap in edits:
        # Squaring sends more of the edits to the header.
        at = int(where**2 * len(content))
        content = content[:at] + scrap + content[at + cut :]
    files = {name: content} | ({} if manifest else {"s.txt": s_curves()})
    with TemporaryDirectory() as folder, suppress(nfpipe.NfpipeError):
        cube, _ = ingest(export(Path(folder) / "run", files, manifest))
        assert np.isfinite(cube.snapshots).all()
