"""Large arrays, whole rooms, and poor fits among echoes."""

import numpy as np
import pytest

import nfpipe
import scenes
from nfpipe.estimators.progress import watching_scans
from nfpipe.estimators.subspace import decompose
from nfpipe.model.placement import diameter, nearest_gaps_m
from scenes import FREQUENCY_HZ, WAVELENGTH_M, observe, spherical

ANGLE_DEG, APERTURES = np.array([50.0, 85.0, 120.0]), np.array([1.0, 4.0, 1.5])


def on_a_line(elements, snr_db=0, trials=1, length=20):
    """Snapshots `(trial, element, snapshot)`, and the true ranges in metres."""
    range_wl = APERTURES * (elements - 1) / 2
    vectors = scenes.steering(scenes.offsets_wl(elements), ANGLE_DEG, range_wl)
    return observe(vectors, snr_db, trials, 3, length), range_wl * WAVELENGTH_M


def localize(snapshots, **options):
    return nfpipe.localize(snapshots, **scenes.receiver(snapshots.shape[-2]), **options)


def xyz_m(found):
    return np.column_stack([found.x_m, found.y_m, found.z_m])


@pytest.mark.parametrize(("elements", "length"), [(4096, 20), (700, 1)])
def test_a_long_line_finds_sources_from_one_aperture_out(elements, length):
    snapshots, range_m = on_a_line(elements, 10, length=length)
    found = localize(snapshots[0], sources=3)
    assert (np.abs(found.angle_deg - ANGLE_DEG) < 4 * found.angle_std_deg).all()
    assert (np.abs(found.range_m - range_m) < 4 * found.range_std_m).all()
    assert (found.range_std_m < 0.01 * range_m).all()
    assert "poor_fit" not in "".join(found["flags"].values)


def test_a_panel_counts_its_sources_and_reaches_the_bound():
    elements, points = scenes.panel_wl(20), np.array([[6, 13, -3], [-30, 50, 20.0]])
    array = {"positions": elements * WAVELENGTH_M, "frequency": FREQUENCY_HZ, "facing": "+y"}
    found = nfpipe.localize(observe(spherical(elements, points), 0, 1, 0, 20)[0], **array)
    bound = nfpipe.crlb(position_m=points * WAVELENGTH_M, **array, snr_db=0, snapshots=20)
    error_m = np.linalg.norm(xyz_m(found) - points * WAVELENGTH_M, axis=1)
    assert (error_m < 4 * bound.position_std_m).all()
    assert found.position_std_m.values == pytest.approx(bound.position_std_m.values, rel=0.4)


def test_a_scene_does_not_depend_on_its_batch_or_on_bad_neighbours():
    snapshots = on_a_line(300, trials=3)[0]
    snapshots[0, 0, 0], snapshots[2, 40:44] = np.nan, 0
    together, alone = localize(snapshots, sources=3), localize(snapshots[2], sources=3)
    assert (together["flags"][0] == "bad_data").all()
    assert "dead_element" in alone["flags"].values[0]
    assert (together["flags"][2].values == alone["flags"].values).all()
    assert together.range_m[2].values == pytest.approx(alone.range_m.values, rel=1e-9)


@pytest.mark.parametrize(("elements", "length"), [(150, 12), (520, 300)])
def test_leading_eigenvectors_agree_with_the_covariance(elements, length):
    snapshots = on_a_line(elements, length=length)[0]
    covariance = snapshots[0] @ snapshots[0].conj().T
    covariance *= elements / np.trace(covariance).real
    found = decompose(snapshots)
    vectors, values = found.eigenvectors[0, :3].T, found.eigenvalues[0]
    assert not found.has_all_eigenvectors
    assert covariance @ vectors == pytest.approx(vectors * values[:3], abs=1e-6)
    assert values.sum() == pytest.approx(elements)
    assert np.linalg.norm(found.covariance[0] - covariance) < 0.03 * np.linalg.norm(covariance)


