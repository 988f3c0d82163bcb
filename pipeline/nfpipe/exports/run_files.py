"""What one run is made of, before any numbers are read."""

import hashlib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from nfpipe.readers.labels import port_name
from nfpipe.readers.sigmf import collection_of, companions
from nfpipe.readers.toml import Document

MANIFEST_NAME = "nfpipe.toml"
_MAX_NAME_BYTES = 100
_RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class InputFile:
    path: Path
    kind: str
    #: Of a curve file: the block and column indices that belong to this run.
    columns: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class RunFiles:
    name: str
    #: The export folder, which input names are relative to.
    root: Path
    #: The file or folder that a message about the whole run should name.
    place: Path
    files: tuple[InputFile, ...]
    #: From the outermost folder in.
    manifests: tuple[Document, ...]
    #: From the navigator. The files' own parameters override these.
    parameters: dict[str, str] = field(default_factory=dict)
    #: Why the run cannot be ingested, if that is already known.
    problem: str | None = None
    #: The files that were skipped in its folder, to explain a missing response.
    passed_over: str = ""
    #: The run's ID in CST's result navigator.
    run_id: str | None = None
    #: Its row of runs.csv, which overrides all other parameters. A blank cell is empty text.
    row: dict[str, str] = field(default_factory=dict)
    #: The file and line of that row, for messages.
    row_place: str = ""
    #: Why runs.csv leaves this run without some or all of its values.
    row_problem: str = ""
    #: One for each element, in order, where the manifest has `array.files`.
    element_files: tuple[InputFile, ...] = ()
    #: The far-field files that `array.patterns` picks, or else those with the run or above it.
    #: HFSS's side files are among them.
    patterns: tuple[Path, ...] = ()

    def paths(self, kind: str) -> list[Path]:
        return [file.path for file in self.files if file.kind == kind]

    def recordings(self) -> list[Path]:
        """One for the whole array, or one for each element."""
        files = self.element_files or self.files
        return [file.path for file in files if file.kind == "snapshots"]

    def input_paths(self) -> list[Path]:
        data = [file.path for file in (*self.files, *self.element_files)]
        data += [other for path in self.recordings() for other in companions(path)]
        if self.element_files and (collection := collection_of(self.recordings())):
            data.append(collection)
        return [*data, *self.patterns, *(document.path for document in self.manifests)]

    def relative(self, path: Path) -> str:
        """The name of an input within the export."""
        depth = len(self.root.parts)
        if path.parts[:depth] != self.root.parts:
            return path.name
        return "/".join(path.parts[depth:]) or "."


def with_safe_names(runs: list[RunFiles]) -> list[RunFiles]:
    """Names that are file names on any system, and differ by more than letter case."""
    names = [_safe(run.name) for run in runs]
    taken = Counter(name.casefold() for name in names)
    renamed = []
    for run, name in zip(runs, names, strict=True):
        if taken[name.casefold()] > 1:
            name += _tag(f"{run.relative(run.place)}\n{run.name}")
        renamed.append(run if name == run.name else replace(run, name=name))
    return sorted(renamed, key=lambda run: natural_key(run.name))


def trailing_number(name: str) -> str | None:
    """CST ends the name of each run's file with its run ID."""
    match = re.search(r"([0-9]+)\)?$", name)
    return port_name(match[1]) if match else None


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts run2 before run10."""
    parts = re.split(r"([0-9]{1,18})", name)
    return [(int(part) if index % 2 else -1, part) for index, part in enumerate(parts)]


def _safe(text: str) -> str:
    name = re.sub(r"[^\w.=+-]+|\.{2,}", "_", unicodedata.normalize("NFC", text))
    name = name.lstrip("._=+-").rstrip("._") or "run"
    if len(name.encode()) > _MAX_NAME_BYTES:
        return name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore") + _tag(text)
    return f"run-{name}" if _RESERVED_ON_WINDOWS.fullmatch(name) else name


def _tag(text: str) -> str:
    return "-" + hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
