"""Faults in recorded samples that would give a confident wrong position, or a poor fit."""

from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error, listing
from nfpipe.ingestion.context import BuildContext
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.readers.streams import SampleSource

# An outlier has this many times the median power. A Gaussian signal does so once in 10^9 samples.
_OUTLIER_RATIO = 30
# Outliers are reported if they are this few, and yet hold this share of the energy. Judgements.
_MAX_OUTLIER_SHARE, _MIN_ENERGY_SHARE = 0.1, 0.1
# With fewer values the median says too little.
_MIN_VALUES = 16
# A file's header is not expected to be longer than this many samples.
_MAX_HEADER_SAMPLES = 1024
# A frequency with this many times the median power is reported. Fading gives less than 10.
_STRONG_BIN_RATIO = 100
_STRETCH_SAMPLES = 8192
_MIN_LAG_SAMPLES, _MAX_LAG_VALUES = 64, 1 << 17
# A lag must explain the samples better than no lag by this log-likelihood ratio. A judgement.
_LAG_EVIDENCE = 10
_MIN_LAG_COHERENCE = 0.3
# Lags are reported if removing them leaves this share of the power outside the strongest wave. Real
# receivers differ by half a sample or so, and no shift mends that.
_ALIGNED_RESIDUAL = 0.7


def rows_with_signal(
    context: BuildContext, values: np.ndarray, rows: list[int], path: Path
) -> list[int]:
    """The working `rows` of `(frequency, element, snapshot)` that hold a measurement.

    Receivers fill unused subcarriers with a constant. That has no noise, so it would count for more
    than all the others together in a fit across frequency.
    """
    if len(values) == 1:
        return rows
    is_filler = np.logical_not(values.any(axis=(1, 2)))
    for first in (values[:, :1], values[..., :1]):
        is_constant = (values == first).all(axis=(1, 2))
        is_filler |= is_constant & ~is_constant.all()
    hertz = dict(zip(rows, map(units.hertz_text, context.frequency_hz), strict=True))
    kept = [row for row in rows if not is_filler[row]]
    if fillers := [hertz[row] for row in rows if is_filler[row]]:
        if not kept:
            problem = f"holds only zeros or a constant at {listing(fillers, 4)}. "
            raise file_error(path, problem + "Check the recording, or choose another frequency.")
        context.note(
            f"left out {len(fillers)} of the frequencies, which hold only zeros or a constant, as "
            f"unused subcarriers do: {listing(fillers, 4)}"
        )
    power = squared_norm(values[kept] / np.abs(values[kept]).max()).sum(axis=1)
    strong = np.compress(power > _STRONG_BIN_RATIO * np.median(power), kept)
    if len(strong):
        context.note(
            f"{len(strong)} of the frequencies are over 20 dB stronger than most, and can decide a "
            f"wideband fit alone: {listing((hertz[row] for row in strong), 4)}. If they are not "
            "the source, leave them out with --frequency"
        )
    return kept


def note_outliers(
    context: BuildContext, source: SampleSource, rows: list[int], values: np.ndarray, length: int
) -> bool:
    """Warn if a few of the first `length` snapshots outweigh the rest, and say whether they do."""
    with np.errstate(over="ignore", invalid="ignore"):
        # A damaged number may be too large to square.
        by_row = np.fmin(squared_norm(values.swapaxes(1, 2)), 1e290)
    power = by_row.sum(axis=0)
    if np.count_nonzero(power) < _MIN_VALUES:
        return False
    is_outlier = power > _OUTLIER_RATIO * np.median(power[power > 0])
    used = np.flatnonzero(is_outlier[:length])
    if not len(used) or is_outlier.mean() > _MAX_OUTLIER_SHARE:
        return False
    if (share := power[used].sum() / power[:length].sum()) < _MIN_ENERGY_SHARE:
        return False
    row = rows[by_row[:, used].sum(axis=1).argmax()]
    numbers = [source.sample_number(row, int(index)) for index in (*used[:7], used[-1])]
    # A header may end in zeros.
    end = used[-1] + 1 + int(np.argmax(np.append(power[used[-1] + 1 :], 1) > 0))
    stream = source.streams[0] if source.streams else None
    if stream and stream.is_bare and numbers[-1] < min(_MAX_HEADER_SAMPLES, length / 2):
        size = stream.captures[0].offset_bytes + (numbers[0] - used[0] + end) * stream.sample_bytes
        fix = f"If the files begin with a header, set header_bytes = {size} under [snapshots]"
    else:
        fix = "Choose the samples that hold the source with samples under [snapshots]"
    where = listing(numbers[:-1]) if len(used) < 8 else f"from {numbers[0]} to {numbers[-1]}"
    context.note(
        f"{len(used)} of {min(length, len(power)):,} samples hold {share:.0%} of the power, and "
        f"can decide the result alone (counted from 0: {where}). {fix}"
    )
    return True


