"""The band that a fit of delays works on, with each source as a scene of its own."""

from dataclasses import dataclass, replace

import numpy as np

from nfpipe.errors import InapplicableError
from nfpipe.estimators.contract import LEAST_BAND_FREQUENCIES, Batch
from nfpipe.estimators.located import Located
from nfpipe.units import hertz_text

HOW_TO_INGEST = "Ingest with --gate --whole-band (in Python, gate=True and whole_band=True)."
# A gated band changes slowly, so more frequencies than this would add only time.
_MOST_FREQUENCIES = 25


def check_band(batch: Batch, what: str) -> None:
    if (count := len(batch.arrays)) < LEAST_BAND_FREQUENCIES:
        have = hertz_text(batch.centre_hz) if count == 1 else str(count)
        raise InapplicableError(
            f"{what} needs a band of at least {LEAST_BAND_FREQUENCIES} working frequencies, not "
            f"{have}. {HOW_TO_INGEST}"
        )


@dataclass(frozen=True)
class SourceScenes:
    """A batch with one source in each scene. The sources of an original scene are adjacent."""

    batch: Batch
    sources: int

    @classmethod
    def of(cls, batch: Batch) -> "SourceScenes":
        gated, count = batch.gated, len(batch.arrays)
        sources = gated.arrival_s.shape[1] if gated else 1
        if (batch.options.sources or sources) != sources:
            have = f"the sweep has {sources}" if gated else "these data mix them"
            raise InapplicableError(
                f"delays are fitted to each source's own gated sweep, and {have}, not "
                f"{batch.options.sources}. " + ("Leave out --sources." if gated else HOW_TO_INGEST)
            )
        if count > _MOST_FREQUENCIES:
            chosen = np.linspace(0, count - 1, _MOST_FREQUENCIES).round().astype(int)
            # Estimates are in the wavelengths of the middle frequency, so that must stay.
            chosen[_MOST_FREQUENCIES // 2] = count // 2
            batch = batch.at_frequencies(chosen.tolist())
        batch = replace(batch, options=batch.options.changed(sources=1))
        if sources == 1:
            return cls(batch, 1)
        batch = batch.take(np.repeat(np.arange(len(batch.snapshots)), sources))
        assert batch.gated
        rows = np.arange(len(batch.snapshots))
        response = batch.gated.response[rows, :, :, rows % sources][..., None]
        arrival_s = batch.gated.arrival_s[rows, rows % sources][:, None]
        gated = replace(batch.gated, response=response, arrival_s=arrival_s)
        # Each response stands for all the snapshots of its scene.
        length = batch.condensed_from or batch.snapshots.shape[-1]
        return cls(replace(batch, snapshots=response, gated=gated, condensed_from=length), sources)

    def regrouped(self, found: Located) -> Located:
        """From an answer for these scenes to one for the original batch."""
        if (sources := self.sources) == 1:
            return found

        def by_source(values: np.ndarray) -> np.ndarray:
            return values.reshape(len(values) // sources, sources, *values.shape[2:])

        # What a scene has only one of is that of its source that fits worst.
        worst = by_source(np.nan_to_num(found.misfit)).argmax(axis=1)
        whole = found.take(np.arange(0, len(found.misfit), sources) + worst)
        for name in ("angle_deg", "range_wl", "position_wl", "flags", "coupling"):
            setattr(whole, name, by_source(getattr(found, name)))
        whole.columns |= {k: by_source(each) for k, each in found.columns.items() if each.ndim > 1}
        return whole.by_angle()
