"""The numbers behind a report's pictures of how each method saw a scene."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.types import Setup, Spectrum
from nfpipe.localization.runs import setup_at
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import Estimates

_DRAWN_RANGES = 220
# A whole plane of a longer array takes minutes, and its peaks are thinner than a pixel.
_MAX_PLANE_APERTURE_WL = 32


@dataclass(frozen=True)
class Slice:
    """How well a source would fit at each point of a plane through an estimate."""

    #: Two ascending axes, keyed "angle_deg" and "range_m", or two of "x_m", "y_m" and "z_m".
    axes: dict[str, np.ndarray]
    #: `(first axis, second axis)` share of the signal's amplitude left unexplained. NaN is outside
    #: the search region.
    misfit: np.ndarray


@dataclass(frozen=True)
class Pictures:
    #: The grid methods' spectra, on a line array.
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    #: For `ml`: one slice on a line array, and otherwise one for each pair of free coordinates.
    slices: list[Slice] = field(default_factory=list)
    #: For `ml`: `(element,)` amplitude left unexplained, over the signal's mean amplitude.
    residual: np.ndarray | None = None


def pictures_of(observation: Observation, estimates: Estimates, index: int) -> Pictures:
    """At the frequency `estimates.frequency[index]`."""
    settings = estimates.settings
    return Pictures(
        spectra_to_draw(
            estimates.estimator.tolist(),
            observation.snapshots[index],
            settings.sources or observation.source_count,
            setup_at(observation, index, settings),
        )
    )


def spectra_to_draw(
    methods: list[str], snapshots: np.ndarray, sources: int | None, setup: Setup
) -> dict[str, Spectrum]:
    """Spectra of one scene, `(element, snapshot)`, with no more ranges than a picture can show."""
    least_wl, most_wl = setup.range_wl
    coarse = replace(setup, range_step_wl=(most_wl - least_wl) / _DRAWN_RANGES, angle_step_deg=None)
    spectra = {}
    for method in methods:
        is_plane = method in ("tsmnsl", "music2d")
        if not (is_plane and setup.array.aperture_wl > _MAX_PLANE_APERTURE_WL):
            with suppress(NfpipeError):
                spectra[method] = registry.spectrum(
                    method, snapshots, sources, coarse if is_plane else setup
                )
    return spectra
