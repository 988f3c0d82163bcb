"""A first manifest, drafted from what an export holds. Every guess in it is marked."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing, printable
from nfpipe.exports.discovery import discover
from nfpipe.exports.run_files import MANIFEST_NAME
from nfpipe.preparation.findings import Findings, RecordingFindings, findings_of
from nfpipe.preparation.guessed_layout import GuessedLayout, guess_layout, normal_of
from nfpipe.preparation.pattern_findings import PatternFindings
from nfpipe.store.atomic import as_bytes, keep_copy, write_atomic

_HEADER = (
    "# What the export leaves out. Lines marked CHECK are guesses: correct each or leave it, and",
    "# delete its comment. Until then, every run warns of it.",
    "# Quantities carry units: Hz to THz; m, cm, mm, um, in, mil, lambda; deg, rad.",
)
# How parameters that hold the truth tend to be named.
_ANGLE_NAME = r".*(angle|theta|azimuth|doa).*"
_RANGE_NAME = r".*(range|dist).*|r|r_\w+|\w+_r"
_COORDINATE_NAME = r"(s|src_?|source_?|tx_?|pos_?)?{0}(_\w+)?"


def write_draft(path: Path, force: bool) -> tuple[Path, Path | None]:
    """Where the draft is, and where a different manifest that it replaced was kept."""
    target = (path.parent if path.is_file() else path) / MANIFEST_NAME
    if target.exists() and not force:
        raise file_error(target, "is already there. Edit it, or replace it with --force.")
    runs = discover(path, use_manifests=False).runs
    if runs[0].problem:
        raise NfpipeError(runs[0].problem)
    draft = as_bytes("\n".join(map(printable, _lines(findings_of(runs)))) + "\n")
    kept = keep_copy(target) if target.is_file() and target.read_bytes() != draft else None
    write_atomic(target, draft)
    return target, kept


def _setting(text: str, comment: str) -> str:
    return f"{text:<32}  # {comment}"


def _quoted(text: str) -> str:
    return json.dumps(printable(text), ensure_ascii=False)


def _port(name: str) -> str:
    return name if re.fullmatch(r"[1-9][0-9]{0,8}", name) else _quoted(name)


def _point(point_m: np.ndarray) -> str:
    return json.dumps([f"{round(1e3 * part, 2) + 0:.9g} mm" for part in point_m])


def _direction(vector: np.ndarray) -> str:
    if np.count_nonzero(vector) > 1:
        return json.dumps(vector.tolist())
    return _quoted("+-"[int(vector.sum() < 0)] + "xyz"[np.abs(vector).argmax()])


def _lines(found: Findings) -> Iterator[str]:
    yield from _HEADER
    if found.parameters:
        yield f"# {{name}} takes a parameter of the run: {listing(found.parameters, 40)}"
    yield ""
    if found.frequency_hz:
        comment = "CHECK: the working frequency" + ", which has patterns" * bool(found.patterns)
        yield _setting(f'frequency = "{units.hertz_text(found.frequency_hz)}"', comment)
    else:
        yield _setting('# frequency = "5 GHz"', "CHECK: required, and not in the files")
    if found.has_probes:
        yield _setting('length_unit = "mm"', "CHECK: of the coordinates in probe labels")
    layout = guess_layout(found) if found.field_points is None else None
    yield from ("", "[array]", *_array_lines(found, layout))
    if found.recording:
        yield from ("", "[snapshots]", *_recording_lines(found.recording, found.element_files))
    is_line = bool(layout.spacing) if layout else found.field_points_are_a_line
    for source in found.sources:
        yield from ("", "[[sources]]", _setting(f"port = {_port(source)}", "CHECK: the excitation"))
        yield from _source_lines(found, is_line)
    if not found.sources:
        yield from ("", _setting("# [[sources]]", "one for each source, if their number is known"))
        yield from _source_lines(found, is_line)


def _array_lines(found: Findings, layout: GuessedLayout | None) -> Iterator[str]:
    if layout and layout.ports:
        ports = ", ".join(map(_port, layout.ports))
        order = "in order along the axis" if layout.spacing else "in the order of the positions"
        yield _setting(f"ports = [{ports}]", f"CHECK: {order}")
    if found.element_files:
        comment = "CHECK: one file for each element, in natural order"
        yield _setting(f"files = {_quoted(found.element_files)}", comment)
    if found.components:
        likeliest = max(found.components, key=found.components.__getitem__)
        comment = f"CHECK: the files have {listing(found.components)}"
        yield _setting(f'component = "{likeliest}"', comment)
    if found.recording and found.recording.has_positions:
        yield "# The recording's own metadata give the positions of the elements."
    elif layout:
        yield from (
            _line_lines(layout, bool(found.components))
            if layout.spacing
            else _shape_lines(layout, found.patterns)
        )
    elif not found.field_points_are_a_line:
        yield "# All the points are the array. To pick some, give positions = [[x, y, z], ...]."
        yield from _facing_lines(None, found.field_points)
    if found.patterns:
        yield from _pattern_lines(found.patterns)


def _pattern_lines(patterns: PatternFindings) -> Iterator[str]:
    if patterns.picked_by:
        comment = "CHECK: the far field of each port, in natural order"
        yield _setting(f"patterns = {_quoted(patterns.picked_by)}", comment)
    if isinstance(patterns.origin, str):
        comment = "CHECK: the phase of each far field refers to its own element"
        yield _setting('pattern_origin = "element"', comment)
    elif patterns.origin is not None:
        comment = "CHECK: the far-field origin, if the array is at zero"
        yield _setting(f"pattern_origin = {_point(patterns.origin)}", comment)


def _line_lines(layout: GuessedLayout, samples_a_monitor: bool) -> Iterator[str]:
    assert layout.spacing
    value, reason = layout.spacing
    yield _setting(f"spacing = {_quoted(value)}", f"CHECK: {reason}")
    if layout.centre_m is not None and layout.centre_m.any():
        yield _setting(f"centre = {_point(layout.centre_m)}", "CHECK: as the patterns suggest")
    if layout.axis is not None and layout.axis[0] != 1:
        yield _setting(f"axis = {_direction(layout.axis)}", "CHECK: as the patterns suggest")
    if samples_a_monitor:
        yield _setting("# elements = 11", "CHECK: required, to sample the monitor")
        yield '# centre = ["0 mm", "0 mm", "0 mm"]'
        yield '# axis = "x"'


def _shape_lines(layout: GuessedLayout, patterns: PatternFindings | None) -> Iterator[str]:
    if layout.points_m is None:
        yield "# By their coupling, the ports are no evenly spaced line."
        yield _setting("# positions = [", "CHECK: required, one for each port")
        yield from ('#     ["0 mm", "0 mm", "0 mm"],', "# ]")
    else:
        comment = "CHECK: the patterns' phase centres; type the model's own"
        if patterns and patterns.side_file:
            comment = f"as {patterns.side_file} lists them"
        yield _setting("positions = [", comment)
        yield from (f"    {_point(point_m)}," for point_m in layout.points_m)
        yield "]"
    yield from _facing_lines(layout.facing, layout.points_m)


def _facing_lines(facing: np.ndarray | None, points: np.ndarray | None) -> Iterator[str]:
    if facing is not None:
        yield _setting(f"facing = {_direction(facing)}", "CHECK: the side that the patterns face")
    elif points is None:
        yield "# For a flat array, set facing to its normal, on the side that the sources are on."
    elif (normal := normal_of(points)) is not None:
        comment = "or its opposite: the side that the sources are on"
        yield _setting(f"# facing = {_direction(normal)}", comment)


def _recording_lines(recording: RecordingFindings, element_files: str | None) -> Iterator[str]:
    shape = recording.shape
    if recording.variable:
        text = f"variable = {_quoted(recording.variable)}"
        yield _setting(text, "CHECK: the file holds other arrays") if recording.is_guess else text
    if not element_files:
        # A lone vector is one snapshot of many elements. Otherwise snapshots outnumber elements.
        is_snapshot_first = (shape[0] > shape[-1]) != (min(shape) == 1)
        axes = ["snapshot", "element"] if is_snapshot_first else ["element", "snapshot"]
        text = "# " * (len(shape) != 2) + f"axes = {json.dumps(axes)}"
        yield _setting(text, f"CHECK: its shape is {shape}")
    yield _setting('time_convention = "exp(+jwt)"', 'CHECK: the other, "exp(-jwt)", conjugates it')


def _source_lines(found: Findings, is_line: bool) -> Iterator[str]:
    """The truth, commented out, from the export's parameters where their names suggest it."""

    def quantity(name_pattern: str, unit: str, example: str) -> str:
        fits = (name for name in found.parameters if re.fullmatch(name_pattern, name, re.I))
        if (name := next(fits, None)) is None:
            return _quoted(example)
        suffix = name.rpartition("_")[2]
        unit = suffix if suffix in (*units.LENGTH_M, *units.ANGLE_DEG) else unit
        return _quoted(f"{{{name}}} {unit}")

    length_unit = "m" if found.recording else "mm"
    position = [quantity(_COORDINATE_NAME.format(axis), length_unit, "0 mm") for axis in "xyz"]
    if is_line and not all("{" in part for part in position):
        angle = quantity(_ANGLE_NAME, "deg", "35 deg")
        distance = quantity(_RANGE_NAME, length_unit, "13.3 lambda")
        yield _setting(
            f"# angle = {angle}", "the truth, optional: from the axis, so broadside is 90 deg"
        )
        yield _setting(
            f"# range = {distance}", "from the array's centre; or position = [x, y, z] for both"
        )
        if found.recording:
            yield '# For an angle from broadside: broadside_angle, and positive_toward = "last".'
    else:
        yield _setting(f"# position = [{', '.join(position)}]", "the truth, optional")
    if found.patterns:
        yield _setting(
            '# polarization = "z"', 'or a vector, "linear" or "elliptical"; else it is fitted'
        )
