"""The source count, and the errors, when the noise is not white."""

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

import nfpipe
import scenes
from nfpipe.estimators.counting import count_sources
from nfpipe.estimators.subspace import decompose
from scenes import gaussian, observe

SOURCES = scenes.steering(scenes.offsets_wl(), [50, 100], [15, 25])
LAG = np.abs(np.subtract.outer(np.arange(11), np.arange(11)))


def filtered(share):
    return lfilter(firwin(101, share), 1, observe(SOURCES, 10, 100, length=1100))[..., 100:]


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
def test_filtered_samples_keep_the_count_and_the_coverage(share):
    found = nfpipe.localize(filtered(share), **scenes.receiver(), coupling="none")
    assert (found.source_count == 2).mean() >= 0.97
    found = found.isel(source=slice(2))
    assert 0.9 < (abs(found.angle_deg - [50, 100]) < 1.96 * found.angle_std_deg).mean() < 0.99


def test_a_steady_carrier_in_white_noise_counts_every_sample():
    noise = 0.3 * gaussian(np.random.default_rng(0), (5, 11, 400))
    assert (decompose(SOURCES[0, :, None] + noise).sample_count == 400).all()


@pytest.mark.parametrize(
    "colour",
    [
        np.diag(10 ** (np.random.default_rng(1).uniform(-4, 4, 11) / 20)),
        np.diag(np.where(np.arange(11) == 3, 3, 1)),
        np.linalg.cholesky(0.6**LAG),
        np.linalg.cholesky((LAG == 0) + 0.3 * (LAG == 1)),
    ],
    ids=["unequal", "one hot channel", "correlated", "neighbours"],
)
@pytest.mark.parametrize("sources", [0, 2])
def test_coloured_noise_is_no_source(colour, sources):
    noise = colour @ gaussian(np.random.default_rng(2), (60, 11, 1000))
    signal = observe(SOURCES, 300, 60, length=1000) * (sources > 0)
    assert (count_sources(decompose(signal + noise)) == sources).mean() >= 0.95


def test_weak_sources_are_still_counted():
    assert (count_sources(decompose(observe(scenes.reference(), -5, 200))) == 3).mean() > 0.97


def test_a_count_with_no_gap_is_flagged():
    rng = np.random.default_rng(3)
    colour = np.linalg.qr(gaussian(rng, (11, 11)))[0] * np.geomspace(1, 2.6, 11)
    snapshots = observe(SOURCES, 300, 1, length=4000) + 0.2 * colour @ gaussian(rng, (11, 4000))
    found = nfpipe.localize(snapshots, **scenes.receiver(), method="music2d")
    assert found.source_count > 2 and all(
        "count_uncertain" in each for each in found["flags"].values[0]
    )
