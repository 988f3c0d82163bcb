"""From a solver's transfer functions to snapshots at the working frequencies."""

import zlib

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.ingestion.context import BuildContext, Response
from nfpipe.limits import MAX_VALUES
from nfpipe.model.waveforms import complex_normal, draw_snapshots, noise_power_for
from nfpipe.schemas.settings import DEFAULT_SNAPSHOTS, IngestSettings

# Rounded axes must still cover a frequency at their very end.
_EDGE = 1e-5
_WORTH_A_NOTE = 1e-4


def nearest_samples(run: BuildContext, reception: Response) -> np.ndarray:
    """Indices into the sweep. Phase turns too fast over a long path to interpolate."""
    sweep_hz, wanted_hz = reception.frequency_hz, np.array(run.frequency_hz)
    indices = np.abs(sweep_hz - wanted_hz[:, None]).argmin(axis=1)
    # Monitors are single frequencies, already matched by name.
    edge = 0.011 if reception.path in run.plan.paths("field") else _EDGE
    for hertz, nearest_hz in zip(wanted_hz, sweep_hz[indices], strict=True):
        if not sweep_hz[0] * (1 - edge) <= hertz <= sweep_hz[-1] * (1 + edge) or nearest_hz <= 0:
            raise file_error(
                reception.path,
                f"frequency {units.hertz_text(hertz)} is outside its sweep, "
                f"{units.hertz_text(sweep_hz[0])} to "
                f"{units.hertz_text(sweep_hz[-1])}. Choose one inside it, or check that the "
                "file is whole.",
            )
        if abs(nearest_hz / hertz - 1) > _WORTH_A_NOTE:
            run.note(
                f"used the sample at {units.hertz_text(nearest_hz)}, the nearest to "
                f"{units.hertz_text(hertz)}"
            )
    return np.unique(indices)


def _generator(
    run: BuildContext, settings: IngestSettings, frequency_hz: float
) -> np.random.Generator:
    """Keyed by run and frequency, so that nothing depends on the order of the work."""
    key = f"{run.plan.name} {frequency_hz:.6e}"
    return np.random.default_rng([settings.seed, zlib.crc32(key.encode())])


def _noise_text(settings: IngestSettings) -> str:
    return (
        "no noise added"
        if settings.snr_db is None
        else f"noise added at {settings.snr_db:g} dB SNR"
    )


def synthesize(
    run: BuildContext, reception: Response, indices: np.ndarray, settings: IngestSettings
) -> tuple[np.ndarray, str]:
    """Snapshots `(frequency, element, snapshot)` along the axis, and their origin in words."""
    responses = reception.response[indices][:, reception.line.order]
    length = settings.snapshots or DEFAULT_SNAPSHOTS
    if length * responses[..., 0].size > MAX_VALUES:
        raise file_error(
            reception.path,
            f"the cube would hold over {MAX_VALUES:,} values, the limit. Lower --snapshots.",
        )
    strongest = np.abs(responses).max(axis=(0, 1))
    for source, size in zip(reception.sources, strongest, strict=True):
        if not 1e-150 < size < 1e150:
            problem = (
                f"the response to source {source} is {'zero' if size < 1 else 'absurdly large'}. "
            )
            raise file_error(reception.path, problem + "Check the excitation and the component.")
    snapshots = [
        draw_snapshots(
            _generator(run, settings, hertz),
            response,
            length,
            noise_power_for(response, settings.snr_db),
        )
        for hertz, response in zip(reception.frequency_hz[indices], responses, strict=True)
    ]
    origin = (
        "synthesized: solver responses times independent unit-power waveforms, seed "
        f"{settings.seed}, "
    )
    return np.array(snapshots), origin + _noise_text(settings)


def from_recorded(
    run: BuildContext, recorded: np.ndarray, settings: IngestSettings
) -> tuple[np.ndarray, str]:
    """The first snapshots of `(frequency, element, snapshot)`, with any noise asked for."""
    if (settings.snapshots or 0) > recorded.shape[-1]:
        run.note(f"the recording has only {recorded.shape[-1]} snapshots")
    snapshots = recorded[..., : settings.snapshots].copy()
    if settings.snr_db is not None:
        for hertz, scene in zip(run.frequency_hz, snapshots, strict=True):
            noise = complex_normal(_generator(run, settings, hertz), scene.shape)
            scene += np.sqrt(noise_power_for(scene, settings.snr_db)) * noise
    return snapshots, f"recorded, {_noise_text(settings)}"
