"""A plain function as a method, from Python."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest

import nfpipe
import scenes
from dipoles import PANEL_WL, Dipoles
from helpers import EXAMPLE
from nfpipe.estimators.functions.adapter import FunctionEstimator
from scenes import WAVELENGTH_M

LINE = scenes.receiver()
PANEL = {"positions": PANEL_WL * WAVELENGTH_M, "frequency": 5e9, "facing": "+y"}
POINTS_WL = np.array([[1.2, 2.6, -0.8], [-1.8, 2.2, 1]])
ONE = scenes.observe(scenes.steering(scenes.offsets_wl(), [62.34], [15.27]), 10, 200)


def at_sixty(scene):
    return {"angle_deg": [60.0] * scene.sources, "range_m": [1.0] * scene.sources}


def localized(snapshots, method, **options):
    """With the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = nfpipe.localize(snapshots, **(LINE | {"sources": 1} | options), method=method)
    return found, " ".join(str(each.message) for each in caught)


def test_a_scene_holds_the_data_and_the_array():
    seen, cube = [], nfpipe.ingest(EXAMPLE, snr_db=10)
    nfpipe.localize(cube, method=lambda scene: at_sixty(seen.append(scene) or scene))
    (scene,), snapshots, s_matrix = seen, cube.snapshots.values[0], cube.s_matrix.values[0]
    np.testing.assert_array_equal(scene.snapshots, snapshots)
    np.testing.assert_allclose(scene.covariance, snapshots @ snapshots.conj().T / 200)
    np.testing.assert_array_equal(scene.positions_m, cube.element_position_m)
    np.testing.assert_array_equal(scene.s_matrix, s_matrix)
    assert (scene.sources, scene.frequency_hz) == (1, 5e9)
    assert np.divide(scene.range_m, scene.wavelength_m) == pytest.approx([6.93, 50], rel=1e-3)
    wave = scenes.steering(scenes.offsets_wl(), [[30], [70]], [10, 20, 40])
    places = {"angle_deg": [[30], [70]], "range_m": np.array([10, 20, 40]) * WAVELENGTH_M}
    np.testing.assert_allclose(scene.steering(**places), wave, atol=1e-9)
    coupled = wave @ (np.eye(11) - s_matrix).T
    np.testing.assert_allclose(scene.steering(**places, coupled=True), coupled, atol=1e-9)
    point_m = 10 * WAVELENGTH_M * np.array([np.cos(np.pi / 6), 0.3, 0.4])
    np.testing.assert_allclose(scene.steering(position_m=point_m), wave[0, 0], atol=1e-9)


def test_nfpipe_adds_the_misfit_the_flags_and_the_time():
    def exact(scene):
        return {"angle_deg": 62.34, "range_m": 15.27 * WAVELENGTH_M, "angle_std_deg": 0.5}

    found, notes = localized(ONE[:3], [at_sixty, "ml", exact])
    assert found.estimator.values.tolist() == ["ml", "at_sixty", "exact"] and not notes
    assert found["flags"][:, 0, 0].values.tolist() == ["", "poor_fit", ""]
    assert found.misfit[2, 0].item() == pytest.approx(found.misfit[0, 0].item(), rel=0.5)
    assert (found.time_s[1:] > 0).all() and (found.angle_std_deg[2] == 0.5).all()


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (None, "returned NoneType, not a dict"),
        ({"angle": [60], "range_m": [1]}, "Give angle_deg and range_m"),
        ({"angle_deg": [60], "range_m": [1], "angle_std": [1]}, "Did you mean 'angle_std_deg'"),
        ({"angle_deg": [60, 70], "range_m": [1, 1]}, "shape (2,), but 1 source(s) need (1,)"),
        ({"position_m": [[1, 2]]}, "shape (1, 2)"),
        ({"angle_deg": [60j], "range_m": [1]}, "must be real numbers"),
        ({"angle_deg": [np.nan], "range_m": [1]}, "NaN or infinity"),
        ({"angle_deg": [-30], "range_m": [1]}, "broadside is 90"),
        ({"angle_deg": [30], "range_m": [0]}, "not a positive length"),
        ({"angle_deg": [30], "range_m": [1], "spectrum": [1, 2]}, "its spectrum must be a dict"),
    ],
)
def test_a_wrong_result_costs_only_its_own_estimate(result, words):
    def fickle(scene):
        return result if scene.snapshots[0, 0] == ONE[1, 0, 0] else at_sixty(scene)

    found, notes = localized(ONE[:3], ["ml", fickle])
    assert np.isfinite(found.angle_deg[..., 0]).values.tolist() == [[True] * 3, [True, False, True]]
    assert found["flags"][1, 1].item() == "failed"
    assert words in notes and "test_functions.py, line" in notes and "1 of 3 scenes" in notes


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("error", [np.linalg.LinAlgError, SystemExit])
def test_an_exception_names_the_users_line(batch, error):
    @nfpipe.estimator(batch=batch)
    def fragile(scene):
        if (scene.snapshots == ONE[1, 0, 0]).any():
            raise error("no luck")
        return scene.peaks(lambda a: np.linalg.norm(a.conj() @ scene.snapshots, axis=-1))

    found, notes = localized(ONE[:3], fragile)
    assert np.isfinite(found.angle_deg[:, 0]).values.tolist() == [True, False, True]
    line = fragile.__code__.co_firstlineno + 3
    assert f'test_functions.py, line {line} (raise error("no luck")): {error.__name__}' in notes


