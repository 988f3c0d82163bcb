"""How the data files of one folder group into runs."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nfpipe.exports.curve_runs import split_runs
from nfpipe.exports.folders import Contents, describe_skipped
from nfpipe.exports.manifests import merged
from nfpipe.exports.run_files import InputFile, RunFiles, trailing_number
from nfpipe.readers.sigmf import RAW_TYPES, stem_of

Files = tuple[InputFile, ...]


@dataclass
class _Folder:
    """A folder's data, with what the manifest says about which of them to use."""

    #: What all its runs have in common.
    template: RunFiles
    contents: Contents
    values: dict[str, Any]

    def of_kind(self, kind: str) -> Files:
        return tuple(InputFile(path, kind) for path in self.contents.files[kind])

    def count(self, kind: str) -> int:
        return len(self.contents.files[kind])

    @property
    def has_curves_or_monitors(self) -> bool:
        return bool(self.contents.curves or self.count("field"))

    @property
    def wants_fields(self) -> bool:
        return bool({"component", "probes"} & set(self.values.get("array", {})))

    @property
    def run_id(self) -> str | None:
        is_root = self.template.place == self.template.root
        return None if is_root else trailing_number(self.template.place.name)

    def skip_recordings(self) -> None:
        reason = "recording; add [snapshots] to the manifest to use it"
        self.contents.skipped |= dict.fromkeys(self.contents.files["snapshots"], reason)

    def skip_raw_channels(self) -> None:
        """Such a file holds one channel, so it is no run of its own."""
        files = self.contents.files
        raw = [path for path in files["snapshots"] if path.suffix.lower() in RAW_TYPES]
        reason = (
            "bare I and Q; name the elements' files with array.files, or set snapshots.channels "
            "if one file holds them all"
        )
        self.contents.skipped |= dict.fromkeys(raw, reason)
        files["snapshots"] = [path for path in files["snapshots"] if path not in raw]

    def skip_curves_and_monitors(self, reason: str) -> None:
        unused = [entry.path for entry in self.contents.curves] + self.contents.files["field"]
        self.contents.skipped |= dict.fromkeys(unused, reason)

    def one_run_per_file(self, files: Files, shared: Files = ()) -> list[RunFiles]:
        runs, template = [], self.template
        for file in files:
            name, run_id = stem_of(file.path), trailing_number(stem_of(file.path))
            if template.place != template.root:
                name = template.name if len(files) == 1 else f"{template.name}-{name}"
                run_id = (self.run_id if len(files) == 1 else None) or run_id
            runs.append(
                replace(template, name=name, place=file.path, files=(file, *shared), run_id=run_id)
            )
        return runs


_Rule = Callable[[_Folder], list[RunFiles]]


def _from_element_files(folder: _Folder) -> list[RunFiles]:
    """With `array.files` the folder is one run, and a Touchstone file is its array's."""
    if not folder.template.element_files:
        return []
    reason = "does not match array.files"
    folder.skip_curves_and_monitors(reason)
    networks = folder.of_kind("touchstone")
    array = tuple(file for file in networks if file.path.suffix.lower() not in (".s1p", ".s2p"))
    unused = [file.path for file in networks if file not in array]
    folder.contents.skipped |= dict.fromkeys(unused + folder.contents.files["snapshots"], reason)
    return [replace(folder.template, files=array, run_id=folder.run_id)]


def _from_recordings(folder: _Folder) -> list[RunFiles]:
    """Recordings, when the manifest asks for them or nothing else is there."""
    has_other_data = folder.count("touchstone") or folder.has_curves_or_monitors
    if not folder.count("snapshots") or (has_other_data and "snapshots" not in folder.values):
        return []
    folder.skip_curves_and_monitors("[snapshots] picks the recordings")
    return folder.one_run_per_file(folder.of_kind("snapshots"), folder.of_kind("touchstone"))


def _from_single_touchstone(folder: _Folder) -> list[RunFiles]:
    """One run. Recordings beside the file are kept, in case it has no source port."""
    if folder.count("touchstone") != 1 or folder.has_curves_or_monitors:
        return []
    return folder.one_run_per_file(folder.of_kind("touchstone"), folder.of_kind("snapshots"))


