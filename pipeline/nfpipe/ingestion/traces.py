"""Complex curves from the real columns that CST exports.

A curve is re + j im, or magnitude exp(j phase), with magnitude = 10^(dB / 20) if it is in dB. A
time signal is Fourier transformed at each working frequency, by the trapezoidal rule:

    value = integral of samples(t) exp(-2j pi hertz t) dt.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error
from nfpipe.exports.curve_runs import MESH_PASS
from nfpipe.ingestion.context import BuildContext
from nfpipe.readers.curve_tables import TITLE_ADVICE
from nfpipe.readers.curves import CurveBlock, CurveColumn, CurvePart
from nfpipe.readers.sweeps import in_order

# Relative tolerance between two axes. Single precision leaves values such as 4.0019999.
_SAME_GRID = 1e-6
# A signal whose last twentieth exceeds this fraction of its peak was cut off. A judgement.
_MAX_TAIL_AMPLITUDE = 0.02
# A frequency is not excited if |value| is below this fraction of its upper bound, the integral of
# |samples|. A judgement.
_MIN_SPECTRUM = 1e-4
# The mean of a CW sweep holds at least this share of its power. It does at an SNR over 0 dB.
_MIN_STEADY_SHARE = 0.5
# Shorter time signals are refused. A judgement.
_MIN_TIME_SAMPLES = 8
# The sampling theorem's limit on cycles per time step.
_NYQUIST_CYCLES = 0.5
# This is a magnitude of 1e100, the largest number that the readers accept.
_MAX_DB = 2000
# A passive port has |S| <= 1. The margin, for numerical error, is a judgement.
_MAX_PASSIVE = 1.01
# Relative difference allowed between copies of a curve, for their printed digits. A judgement.
_DUPLICATE_TOLERANCE = 1e-4
# Untitled columns look like dB if the first is never positive and its minimum is in this range,
# which the real part of a passive S-parameter cannot reach. A judgement.
_LOWEST_DB_RANGE = (-400, -2)
# Beside values from 0 to 1, a second column that exceeds this looks like a phase. A judgement.
_MAX_IMAGINARY_PART = 1.5


@dataclass(frozen=True)
class Trace:
    """One curve, or one real part of it."""

    name: str
    path: Path
    line: int
    axis: np.ndarray  # (sample,) hertz or seconds, ascending
    values: np.ndarray  # (sample,)

    def error(self, problem: str) -> NfpipeError:
        return file_error(self.path, f"'{self.name}' {problem}", self.line)


def _common_grid(traces: list[Trace]) -> np.ndarray:
    """The frequency axis that all traces share. Raises if they differ."""
    first = traces[0]
    for trace in traces[1:]:
        if not _agree(trace.axis, first.axis, _SAME_GRID):
            raise trace.error(
                f"has {_grid_text(trace)}, but '{first.name}' in {first.path.name} has "
                f"{_grid_text(first)}. The frequency grids must match: one file may be cut short. "
                "Export all curves from one run."
            )
    return first.axis


def _grid_text(trace: Trace) -> str:
    ends = map(units.hertz_text, trace.axis[[0, -1]])
    return f"{len(trace.axis)} samples from " + " to ".join(ends)


def _agree(first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
    same_shape = first.shape == second.shape
    return same_shape and bool(np.abs(first - second).max() <= tolerance * np.abs(first).max())


class CurveAssembler:
    """Builds the complex curves of one run, parsing each block once."""

    def __init__(self, run: BuildContext, pieces: list[CurvePart]) -> None:
        self.run, self.pieces = run, [CurvePart(*piece) for piece in pieces]
        self._tables: dict[tuple[Path, int, int], np.ndarray] = {}

    def curve(self, pieces: Iterable[CurvePart]) -> Trace:
        """The one complex curve that `pieces` describe, over frequency."""
        chosen = _final_pass(list(pieces))
        spectra = [piece for piece in chosen if piece.block.axis != "time"]
        if not spectra:
            signals = [
                self._part(*piece) for piece in chosen if piece.column.view in ("re", "value")
            ]
            if not signals:
                raise _no_phase_error(chosen[0], [])
            return _deduplicated([self._transform(signal) for signal in signals])
        parts: dict[str, list[Trace]] = defaultdict(list)
        for piece in spectra:
            view, part = self._linear(piece)
            parts[view].append(part)
        by_view = {view: _deduplicated(copies) for view, copies in parts.items()}
        forms = []
        for pair in (("re", "im"), ("linear", "rad")):
            if all(view in by_view for view in pair):
                first, second = (by_view[view] for view in pair)
                _common_grid([first, second])
                polar = pair[0] == "linear"
                values = (
                    first.values * np.exp(1j * second.values)
                    if polar
                    else first.values + 1j * second.values
                )
                curve, block = replace(first, values=values), spectra[0].block
                is_cw = block.axis == "cw"
                forms.append(self._cw_mean(curve, block) if is_cw else self._without_repeats(curve))
        if not forms:
            raise _no_phase_error(spectra[0], list(by_view))
        return _deduplicated(forms)

    def matrix(self, cells: Iterable[list[CurvePart]], rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The common frequencies, and values `(frequency, row, column)` of cells listed by row."""
        cells = list(cells)
        traces = [self.curve(pieces) for pieces in cells]
        untitled = [
            trace
            for trace, pieces in zip(traces, cells, strict=True)
            if all(block.is_untitled and block.axis == "frequency" for block, _ in pieces)
            and pieces[0].column.label.port
        ]
        if untitled and _look_polar(np.concatenate([trace.values for trace in untitled])):
            problem = "its columns look like a magnitude and a phase, not real and imaginary parts."
            raise file_error(untitled[0].path, f"{problem} {TITLE_ADVICE}", untitled[0].line)
        frequency_hz = _common_grid(traces)
        values = np.stack([trace.values for trace in traces], axis=-1)
        return frequency_hz, values.reshape(len(frequency_hz), rows, -1)

    def _table(self, block: CurveBlock) -> np.ndarray:
        key = block.path, block.line, block.leading_columns
        if key not in self._tables:
            self._tables[key] = block.table()
        return self._tables[key]

    def _part(self, block: CurveBlock, column: CurveColumn) -> Trace:
        factor, table = block.si_per_unit(), self._table(block)
        axis, values = table[:, 0], table[:, column.index]
        if block.axis == "cw":
            factor, axis = 1.0, np.arange(len(axis))
        if factor is None and block.axis == "time":
            raise file_error(
                block.path, "names no time unit. Export it with its title.", block.line
            )
        factor = factor or self.run.hertz_per_unit(axis.min(), axis.max(), block.path)
        for note in block.notes:
            self.run.note(note)
        order = np.argsort(axis, kind="stable")
        return Trace(column.text, block.path, block.line, axis[order] * factor, values[order])

    def _without_repeats(self, trace: Trace) -> Trace:
        sweep = in_order(trace.axis, trace.values, trace.path, trace.line)
        for note in sweep.notes():
            self.run.note(f"curves were {note}")
        return replace(trace, axis=sweep.axis, values=sweep.values)

    def _cw_mean(self, trace: Trace, block: CurveBlock) -> Trace:
        """The mean over the points of a CW sweep, as a curve of one frequency."""
        mean = trace.values.mean(keepdims=True)
        if abs(mean[0]) ** 2 < _MIN_STEADY_SHARE * np.mean(np.abs(trace.values) ** 2):
            raise trace.error(
                "is a sweep of time, power or points, but its values are not steady. A "
                "time-domain transform, a moving source or mere noise looks so. Save a frequency "
                "sweep."
            )
        if not block.cw_hz and (len(self.run.frequency_hz) > 1 or self.run.wanted.bands_hz):
            problem = "is a CW sweep at one frequency, which it does not name."
            raise self.run.setting_error(problem, "frequency to that one alone", trace.path)
        hertz = block.cw_hz or self.run.frequency_hz[0]
        how = "" if block.cw_hz else ", which they do not name,"
        self.run.note(
            f"took the mean of CW sweeps at {units.hertz_text(hertz)}{how} as the response"
        )
        return replace(trace, axis=np.array([hertz]), values=mean)

    def _linear(self, piece: CurvePart) -> tuple[str, Trace]:
        """A part in linear scale or radians, with its view after that change."""
        part, view = self._part(*piece), piece.column.view
        # A probe's title may keep its unit while its values are in dB.
        is_stated_db = self.run.manifest.magnitude == "dB" and not piece.column.label.port
        if view == "magnitude" or (view == "linear" and (is_stated_db or (part.values < 0).any())):
            view = self._magnitude_scale(piece, part)
        if view == "db" and part.values.max() > _MAX_DB:
            raise part.error("is titled dB, but its values are far too large. Export it again.")
        if view not in ("db", "deg"):
            return view, part
        values = 10 ** (part.values / 20) if view == "db" else np.radians(part.values)
        return "linear" if view == "db" else "rad", Trace(
            part.name, part.path, part.line, part.axis, values
        )

    def _magnitude_scale(self, piece: CurvePart, part: Trace) -> str:
        """CST titles both scales [Magnitude]. Negative values prove dB; positive prove nothing."""
        stated = self.run.manifest.magnitude
        if part.path in self._files_in_db:
            if stated == "linear":
                raise part.error(
                    'is among negative magnitudes, so it is not linear. Set magnitude = "dB".'
                )
            self.run.note("read curves titled [Magnitude] as dB, because some values are negative")
            return "db"
        if stated:
            return stated.lower()
        # A passive structure cannot reach 0 dB, so these are linear.
        if piece.column.label.port and part.values.max() <= _MAX_PASSIVE:
            return "linear"
        problem = f"'{part.name}' is titled [Magnitude], which CST uses for both linear and dB."
        raise self.run.setting_error(problem, 'magnitude = "linear" or "dB"', part.path)

    @cached_property
    def _files_in_db(self) -> set[Path]:
        return {
            block.path
            for block, column in self.pieces
            if column.view in ("magnitude", "linear")
            and (self._table(block)[:, column.index] < 0).any()
        }

    def _transform(self, signal: Trace) -> Trace:
        """The Fourier transform at the working frequencies.

        It still holds the excitation's spectrum, which is one factor common to all elements.
        """
        time_s, samples, _ = in_order(signal.axis, signal.values, signal.path, signal.line)
        frequency_hz = np.unique(self.run.frequency_hz)
        if (
            len(time_s) < _MIN_TIME_SAMPLES
            or np.diff(time_s).max() * frequency_hz[-1] >= _NYQUIST_CYCLES
        ):
            raise signal.error("is sampled too coarsely for this frequency. Export its spectrum.")
        magnitude = np.abs(samples)
        if magnitude[-max(len(magnitude) // 20, 1) :].max() > _MAX_TAIL_AMPLITUDE * magnitude.max():
            self.run.note("time signals have not decayed by their end; simulate for longer")
        values = np.array(
            [
                np.trapezoid(samples * np.exp(-2j * np.pi * hertz * time_s), time_s)
                for hertz in frequency_hz
            ]
        )
        if (np.abs(values) < _MIN_SPECTRUM * np.trapezoid(magnitude, time_s)).any():
            raise signal.error(
                "holds next to nothing at this frequency. Check the frequency, or widen the "
                "excitation's band."
            )
        self.run.note("transformed time signals at the working frequency")
        return Trace(signal.name, signal.path, signal.line, frequency_hz, values)


def _look_polar(s: np.ndarray) -> bool:
    """Whether columns read as real and imaginary parts look like a magnitude and a phase.

    Amplified values may exceed 1 too, but their real parts change sign from element to element.
    """
    first, second = s.real, np.abs(s.imag)
    is_db = _LOWEST_DB_RANGE[0] <= first.min() < _LOWEST_DB_RANGE[1] and first.max() <= 0
    is_linear = first.min() >= 0 and first.max() <= 1 and second.max() > _MAX_IMAGINARY_PART
    return bool(is_db or is_linear)


def _no_phase_error(piece: CurvePart, views: list[str]) -> NfpipeError:
    words = {
        "linear": "a magnitude",
        "rad": "a phase",
        "re": "a real part",
        "im": "an imaginary part",
    }
    held = " and ".join(words.get(view, "one real column") for view in views) or "an envelope"
    return file_error(
        piece.block.path,
        f"'{piece.column.text}' has only {held}. Localization needs both magnitude and phase: "
        "export the real and imaginary parts, or the magnitude and the phase, into this folder.",
        piece.block.line,
    )


def _final_pass(pieces: list[CurvePart]) -> list[CurvePart]:
    """Of an adaptive mesh's passes only the last counts. A curve that names none is final."""

    def number(piece: CurvePart) -> float:
        text = (piece.block.parameters | piece.column.label.swept).get(MESH_PASS, "")
        return int(text) if text.isdecimal() else np.inf

    last = {piece.column.view: number(piece) for piece in sorted(pieces, key=number)}
    return [piece for piece in pieces if number(piece) == last[piece.column.view]]


def _deduplicated(copies: list[Trace]) -> Trace:
    """The first of several copies of a curve. Raises if they differ by more than rounding."""
    first = copies[0]
    for copy in copies[1:]:
        if not (
            _agree(copy.axis, first.axis, _SAME_GRID)
            and _agree(copy.values, first.values, _DUPLICATE_TOLERANCE)
        ):
            raise copy.error(
                f"conflicts with its duplicate in {first.path.name}, line {first.line}. "
                "Keep one, or put each run in a folder of its own."
            )
    return first