def test_a_function_cannot_change_what_others_get():
    def vandal(scene):
        for each in (scene.snapshots, scene.covariance, scene.positions_m, scene.s_matrix):
            each[...] = 0
        scene.steering(angle_deg=60, range_m=1, coupled=True)[...] = 0
        return at_sixty(scene)

    def witness(scene):
        assert scene.snapshots.any() and scene.positions_m.any() and scene.s_matrix.any()
        return at_sixty(scene)

    cube = nfpipe.ingest(EXAMPLE)
    before = cube.copy(deep=True)
    found = nfpipe.localize(cube, method=[vandal, witness])
    assert cube.identical(before) and (found.angle_deg == 60).all()
    assert found.misfit[0].item() == pytest.approx(found.misfit[1].item())


def test_declared_needs_and_names():
    mine = nfpipe.estimator(needs=["line", "S-matrix"], name="mine")(functools.partial(at_sixty))
    with pytest.raises(nfpipe.NfpipeError, match="'mine' cannot run: it needs the array's own S"):
        localized(ONE[0], mine)
    with pytest.raises(nfpipe.NfpipeError, match="it needs a line array"):
        nfpipe.localize(
            np.ones((len(PANEL_WL), 1)) + 0j,
            **PANEL,
            sources=1,
            method=mine,
            s_matrix=np.eye(len(PANEL_WL)),
        )
    with pytest.raises(nfpipe.NfpipeError, match="two methods are called 'lambda'"):
        localized(ONE[0], [lambda scene: None, lambda scene: None])
    with pytest.raises(nfpipe.NfpipeError, match="Did you mean 'line'"):
        nfpipe.estimator(at_sixty, needs="lines")


def test_the_fingerprint_follows_what_a_function_reads():
    def of(function):
        return FunctionEstimator(function).code_fingerprint

    def made(step):
        return lambda scene: step

    def in_notebook(source):
        exec(source, namespace := {"__name__": "__main__"})
        return namespace["f"]

    @dataclasses.dataclass
    class Network:
        weights: list

        def __call__(self, scene): ...

    assert of(at_sixty) == of(at_sixty) and of(made(1)) == of(made(1)) != of(made(2))
    assert of(functools.partial(made, 1)) != of(functools.partial(made, 2))
    cell = "import numpy as np\nK = {}\ndef g(): return K\ndef f(scene): return np.sin(g())"
    assert of(in_notebook(cell.format(1))) == of(in_notebook(cell.format(1)))
    assert of(in_notebook(cell.format(1))) != of(in_notebook(cell.format(2)))
    # Nothing tells whether an object has changed, so its estimates are always made again.
    assert of(network := Network([1])) != of(network)


@pytest.mark.parametrize(("method", "options"), [("bartlett", {"refine": True}), ("omp", {})])
def test_the_baselines_reach_the_bound_for_one_source(method, options):
    found, _ = localized(ONE, method, **options)
    bound = nfpipe.crlb(62.34, 15.27 * WAVELENGTH_M, **LINE, snr_db=10)
    assert np.sqrt(np.mean((found.angle_deg - 62.34) ** 2)) < 1.2 * bound.angle_std_deg
    assert (
        np.sqrt(np.mean((found.range_wavelengths - 15.27) ** 2)) < 1.2 * bound.range_std_wavelengths
    )


@pytest.mark.parametrize("method", ["bartlett", "capon"])
def test_a_beamformer_finds_the_top_of_its_textbook_spectrum(method):
    spectrum = nfpipe.spectrum(
        ONE[0], **LINE, sources=1, method=method, range_step_m=0.03, angle_step_deg=0.5
    )
    wave = scenes.steering(
        scenes.offsets_wl(), spectrum.angle_deg.values[:, None], spectrum.range_wavelengths.values
    )
    wave /= np.linalg.norm(wave, axis=-1, keepdims=True)
    covariance = ONE[0] @ ONE[0].conj().T
    matrix = covariance if method == "bartlett" else np.linalg.inv(covariance)
    expected = np.vecdot(wave, wave @ matrix.T).real ** (1 if method == "bartlett" else -1)
    np.testing.assert_allclose(
        spectrum.power / spectrum.power.max(), expected / expected.max(), 1e-3
    )
    found, _ = localized(ONE[0], method, range_step_m=0.03, angle_step_deg=0.5)
    angle, distance = np.unravel_index(expected.argmax(), expected.shape)
    assert found.angle_deg.item() == pytest.approx(spectrum.angle_deg[angle].item())
    assert found.range_m.item() == pytest.approx(spectrum.range_m[distance].item())


@pytest.mark.parametrize(
    ("method", "within_wl"), [("bartlett", 1.2), ("capon", 0.05), ("omp", 0.05)]
)
def test_the_baselines_find_two_sources_in_space_whatever_the_batch(method, within_wl):
    vectors = np.array([7 * scenes.spherical(PANEL_WL, point) for point in POINTS_WL])
    batch = scenes.observe(vectors, 40, 3)
    found = nfpipe.localize(batch, **PANEL, sources=2, method=method)
    points_wl = np.stack([found.x_m, found.y_m, found.z_m], axis=-1) / WAVELENGTH_M
    assert np.linalg.norm(points_wl - POINTS_WL, axis=-1).max() < within_wl
    alone = nfpipe.localize(batch[1], **PANEL, sources=2, method=method)
    np.testing.assert_allclose(alone.y_m, found.y_m[1], atol=1e-9)


def test_coupled_steering_uses_patterns_once_the_polarization_is_declared(folder):
    panel = Dipoles(PANEL_WL, np.array([0.6, 0, 0.8]))
    patterns = nfpipe.read_patterns(panel.write(folder, 6))
    received = (panel.field(POINTS_WL[0]) @ [0, 0, 1])[:, None]
    found = nfpipe.localize(
        received, **PANEL, sources=1, method="omp", patterns=patterns, polarization="z"
    )
    assert found.coupling_model.item() == "patterns"
    assert found.y_m.item() / WAVELENGTH_M == pytest.approx(2.6, rel=1e-3)
