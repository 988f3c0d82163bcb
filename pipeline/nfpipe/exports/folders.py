"""What one folder of an export holds, sorted by kind."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.curve_runs import Entry, blocks_of, useful_entries
from nfpipe.exports.manifests import MANIFEST_NAMES
from nfpipe.readers.registry import EMPTY, identify
from nfpipe.readers.text import read_head
from nfpipe.store.folder import STATE_NAME

# Folders of CST's result tree. They are part of the run above them, not runs of their own.
_TREE_FOLDER = re.compile(
    r"([123]d|2d.3d)([ _-]results)?|exports?|results?|model|tables|probes|probe[ _-]signals"
    r"|port[ _-]signals|s[ _-]?parameters|[eh][ _-]?field|far[ _-]?fields?|monitors|curves"
    r"|touchstone([ _-]files)?",
    re.IGNORECASE,
)
_EXPORT_WORDS = re.compile(r"s\d+(\(\d+\))?,\d|[eh][-_ ]field")
_SYSTEM_FILES = ("._", "~$", ".~", ".ds_store", ".git", ".nfpipe", "thumbs.db", "desktop.ini")
# CST's scratch space, which holds copies of results.
_SCRATCH_FOLDERS = ("temp", "cache", "modelcache", "__macosx", "__pycache__")


@dataclass
class Contents:
    files: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    curves: list[Entry] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    #: With the reason.
    skipped: dict[Path, str] = field(default_factory=dict)
    #: Curve files whose titles cannot be read, with the error.
    broken: dict[Path, str] = field(default_factory=dict)

    @property
    def has_empty_file(self) -> bool:
        return EMPTY.description in self.skipped.values()

    def add(self, path: Path, own_names: frozenset[str]) -> None:
        format = identify(path)
        if format.kind == "curves":
            self._add_curves(path, own_names)
        elif format.kind == "field" and re.match(r"(sar|power|surface current)\b", path.name, re.I):
            self.skipped[path] = "monitor of something other than an E or H field"
        elif format.kind in ("unsupported", "cube"):
            self.skipped[path] = format.description
        else:
            self.files[format.kind].append(path)

    def drop_side_results(self) -> None:
        """Leave out what describes one antenna alone, such as the source's own match."""
        if all(entry.is_reflection for entry in self.curves):
            self.skipped |= {
                entry.path: "reflections only, with no transfer between ports"
                for entry in self.curves
            }
            self.curves = []
        small = [
            path for path in self.files["touchstone"] if path.suffix.lower() in (".s1p", ".s2p")
        ]
        others = [path for path in self.files["touchstone"] if path not in small]
        if others or self.curves or self.files["field"] or self.files["snapshots"]:
            self.skipped |= dict.fromkeys(small, "too few ports for an array")
            self.files["touchstone"] = others

    def _add_curves(self, path: Path, own_names: frozenset[str]) -> None:
        try:
            entries = useful_entries(path, own_names)
        except NfpipeError as error:
            # A log of numbers is no lost export. One that mentions ports or probes may be.
            head = f"{path.stem}\n{read_head(path)[1]}".lower()
            if _EXPORT_WORDS.search(head) or any(name in head for name in own_names):
                self.broken[path] = str(error)
            else:
                self.skipped[path] = "text in no known export format"
            return
        self.curves += entries
        if not entries:
            labels = dict.fromkeys(
                f"'{c.text}'" for block in blocks_of(path) for c in block.columns
            )
            self.skipped[path] = (
                f"{listing(labels, 2)}: no S-parameter or field probe; "
                "list renamed probes under array.probes"
            )


def entries_of(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise file_error(folder, f"cannot be read: {error.strerror}. Check the path.") from None


def survey(
    paths: list[Path], ignore: list[str], own_names: frozenset[str], out: Path | None
) -> Contents:
    """Sort a folder's entries, and those of its result-tree folders."""
    contents, waiting = Contents(), list(reversed(paths))
    seen: set[Path] = set()
    while waiting:
        path = waiting.pop()
        name = path.name.lower()
        if name in MANIFEST_NAMES or name.startswith(_SYSTEM_FILES):
            continue
        if any(fnmatch(name, pattern.lower()) for pattern in ignore):
            continue
        if not path.is_dir():
            # Reading a pipe or a device could block for ever.
            if path.is_file() or path.is_symlink():
                contents.add(path, own_names)
        elif (
            name in _SCRATCH_FOLDERS
            or name[0] == "."
            or path.resolve() in seen | {out}
            or _is_output(path)
        ):
            continue
        elif _TREE_FOLDER.fullmatch(name) and not (path / MANIFEST_NAMES[0]).exists():
            seen.add(path.resolve())
            waiting += reversed(entries_of(path))
        else:
            contents.folders.append(path)
    contents.drop_side_results()
    return contents


def _is_output(folder: Path) -> bool:
    return (folder / STATE_NAME).exists()
