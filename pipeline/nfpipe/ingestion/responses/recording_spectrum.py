"""Where in a recording's spectrum the signal lies, and keeping only a band of it.

The array's response belongs to the signal's own frequency f, not to the tuned one. Taking f_0 for f
scales the cosine of the angle by f / f_0, and the fit stays perfect, so no flag can show it.

A band is kept by a DFT of each block of samples, and an inverse DFT of the bins inside the band.
That lowers the sample rate to the band's width, so white noise stays white.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.ingestion.context import BuildContext
from nfpipe.readers.streams import Annotation, SampleSource
from nfpipe.schemas.recording import Recording

# Each end of a block is tapered over this share of it (a Tukey window), so that a strong signal
# outside the band does not leak in. It costs an eighth of the signal's energy.
_TAPER = 0.1
# A relative error in frequency that moves an angle of 45 degrees by 0.006 degrees.
_HARMLESS_OFFSET = 1e-4
# Without a sample rate, an offset of this fraction of it is reported. A judgement.
_LARGE_OFFSET = 0.1
# A signal's peak and its edges stand this far above the median of the spectrum, and it has this
# share of the power. All are judgements, which white noise does not meet.
_PEAK_RATIO, _EDGE_RATIO, _MIN_POWER_SHARE = 8.0, 2.0, 0.1
# A dip narrower than this fraction of the spectrum does not part two signals. A judgement.
_MAX_GAP = 0.02
_MIN_SEGMENT, _MAX_SEGMENT = 16, 1024
# What a sample rate stored beside the data is usually called, and the least that is believed.
_RATE_NAMES = ("fs", "sample_rate", "samp_rate", "sampling_rate", "samplerate", "sample_freq")
_MIN_RATE_HZ = 1e4


@dataclass(frozen=True)
class Tuning:
    #: The radio frequency that the samples hold at 0 Hz.
    centre_hz: float
    sample_rate_hz: float | None
    #: Radio frequencies.
    band_hz: tuple[float, float] | None = None

    def covers(self, hertz: float) -> bool:
        return abs(hertz - self.centre_hz) <= (self.sample_rate_hz or 0) / 2

    @property
    def kept_share(self) -> float:
        if not (self.band_hz and self.sample_rate_hz):
            return 1
        return (self.band_hz[1] - self.band_hz[0]) / self.sample_rate_hz

    def bins_hz(self, length: int) -> np.ndarray:
        """The ascending frequencies of a DFT. With no sample rate, that is taken as 1 Hz."""
        return self.centre_hz + np.fft.fftshift(np.fft.fftfreq(length)) * (self.sample_rate_hz or 1)

    def in_band(self, hertz: np.ndarray) -> np.ndarray:
        low, high = self.band_hz or (-math.inf, math.inf)
        return (low <= hertz) & (hertz <= high)

    def filtered(self, block: np.ndarray, path: Path) -> np.ndarray:
        """`(..., snapshot)` inside the band, at the lower rate. A tone keeps its amplitude."""
        length = block.shape[-1]
        if self.kept_share * length < 1 or not (kept := self.in_band(self.bins_hz(length))).any():
            width = units.hertz_text((self.sample_rate_hz or 0) / length)
            problem = f"snapshots.band is narrower than the {width} that {length:,} samples can "
            raise file_error(path, problem + "resolve. Widen the band.")
        to_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        window = np.sin(np.pi / 2 * np.minimum(to_end / (_TAPER * length), 1)) ** 2
        spectrum = np.fft.fftshift(np.fft.fft(block * window, norm="forward"), axes=-1)[..., kept]
        return np.fft.ifft(np.fft.ifftshift(spectrum, axes=-1), norm="forward")


def tuning_of(
    context: BuildContext,
    recording: Recording,
    source: SampleSource,
    recorded_hz: tuple[float, ...],
    path: Path,
) -> Tuning | None:
    """None for a recording with several frequencies."""
    if len(recorded_hz) > 1:
        if recording.band:
            raise file_error(
                path,
                "holds several frequencies, but snapshots.band filters the samples of one. Remove "
                "it, and pick frequencies with --frequency.",
            )
        if recording.sample_rate:
            context.note(
                "snapshots.sample_rate has no effect on a recording of several frequencies"
            )
        return None
    rate_hz, used_hz = _sample_rate(context, recording, source), recorded_hz[0]
    tuned = Tuning(next(iter(source.frequency_hz), used_hz), rate_hz)
    # A frequency outside the recorded ones is that at the antennas, before a converter.
    centre_hz = tuned.centre_hz if tuned.covers(used_hz) else used_hz
    if abs(tuned.centre_hz / centre_hz - 1) > units.NEAR_FREQUENCY:
        stated, used = map(units.hertz_text, (tuned.centre_hz, used_hz))
        context.note(f"the recording says that it was tuned to {stated}, but {used} is used")
    if not recording.band:
        return Tuning(centre_hz, rate_hz)
    if not rate_hz:
        problem = "does not give its sample rate, which snapshots.band needs."
        raise context.setting_error(problem, 'snapshots.sample_rate, such as "20 MHz",', path)
    low, high = recording.band
    # The band is in radio frequencies, or else in offsets from the tuned one.
    for origin_hz in (centre_hz, 0):
        if max(origin_hz - low, high - origin_hz) <= rate_hz / 2:
            shift_hz = centre_hz - origin_hz
            return Tuning(centre_hz, rate_hz, (low + shift_hz, high + shift_hz))
    span = _band_text(centre_hz - rate_hz / 2, centre_hz + rate_hz / 2)
    raise context.setting_error(f"covers only {span}.", "snapshots.band inside that", path)


def _sample_rate(context: BuildContext, recording: Recording, source: SampleSource) -> float | None:
    stated_hz = next(filter(None, (stream.sample_rate_hz for stream in source.streams)), None)
    if recording.sample_rate and stated_hz and not math.isclose(recording.sample_rate, stated_hz):
        context.note(
            f"used snapshots.sample_rate, not the recording's {units.hertz_text(stated_hz)}"
        )
    beside_hz = [
        float(text)
        for name, text in context.scope.parameters.items()
        if name.lower() in _RATE_NAMES and text.replace(".", "", 1).isdecimal()
    ]
    believed_hz = (hertz for hertz in beside_hz if hertz >= _MIN_RATE_HZ)
    return recording.sample_rate or stated_hz or next(believed_hz, None)


class _Signal(NamedTuple):
    """A run of neighbouring bins that stand above the noise."""

    power_share: float
    centre_hz: float
    #: Of a band that holds it, and at least two bins.
    half_width_hz: float

    def lies_at(self, hertz: float) -> bool:
        margin_hz = max(_HARMLESS_OFFSET * hertz, self.half_width_hz / 2)
        return abs(self.centre_hz - hertz) <= margin_hz


def _signals(tuning: Tuning, series: np.ndarray) -> list[_Signal]:
    """The strongest first, from Welch's spectrum of `(element, sample)` with a Hann window."""
    length = min(series.shape[1] // 4, _MAX_SEGMENT)
    if length < _MIN_SEGMENT or not series.any():
        return []
    segments = np.lib.stride_tricks.sliding_window_view(series, length, axis=1)[:, :: length // 2]
    spectra = np.fft.fft(segments * np.hanning(length + 1)[:-1])
    power, hertz = np.fft.fftshift((np.abs(spectra) ** 2).sum(axis=(0, 1))), tuning.bins_hz(length)
    inside, floor = tuning.in_band(hertz), np.median(power)
    bins = np.flatnonzero(inside & (power > _EDGE_RATIO * floor))
    found = []
    gaps = np.flatnonzero(np.diff(bins) > max(2, _MAX_GAP * length))
    for run in np.split(bins, gaps + 1) if len(bins) else ():
        share = power[run].sum() / power[inside].sum()
        if share >= _MIN_POWER_SHARE and power[run].max() > _PEAK_RATIO * floor:
            centre_hz = np.average(hertz[run], weights=power[run])
            spread_hz = np.sqrt(np.average((hertz[run] - centre_hz) ** 2, weights=power[run]))
            found.append(_Signal(share, centre_hz, 2 * max(spread_hz, hertz[1] - hertz[0])))
    return sorted(found, reverse=True)


def working_frequency(
    context: BuildContext, tuning: Tuning, source: SampleSource, series: np.ndarray, length: int
) -> float:
    """For the first `length` snapshots. `series` is `(element, sample)` before any filter."""
    hertz = context.frequency_hz[0]
    is_chosen = bool(context.settings.frequency or context.manifest.frequency)
    if tuning.band_hz and (hertz == tuning.centre_hz or not tuning.in_band(np.array(hertz))):
        if hertz != tuning.centre_hz:
            context.note(
                f"used the centre of snapshots.band, since {units.hertz_text(hertz)} is outside"
            )
        hertz = sum(tuning.band_hz) / 2
    if not tuning.sample_rate_hz and source.streams:
        _note_relative_offset(context, series)
    signals = _signals(tuning, series) if tuning.sample_rate_hz else []
    bands_hz = {each.band_hz for each in _annotations(source, length) if each.band_hz}
    if len(signals) == len(bands_hz) == 1 and not (is_chosen or tuning.band_hz):
        annotated_hz = sum(bands_hz.pop()) / 2
        if signals[0].lies_at(annotated_hz) and not signals[0].lies_at(hertz):
            context.note(
                f"used {units.hertz_text(annotated_hz)}, where the annotation and the spectrum put "
                f"the signal, not the tuned {units.hertz_text(hertz)}"
            )
            hertz = annotated_hz
    if stray := next((each for each in signals if not each.lies_at(hertz)), None):
        _note_stray_signal(context, tuning, stray, hertz)
    _note_annotations(context, source, hertz)
    return hertz


def _note_stray_signal(context: BuildContext, tuning: Tuning, stray: _Signal, hertz: float) -> None:
    digits = 2 - math.floor(math.log10(stray.half_width_hz))
    centre_hz = round(stray.centre_hz, digits)
    room_hz = (tuning.sample_rate_hz or 0) / 2 - abs(centre_hz - tuning.centre_hz)
    half_hz = round(min(stray.half_width_hz, 0.99 * room_hz), digits)
    found, used = map(units.hertz_text, (centre_hz, hertz))
    context.note(
        f"a signal with {stray.power_share:.0%} of the power lies at {found}, but the working "
        f"frequency is {used}, which biases its position. To locate it, set "
        f'band = "{_band_text(centre_hz - half_hz, centre_hz + half_hz)}" under [snapshots]'
    )


def _note_relative_offset(context: BuildContext, series: np.ndarray) -> None:
    for signal in _signals(Tuning(0, None), series)[:1]:
        if abs(signal.centre_hz) > max(_LARGE_OFFSET, signal.half_width_hz / 2):
            context.note(
                f"the signal lies {signal.centre_hz:+.2f} times the sample rate from the tuned "
                "frequency, which may bias its position. Set sample_rate under [snapshots] to have "
                "that checked"
            )


def _annotations(source: SampleSource, length: int) -> list[Annotation]:
    """Those that touch the first `length` snapshots."""
    first, last = source.sample_number(0, 0), source.sample_number(0, length - 1)
    own = next((stream.annotations for stream in source.streams if stream.annotations), ())
    return [each for each in own if each.samples.start <= last and each.samples.stop > first]


def _note_annotations(context: BuildContext, source: SampleSource, hertz: float) -> None:
    """Name those that mark only some of the samples, or another frequency."""
    recording = context.manifest.snapshots or Recording()
    if recording.samples or recording.band:
        return
    annotations = _annotations(source, source.shape[2])
    for each in annotations:
        keys = []
        if len(each.samples) < source.shape[2]:
            keys.append(f'samples = "{each.samples.start}..{each.samples.stop}"')
        if each.band_hz and (keys or not each.band_hz[0] <= hertz <= each.band_hz[1]):
            keys.append(f'band = "{_band_text(*each.band_hz)}"')
        if keys:
            context.note(
                f"the recording's {len(annotations)} annotation(s) are not used. To use one, set "
                f"for example {' and '.join(keys)} under [snapshots]"
            )
            return


def _band_text(low_hz: float, high_hz: float) -> str:
    return f"{low_hz / 1e6:.12g}..{high_hz / 1e6:.12g} MHz"
