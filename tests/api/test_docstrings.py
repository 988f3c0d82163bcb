"""Every public name has a full docstring, whose example runs."""

import doctest
import inspect
import re

import pytest

import nfpipe
from helpers import cli

NAMES = [name for name in nfpipe.__all__ if name != "__version__"]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name):
    cli("example", "demo")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(getattr(nfpipe, name), name, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", [n for n in NAMES if inspect.isfunction(getattr(nfpipe, n))])
def test_every_argument_and_the_result_are_described(name):
    function = getattr(nfpipe, name)
    text = inspect.getdoc(function)
    assert "\nParameters\n---" in text and "\nReturns\n---" in text
    headings = " ".join(re.findall(r"^\**(\w+(?:, \w+)*)(?: :.*)?$", text, re.MULTILINE))
    assert not inspect.signature(function).parameters.keys() - set(re.findall(r"\w+", headings))
