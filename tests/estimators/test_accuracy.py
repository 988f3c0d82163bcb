"""The accuracy that the manual promises, on synthetic scenes. Every trial counts."""

import numpy as np
import pytest

import nfpipe
import scenes
from scenes import ANGLE_DEG, RANGE_WL, observe, receiver, reference, rms

GRID_METHODS = ["imop", "tsmnsl", "music2d", "tsrare"]


def over_the_bound(snr_db, angle_deg=ANGLE_DEG, coupling="toeplitz"):
    count = len(angle_deg)
    found = nfpipe.localize(
        observe(reference(angle_deg), snr_db, 500), **receiver(), sources=count, coupling=coupling
    )
    range_m = RANGE_WL[:count] * scenes.WAVELENGTH_M
    bound = nfpipe.crlb(
        angle_deg,
        range_m,
        **receiver(),
        snr_db=snr_db,
        coupling="toeplitz",
        coefficients=scenes.COUPLING[:count],
    )
    return rms(found.angle_deg - angle_deg) / rms(bound.angle_std_deg), rms(
        found.range_m - range_m
    ) / rms(bound.range_std_m)


@pytest.mark.parametrize("snr_db", [0, 10, 15])
def test_ml_reaches_the_bound(snr_db):
    assert max(over_the_bound(snr_db)) < 1.15


def test_auto_stays_near_the_bound():
    assert max(over_the_bound(10, coupling="auto")) < 1.3


def test_ml_holds_at_low_snr():
    found = nfpipe.localize(
        observe(reference(), -5, 500), **receiver(), sources=3, coupling="toeplitz"
    )
    assert rms(found.angle_deg - ANGLE_DEG) < 0.6


@pytest.mark.parametrize("separation_deg", [2.5, 4.5, 8.5])
def test_ml_resolves_close_sources(separation_deg):
    assert over_the_bound(15, np.array([30, 30 + separation_deg]))[0] < 1.5


@pytest.mark.parametrize("count", [2, 3])
def test_ml_resolves_coherent_sources(count):
    first, second, *rest = reference(ANGLE_DEG[:count])
    found = nfpipe.localize(
        observe(np.array([first + second, *rest]), 15, 100),
        **receiver(),
        sources=count,
        coupling="toeplitz",
    )
    assert (abs(found.angle_deg - ANGLE_DEG[:count]) < 2).all("source").mean() >= 0.9


def test_intervals_cover_the_truth_and_the_count_is_right():
    found = nfpipe.localize(observe(reference(), 10, 500), **receiver(), coupling="toeplitz")
    assert (found.source_count == 3).mean() >= 0.99
    found = found.isel(source=slice(3))
    assert 0.90 < (abs(found.angle_deg - ANGLE_DEG) < 1.96 * found.angle_std_deg).mean() < 0.99
    assert (
        0.90
        < (abs(found.range_m - RANGE_WL * scenes.WAVELENGTH_M) < 1.96 * found.range_std_m).mean()
        < 0.99
    )


@pytest.mark.parametrize("method", ["imop", "tsmnsl"])
def test_the_papers_methods_reach_its_accuracy(method):
    found = nfpipe.localize(observe(reference(), 10, 200), **receiver(), sources=3, method=method)
    assert rms(found.angle_deg - ANGLE_DEG) < 0.11
    assert rms(found.range_wavelengths - RANGE_WL) < 2.7
    assert rms(found.coupling - scenes.COUPLING) < 0.035


@pytest.mark.parametrize("method", GRID_METHODS)
def test_coarse_to_fine_agrees_with_the_exhaustive_search(method):
    batch = observe(reference(), 0, 12)
    coarse, full = (
        nfpipe.localize(batch, **receiver(), sources=3, method=method, exhaustive=flag)
        for flag in (False, True)
    )
    assert coarse[["angle_deg", "range_m"]].equals(full[["angle_deg", "range_m"]])


@pytest.mark.parametrize(("elements", "sources"), [(7, 1), (11, 2), (24, 4), (64, 3)])
def test_random_scenes_rarely_go_wrong_unflagged(elements, sources):
    angle_deg, _, responses = scenes.random_scenes(elements, sources, 100)
    found = nfpipe.localize(
        observe(responses, 10, 100), **receiver(elements), sources=sources, coupling="toeplitz"
    )
    gross = (abs(found.angle_deg - angle_deg) > 2).any("source")
    assert gross.sum() <= 2
    assert (gross & (found["flags"] == "").all("source")).sum() <= 1


def test_256_elements():
    vectors = scenes.steering(scenes.offsets_wl(256), [40.0, 100.0], [1500.0, 9000.0])
    found = nfpipe.localize(observe(vectors, 10, 1)[0], **receiver(256), sources=2)
    np.testing.assert_allclose(found.angle_deg, [40, 100], atol=0.002)
    np.testing.assert_allclose(found.range_wavelengths, [1500, 9000], rtol=0.01)
