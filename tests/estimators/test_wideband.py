"""One position from many frequencies."""

import numpy as np
import pytest

import nfpipe
import scenes
from helpers import EXAMPLE, run_json
from scenes import WAVELENGTH_M, observe, points_wl, rms

SPARSE_WL = 3.2 * scenes.offsets_wl(8)
RATIOS = np.linspace(0.9, 1.1, 9)


def band(responses_at, ratios, snr_db, trials, length=40):
    """`(trial, frequency, element, snapshot)`."""
    parts = [
        observe(responses_at(ratio), snr_db, trials, k, length) for k, ratio in enumerate(ratios)
    ]
    return np.stack(parts, axis=1)


def sparse(ratios, snr_db, trials):
    return band(lambda f: scenes.steering(SPARSE_WL * f, [70], [60 * f]), ratios, snr_db, trials)


def localize(snapshots, ratios=RATIOS, **options):
    return nfpipe.localize(
        snapshots, SPARSE_WL * WAVELENGTH_M, 5e9 * ratios, wideband=True, **options
    )


def test_no_grating_lobe_wins_and_the_joint_bound_is_reached():
    found = localize(sparse(RATIOS, 0, 200))
    bound = nfpipe.crlb(
        70,
        60 * WAVELENGTH_M,
        positions=SPARSE_WL * WAVELENGTH_M,
        frequency=5e9 * RATIOS,
        snr_db=0,
        snapshots=40,
    )
    assert (found.source_count == 1).all() and found.frequency == 5e9
    assert 0.85 < rms(found.angle_deg - 70) / bound.angle_std_deg.item() < 1.2
    assert 0.85 < rms(found.range_wavelengths - 60) / bound.range_std_wavelengths.item() < 1.2
    assert 0.85 < rms((found.angle_deg - 70) / found.angle_std_deg) < 1.15


def test_a_long_band_counts_in_full_and_in_any_order():
    ratios = np.linspace(0.95, 1.05, 64)
    snapshots, order = sparse(ratios, 10, 1)[0], np.random.default_rng(0).permutation(64)
    whole, few = (
        localize(snapshots, ratios, sources=1),
        localize(snapshots[::16], ratios[::16], sources=1),
    )
    assert (few.angle_std_deg / whole.angle_std_deg).item() == pytest.approx(4, rel=0.15)
    assert localize(snapshots[order], ratios[order], sources=1).identical(whole)


def test_frequencies_that_hold_nothing_do_no_harm():
    snapshots = sparse(RATIOS, 20, 20)
    snapshots[:, 4] = 0
    snapshots[:, [0, 1, 3, 5, 8]] = 0.1 * scenes.gaussian(np.random.default_rng(0), (20, 5, 8, 40))
    found = localize(snapshots)
    assert (found["flags"] == "").all() and found.sizes["source"] == 1
    assert 0.6 < rms((found.angle_deg - 70) / found.angle_std_deg) < 1.4
    snapshots[0, 4] = np.nan
    assert localize(snapshots)["flags"][0] == "bad_data"


def test_coupling_is_free_at_each_frequency():
    def responses(ratio):
        vectors = scenes.steering(
            scenes.offsets_wl() * ratio, [50, 100], np.array([15, 25]) * ratio
        )
        return scenes.coupled(vectors, scenes.COUPLING[:2] * np.exp(20j * ratio))

    found = nfpipe.localize(
        band(responses, RATIOS, 200, 1)[0],
        scenes.receiver()["positions"],
        5e9 * RATIOS,
        wideband=True,
    )
    np.testing.assert_allclose(found.angle_deg, [50, 100], atol=1e-4)
    np.testing.assert_allclose(found.range_wavelengths, [15, 25], rtol=1e-4)


def test_a_sparse_panel():
    panel_wl, sources_wl = 2.4 * scenes.panel_wl(4), np.array([[3, 20, 5], [-9, 15, 0]])
    snapshots = band(lambda f: scenes.spherical(panel_wl * f, sources_wl * f), RATIOS[::2], 200, 1)
    found = nfpipe.localize(
        snapshots[0], panel_wl * WAVELENGTH_M, 5e9 * RATIOS[::2], 2, facing="+y", wideband=True
    )
    np.testing.assert_allclose(points_wl(found), sources_wl, atol=1e-3)


def test_the_whole_sweep_beats_one_frequency_by_the_root_of_their_number():
    (whole,) = run_json(EXAMPLE, "--snr", 0, "--frequency", "4.9GHz..5.1GHz", "--wideband")
    (one,) = run_json(EXAMPLE, "--snr", 0, "--method", "ml")
    assert whole["frequency_hz"] == pytest.approx(5e9)
    assert abs(whole["angle_error_deg"]) < 3 * whole["angle_std_deg"]
    assert one["angle_std_deg"] / whole["angle_std_deg"] == pytest.approx(21**0.5, rel=0.25)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "imop"}, "one frequency"),
        ({"ratios": RATIOS[:8]}, r"\(\.\.\., 8, 8, snapshots\)"),
        ({"ratios": np.ones(9)}, "each frequency of the band once"),
    ],
)
def test_mistakes_are_explained(options, words):
    with pytest.raises(nfpipe.NfpipeError, match=words):
        localize(sparse(RATIOS, 10, 1), **options)