def strongest_stretch(series: np.ndarray) -> np.ndarray:
    """The part of `(element, sample)` that the checks look at, scaled to at most 1."""
    parts = np.array_split(series, max(series.shape[1] // _STRETCH_SAMPLES, 1), axis=1)
    strongest = max(parts, key=lambda part: np.abs(part).mean())
    return strongest / (np.abs(strongest).max() or 1)


def note_lags(context: BuildContext, series: np.ndarray, elements: list[str]) -> None:
    """Warn of channels in `(element, sample)` that are whole samples early or late."""
    series = series[:, : _MAX_LAG_VALUES // len(series)]
    if series.shape[1] < _MIN_LAG_SAMPLES or not series.any():
        return
    series = series - series.mean(axis=1, keepdims=True)
    reference = int(series.any(axis=1).argmax())
    lags = [_lag(each, series.shape[1]) for each in _coherence(series, series[reference])]
    if not any(lags):
        return
    aligned = np.array([np.roll(row, -lag) for row, lag in zip(series, lags, strict=True)])
    if _residual(aligned) > _ALIGNED_RESIDUAL * _residual(series):
        return
    parts = [
        f"channel(s) {listing(np.compress(np.equal(lags, lag), elements))} are {abs(lag)} "
        f"sample(s) {'late' if lag > 0 else 'early'}"
        for lag in sorted(set(lags) - {0})
    ]
    context.note(
        f"compared with channel {elements[reference]}, {listing(parts, 4)}, by their "
        "cross-correlation. A lag spoils the fit: start the channels together, or remove that many "
        "samples from the start of the later ones"
    )


def _residual(series: np.ndarray) -> float:
    """The energy that one wave cannot explain, in the middle half, which no lag wraps into."""
    quarter = series.shape[1] // 4
    return float(squared_norm(np.linalg.svd(series[:, quarter:-quarter], compute_uv=False)[1:]))


def _coherence(series: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """`(element, lag)`: the size of the correlation coefficient, out to a quarter of the length.

    The middle half of the reference slides along each channel, so every lag uses as many samples.
    """
    length, most = len(reference), len(reference) // 4
    middle = reference[most : length - most]
    products = np.fft.ifft(np.fft.fft(series) * np.fft.fft(middle, length).conj())
    sums = np.cumsum(np.pad(np.abs(series) ** 2, ((0, 0), (1, 0))), axis=1)
    energy = (sums[:, len(middle) :] - sums[:, : -len(middle)]) * squared_norm(middle)
    return np.abs(products[:, : 2 * most + 1]) / np.sqrt(np.maximum(energy, 1e-20))


def _lag(coherence: np.ndarray, length: int) -> int:
    """Zero unless there is one clear peak elsewhere. Tones and their beats give many peaks."""
    best, zero = int(coherence.argmax()), len(coherence) // 2
    if best == zero or coherence[best] < _MIN_LAG_COHERENCE:
        return 0
    high = np.flatnonzero(coherence > coherence[best] / 2)
    slopes = np.diff(coherence[high[0] : high[-1] + 1]) > 0
    if high[0] == 0 or high[-1] == 2 * zero or (slopes[1:] & ~slopes[:-1]).any():
        return 0
    # Samples within the peak's width are not independent.
    independent = length / 2 / np.sqrt(len(high))
    residuals = np.maximum(1 - coherence[[zero, best]] ** 2, 1e-12)
    return best - zero if independent * np.log(residuals[0] / residuals[1]) > _LAG_EVIDENCE else 0