@pytest.mark.parametrize("method", ["imop", "tsmnsl", "music2d", "tsrare"])
def test_methods_that_cannot_scale_say_so(method):
    with pytest.raises(nfpipe.NfpipeError, match="at most 1,024 elements, not 2,048"):
        localize(np.ones((2048, 4), complex), sources=1, method=method)


def test_advice_names_channels_that_were_sorted_as_text():
    snapshots = on_a_line(260, 20)[0][0]
    with pytest.warns(nfpipe.NfpipeWarning, match="channels are taken in the order"):
        localize(snapshots[np.argsort(np.arange(1, 261).astype(str))], sources=3)


def around_a_room(frequency_hz):
    """Arguments for 16 antennas on the walls, and a source's true place in metres."""
    rng, size_m = np.random.default_rng(0), np.array([5, 4, 2.5])
    points_m, source_m = rng.uniform(0, size_m, (16, 3)), np.array([3.1, 0.9, 1.7])
    points_m[:8, 0], points_m[8:, 1] = np.tile([0, 5], 4), np.tile([0, 4], 4)
    per_metre = frequency_hz / 299_792_458
    vectors = spherical(points_m * per_metre, source_m[None] * per_metre)
    region = {name: (0, size) for name, size in zip("xyz", size_m, strict=True)}
    array = {"positions": points_m, "frequency": frequency_hz, "region": region}
    return {"snapshots": observe(vectors, 20, 1)[0], **array}, source_m


def test_a_whole_room_is_scanned_in_pieces():
    (arguments, source_m), reports = around_a_room(3.9e9), []
    with watching_scans(lambda done, total: reports.append(done / total)):
        found = nfpipe.localize(**arguments, sources=1)
    assert xyz_m(found)[0] == pytest.approx(source_m, abs=1e-3)
    assert len(reports) > 5 and reports == sorted(reports) and reports[-1] == 1


def test_a_room_beyond_the_limit_says_by_how_much():
    with pytest.raises(nfpipe.NfpipeError, match=r"which is \d+\.\d times the limit"):
        nfpipe.localize(**around_a_room(60e9)[0], sources=1)


def among_echoes():
    """One snapshot of 32 elements: a source at 6 wavelengths, and many weaker echoes."""
    rng, x_wl = np.random.default_rng(2), scenes.offsets_wl(32) / 2
    echoes = scenes.steering(x_wl, rng.uniform(10, 170, 30), rng.uniform(20, 60, 30))
    received = scenes.steering(x_wl, 75, 6.0) + 0.1 * scenes.gaussian(rng, (30,)) @ echoes
    return received[:, None], x_wl * WAVELENGTH_M, FREQUENCY_HZ


def test_echoes_neither_hide_a_near_source_nor_pass_for_coupling():
    found = nfpipe.localize(*among_echoes(), sources=1, advise=False)
    assert "poor_fit" in found["flags"].item()
    assert found.coupling_model == "none"
    assert found.range_wavelengths.item() == pytest.approx(6, rel=0.15)


def test_advice_names_a_source_nearer_than_the_given_range():
    with pytest.warns(nfpipe.NfpipeWarning, match="nearer than the range interval"):
        nfpipe.localize(*among_echoes(), sources=1, range_m=(1.5, 5.0))


def test_a_band_that_is_too_long_is_refused_with_the_number_that_fits():
    frequency_hz = np.linspace(4e9, 6e9, 4000)
    with pytest.raises(nfpipe.NfpipeError, match="at most 3,051 frequencies"):
        nfpipe.localize(
            np.ones((4000, 128, 1), np.complex64),
            scenes.offsets_wl(128) * WAVELENGTH_M,
            frequency_hz,
            sources=1,
            wideband=True,
        )


def test_distances_without_their_table():
    points = np.random.default_rng(0).normal(size=(600, 3))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    assert diameter(points) == pytest.approx(distances.max())
    assert nearest_gaps_m(points) == pytest.approx(np.sort(distances, axis=1)[:, 1])
