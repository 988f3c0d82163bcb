import io

import h5py
import numpy as np
import pytest

import nfpipe
import scenes
from helpers import (
    FIELD_MANIFEST,
    assert_finds_the_source,
    export,
    ingest,
    line_mm,
    monitor,
    refusal,
    response,
)
from nfpipe import limits

NAME = "e-field (f=5) [1].txt"
LINE = monitor(line_mm(), response()[2])
SAMPLED = FIELD_MANIFEST + 'elements = 11\nspacing = "0.5 lambda"\n'
WAVELENGTH_MM = 1e3 * scenes.WAVELENGTH_M


def grid(x_mm, y_mm, z_mm):
    """Points with x varying fastest, and the spherical wave at them."""
    points = np.stack(np.meshgrid(z_mm, y_mm, x_mm, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    source = 15 * WAVELENGTH_MM * np.array([np.cos(np.radians(62)), np.sin(np.radians(62)), 0])
    distance_wl = np.linalg.norm(points - source, axis=1) / WAVELENGTH_MM
    return points, np.exp(-2j * np.pi * distance_wl) / distance_wl


def hdf5(axes_mm):
    values = grid(*axes_mm)[1].reshape([len(axis) for axis in axes_mm[::-1]])
    field = np.zeros(values.shape, [(axis, [("re", "f4"), ("im", "f4")]) for axis in "xyz"])
    field["z"]["re"], field["z"]["im"] = values.real, values.imag
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file["E-Field"] = field
        for name, axis in zip("xyz", axes_mm, strict=True):
            file.create_dataset(f"Mesh line {name}", data=np.divide(axis, 10)).attrs["unit"] = (
                np.bytes_(b"cm\0")
            )
    return image.getvalue()


def as_csv(text):
    title, _, *lines = text.splitlines()
    return "#" + "\n".join(line.strip().replace("   ", ";") for line in [title, *lines])


@pytest.mark.parametrize(
    "text",
    [LINE, monitor(line_mm()[::-1], response()[2, ::-1], False), as_csv(LINE)],
    ids=["interleaved", "grouped", "csv"],
)
def test_a_line_of_points_is_the_array(folder, text):
    assert assert_finds_the_source(export(folder, {NAME: text}, FIELD_MANIFEST))[1] == ""


@pytest.mark.parametrize(
    "axes",
    [
        ([0.0], [0.0]),
        (np.arange(-40, 41, 13.0), [0.0]),
        (np.arange(-40, 41, 13.0), [-9.0, -2, 5, 12]),
    ],
    ids=["line", "plane", "volume"],
)
def test_a_grid_is_sampled_at_the_elements(folder, axes):
    export(folder, {NAME: monitor(*grid(np.arange(-182, 183, 14.0), *axes))}, SAMPLED)
    assert "interpolated" in assert_finds_the_source(folder)[1]


def test_hdf5(folder):
    files = {
        "e-field (f=5000) [1].h5": hdf5([np.arange(-170, 171, 10.0), [-10.0, 0, 10], [0.0, 7]])
    }
    assert_finds_the_source(export(folder, files, SAMPLED))


def test_a_file_for_each_source_and_frequency(folder):
    files = {
        f"e-field (f={ghz}) [{port}].txt": monitor(line_mm(), response(angle_deg)[index])
        for index, ghz in ((0, 4.9), (2, 5))
        for port, angle_deg in ((1, 62), (2, 110))
    }
    cube, _ = ingest(export(folder, files, FIELD_MANIFEST), frequency=[4.9e9, 5e9])
    np.testing.assert_allclose(nfpipe.localize(cube).angle_deg, [[62, 110]] * 2, atol=0.01)


PLANE = monitor(*grid(np.arange(-160, 161, 10.0), [-10.0, 0, 10], [0.0]))


@pytest.mark.parametrize(
    ("files", "manifest", "words"),
    [
        ({NAME: monitor(*grid(*[np.arange(11.0)] * 3))}, FIELD_MANIFEST, "volume of 1,331 points"),
        ({NAME: PLANE}, SAMPLED + "centre = [50, 0, 0]", "does not reach"),
        ({NAME: monitor(*grid(np.arange(-175, 176, 25.0), [0.0], [0.0]))}, SAMPLED, "too coarse"),
        (
            {NAME: monitor(line_mm(), response()[2] * (np.arange(11) != 5))},
            FIELD_MANIFEST,
            "no field at (0 0 0) mm",
        ),
        (
            {NAME: LINE + LINE.splitlines()[2].rpartition(" ")[0] + " 7\n"},
            FIELD_MANIFEST,
            "conflicting duplicates",
        ),
        ({NAME: LINE.replace("\n-149.896229", "\n#DIV/0!")}, FIELD_MANIFEST, "line 3: '#DIV/0!'"),
        ({NAME: LINE.replace("[mm]", "[pc]")}, FIELD_MANIFEST, "unknown length unit 'pc'"),
        ({NAME: LINE.replace("Im ", "Abs ")}, FIELD_MANIFEST, "no phase"),
        ({"e-field (f=2.4) [1].txt": LINE}, FIELD_MANIFEST, "f=2.4"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(folder, files, manifest, words):
    assert words in refusal(export(folder, files, manifest))


def test_limits_refuse_before_reading(folder):
    with h5py.File(export(folder, {}, FIELD_MANIFEST) / "e.h5", "w") as file:
        file.create_dataset("E-Field", (4000, 4000, 4000), "f4", chunks=True)
        file["Mesh line x"] = [0.0]
    assert "the limit" in refusal(folder)
    with (export(folder, {NAME: PLANE * 20}, FIELD_MANIFEST) / NAME).open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "over the limit" in refusal(folder / NAME)


def test_a_lopsided_line_is_sampled_about_the_origin(folder):
    files = {"e-field (f=5GHz) [1].txt": monitor(*grid(np.arange(-200, 400, 5.0), [0.0], [0.0]))}
    assert "no frequency" not in assert_finds_the_source(export(folder, files, SAMPLED))[1]
