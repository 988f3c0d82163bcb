"""Walking an export's folders. Runs inherit manifests, parameters and patterns from above."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports import grouping, recording_files
from nfpipe.exports.folders import (
    Contents,
    classify_entries,
    describe_skipped,
    entries_of,
    shared_files,
)
from nfpipe.exports.manifests import (
    MANIFEST_NAMES,
    calibration_path,
    manifest_in,
    manifest_that_sets,
    merged,
    probe_names,
)
from nfpipe.exports.name_patterns import (
    element_files,
    matches,
    matching_files,
    patterns_of,
    picked_far_fields,
)
from nfpipe.exports.pattern_files import in_natural_order, overridden, with_ports, without_ports
from nfpipe.exports.run_files import (
    MANIFEST_NAME,
    InputFile,
    RunFiles,
    trailing_number,
)
from nfpipe.exports.run_table import with_rows
from nfpipe.readers.navigator import read_navigator
from nfpipe.readers.sigmf import companions
from nfpipe.readers.toml import Document


@dataclass(frozen=True)
class _Inherited:
    """What a folder gives to its runs, and to those of its sub-folders."""

    documents: tuple[Document, ...]
    navigator: dict[str, dict[str, str]] = field(default_factory=dict)
    patterns: tuple[Path, ...] = ()

    def with_parameters(self, run: RunFiles) -> RunFiles:
        parameters = self.navigator.get(run.run_id or "")
        return replace(run, parameters=parameters) if parameters else run

    def extended_with(self, contents: Contents) -> "_Inherited":
        navigator = self.navigator
        for path in contents.files["runs"]:
            navigator = navigator | read_navigator(path)
        patterns = overridden(self.patterns, _patterns_in(contents))
        return replace(self, navigator=navigator, patterns=patterns)


def _patterns_in(contents: Contents) -> tuple[Path, ...]:
    return in_natural_order(set(contents.files["patterns"]))


def _patterns_of_ports(contents: Contents) -> tuple[Path, ...]:
    """The far-field files that name a port. Outside the export, any others are ignored."""
    return with_ports(_patterns_in(contents))


class Walk:
    """One search for runs. It gathers the files that were skipped, and warnings."""

    def __init__(self, root: Path, out: Path | None) -> None:
        self.root = root
        self.skipped: dict[Path, str] = {}
        self.notes: list[str] = []
        self._out = out
        self._visited = {root.resolve()}
        #: Files that the manifest names, and that must not become runs of their own.
        self._claimed: set[Path] = set()
        #: What `array.patterns` picks in each folder.
        self._picked: dict[tuple[Path, tuple[str, ...]], tuple[Path, ...]] = {}
        #: Whether each pattern of `ignore` has matched anything.
        self._has_ignored: dict[str, bool] = {}

    def folder(self, entries: list[Path], documents: tuple[Document, ...]) -> list[RunFiles]:
        """The runs in the root and below it."""
        above = self._shared_in(self.root.parent, documents)
        inherited = _Inherited(documents, patterns=_patterns_of_ports(above))
        runs = grouping.with_element_counts_checked(self._runs_in(self.root, entries, inherited))
        unused = [pattern for pattern, has_ignored in self._has_ignored.items() if not has_ignored]
        # A campaign's patterns may be meant for its other runs.
        if unused and not self._is_part_of_campaign(documents):
            self.notes.append(f"ignore: no file or folder is named {listing(unused)}")
        return self._completed_from_above(runs, above, documents)

    def file(self, path: Path, documents: tuple[Document, ...]) -> list[RunFiles]:
        """The runs in one file of the root."""
        if "files" in merged(documents).get("array", {}):
            problem = "is one file, but array.files makes a run of several. Name their folder."
            raise file_error(path, problem)
        above = self._shared_in(self.root.parent, documents)
        beside = self._shared_in(self.root, documents)
        inherited = _Inherited(documents, patterns=_patterns_of_ports(above)).extended_with(beside)
        runs = self._runs_in(self.root, [path], inherited)
        runs = self._with_rows(runs, beside, has_all_runs=False)
        return self._completed_from_above(runs, above, documents)

    def _is_part_of_campaign(self, documents: tuple[Document, ...]) -> bool:
        return bool(documents) and documents[0].path == self.root.parent / MANIFEST_NAME

    def _shared_in(self, folder: Path, documents: tuple[Document, ...]) -> Contents:
        ignore = patterns_of(merged(documents).get("ignore", []))
        return shared_files(folder, partial(self._is_left_out, ignore))

    def _completed_from_above(
        self, runs: list[RunFiles], above: Contents, documents: tuple[Document, ...]
    ) -> list[RunFiles]:
        """Add the parent folder's parameters, for a part of a campaign that is run alone."""
        patterns, parent = _patterns_of_ports(above), self.root.parent
        if patterns and any(patterns[0] in run.patterns for run in runs):
            self.notes.append(f"taking the far-field files in the folder above, {parent}")
        listed = self._with_rows(runs, above, has_all_runs=False)
        if self._is_part_of_campaign(documents):
            return self._with_navigator_row(listed, above)
        # A table above that lists none of these runs belongs to another campaign.
        if _filled_cells(listed) == _filled_cells(runs):
            return runs
        self.notes.append(f"taking parameters from the table of runs in the folder above, {parent}")
        return listed

    def _with_navigator_row(self, runs: list[RunFiles], above: Contents) -> list[RunFiles]:
        """For a folder of one run, which the navigator above it knows by its number."""
        if len(runs) != 1 or runs[0].parameters:
            return runs
        try:
            navigator = _Inherited(()).extended_with(above).navigator
        except NfpipeError:
            return runs
        return [
            replace(runs[0], parameters=navigator.get(trailing_number(self.root.name) or "", {}))
        ]

    def _with_rows(
        self, runs: list[RunFiles], contents: Contents, has_all_runs: bool
    ) -> list[RunFiles]:
        for path in contents.files["run_table"] if runs else ():
            runs, notes = with_rows(runs, path, has_all_runs)
            self.notes += notes if has_all_runs else []
        return runs

    def _is_left_out(self, ignore: list[str], path: Path) -> bool:
        fitting = [pattern for pattern in ignore if matches(path, pattern)]
        self._has_ignored |= dict.fromkeys(fitting, True)
        return bool(fitting) or path in self._claimed

    def _runs_in(self, folder: Path, entries: list[Path], inherited: _Inherited) -> list[RunFiles]:
        documents = inherited.documents
        values = merged(documents)
        ignore = patterns_of(values.get("ignore", []))
        self._has_ignored = dict.fromkeys(ignore, False) | self._has_ignored
        if isinstance(values.get("calibration"), str):
            self._claimed.add(calibration_path(documents, values["calibration"]))
        elements = self._element_files(folder, values, ignore)
        picked = self._picked_far_fields(folder, documents, ignore)
        kept = [path for path in entries if not self._is_left_out(ignore, path)]
        self._claimed.update(recording_files.read_with_others(kept, elements))
        contents = classify_entries(
            entries, partial(self._is_left_out, ignore), probe_names(values), self._out
        )
        recording_files.settle_recordings(contents, values)
        # With no manifest yet, they are kept, so that `init` can draft array.patterns.
        portless = without_ports(contents.files["patterns"]) if documents else {}
        contents.files["patterns"] = [p for p in contents.files["patterns"] if p not in portless]
        inherited = inherited.extended_with(contents)
        # A side file's far fields may lie in a folder below, which is then no run.
        self._claimed.update(contents.files["patterns"])
        template = RunFiles(
            self._name_of(folder),
            self.root,
            folder,
            (),
            documents,
            element_files=elements,
            patterns=inherited.patterns if picked is None else picked,
        )
        own = list(
            map(inherited.with_parameters, grouping.runs_in_folder(template, contents, values))
        )
        below = self._runs_below(contents.folders, inherited)
        if len(own) == 1 and below and grouping.is_shared_array_file(own[0], below):
            own, below = [], [replace(run, files=(*run.files, *own[0].files)) for run in below]
        elif own and not elements and "files" in values.get("array", {}):
            own = self._without_element_files(template, own, bool(below), contents)
        if not (own or below):
            unused = contents.files["patterns"] + contents.files["run_table"]
            contents.skipped |= dict.fromkeys(unused, "describes runs, but no run is with it")
        contents.skipped |= {p: why for p, why in portless.items() if p not in self._claimed}
        self.skipped |= contents.skipped | _unused_manifests(entries, documents)
        has_manifest = bool(documents) and documents[-1].path.parent == folder
        if not (own or below or folder == self.root) and (has_manifest or contents.has_empty_file):
            return [self._failed(folder, _no_data_message(folder, contents.skipped))]
        return self._with_rows(own + below, contents, has_all_runs=True)

    def _element_files(
        self, folder: Path, values: dict[str, Any], ignore: list[str]
    ) -> tuple[InputFile, ...]:
        by_pattern = {
            pattern: [
                p for p in matching_files(folder, pattern) if not self._is_left_out(ignore, p)
            ]
            for pattern in patterns_of(values.get("array", {}).get("files", []))
        }
        if not any(by_pattern.values()):
            return ()
        self._claimed.update(*by_pattern.values())
        self._claimed.update(*(companions(path) for own in by_pattern.values() for path in own))
        format_of = recording_files.element_format(list(chain(*by_pattern.values())), values)
        return element_files(folder, by_pattern, format_of)

    def _picked_far_fields(
        self, folder: Path, documents: tuple[Document, ...], ignore: list[str]
    ) -> tuple[Path, ...] | None:
        """What `array.patterns` picks here, or else in the nearest folder above. None if unset."""
        if not (document := manifest_that_sets(documents, "array.patterns")):
            return None
        patterns = patterns_of(document.values["array"]["patterns"])
        above = [parent for parent in folder.parents if parent.is_relative_to(self.root)]
        for place in (folder, *above, document.path.absolute().parent):
            if (key := (place, tuple(patterns))) not in self._picked:
                self._picked[key] = picked_far_fields(place, patterns)
            picked = [
                path
                for path in self._picked[key]
                if not any(matches(path, each) for each in ignore)
            ]
            if picked:
                self._claimed.update(picked)
                return tuple(picked)
        return ()

    def _without_element_files(
        self, template: RunFiles, own: list[RunFiles], has_runs_below: bool, contents: Contents
    ) -> list[RunFiles]:
        """Data in a folder where `array.files` matches nothing: strays, or a run gone wrong."""
        paths = grouping.data_paths(own)
        if has_runs_below:
            contents.skipped |= dict.fromkeys(paths, "does not match array.files")
            return []
        problem = (
            f"{template.place}: no file matches array.files; it has "
            f"{listing((path.name for path in paths), 5)}. Correct the pattern, or the names."
        )
        return [replace(template, problem=problem)]

    def _runs_below(self, folders: list[Path], inherited: _Inherited) -> list[RunFiles]:
        by_folder = {folder: self._runs_of_child(folder, inherited) for folder in folders}
        runs = [run for own in by_folder.values() for run in own]
        # A folder with no usable data is a failed run if it has a file named like another run's.
        names = {path.name for path in grouping.data_paths(runs)}
        for folder in (folder for folder, own in by_folder.items() if not own):
            paths = (folder / name for name in sorted(names))
            if skipped := {path: self.skipped[path] for path in paths if path in self.skipped}:
                runs.append(self._failed(folder, _no_data_message(folder, skipped)))
        return runs

    def _runs_of_child(self, folder: Path, inherited: _Inherited) -> list[RunFiles]:
        if (real := folder.resolve()) in self._visited:
            return []
        self._visited.add(real)
        try:
            entries = entries_of(folder)
            if own := manifest_in(folder, [entry.name for entry in entries]):
                inherited = replace(inherited, documents=(*inherited.documents, own))
            return self._runs_in(folder, entries, inherited)
        except NfpipeError as error:
            return [self._failed(folder, str(error))]

    def _name_of(self, folder: Path) -> str:
        return "-".join(folder.relative_to(self.root).parts) or folder.name

    def _failed(self, folder: Path, problem: str) -> RunFiles:
        return RunFiles(self._name_of(folder), self.root, folder, (), (), problem=problem)


def _filled_cells(runs: list[RunFiles]) -> int:
    return sum(bool(text) for run in runs for text in run.row.values())


def _no_data_message(folder: Path, skipped: dict[Path, str]) -> str:
    return (
        f"{folder}: holds no usable export (it has: {describe_skipped(skipped, folder, 5)}). "
        "Export this run again, or remove the folder."
    )


def _unused_manifests(entries: list[Path], documents: tuple[Document, ...]) -> dict[Path, str]:
    """Such as nfpipe.toml.txt beside nfpipe.toml, where edits to it would change nothing."""
    found = [path for path in entries if path.name.lower() in MANIFEST_NAMES]
    if not (documents and documents[-1].path in found):
        return {}
    found.remove(documents[-1].path)
    return dict.fromkeys(found, f"second manifest; {documents[-1].path.name} is the one in use")
