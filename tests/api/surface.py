"""The public surface of the installed nfpipe, as plain facts. `python surface.py` prints them.

To pin a release, save that output as `released/VERSION.txt`.
"""

import inspect
import json
import os
import tempfile
import warnings
from pathlib import Path

from click.testing import CliRunner

import nfpipe
from nfpipe.cli import main
from nfpipe.schemas.manifest import Manifest
from nfpipe.schemas.study import Study


def facts():
    """Run this in an empty folder."""
    with warnings.catch_warnings(action="ignore"):
        return sorted({*_python(), *_commands(), *_toml_keys(), *_results()})


def _arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}: takes {each.name}{where}"
        if each.default is not each.empty:
            yield f"{name}: {each.name} defaults to {each.default!r}"


def _python():
    for name in nfpipe.__all__:
        yield f"nfpipe: has {name}"
        if inspect.isfunction(function := getattr(nfpipe, name)):
            yield from _arguments(name, function)


def _commands():
    for name, command in main.commands.items():
        for each in command.params:
            values = 0 if getattr(each, "is_flag", False) else each.nargs
            for flag in each.opts:
                yield f"nfpipe {name}: takes {flag} with {values} value(s)"
                if each.multiple:
                    yield f"nfpipe {name}: repeats {flag}"
            yield from (f"nfpipe {name}: {each.name} may be {choice}" for choice in _choices(each))


def _choices(parameter):
    return getattr(parameter.type, "choices", ())


def _toml_keys():
    for model in (Manifest, Study):
        whole = model.model_json_schema()
        for key, field in whole["properties"].items():
            yield f"{model.__name__}: has {key}"
            for reference in json.dumps(field).split("#/$defs/")[1:]:
                table = whole["$defs"][reference.partition('"')[0]]
                yield from (f"{model.__name__}: has {key}.{own}" for own in table["properties"])


def _printed(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False).stdout


def _results():
    _printed("example", "demo")
    rows = {
        "run": _printed("run", "demo", "--no-html", "--json"),
        "localize": _printed("localize", "--json"),
        "inspect folder": _printed("inspect", "demo", "--json"),
        "inspect cube": _printed("inspect", "nfpipe_out/cubes/ula.h5", "--json"),
        "calibrate": _printed("calibrate", "demo", "--json"),
    }
    Path("study.toml").write_text('cube = "nfpipe_out/cubes/ula.h5"\ntrials = 2\nmethods = ["ml"]')
    _printed("study", "study.toml")
    rows["study"] = Path("nfpipe_study/study.json").read_text()
    for name, text in rows.items():
        first = value[0] if isinstance(value := json.loads(text), list) else value
        yield from (f"JSON of {name}: has {key}" for key in first)

    cube, calibration = nfpipe.ingest("demo"), nfpipe.open_calibration("calibration.h5")
    datasets = {
        "ingest": cube,
        "localize": nfpipe.localize(cube),
        "spectrum": nfpipe.spectrum(cube, method="imop"),
        "crlb": nfpipe.crlb(35, 1, positions=cube.position_m.values, frequency=5e9, snr_db=10),
    }
    for name, dataset in datasets.items():
        yield from (
            f"{name}: gives {key} over {each.dims}" for key, each in dataset.variables.items()
        )
        yield from (f"{name}: gives the attribute {key}" for key in dataset.attrs)
    yield from (f"open_results: gives {column}" for column in nfpipe.open_results())
    yield from (f"Calibration: has {name}" for name in dir(calibration) if name[0] != "_")
    yield from (f"Calibration: has stored.{name}" for name, _ in calibration.stored)
    yield from _arguments("Calibration.save", calibration.save)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print("\n".join(facts()))
