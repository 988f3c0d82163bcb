import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import nfpipe
from calibration import FREQUENCY_HZ, LINE_M, FlawedArray, places_m


@pytest.fixture
def lab():
    """A flawed line, and ways to record with it, calibrate it and localize with it."""
    rng = np.random.default_rng(3)
    own = SimpleNamespace(rng=rng, array=FlawedArray.drawn(rng, LINE_M), notes="")

    def record(count):
        points_m = places_m(rng, count)
        return own.array.record(rng, points_m), points_m

    def calibrate(runs, points_m, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", nfpipe.NfpipeWarning)
            made = nfpipe.calibrate(runs, LINE_M, FREQUENCY_HZ, points_m, **options)
        own.notes = "\n".join(str(each.message) for each in caught)
        return made

    def localize(runs, calibration, **options):
        return nfpipe.localize(runs, LINE_M, FREQUENCY_HZ, 1, calibration=calibration, **options)

    def worst_angle_error_deg(calibration, **options):
        runs, points_m = record(20)
        true_deg = np.degrees(np.arctan2(points_m[:, 1], points_m[:, 0]))
        return np.abs(localize(runs, calibration, **options).angle_deg[:, 0] - true_deg).max()

    vars(own).update(
        record=record,
        calibrate=calibrate,
        localize=localize,
        worst_angle_error_deg=worst_angle_error_deg,
    )
    return own
