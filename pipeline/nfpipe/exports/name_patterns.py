"""The manifest's patterns of file names: `ignore`, `array.files` and `array.patterns`."""

import re
from collections import Counter
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from nfpipe.errors import file_error, listing
from nfpipe.exports.file_order import in_numeric_order
from nfpipe.exports.folders import entries_of, is_system_file
from nfpipe.exports.pattern_files import is_side_file, listed_below
from nfpipe.exports.run_files import InputFile, natural_key
from nfpipe.readers.registry import Format
from nfpipe.schemas.fields import listed

_ELEMENT_KINDS = ("touchstone", "curves", "snapshots")


def patterns_of(value: Any) -> list[str]:
    """From a manifest's value that is not validated yet."""
    return [str(pattern) for pattern in listed(value)]


def _parts(pattern: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", pattern.lower()) if part not in ("", ".")]


def _fits(name: str, part: str) -> bool:
    """CST puts brackets in names, so a bracket may also stand for itself."""
    name = name.lower()
    return fnmatchcase(name, part) or fnmatchcase(name, part.replace("[", "[[]"))


def matches(path: Path, pattern: str) -> bool:
    """Whether the end of a path fits a pattern such as "old_*" or "raw/*.txt", in any case."""
    parts = _parts(pattern)
    return 0 < len(parts) <= len(path.parts) and all(map(_fits, path.parts[-len(parts) :], parts))


def matching_files(folder: Path, pattern: str) -> list[Path]:
    """The files below a folder that fit, in natural order."""
    paths = [folder]
    for part in _parts(pattern):
        inside = (entry for path in paths if path.is_dir() for entry in entries_of(path))
        paths = [p for p in inside if _fits(p.name, part) and not is_system_file(p.name)]
    return sorted(filter(Path.is_file, paths), key=lambda path: natural_key(str(path).lower()))


def picked_far_fields(folder: Path, patterns: list[str]) -> tuple[Path, ...]:
    """The files of `array.patterns` in its order, and then HFSS's side files that go with them."""
    picked = [path for pattern in patterns for path in matching_files(folder, pattern)]
    for side_file in list(filter(is_side_file, picked)):
        picked += matching_files(side_file.parent, "*.ffd") + listed_below(side_file)
    folders = {
        parent
        for path in picked
        if path.suffix.lower() == ".ffd"
        for parent in path.parents
        if parent.is_relative_to(folder)
    }
    if not any(map(is_side_file, picked)):
        likely = ("*.json", "*.xml", "*.txt")
        beside = (
            path for own in sorted(folders) for each in likely for path in matching_files(own, each)
        )
        picked += filter(is_side_file, beside)
    return tuple(dict.fromkeys(picked))


def element_files(
    folder: Path, by_pattern: dict[str, list[Path]], identify: Callable[[Path], Format]
) -> tuple[InputFile, ...]:
    """One file for each element, from those that each pattern of `array.files` matched."""
    if missing := [pattern for pattern, paths in by_pattern.items() if not paths]:
        problem = f"has no file {listing(missing)}, which array.files lists. "
        raise file_error(folder, problem + "Add it, or correct the name.")
    paths = [path for matched in by_pattern.values() for path in in_numeric_order(matched)]
    if repeated := [path.name for path, count in Counter(paths).items() if count > 1]:
        raise file_error(folder, f"array.files matches {repeated[0]} twice. List each file once.")
    formats = {path: identify(path) for path in paths}
    files = [InputFile(path, format.kind) for path, format in formats.items()]
    files = [file for file in files if file.kind != "companion"]
    for file in files:
        if file.kind not in _ELEMENT_KINDS or file.kind != files[0].kind:
            raise file_error(
                file.path,
                f"matches array.files ({formats[file.path].description}), whose files must all be "
                "2-port Touchstone files, all be tables of a sweep, or all be recordings. Export "
                "it again, or narrow the pattern.",
            )
    return tuple(files)
