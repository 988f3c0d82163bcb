"""Sorting the curves of a folder into runs, by their titles alone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from nfpipe.exports.manifests import merged, probe_names
from nfpipe.exports.run_files import InputFile, RunFiles
from nfpipe.readers.curves import CurveBlock, CurveColumn, CurvePart, read_curves
from nfpipe.store.stamps import Stamp, stamp_of

# CST lists the adaptive pass among the parameters, but a pass is no run.
MESH_PASS = "Mesh Pass"


def blocks_of(path: Path) -> list[CurveBlock]:
    """Cached, because a file is asked for when it is found and again when it is read."""
    return _blocks(path, stamp_of(path))


@lru_cache(maxsize=8)
def _blocks(path: Path, stamp: Stamp | None) -> list[CurveBlock]:
    return read_curves(path)


def parameters_of(block: CurveBlock, column: CurveColumn) -> dict[str, str]:
    return {k: v for k, v in (block.parameters | column.label.swept).items() if k != MESH_PASS}


def selected(run: RunFiles) -> Iterator[CurvePart]:
    custom_names = probe_names(merged(run.manifests))
    files = [file for file in run.files if file.kind == "curves"]
    parsed = _blocks_of_run(tuple((file.path, stamp_of(file.path)) for file in files))
    for file, blocks in zip(files, parsed, strict=True):
        for row, k in file.columns:
            yield CurvePart(blocks[row], replace(blocks[row].columns[k], custom_names=custom_names))


@lru_cache(maxsize=1)
def _blocks_of_run(files: tuple[tuple[Path, Stamp | None], ...]) -> list[list[CurveBlock]]:
    """The runs of one folder share their files, however many there are, so all are kept."""
    return [_blocks(path, stamp) for path, stamp in files]


@dataclass(frozen=True)
class CurveEntry:
    """One column of a curve file, with the run ID and parameters that identify its run."""

    path: Path
    index: tuple[int, int]
    run_id: str | None
    parameters: dict[str, str]
    #: Such as S1,1, which is of use only beside the transfers between ports.
    is_reflection: bool


def useful_entries(path: Path, custom_names: frozenset[str]) -> list[CurveEntry]:
    """Columns that are S-parameters or probes; or all, if the manifest names its own curves."""
    entries = []
    for row, block in enumerate(blocks_of(path)):
        for k, plain in enumerate(block.columns):
            column = replace(plain, custom_names=custom_names)
            if custom_names or column.label.port or column.label.point:
                label, parameters = column.label, parameters_of(block, column)
                is_reflection = label.port is not None and label.port == label.excitation
                entries.append(CurveEntry(path, (row, k), label.run_id, parameters, is_reflection))
    return entries


def split_runs(entries: list[CurveEntry]) -> list[tuple[str, str | None, tuple[InputFile, ...]]]:
    """The name suffix, run ID and files of each run. Curves that name no run belong to all."""
    values: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        for name, value in entry.parameters.items():
            values[name].add(value)
    swept = sorted(name for name, seen in values.items() if len(seen) > 1)

    runs: dict[str, list[CurveEntry]] = defaultdict(list)
    for entry in entries:
        setting = "_".join(f"{k}={entry.parameters[k]}" for k in swept if k in entry.parameters)
        runs[entry.run_id or setting].append(entry)
    common = runs.pop("", [])
    if not runs:
        return [("", None, _files(common))]
    return [(f"-{key}", own[0].run_id, _files(common + own)) for key, own in runs.items()]


def _files(entries: list[CurveEntry]) -> tuple[InputFile, ...]:
    columns: dict[Path, list[tuple[int, int]]] = defaultdict(list)
    for entry in entries:
        columns[entry.path].append(entry.index)
    return tuple(InputFile(path, "curves", tuple(indices)) for path, indices in columns.items())
