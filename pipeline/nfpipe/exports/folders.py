"""What one folder of an export holds, sorted by kind."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.curve_runs import CurveEntry, blocks_of, useful_entries
from nfpipe.exports.manifests import MANIFEST_NAMES
from nfpipe.exports.pattern_files import listed_below
from nfpipe.limits import check_size
from nfpipe.readers.farfield import format_of
from nfpipe.readers.registry import EMPTY, RUN_TABLE, SIDE_FILE, identify
from nfpipe.readers.text import read_head
from nfpipe.store.folder import STATE_NAME

# Folders of CST's result tree. They are part of the run above them, not runs of their own.
_TREE_FOLDER = re.compile(
    r"([123]d|2d.3d)([ _-]results)?|exports?|results?|model|tables|probes|probe[ _-]signals"
    r"|port[ _-]signals|s[ _-]?parameters|[eh][ _-]?field|far[ _-]?fields?|monitors|curves"
    r"|touchstone([ _-]files)?|(embedded[ _-])?patterns|ffs|far[ _-]?field[ _-]?sources?",
    re.IGNORECASE,
)
_EXPORT_WORDS = re.compile(r"s\d+(\(\d+\))?,\d|\bs\(\w+[,:]|\bs\d+_?\d+\W|[eh][-_ ]field")
_RUN_LIST_NAME = re.compile(r"^runs\.(csv|tsv|txt)$|^result_navigator\.csv$", re.IGNORECASE)
# Far fields, CST's tables and HFSS's side files. Their content decides.
_FAR_FIELD_NAME = re.compile(
    r"\.(ff[sde]|xml)$|metadata.*\.json$"
    r"|(far.?field|\(f\s*=|^[^(]*\[\d+\]|eep|element).*\.(txt|csv)$",
    re.IGNORECASE,
)
_SYSTEM_FILES = ("._", "~$", ".~", ".ds_store", ".git", ".nfpipe", "thumbs.db", "desktop.ini")
# CST's scratch space, which holds copies of results.
_SCRATCH_FOLDERS = ("temp", "cache", "modelcache", "__macosx", "__pycache__")


@dataclass
class Contents:
    files: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    curves: list[CurveEntry] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    #: With the reason.
    skipped: dict[Path, str] = field(default_factory=dict)
    #: Curve files whose titles cannot be read, with the error.
    broken: dict[Path, str] = field(default_factory=dict)

    @property
    def has_empty_file(self) -> bool:
        return EMPTY.description in self.skipped.values()

    def add(self, path: Path, custom_names: frozenset[str]) -> None:
        format = identify(path)
        if format.kind == "curves":
            self._add_curves(path, custom_names)
        elif format.kind == "field" and re.match(r"(sar|power|surface current)\b", path.name, re.I):
            self.skipped[path] = "monitor of something other than an E or H field"
        elif format == RUN_TABLE:
            self.files["run_table"].append(path)
        elif format.kind == "patterns" and not _can_be_input(path):
            self.skipped[path] = "far-field file that is too large or cannot be read"
        elif format == SIDE_FILE:
            self.files["patterns"] += [path, *filter(_can_be_input, listed_below(path))]
        elif format.kind in ("unsupported", "cube"):
            self.skipped[path] = format.description
        elif format.kind != "companion":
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

    def drop_calibration_pages(self) -> None:
        """`nfpipe calibrate` writes a page beside its file, and neither is part of the export."""
        for path in self.files["calibration"]:
            self.skipped.pop(path.with_suffix(".html"), None)

    def _add_curves(self, path: Path, custom_names: frozenset[str]) -> None:
        try:
            entries = useful_entries(path, custom_names)
        except NfpipeError as error:
            # Report it as a damaged export only if it mentions ports or probes. It may be a log.
            head = f"{path.stem}\n{read_head(path)[1]}".lower()
            if _EXPORT_WORDS.search(head) or any(name in head for name in custom_names):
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


def _can_be_input(path: Path) -> bool:
    """A stray far-field file must not fail the runs that would hash it."""
    try:
        check_size(path)
    except (NfpipeError, OSError):
        return False
    return os.access(path, os.R_OK)


def entries_of(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir(), key=lambda path: path.name)
    except OSError as error:
        raise file_error(folder, f"cannot be read: {error.strerror}. Check the path.") from None


def classify_entries(
    paths: list[Path],
    is_left_out: Callable[[Path], bool],
    custom_names: frozenset[str],
    out: Path | None,
) -> Contents:
    """Sort a folder's entries, and those of its result-tree folders."""
    contents = Contents()
    for path, is_folder in _flattened(paths, is_left_out, out):
        if is_folder:
            contents.folders.append(path)
        else:
            contents.add(path, custom_names)
    contents.drop_side_results()
    contents.drop_calibration_pages()
    return contents


def _flattened(
    paths: list[Path], is_left_out: Callable[[Path], bool], out: Path | None
) -> Iterator[tuple[Path, bool]]:
    """Each entry that may matter, and whether it is a folder. Result-tree folders are opened."""
    stack = list(reversed(paths))
    seen = {out}
    while stack:
        path = stack.pop()
        name = path.name.lower()
        if is_left_out(path) or name in MANIFEST_NAMES or is_system_file(name):
            continue
        if path.is_file():
            yield path, False
        elif not path.is_dir():
            # A broken link is reported. Reading a pipe or a device could block for ever.
            if path.is_symlink() and not path.exists():
                yield path, False
        elif _is_ignored_folder(path) or path.resolve() in seen:
            continue
        elif _is_tree_folder(path) and not _has_manifest(inside := entries_of(path)):
            seen.add(path.resolve())
            stack += reversed(inside)
        else:
            yield path, True


def _is_ignored_folder(folder: Path) -> bool:
    """Scratch space, a hidden folder, or nfpipe's own output."""
    name = folder.name.lower()
    return name in _SCRATCH_FOLDERS or name[0] == "." or (folder / STATE_NAME).exists()


def is_system_file(name: str) -> bool:
    return name.lower().startswith(_SYSTEM_FILES)


def _is_tree_folder(folder: Path) -> bool:
    return bool(_TREE_FOLDER.fullmatch(folder.name))


def _has_manifest(entries: list[Path]) -> bool:
    return any(entry.name.lower() in MANIFEST_NAMES for entry in entries)


def shared_files(folder: Path, is_left_out: Callable[[Path], bool]) -> Contents:
    """The patterns and lists of runs in a folder, for a run that is processed on its own.

    They are picked by name, so that the thousands of runs beside them stay unread.
    """
    contents = Contents()
    try:
        likely = [path for path in entries_of(folder) if _is_shared(path) or _is_tree_folder(path)]
        for path, is_folder in _flattened(likely, is_left_out, None):
            if not is_folder and _is_shared(path):
                contents.add(path, frozenset())
    except (NfpipeError, OSError):
        return Contents()
    return contents


def _is_shared(path: Path) -> bool:
    if _RUN_LIST_NAME.search(path.name):
        return True
    may_be_far_field = _FAR_FIELD_NAME.search(path.name) and path.is_file()
    return bool(may_be_far_field) and format_of(path).kind == "patterns"


def describe_skipped(skipped: dict[Path, str], root: Path, limit: int) -> str:
    named = (f"{path.relative_to(root).as_posix()} ({why})" for path, why in skipped.items())
    return listing(named, limit)
