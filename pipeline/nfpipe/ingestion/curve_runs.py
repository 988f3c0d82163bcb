"""Sorting the curves of a folder into runs, by their titles alone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from nfpipe.ingestion.plan import InputFile
from nfpipe.readers.curves import Block, Column, read_curves
from nfpipe.store.stamps import Stamp, stamp_of

# CST lists the adaptive pass among the parameters, but a pass is no run.
MESH_PASS = "Mesh Pass"


def blocks_of(path: Path) -> list[Block]:
    """Cached, because every run of a multi-run file asks."""
    return _blocks(path, stamp_of(path))


@lru_cache(maxsize=8)
def _blocks(path: Path, stamp: Stamp | None) -> list[Block]:
    return read_curves(path)


def parameters_of(block: Block, column: Column) -> dict[str, str]:
    return {k: v for k, v in (block.parameters | column.label.swept).items() if k != MESH_PASS}


def selected(files: tuple[InputFile, ...]) -> Iterator[tuple[Block, Column]]:
    for file in files:
        if file.kind == "curves":
            blocks = blocks_of(file.path)
            yield from ((blocks[row], blocks[row].columns[k]) for row, k in file.columns)


@dataclass(frozen=True)
class Entry:
    """One column of a curve file, by what tells its run."""

    path: Path
    index: tuple[int, int]
    run_id: str | None
    parameters: dict[str, str]


def useful_entries(path: Path, any_label: bool) -> list[Entry]:
    """Columns that are port transfers or probes, or with `any_label` all of them."""
    return [
        Entry(path, (row, k), column.label.run_id, parameters_of(block, column))
        for row, block in enumerate(blocks_of(path))
        for k, column in enumerate(block.columns)
        if any_label or column.label.port or column.label.point
    ]


def split_runs(entries: list[Entry]) -> list[tuple[str, str | None, tuple[InputFile, ...]]]:
    """The name suffix, run ID and files of each run. Curves that name no run belong to all."""
    values: dict[str, set[str]] = defaultdict(set)
    for entry in entries:
        for name, value in entry.parameters.items():
            values[name].add(value)
    swept = sorted(name for name, seen in values.items() if len(seen) > 1)

    runs: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        setting = "_".join(f"{k}={entry.parameters[k]}" for k in swept if k in entry.parameters)
        runs[entry.run_id or setting].append(entry)
    common = runs.pop("", [])
    if not runs:
        return [("", None, _files(common))]
    return [(f"-{key}", own[0].run_id, _files(common + own)) for key, own in runs.items()]


def _files(entries: list[Entry]) -> tuple[InputFile, ...]:
    columns: dict[Path, list[tuple[int, int]]] = defaultdict(list)
    for entry in entries:
        columns[entry.path].append(entry.index)
    return tuple(InputFile(path, "curves", tuple(indices)) for path, indices in columns.items())
