"""Runs that share an array are localized together, and none may notice the others."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import nfpipe
from helpers import cli
from nfpipe.errors import NfpipeError
from nfpipe.estimators.registry import built_in
from nfpipe.localization.pictures import pictures_of
from nfpipe.localization.runs import localize_runs
from nfpipe.options import Options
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
    for run, together in localize_runs(runs, Options()).items():
        alone = localize_runs({run: runs[run]}, Options())[run]
        for key, value in together:
            if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
                np.testing.assert_allclose(value, getattr(alone, key), 1e-9, 1e-9, err_msg=key)
            else:
                np.testing.assert_array_equal(value, getattr(alone, key), err_msg=key)


def test_rounding_does_not_choose_between_the_two_sides_of_a_symmetric_line():
    cli("simulate", "line", "--points", 1, *SWEEPS["patterns"].split()[:6])
    cube, rng = nfpipe.ingest("line"), np.random.default_rng(0)
    noise = (
        rng.normal(size=(30, *cube.snapshots.shape, 2))
        @ [1, 1j]
        * abs(cube.snapshots).mean().item()
    )
    cube["snapshots"] = cube.snapshots + xr.DataArray(
        0.2 * noise, dims=("trial", *cube.snapshots.dims)
    )
    exact = nfpipe.localize(cube)
    cube["snapshots"] = cube.snapshots * (1 + 1e-15j)
    xr.testing.assert_allclose(nfpipe.localize(cube), exact, rtol=1e-9, atol=1e-9)


def test_a_run_that_cannot_be_localized_fails_alone():
    good, other = list(observations("line").values())[:2]
    runs = {"good": good, "bare": other.model_copy(update={"s_matrix": None})}
    outcomes = localize_runs(runs, Options(coupling="s-matrix"), [built_in("ml")])
    assert isinstance(outcomes["bare"], NfpipeError)
    assert np.isfinite(outcomes["good"].angle_deg).all()


@pytest.mark.parametrize("name", SWEEPS)
def test_mls_picture_is_lowest_at_its_answer(name):
    run, observation = min(observations(name, "--snr", 30).items())
    estimates = localize_runs({run: observation}, Options(), [built_in("ml")])[run]
    pictures = pictures_of(observation, estimates, 0)
    assert len(pictures.slices) == (3 if name == "ring" else 1)
    assert np.sqrt(np.mean(pictures.residual**2)) == pytest.approx(estimates.misfit.item(), rel=0.1)
    for each in pictures.slices:
        lowest = np.unravel_index(np.nanargmin(each.misfit), each.misfit.shape)
        for (key, axis), index in zip(each.axes.items(), lowest, strict=True):
            assert abs(getattr(estimates, key) - axis[index]).min() < 0.1 * np.ptp(axis)
