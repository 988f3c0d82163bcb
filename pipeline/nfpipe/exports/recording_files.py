"""Which files are recordings, where that depends on the manifest or on the files beside them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nfpipe.errors import file_error
from nfpipe.exports.folders import Contents
from nfpipe.exports.run_files import InputFile
from nfpipe.readers import registry, sigmf
from nfpipe.readers.registry import Format


def read_with_others(entries: Sequence[Path], elements: Sequence[InputFile]) -> list[Path]:
    """The files that belong to a SigMF recording or collection, and so are no runs of their own."""
    if elements:
        collection = sigmf.collection_of([file.path for file in elements])
        return [collection] if collection else []
    found = []
    for path in filter(sigmf.is_sigmf, entries):
        if path.suffix.lower() != sigmf.COLLECTION:
            found += sigmf.companions(path)
        elif sigmf.is_array_collection(path):
            # A damaged collection lists nothing. Its own error then stands for its channels'.
            found += sigmf.companions(path) or sigmf.single_channels(entries)
    return found


def element_format(paths: Sequence[Path], values: dict[str, Any]) -> Callable[[Path], Format]:
    """Identifies the `paths` that `array.files` matches. With a `dtype`, any may hold samples."""
    companions = {each for path in paths for each in sigmf.companions(path)}

    def identify(path: Path) -> Format:
        if path in companions:
            return registry.COMPANION
        format = registry.identify(path)
        if format.kind in ("snapshots", "companion", "touchstone") or format == registry.EMPTY:
            return format
        if _has_dtype(values):
            return registry.SNAPSHOTS
        if format in registry.MAYBE_BARE:
            raise file_error(
                path,
                "matches array.files, but is in no known format. If it holds bare I and Q, give "
                'their type under [snapshots], such as dtype = "cf32" or dtype = "ci16".',
            )
        return format

    return identify


def settle_recordings(contents: Contents, values: dict[str, Any]) -> None:
    """Take bare samples where the manifest gives their type, and skip stray HDF5 files."""
    recordings = contents.files["snapshots"]
    if _has_dtype(values):
        reasons = [format.description for format in registry.MAYBE_BARE]
        bare = [path for path, reason in contents.skipped.items() if reason in reasons]
        recordings += bare
        for path in bare:
            del contents.skipped[path]
    # Many programs write HDF5, so beside other data it is not assumed to be a recording.
    hdf5 = [path for path in recordings if _is_plain_hdf5(path)]
    files = contents.files
    has_others = any((contents.curves, contents.folders, files["touchstone"], files["field"]))
    if len(hdf5) < len(recordings):
        reason = "HDF5 file beside other recordings; give it a folder of its own to use it"
    elif has_others and "snapshots" not in values:
        reason = "HDF5 file; if it is a recording, add [snapshots] to the manifest"
    else:
        return
    contents.skipped |= dict.fromkeys(hdf5, reason)
    contents.files["snapshots"] = [path for path in recordings if path not in contents.skipped]


def _has_dtype(values: dict[str, Any]) -> bool:
    return "dtype" in values.get("snapshots", {})


def _is_plain_hdf5(path: Path) -> bool:
    # The usual extensions are passed over, so that a campaign's files are not all opened again.
    is_usual = path.suffix.lower() in (".npy", ".npz", ".mat", sigmf.META)
    return not is_usual and registry.identify(path) == registry.HDF5_ARRAYS