def _from_curves_and_monitors(folder: _Folder) -> list[RunFiles]:
    """The runs that the curves name. Several Touchstone files take precedence, by default."""
    if not folder.has_curves_or_monitors:
        return []
    if folder.count("touchstone") > 1 and not folder.wants_fields:
        return []
    folder.skip_recordings()
    shared = (*folder.of_kind("field"), *folder.of_kind("touchstone"))
    return [
        replace(
            folder.template,
            name=folder.template.name + suffix,
            files=(*files, *shared),
            run_id=run_id or folder.run_id,
        )
        for suffix, run_id, files in split_runs(folder.contents.curves)
    ]


def _from_touchstone_files(folder: _Folder) -> list[RunFiles]:
    folder.skip_recordings()
    folder.skip_curves_and_monitors("each Touchstone file here is a run of its own")
    return folder.one_run_per_file(folder.of_kind("touchstone"))


# The first rule that makes any run decides.
_PRECEDENCE: tuple[_Rule, ...] = (
    _from_element_files,
    _from_recordings,
    _from_single_touchstone,
    _from_curves_and_monitors,
    _from_touchstone_files,
)


def runs_in_folder(
    template: RunFiles, contents: Contents, values: dict[str, Any]
) -> list[RunFiles]:
    """The runs whose data lie in this very folder. What none of them uses joins `skipped`."""
    folder = _Folder(template, contents, values)
    # With no [array] yet, raw channel files are kept, so that `init` can draft array.files.
    has_channels = "channels" in values.get("snapshots", {})
    if values.get("array") and not (template.element_files or has_channels):
        folder.skip_raw_channels()
    has_other_data = folder.count("touchstone") or folder.count("snapshots")
    needs_curves = (folder.wants_fields or not has_other_data) and not template.element_files
    if contents.broken and needs_curves:
        return [replace(template, problem=next(iter(contents.broken.values())))]
    contents.skipped |= contents.broken
    if contents.skipped:
        passed_over = describe_skipped(contents.skipped, template.place, 3)
        folder.template = replace(template, passed_over=passed_over)
    return next(filter(None, (rule(folder) for rule in _PRECEDENCE)), [])


def is_shared_array_file(run: RunFiles, below: list[RunFiles]) -> bool:
    """Whether a Touchstone file above the runs is their array's: it holds none of their sources."""
    ports = re.fullmatch(r"\.s([0-9]{1,9})p", run.place.suffix.lower())
    if not ports or len(run.files) > 1 or any(each.paths("touchstone") for each in below):
        return False
    manifests = [merged(each.manifests) for each in below if not each.problem]
    if manifests and all(
        {"component", "files"} & set(values.get("array", {})) for values in manifests
    ):
        return int(ports[1]) > 2
    names = {
        str(source.get("port")) for values in manifests for source in values.get("sources", [])
    }
    return bool(names) and names.isdisjoint(map(str, range(1, min(int(ports[1]), 9999) + 1)))


def data_paths(runs: list[RunFiles]) -> list[Path]:
    return [file.path for run in runs for file in (*run.files, *run.element_files)]


def with_element_counts_checked(runs: list[RunFiles]) -> list[RunFiles]:
    """Fail each run whose number of element files differs from the usual one for its manifest."""
    sizes: dict[Path, Counter[int]] = defaultdict(Counter)
    for run in runs:
        if run.element_files:
            sizes[run.manifests[-1].path][len(run.element_files)] += 1

    def checked(run: RunFiles) -> RunFiles:
        if not (own := len(run.element_files)):
            return run
        usual = max((count, size) for size, count in sizes[run.manifests[-1].path].items())[1]
        problem = (
            f"{run.place}: has {own} files for array.files, where other runs have {usual}. "
            "Add or remove what differs, or give this folder a manifest of its own."
        )
        return run if own == usual else replace(run, problem=problem)

    return list(map(checked, runs))
