"""Finding the runs in an export: a file each, a sub-folder each, or many in one curve file."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.curve_runs import split_runs
from nfpipe.exports.folders import Contents, entries_of, survey
from nfpipe.exports.manifests import manifest_in, merged, probe_names
from nfpipe.exports.plan import MANIFEST_NAME, InputFile, RunFiles, with_safe_names
from nfpipe.readers.labels import port_name
from nfpipe.readers.navigator import read_navigator
from nfpipe.readers.toml import Document, read_toml
from nfpipe.schemas.manifest import Manifest

Navigator = dict[str, dict[str, str]]


@dataclass
class Export:
    #: The folder or file, and the manifest, as the user named them but absolute.
    path: Path
    manifest: Path | None
    root: Path
    plans: list[RunFiles] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def skipped_text(self, limit: int = 5) -> str:
        return _describe(self.skipped, self.root, limit)


def _describe(skipped: dict[Path, str], root: Path, limit: int) -> str:
    named = (f"{path.relative_to(root).as_posix()} ({why})" for path, why in skipped.items())
    return listing(named, limit)


def discover(
    path: Path, manifest: Path | None = None, out: Path | None = None, use_manifests: bool = True
) -> Export:
    """Plan the runs of an export folder or one file. Raises if it holds none."""
    if not path.exists():
        raise file_error(path, "no such file or folder. Check the path.")
    # Not resolved, so that a run keeps the name of the link that the user gave.
    path = Path(os.path.normpath(path.absolute()))
    export = Export(path, manifest and manifest.absolute(), path if path.is_dir() else path.parent)
    if out and out.resolve() == export.root.resolve() and path.is_dir():
        raise file_error(
            out, "is the export itself, which is never written to. Give --out another folder."
        )
    neighbours = entries_of(export.root)
    documents = _root_manifests(export, neighbours, manifest) if use_manifests else ()
    if path.is_file():
        neighbours = [path, *(each for each in neighbours if each.name == "result_navigator.csv")]
    walk = _Walk(export, out.resolve() if out else None)
    export.plans = with_safe_names(walk.folder(export.root, neighbours, documents, {}))
    if not export.plans:
        found = f"It has: {export.skipped_text()}." if export.skipped else "It is empty."
        raise file_error(
            path,
            f"holds nothing to ingest. {found} Export S-parameters as Touchstone, "
            "or field probes, or a field monitor.",
        )
    if export.skipped:
        export.notes.append(f"skipped {len(export.skipped)} file(s): {export.skipped_text()}")
    return export


def _root_manifests(
    export: Export, entries: list[Path], given: Path | None
) -> tuple[Document, ...]:
    if given:
        return (read_toml(given.absolute(), Manifest),)
    own = manifest_in(export.root, [entry.name for entry in entries])
    documents = (own,) if own else ()
    # One run of a campaign, named on its own, still needs the campaign's manifest.
    above = export.root.parent / MANIFEST_NAME
    if not (own and {"frequency", "array"} <= set(own.values)) and above.is_file():
        export.notes.append(f"inheriting from the manifest in the folder above, {above}")
        return (read_toml(above, Manifest), *documents)
    return documents


class _Walk:
    def __init__(self, export: Export, out: Path | None) -> None:
        self.export, self.out = export, out
        self.visited = {export.root.resolve()}

    def folder(
        self,
        folder: Path,
        entries: list[Path],
        documents: tuple[Document, ...],
        navigator: Navigator,
    ) -> list[RunFiles]:
        values = merged(documents)
        patterns = values.get("ignore", [])
        ignore = list(map(str, patterns if isinstance(patterns, list) else [patterns]))
        contents = survey(entries, ignore, probe_names(values), self.out)
        for path in contents.files["runs"]:
            navigator = navigator | read_navigator(path)
        is_root = folder == self.export.root
        name = folder.name if is_root else "-".join(folder.relative_to(self.export.root).parts)
        blank = RunFiles(name, self.export.root, folder, (), documents)
        own = _own_runs(blank, contents, values, navigator)
        self.export.skipped |= contents.skipped

        by_folder = {child: self._child(child, documents, navigator) for child in contents.folders}
        below = [plan for plans in by_folder.values() for plan in plans]
        below += self._spoilt([child for child, plans in by_folder.items() if not plans], below)
        if len(own) == 1 and below and _is_array_alone(own[0], below):
            return [replace(plan, files=(*plan.files, *own[0].files)) for plan in below]
        has_manifest = bool(documents) and documents[-1].path.parent == folder
        if not (own or below or is_root) and (has_manifest or contents.has_empty_file):
            return [self._failed(folder, _nothing_in(folder, contents.skipped))]
        return own + below

    def _child(
        self, folder: Path, documents: tuple[Document, ...], navigator: Navigator
    ) -> list[RunFiles]:
        if folder.resolve() in self.visited:
            return []
        self.visited.add(folder.resolve())
        try:
            entries = entries_of(folder)
            own = manifest_in(folder, [entry.name for entry in entries])
            return self.folder(folder, entries, (*documents, own) if own else documents, navigator)
        except NfpipeError as error:
            return [self._failed(folder, str(error))]

    def _spoilt(self, barren: list[Path], runs: list[RunFiles]) -> list[RunFiles]:
        """Folders with no usable data that hold a file named as the other runs' files are."""
        names = {file.path.name for plan in runs for file in plan.files}
        failed = []
        for folder in barren:
            skipped = {folder / name: self.export.skipped.get(folder / name, "") for name in names}
            if skipped := {path: why for path, why in skipped.items() if why}:
                failed.append(self._failed(folder, _nothing_in(folder, skipped)))
        return failed

    def _failed(self, folder: Path, problem: str) -> RunFiles:
        name = "-".join(folder.relative_to(self.export.root).parts)
        return RunFiles(name, self.export.root, folder, (), (), problem=problem)


