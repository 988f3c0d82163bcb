import numpy as np
import pytest

import scenes
from helpers import EXAMPLE, cli, export, run_json
from nfpipe.report import formats, measures
from nfpipe.report.rows import TRUE_XYZ_KEYS, XYZ_KEYS, rows_of, without_truth
from nfpipe.scoring import Positions, assign, errors_of
from reports import CENTRE_M, estimates, results, rows_in_space, texts, truth


def by_angle(angle_deg):
    angle_deg = np.array(angle_deg, float)
    return Positions(angle_deg, 1 + 0 * angle_deg, np.full((*angle_deg.shape, 3), np.nan))


def test_assignment_is_optimal_where_nearest_first_is_not():
    assert assign(by_angle([[52, 40]]), by_angle([50, 55])).tolist() == [[1, 0]]


def test_each_scene_of_a_batch_is_scored_with_the_estimates_that_it_has():
    errors = errors_of(by_angle([[51, 56], [54, np.nan], [np.nan] * 2]), by_angle([50, 55]))
    assert errors.estimate.tolist() == [[0, 1], [-1, 0], [-1, -1]]
    np.testing.assert_allclose(errors.angle_deg, [[1, 1], [np.nan, -1], [np.nan] * 2])
    np.testing.assert_allclose(errors.direction_deg, np.abs(errors.angle_deg))


@pytest.mark.parametrize(
    ("asked", "flags"), [(1, [[], ["missed"]]), (3, [[], [], ["weak_source"]])]
)
def test_sources_are_numbered_as_the_truth_lists_them(folder, asked, flags):
    vectors = scenes.steering(scenes.offsets_wl(), [120, 50], [15, 20]) * [[3], [1]]
    np.save(folder / "a.npy", scenes.observe(vectors, 20, 1)[0])
    truth = "".join(
        f'[[sources]]\nangle = "{a} deg"\nrange = "{r} lambda"\n' for a, r in ((120, 15), (50, 20))
    )
    export(folder, {}, 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n' + truth)
    rows = run_json(folder, "--method", "ml", "--sources", asked)
    assert [row["true_angle_deg"] for row in rows] == [120, 50, None][: len(flags)]
    assert abs(rows[0]["angle_error_deg"]) < 0.5 and flags[-1][0] in rows[-1]["flags"]
    assert "Source 2" in cli("report").stdout


def test_position_error_is_the_distance_in_the_plane():
    (row,) = run_json(EXAMPLE, "--method", "imop")
    found, true = (
        row[f"{key}range_m"] * np.exp(1j * np.radians(row[f"{key}angle_deg"]))
        for key in ("", "true_")
    )
    assert row["position_error_m"] == pytest.approx(abs(found - true))


def test_sources_on_one_cone_are_matched_and_scored_in_space():
    true_m = CENTRE_M + np.array([[1, 2, 0], [1, 0, 2]])
    rows = rows_in_space(true_m[::-1] + np.array([[0, 0.03, 0], [0, 0, 0.04]]), true_m)
    assert [[row[key] for key in TRUE_XYZ_KEYS] for row in rows] == true_m.tolist()
    assert [row["position_error_m"] for row in rows] == pytest.approx([0.04, 0.03])
    assert measures.DIRECTION.of(rows[0]) == pytest.approx(np.degrees(np.arctan(0.04 / 5**0.5)))
    assert not any(key.startswith("true") for row in without_truth(rows) for key in row)


def test_a_line_tells_no_coordinates_even_where_the_truth_has_them():
    (row,) = rows_of("run", estimates(angle_deg=60, range_m=2), truth([60], [2], np.ones((1, 3))))
    assert [row[key] for key in (*XYZ_KEYS, *TRUE_XYZ_KEYS, "position_std_m")] == [None] * 7


def test_a_source_too_far_to_range_keeps_its_angle():
    rows = rows_of(
        "run", estimates(angle_deg=[40, 90], range_m=[2, np.nan]), truth([91, 41], [50, 2])
    )
    assert [(row["angle_error_deg"], row["range_error_m"]) for row in rows] == [(-1, None), (-1, 0)]
    assert '"range_m": null' in formats.as_json(rows)
    assert texts(results(rows).tables()[0], "Range (m)") == ["50.00", "-"]
