"""From a response to snapshots at the working frequencies.

A solver gives `transfer`, `(element, source)`. Its snapshots are

    X = transfer W + sqrt(noise power) N,

with W and N independent, unit-power, circular Gaussian samples, and the noise power `snr_db` below
the mean of |transfer|^2. Over a band, X is replaced by the square R^T from the QR decomposition
X^T = Q R, which has the same X X^H. A recording is used as it is, with any noise added.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from nfpipe.errors import file_error
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses.interface import Response
from nfpipe.limits import MAX_VALUES
from nfpipe.model.waveforms import complex_normal, draw_snapshots, noise_power_for
from nfpipe.options import DEFAULT_SNAPSHOTS, IngestOptions

# Outside these, the square of a response is near the limits of double precision.
_MIN_MAGNITUDE, _MAX_MAGNITUDE = 1e-150, 1e150


@dataclass(frozen=True)
class Snapshots:
    frequency_hz: np.ndarray
    #: `(frequency, element, snapshot)`, with the elements in the cube's order.
    values: np.ndarray
    #: How they were made, as text for the report.
    origin: str
    #: The number drawn, if they were replaced by fewer with the same sample covariance.
    condensed_from: int | None = None


def snapshots_of(context: BuildContext, response: Response, settings: IngestOptions) -> Snapshots:
    if response.sources is None:
        return _recorded(context, response, settings)
    samples, notes = context.wanted.samples(
        response.frequency_hz, response.path, response.frequency_tolerance
    )
    for note in notes:
        context.note(note)
    return _synthesized(context, response, samples, settings)


def snapshots_at_every_frequency(
    context: BuildContext, response: Response, settings: IngestOptions
) -> Snapshots:
    """Of a response that has only the working frequencies."""
    if response.sources is None:
        return _recorded(context, response, settings)
    return _synthesized(context, response, np.arange(len(response.frequency_hz)), settings)


def with_averaged_noise(
    context: BuildContext, transfers: np.ndarray, snapshots: Snapshots, settings: IngestOptions
) -> np.ndarray:
    """`(frequency, element, source)` as a receiver that knew the waveforms would measure them.

    It averages over the snapshots, which divides the power of any added noise by their number.
    """
    if settings.snr_db is None:
        return transfers
    length = snapshots.condensed_from or snapshots.values.shape[-1]
    noise = complex_normal(_generator(context, settings, 0.0), transfers.shape)
    power = np.array([noise_power_for(each, settings.snr_db) for each in transfers]) / length
    return transfers + np.sqrt(power)[:, None, None] * noise


def _generator(
    context: BuildContext, settings: IngestOptions, frequency_hz: float
) -> np.random.Generator:
    """Keyed by run and frequency, so that nothing depends on the order of the work."""
    key = f"{context.files.name} {frequency_hz:.6e}"
    return np.random.default_rng([settings.seed, zlib.crc32(key.encode())])


def _noise_text(settings: IngestOptions) -> str:
    return (
        "no noise added"
        if settings.snr_db is None
        else f"noise added at {settings.snr_db:g} dB SNR"
    )


def _synthesized(
    context: BuildContext, response: Response, samples: np.ndarray, settings: IngestOptions
) -> Snapshots:
    frequency_hz, transfers = response.frequency_hz[samples], response.in_order(samples)
    _check_magnitude(response, transfers)
    length, elements = settings.snapshots or DEFAULT_SNAPSHOTS, transfers.shape[1]
    is_condensed = bool(context.wanted.bands_hz) and length > elements
    shape = (len(samples), elements, elements if is_condensed else length)
    if max(np.prod(shape, dtype=float), elements * length) > MAX_VALUES:
        raise file_error(
            response.path,
            f"the cube would hold over {MAX_VALUES:,} values, the limit. Lower --snapshots, or "
            "take fewer frequencies.",
        )
    values = np.empty(shape, complex)
    for at_frequency, hertz, transfer in zip(values, frequency_hz, transfers, strict=True):
        generator = _generator(context, settings, hertz)
        drawn = draw_snapshots(
            generator, transfer, length, noise_power_for(transfer, settings.snr_db)
        )
        at_frequency[:] = _condensed(drawn) if is_condensed else drawn
    origin = (
        "synthesized: solver responses times independent unit-power waveforms, seed "
        f"{settings.seed}, {_noise_text(settings)}"
    )
    return Snapshots(frequency_hz, values, origin, length if is_condensed else None)


def _condensed(snapshots: np.ndarray) -> np.ndarray:
    """Y `(element, element)` with Y Y^H = X X^H, from X `(element, snapshot)`."""
    return np.transpose(np.linalg.qr(snapshots.T, mode="r"))


def _check_magnitude(response: Response, transfers: np.ndarray) -> None:
    strongest = np.abs(transfers).max(axis=(0, 1))
    for source, size in zip(response.sources or [], strongest, strict=True):
        if not _MIN_MAGNITUDE < size < _MAX_MAGNITUDE:
            raise file_error(
                response.path,
                f"the response to source {source} is {'zero' if size < 1 else 'absurdly large'}. "
                "Check the excitation and the component.",
            )


def _recorded(context: BuildContext, response: Response, settings: IngestOptions) -> Snapshots:
    """The first snapshots of a recording, with any noise asked for."""
    if (settings.snapshots or 0) > response.values.shape[-1]:
        context.note(f"the recording has only {response.values.shape[-1]} snapshots")
    values = response.in_order()[..., : settings.snapshots]
    values = np.array(values, complex, order="C", copy=None if settings.snr_db is None else True)
    if settings.snr_db is not None:
        for hertz, at_frequency in zip(response.frequency_hz, values, strict=True):
            noise = complex_normal(_generator(context, settings, hertz), at_frequency.shape)
            at_frequency += np.sqrt(noise_power_for(at_frequency, settings.snr_db)) * noise
    return Snapshots(response.frequency_hz, values, f"recorded, {_noise_text(settings)}")
