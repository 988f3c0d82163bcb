"""Runs that share an array are localized together, and none may notice the others."""

from pathlib import Path

import numpy as np
import pytest

from helpers import cli
from nfpipe.errors import NfpipeError
from nfpipe.localization.pictures import pictures_of
from nfpipe.localization.runs import localize_runs
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.store.cubes import load_cube

SWEEPS = {
    "line": "--sweep-angle 30deg 140deg 7 --source 35deg 13lambda --source 95deg 30lambda",
    "patterns": "--elements 6 --reflector --source 50deg 6lambda --sweep-angle 50deg 120deg 5",
    "ring": "--array ring --elements 8 --sweep-phi 0deg 300deg 5",
}


def observations(name, *options):
    cli("simulate", name, "--points", 1, *SWEEPS[name].split())
    cli("ingest", name, *options)
    return {path.stem: load_cube(path).observation() for path in Path("nfpipe_out/cubes").iterdir()}


@pytest.mark.parametrize("name", SWEEPS)
def test_results_do_not_depend_on_the_batch(name):
    runs = observations(name, "--snr", 15)
    for run, together in localize_runs(runs, LocalizeSettings()).items():
        alone = localize_runs({run: runs[run]}, LocalizeSettings())[run]
        for key, value in together:
            np.testing.assert_array_equal(value, getattr(alone, key), err_msg=key)


def test_a_run_that_cannot_be_localized_fails_alone():
    good, other = list(observations("line").values())[:2]
    runs = {"good": good, "bare": other.model_copy(update={"s_matrix": None})}
    outcomes = localize_runs(runs, LocalizeSettings(coupling="s-matrix", method="ml"))
    assert isinstance(outcomes["bare"], NfpipeError)
    assert np.isfinite(outcomes["good"].angle_deg).all()


@pytest.mark.parametrize("name", SWEEPS)
def test_mls_picture_is_lowest_at_its_answer(name):
    run, observation = min(observations(name, "--snr", 30).items())
    estimates = localize_runs({run: observation}, LocalizeSettings(method="ml"))[run]
    pictures = pictures_of(observation, estimates, 0)
    assert len(pictures.slices) == (3 if name == "ring" else 1)
    assert np.sqrt(np.mean(pictures.residual**2)) == pytest.approx(estimates.misfit.item(), rel=0.1)
    for each in pictures.slices:
        lowest = np.unravel_index(np.nanargmin(each.misfit), each.misfit.shape)
        for (key, axis), index in zip(each.axes.items(), lowest, strict=True):
            assert abs(getattr(estimates, key) - axis[index]).min() < 0.1 * np.ptp(axis)
