"""What the page of one run shows beyond its rows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from nfpipe.campaign.localizing import setup_at
from nfpipe.errors import NfpipeError
from nfpipe.estimators import registry
from nfpipe.estimators.types import Setup, Spectrum
from nfpipe.report.pages import RunDetails
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.folder import OutputFolder

_DRAWN_FREQUENCIES = 3
_DRAWN_RANGES = 220
# A whole plane of a longer array takes minutes, and its peaks are thinner than a pixel.
_MAX_PLANE_APERTURE_WL = 32


def load_details(folder: OutputFolder, run: str) -> RunDetails:
    cube, estimates = (
        netcdf.load(folder.cube(run), Cube),
        netcdf.load(folder.estimates(run), Estimates),
    )
    observation, settings = cube.observation(), estimates.settings
    drawn = np.unique(
        np.linspace(0, len(cube.frequency) - 1, _DRAWN_FREQUENCIES).round().astype(int)
    )
    spectra = {
        int(index): spectra_to_draw(
            estimates.estimator.tolist(),
            observation.snapshots[index],
            settings.sources or observation.source_count,
            setup_at(observation, index, settings),
        )
        for index in drawn
    }
    return RunDetails(cube, estimates, spectra)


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
