"""What the page of one run shows beyond its rows."""

import numpy as np

from nfpipe.localization.pictures import pictures_of
from nfpipe.report.run_page import RunDetails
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
    spread = np.linspace(0, len(estimates.frequency) - 1, _DRAWN_FREQUENCIES)
    drawn = dict.fromkeys(spread.round().astype(int).tolist())
    pictures = {index: pictures_of(observation, estimates, index) for index in drawn}
    return RunDetails(cube, estimates, pictures)
