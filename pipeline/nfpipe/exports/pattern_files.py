"""Which far-field files a run has, and which port each belongs to.

A port comes from HFSS's side file, or from the `[n]` in a file's name, or from the order of the
files that `array.patterns` picks.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.run_files import natural_key, trailing_number
from nfpipe.readers import registry
from nfpipe.readers.farfield import READERS, format_of, port_of
from nfpipe.readers.patterns.side_files import ListedPort, read_side_file
from nfpipe.store.stamps import Stamp, stamp_of

_NAME_ADVICE = "keep the port in each name, as in 'farfield (f=5) [1]{}'"
_ADVICE = {
    registry.CST_SOURCE: _NAME_ADVICE.format(".ffs"),
    registry.CST_TABLE: _NAME_ADVICE.format(".txt"),
    registry.HFSS_FAR_FIELD: "keep HFSS's list of the files beside them",
    registry.FEKO_FAR_FIELD: _NAME_ADVICE.format(".ffe"),
}


class UnrelatedFarFieldsError(NfpipeError):
    """Most ports have no far field, so the files were never meant as the array's patterns."""


@dataclass(frozen=True)
class PortFiles:
    """Far-field files of one format."""

    format: registry.Format
    #: A port may have a file for each frequency.
    by_port: dict[str, list[Path]]
    folder: Path
    #: For the files that a side file lists: that side file, and what it says.
    listed: dict[Path, tuple[Path, ListedPort]] = field(default_factory=dict)


def is_side_file(path: Path) -> bool:
    return format_of(path) == registry.SIDE_FILE


def _by_format(paths: Iterable[Path]) -> dict[registry.Format, list[Path]]:
    """In the order of preference. Side files go with the files that they list."""
    groups: dict[registry.Format, list[Path]] = {format: [] for format in READERS}
    for path in paths:
        format = registry.HFSS_FAR_FIELD if is_side_file(path) else format_of(path)
        groups.setdefault(format, []).append(path)
    return {format: own for format, own in groups.items() if own}


def overridden(above: tuple[Path, ...], own: tuple[Path, ...]) -> tuple[Path, ...]:
    """A folder's own far fields replace those above it that have the same format."""
    if not (above and own):
        return above + own
    own_by_format, kept = _by_format(own), []
    for format, paths in _by_format(above).items():
        # Other ports' far fields, such as the source's own, leave the array's in place.
        if _labels(paths).isdisjoint(_labels(own_by_format.get(format, []))):
            kept += paths
    return (*kept, *own)


def _labels(paths: list[Path]) -> set[str]:
    return {port_of(path) or path.name.lower() for path in paths}


def with_ports(paths: Sequence[Path]) -> tuple[Path, ...]:
    """Those files whose port a name or a side file may give."""
    has_side_file = any(map(is_side_file, paths))
    hfss = _by_format(paths).get(registry.HFSS_FAR_FIELD, []) if has_side_file else []
    return tuple(path for path in paths if port_of(path) or path in hfss)


def without_ports(paths: Sequence[Path]) -> dict[Path, str]:
    """Far fields that only `array.patterns` could put to use, each with a reason to skip it.

    Farfield Sources are not among them, since they are exported for nothing else.
    """
    usable = set(with_ports(paths))
    return {
        path: f"{format.description} of no known port; array.patterns can pick it"
        for path in paths
        if path not in usable and (format := format_of(path)) != registry.CST_SOURCE
    }


def listed_below(side_file: Path) -> list[Path]:
    """The files of a side file that lie in folders below it, where PyAEDT puts them."""
    try:
        stems = {each.file_stem for each in _side_file(side_file, stamp_of(side_file))}
        beside = {path.stem.lower() for path in side_file.parent.glob("*.[fF][fF][dD]")}
        if stems & beside:
            return []
        below = (path for depth in (1, 2) for path in side_file.parent.glob("*/" * depth + "*.ffd"))
        return sorted(path for path in below if path.stem.lower() in stems and path.is_file())
    except (NfpipeError, OSError):
        return []


@lru_cache(maxsize=16)
def _side_file(path: Path, stamp: Stamp | None) -> list[ListedPort]:
    return read_side_file(path)


def files_by_port(
    paths: Sequence[Path], aliases: Mapping[str, str] | None = None
) -> list[PortFiles]:
    """For each format, the files whose ports are known. `aliases` translate the ports' names."""
    return [_named(format, own, aliases or {}) for format, own in _by_format(paths).items()]


