"""A folder's page, with what it shows beyond the rows of the results."""

from nfpipe.localization.estimates import drawn_frequencies
from nfpipe.localization.pictures import Pictures, pictures_of
from nfpipe.report.campaign_page import campaign_page
from nfpipe.report.document import Page
from nfpipe.report.geometry import without_origin
from nfpipe.report.results import Results
from nfpipe.report.run_page import RunDetails, run_page
from nfpipe.schemas.estimates import Estimates
from nfpipe.store import netcdf
from nfpipe.store.cubes import load_cube
from nfpipe.store.folder import OutputFolder

_MAX_DRAWN_ARRAYS = 3


def page_of(folder: OutputFolder, results: Results) -> Page:
    if len(results.records) == 1:
        return run_page(results, load_details(folder, next(iter(results.records))))
    # A campaign draws its arrays only where there is no truth. One run of each is enough.
    runs = {
        without_origin(record.geometry): name
        for name, record in results.records.items()
        if record.rows and "true_angle_deg" not in record.rows[0]
    }
    cubes = [load_cube(folder.cube(name)) for name in list(runs.values())[:_MAX_DRAWN_ARRAYS]]
    return campaign_page(results, cubes)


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
