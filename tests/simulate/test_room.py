from dataclasses import replace

import numpy as np
import pytest

from helpers import cli
from nfpipe.simulate import solvers
from nfpipe.simulate.antenna import Antenna
from nfpipe.simulate.positions import CARTESIAN, SourcePosition
from nfpipe.simulate.room import Room
from nfpipe.simulate.scene import SimulatedScene

ANTENNA = Antenna(299_792_458.0, "line", 4, 0.5)


def scene(model, point_m, polarization):
    source = SourcePosition(CARTESIAN, np.array(point_m))
    return SimulatedScene(ANTENNA, (source,), model, 1, 0.1, polarization)


@pytest.mark.parametrize(
    ("model", "axis", "image_axis"),
    [("dipole", (0, 0, 1), (0, 0, -1)), ("hertzian", (0.6, 0, 0.8), (0.6, 0, -0.8))],
)
def test_a_wall_adds_the_mirror_image_of_the_source(model, axis, image_axis):
    free = scene(model, [3, 12, 2], axis)
    walled = replace(free, room=Room((-1e7, -1e7, -1e7), (8, 1e7, 1e7), 0.5, 1))
    echo = (solvers.s_matrix(walled, 1.0) - solvers.s_matrix(free, 1.0))[:4, 4]
    image = solvers.s_matrix(scene(model, [13, 12, 2], image_axis), 1.0)[:4, 4]
    # The signal model has no polarization, so its image is not turned over.
    assert echo == pytest.approx((-0.5 if model == "dipole" else 0.5) * image, rel=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--bounces", 1], "need --room"),
        (["--room", "1m", "0.5m", "1m"], "a source is outside the room"),
        (["--room", "4m", "4m", "2m", "--array-at", "5m", "1m", "1m"], "array is outside"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, options, cause):
    assert cause in cli("simulate", tmp_path / "new", *options, status=2).stderr