def _named(format: registry.Format, paths: list[Path], aliases: Mapping[str, str]) -> PortFiles:
    far_fields = [path for path in paths if not is_side_file(path)]
    by_port, listed = defaultdict(list), {}
    # The nearest side file counts, and among those beside each other, one that gives powers.
    side_files = sorted(
        filter(is_side_file, paths) if far_fields else [],
        key=lambda path: (-len(path.parts), path.suffix.lower() == ".txt"),
    )
    for side_file in side_files:
        entries = _side_file(side_file, stamp_of(side_file))
        by_stem = {entry.file_stem: row for row, entry in enumerate(entries)}
        # With no Touchstone file to translate the names, channel n is the nth row.
        is_by_row = not any(entry.port.isdecimal() or entry.port in aliases for entry in entries)
        for path in far_fields:
            row = by_stem.get(path.stem.lower())
            if row is not None and path not in listed and side_file.parent in path.parents:
                name, listed[path] = entries[row].port, (side_file, entries[row])
                by_port[str(row + 1) if is_by_row else aliases.get(name, name)].append(path)
    for path in far_fields:
        if path not in listed and (port := port_of(path)):
            by_port[aliases.get(port, port)].append(path)
    return PortFiles(format, dict(by_port), paths[0].parent, listed)


def files_of(
    ports: list[str],
    paths: Sequence[Path],
    aliases: Mapping[str, str],
    picked_by: Sequence[str] = (),
) -> PortFiles:
    """The files of an array's `ports`, which are in the user's order. Raises if any has none.

    `picked_by` holds the name patterns that the user picked the files with, if any.
    """
    aliases = {port: port for port in ports} | {
        name: port for name, port in aliases.items() if not (name.isdecimal() or name in ports)
    }
    found, errors = [], []
    for format, own in _by_format(paths).items():
        try:
            if format not in READERS:
                raise file_error(own[0], f"is no far field ({format.description}). Pick others.")
            files = _named(format, own, aliases)
            if picked_by and files.by_port.keys().isdisjoint(ports):
                files = _in_order(files, own, ports, picked_by)
        except NfpipeError as error:
            errors.append(error)
            continue
        if set(ports) <= files.by_port.keys():
            return files
        found.append(files)
    best = max(found, key=lambda files: len(files.by_port.keys() & set(ports)), default=None)
    missing = [port for port in ports if not best or port not in best.by_port]
    is_unrelated = len(missing) > len(ports) / 2
    if best is None or (errors and is_unrelated):
        raise errors[0]
    problem = f"has no far-field file for port {listing(missing)} ({best.format.description})."
    advice = "Export the far field of every array port."
    if not best.by_port:
        problem = (
            f"nothing says which {best.format.description} is that of port {listing(missing)}."
        )
        advice = f"Pick the files with array.patterns, or {_ADVICE[best.format]}."
    elif not (picked_by or best.listed):
        advice = f"{advice[:-1]}, and {_ADVICE[best.format]}."
    kind = UnrelatedFarFieldsError if is_unrelated and not picked_by else NfpipeError
    raise kind(f"{best.folder}: {problem} {advice}")


def _in_order(
    files: PortFiles, paths: list[Path], ports: list[str], picked_by: Sequence[str]
) -> PortFiles:
    """Pair files with ports by the numbers that end their names, or else one by one."""
    paths = [path for path in paths if not is_side_file(path)]
    by_number = defaultdict(list)
    for path in paths:
        by_number[trailing_number(path.stem) or ""].append(path)
    numbers = sorted(int(number[:18]) for number in by_number if number)
    # Files that count 0, 1, 2 or 1, 2, 3 for the ports 2, 3, 4 are not numbered as the ports are.
    is_own_count = "0" in by_number or (
        len(paths) == len(ports) == len(numbers) == numbers[-1] - numbers[0] + 1
        and set(by_number) != set(ports)
    )
    is_numbered = len(by_number.keys() & set(ports)) > len(ports) / 2 and not is_own_count
    if is_numbered and len(picked_by) == 1:
        return PortFiles(files.format, dict(by_number), files.folder, files.listed)
    if len(paths) != len(ports):
        raise file_error(
            files.folder,
            f"'{listing(picked_by, 3)}' picks {len(paths)} far-field files for {len(ports)} ports: "
            f"{listing((path.name for path in paths), 16)}. Export the missing port, or pick "
            "exactly one file for each.",
        )
    by_port = {port: [path] for port, path in zip(ports, paths, strict=True)}
    return PortFiles(files.format, by_port, files.folder, files.listed)


def in_natural_order(paths: Iterable[Path]) -> tuple[Path, ...]:
    return tuple(sorted(paths, key=lambda path: natural_key(str(path))))
