"""What the page of one run shows beyond its rows."""

from nfpipe.localization.estimates import drawn_frequencies
from nfpipe.localization.pictures import Pictures, pictures_of
from nfpipe.report.run_page import RunDetails
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from nfpipe.store.folder import OutputFolder


def load_details(folder: OutputFolder, run: str) -> RunDetails:
    cube = load_cube(folder.cube(run))
    paths = [folder.estimates(run), *folder.all_imported(run)]
    path = next((each for each in paths if each.exists()), paths[0])
    estimates = netcdf.load(path, Estimates)
    pictures = {
        index: pictures_of(cube.observation(), estimates, index) if path is paths[0] else Pictures()
        for index in drawn_frequencies(len(estimates.frequency))
    }
    return RunDetails(cube, estimates, pictures)
