import numpy as np
import pytest

from helpers import (
    FIELD_MANIFEST,
    PORTS_MANIFEST,
    export,
    hashed,
    line_mm,
    monitor,
    refusal,
    response,
    s_matrix,
    touchstone,
)
from shaped_exports import cube_of, npy

FILES = {"a.s12p": touchstone(s_matrix())}
BAND, INSIDE = "4.94GHz..5.05GHz", [4.95e9, 5e9, 5.05e9]


def covariance(snapshots):
    return snapshots @ snapshots.conj().mT


def test_a_band_keeps_the_covariance_of_the_same_draws(folder):
    band, _ = cube_of(export(folder, FILES), frequency=BAND, snr_db=5, seed=3)
    listed, _ = cube_of(folder, frequency=INSIDE, snr_db=5, seed=3)
    assert band.frequency == pytest.approx(INSIDE)
    assert (band.snapshots.shape, band.condensed_from) == ((3, 11, 11), 200)
    assert (listed.snapshots.shape, listed.condensed_from) == ((3, 11, 200), None)
    assert covariance(band.snapshots) == pytest.approx(covariance(listed.snapshots))
    assert np.array_equal(band.s_matrix, listed.s_matrix)


def test_few_snapshots_are_kept_as_drawn(folder):
    band, _ = cube_of(export(folder, FILES), frequency=BAND, snapshots=11)
    assert band.condensed_from is None
    assert np.array_equal(
        band.snapshots, cube_of(folder, frequency=INSIDE, snapshots=11)[0].snapshots
    )


def test_lambda_is_the_wavelength_at_the_centre_of_the_manifests_band(folder):
    cube, notes = cube_of(export(folder, FILES, PORTS_MANIFEST.replace("5 GHz", "4.8..5.2 GHz")))
    assert len(cube.frequency) == 5
    assert np.diff(cube.position_m) == pytest.approx(0.0299792458)
    assert "reaches beyond the sweep, 4.9 GHz to 5.1 GHz" in notes
    assert cube_of(folder, frequency="5 GHz")[0].frequency.tolist() == [5e9]


def test_bands_that_cannot_serve(folder):
    assert "no sample in the band" in refusal(export(folder, FILES), frequency="4.96GHz..4.99GHz")
    export(folder, {}, PORTS_MANIFEST.replace("5 GHz", "5.1GHz..4.9GHz"))
    assert "line 1: frequency: '5.1GHz..4.9GHz' is no band" in refusal(folder)


def test_a_band_picks_among_monitors(folder):
    files = {
        f"e-field (f={ghz}) [1].txt": monitor(line_mm(), values)
        for ghz, values in zip((4.9, 4.95, 5, 5.05, 5.1), response(), strict=True)
    }
    cube, _ = cube_of(export(folder, files, FIELD_MANIFEST), frequency=BAND)
    assert cube.frequency == pytest.approx(INSIDE)
    assert cube.sweep.response[..., 0] == pytest.approx(response()[1:4])


def test_a_band_picks_among_recorded_frequencies(folder):
    samples = response()[..., None] * np.ones(20)
    text = (
        'frequency = [4.9e9, 4.95e9, 5e9, 5.05e9, 5.1e9]\n[array]\nspacing = "30 mm"\n'
        '[snapshots]\naxes = ["frequency", "element", "snapshot"]'
    )
    cube, _ = cube_of(export(folder, {"a.npy": npy(samples)}, text), frequency=BAND)
    assert cube.frequency.tolist() == INSIDE
    assert np.array_equal(cube.snapshots, samples[1:4])


def test_time_signals_are_transformed_across_a_band(folder):
    time_ns = np.arange(0, 10, 0.02)

    def pulse(port):
        late_ns = time_ns - 4 - 0.05 * port
        return np.exp(-((late_ns / 0.3) ** 2)) * np.cos(10 * np.pi * late_ns)

    signals = "".join(
        hashed(f"o{port},12", {"Real": pulse(port)}, axis="Time / ns", x=time_ns)
        for port in range(1, 12)
    )
    cube, _ = cube_of(export(folder, {"o.txt": signals}), frequency="4.8GHz..5.2GHz")
    assert cube.frequency == pytest.approx([4.8e9, 4.9e9, 5e9, 5.1e9, 5.2e9])
    turn = cube.sweep.response[:, 1, 0] / cube.sweep.response[:, 0, 0]
    assert turn == pytest.approx(np.exp(-2j * np.pi * cube.frequency * 0.05e-9), abs=1e-4)