def _nothing_in(folder: Path, skipped: dict[Path, str]) -> str:
    return (
        f"{folder}: holds no usable export (it has: {_describe(skipped, folder, 5)}). "
        "Export this run again, or remove the folder."
    )


def _own_runs(
    blank: RunFiles, contents: Contents, values: dict[str, Any], navigator: Navigator
) -> list[RunFiles]:
    """The runs whose data lie in this very folder."""
    networks, fields, recordings = (
        tuple(InputFile(path, kind) for path in contents.files[kind])
        for kind in ("touchstone", "field", "snapshots")
    )
    wants_fields = bool({"component", "probes"} & set(values.get("array", {})))
    if contents.broken and (wants_fields or not (networks or recordings)):
        return [replace(blank, problem=next(iter(contents.broken.values())))]
    contents.skipped |= contents.broken
    if contents.skipped:
        blank = replace(blank, passed_over=_describe(contents.skipped, blank.place, 3))
    has_curves_or_fields = bool(contents.curves or fields)
    folder_id = _trailing_number(blank.place.name) if blank.place != blank.root else None

    def each_alone(files: tuple[InputFile, ...], shared: tuple[InputFile, ...]) -> list[RunFiles]:
        plans = []
        for file in files:
            name, run_id = file.path.stem, _trailing_number(file.path.stem)
            if blank.place != blank.root:
                name = blank.name if len(files) == 1 else f"{blank.name}-{name}"
                run_id = (folder_id if len(files) == 1 else None) or run_id
            parameters = navigator.get(run_id or "", {})
            plans.append(
                replace(
                    blank, name=name, place=file.path, files=(file, *shared), parameters=parameters
                )
            )
        return plans

    def pass_over(paths: list[Path], reason: str) -> None:
        contents.skipped |= dict.fromkeys(paths, reason)

    if recordings and ("snapshots" in values or not (networks or has_curves_or_fields)):
        return each_alone(recordings, networks)
    if len(networks) == 1 and not has_curves_or_fields:
        return each_alone(networks, recordings)
    pass_over(contents.files["snapshots"], "recording; add [snapshots] to the manifest to use it")
    if networks and not (has_curves_or_fields and (wants_fields or len(networks) == 1)):
        unused = [entry.path for entry in contents.curves] + contents.files["field"]
        pass_over(unused, "each Touchstone file here is a run of its own")
        return each_alone(networks, ())
    if not has_curves_or_fields:
        return []
    return [
        replace(
            blank,
            name=blank.name + suffix,
            files=(*files, *fields, *networks),
            parameters=navigator.get(run_id or folder_id or "", {}),
        )
        for suffix, run_id, files in split_runs(contents.curves)
    ]


def _trailing_number(name: str) -> str | None:
    """CST ends the name of each run's file with its run ID."""
    match = re.search(r"([0-9]+)\)?$", name)
    return port_name(match[1]) if match else None


def _is_array_alone(plan: RunFiles, below: list[RunFiles]) -> bool:
    """Whether a Touchstone file above the runs is their array's: it holds none of their sources."""
    ports = re.fullmatch(r"\.s([0-9]{1,9})p", plan.place.suffix.lower())
    if not ports or len(plan.files) > 1 or any(run.paths("touchstone") for run in below):
        return False
    manifests = [merged(run.manifests) for run in below]
    if all("component" in values.get("array", {}) for values in manifests):
        return True
    names = {
        str(source.get("port")) for values in manifests for source in values.get("sources", [])
    }
    return bool(names) and names.isdisjoint(map(str, range(1, min(int(ports[1]), 9999) + 1)))
