"""What one run is made of, before any numbers are read."""

import hashlib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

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
    #: What was passed over in its folder, to explain a missing response.
    passed_over: str = ""

    def paths(self, kind: str) -> list[Path]:
        return [file.path for file in self.files if file.kind == kind]

    def input_paths(self) -> list[Path]:
        return [file.path for file in self.files] + [each.path for each in self.manifests]

    def relative(self, path: Path) -> str:
        return (
            path.relative_to(self.root).as_posix() if path.is_relative_to(self.root) else path.name
        )


def with_safe_names(plans: list[RunFiles]) -> list[RunFiles]:
    """Names that are file names on any system, and differ by more than letter case."""
    names = [_safe(plan.name) for plan in plans]
    taken = Counter(name.casefold() for name in names)
    renamed = []
    for plan, name in zip(plans, names, strict=True):
        if taken[name.casefold()] > 1:
            name += _tag(f"{plan.relative(plan.place)}\n{plan.name}")
        renamed.append(replace(plan, name=name))
    return sorted(renamed, key=lambda plan: natural_key(plan.name))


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
