"""What the page of one run shows beyond its rows."""

import numpy as np

from nfpipe.localization.pictures import pictures_of
from nfpipe.report.pages import RunDetails
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from nfpipe.store.folder import OutputFolder

_DRAWN_FREQUENCIES = 3


def load_details(folder: OutputFolder, run: str) -> RunDetails:
    cube, estimates = (
        load_cube(folder.cube(run)),
        netcdf.load(folder.estimates(run), Estimates),
    )
    observation = cube.observation()
    drawn = np.unique(
        np.linspace(0, len(cube.frequency) - 1, _DRAWN_FREQUENCIES).round().astype(int)
    )
    spectra = {
        int(index): pictures_of(observation, estimates, int(index)).spectra for index in drawn
    }
    return RunDetails(cube, estimates, spectra)
