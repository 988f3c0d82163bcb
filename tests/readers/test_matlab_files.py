"""Files that MATLAB wrote, from versions 4 to 7.4, which come with SciPy. SciPy is the oracle."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from nfpipe.readers.matrices import load, read_variables

FOLDER = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def looked_up(variables, name):
    """The value of a name such as `a(2).b{3}`."""
    top, *steps = re.findall(r"[({.]?\w+", name)
    value, index = variables[top], 0
    for step in steps:
        if step[0] == ".":
            value, index = value.ravel("F")[index][step[1:]], 0
        elif step[0] == "{":
            value = value.ravel("F")[int(step[1:]) - 1]
        else:
            index = int(step[1:]) - 1
    return value


@pytest.mark.parametrize(
    "kind",
    [
        "complex",
        "matrix",
        "3dmatrix",
        "multi",
        "cell",
        "cellnest",
        "struct",
        "structarr",
        "structnest",
    ],
)
def test_every_version_and_byte_order(kind):
    if not (paths := list(FOLDER.glob(f"test{kind}_[4-7].*.mat"))):
        pytest.skip("SciPy was installed without its tests")
    for path in paths:
        found, expected = read_variables(path), scipy.io.loadmat(path)
        assert found
        for name, variable in found.items():
            np.testing.assert_array_equal(load(variable, path), looked_up(expected, name))


def test_hdf5_headed_as_version_7_0():
    if not (path := FOLDER / "testhdf5_7.4_GLNX86.mat").exists():
        pytest.skip("SciPy was installed without its tests")
    values = load(read_variables(path)["testdouble"], path)
    np.testing.assert_allclose(values, [np.arange(9) * np.pi / 4])
