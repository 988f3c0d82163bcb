"""SigMF recordings and archives, and the bare I/Q files of one radio.

The format's own library would bring a schema validator for what is one `frombuffer`, and would
leave the checks against a hand-edited or cut-off file to us all the same.
"""

import hashlib
import json
import re
import tarfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from nfpipe.errors import NfpipeError, file_error
from nfpipe.limits import MAX_PORTS, MAX_SETTINGS_BYTES, check_size
from nfpipe.readers.text import decode
from nfpipe.readers.variables import FileVariable, from_iq
from nfpipe.schemas.arrays import first_problem

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
#: Files of one channel with no header, by their usual extensions.
RAW_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "<f4"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "<i2"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8"), "i1"),
    ".cu8": "u1",
}
_DATATYPE = re.compile(r"([cr])(?:(f32|f64|[iu]16|[iu]32)_([lb]e)|([iu]8)(?:_[lb]e)?)")


class _Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels", ge=1, le=MAX_PORTS)
    first_sample: int = Field(0, alias="core:offset", ge=0)
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    dataset: str | None = Field(None, alias="core:dataset")
    sha512: str | None = Field(None, alias="core:sha512")


class _Capture(BaseModel):
    start: int = Field(0, alias="core:sample_start", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    frequency_hz: float | None = Field(None, alias="core:frequency", allow_inf_nan=False)


class _Metadata(BaseModel):
    global_info: _Global = Field(alias="global")
    captures: list[_Capture] = []


def _metadata(data: bytes, path: Path) -> _Metadata:
    if len(data) > MAX_SETTINGS_BYTES:
        raise file_error(path, f"has over {MAX_SETTINGS_BYTES / 1e6:g} MB of metadata, the limit.")
    try:
        return _Metadata.model_validate(json.loads(decode(data)))
    except json.JSONDecodeError as error:
        raise file_error(path, f"is not valid JSON: {error.msg}. Mend it.", error.lineno) from None
    except RecursionError:
        raise file_error(path, "is not SigMF metadata. Save it again.") from None
    except ValidationError as error:
        key, problem = first_problem(error)
        raise file_error(path, f"{key}: {problem.rstrip('.')}. SigMF needs it.") from None


def _read_metadata(path: Path) -> _Metadata:
    with path.open("rb") as file:
        return _metadata(file.read(MAX_SETTINGS_BYTES + 1), path)


def data_path(meta_path: Path) -> Path:
    """Where the samples are. They always lie in the same folder."""
    try:
        name = _read_metadata(meta_path).global_info.dataset
    except (NfpipeError, OSError):
        name = None
    return meta_path.parent / PureWindowsPath(name or meta_path.stem + DATA).name


def meta_variables(path: Path) -> Iterator[FileVariable]:
    metadata, samples = _read_metadata(path), data_path(path)
    if not samples.is_file():
        raise file_error(path, f"its samples, {samples.name}, are missing. Copy them beside it.")
    check_size(samples)
    yield _recording(metadata, samples.stat().st_size, samples.read_bytes, path)


def archive_variables(path: Path) -> Iterator[FileVariable]:
    """A tar file, which is read in place and never unpacked."""
    with tarfile.open(path, "r:") as archive:
        members = {each.name: each for each in archive if each.isfile() and not each.issparse()}
    for name, member in members.items():
        if name.endswith(META):
            if not (samples := members.get(name.removesuffix(META) + DATA)):
                raise file_error(path, f"has no samples for {name}. Save it again.")
            metadata = _metadata(_stored(path, member), path)
            read = partial(_stored, path, samples)
            yield _recording(metadata, samples.size, read, path, Path(name).stem)


def _stored(path: Path, member: tarfile.TarInfo) -> bytes:
    return np.fromfile(path, np.uint8, member.size, offset=member.offset_data).tobytes()


def raw_variables(path: Path) -> Iterator[FileVariable]:
    dtype = np.dtype(RAW_TYPES[path.suffix.lower()])
    count, extra = divmod(path.stat().st_size, 2 * dtype.itemsize)
    if extra:
        raise file_error(path, "ends in the middle of a sample. It is cut short: copy it again.")
    yield FileVariable(
        path.stem, (count,), "complex", lambda: from_iq(*np.fromfile(path, dtype).reshape(-1, 2).T)
    )


def _recording(
    metadata: _Metadata, size: int, read: Callable[[], bytes], path: Path, name: str = ""
) -> FileVariable:
    """`(frequency, snapshot, element)`. Captures at one frequency are joined."""
    global_info = metadata.global_info
    if not (datatype := _DATATYPE.fullmatch(global_info.datatype.strip().lower())):
        problem = f"core:datatype '{global_info.datatype[:40]}' is unknown. "
        raise file_error(path, problem + "Name one of SigMF's, such as cf32_le or ci16_le.")
    if datatype[1] == "r":
        raise file_error(path, "holds real samples, so no phase. Record complex ones, as cf32_le.")
    number = datatype[2] or datatype[4]
    dtype = np.dtype(f"{'>' if datatype[3] == 'be' else '<'}{number[0]}{int(number[1:]) // 8}")
    spans = _spans(metadata, size, 2 * global_info.channels * dtype.itemsize, path)
    lengths = [sum(count for _, count in each) for each in spans.values()]
    shape = (len(spans), min(lengths), global_info.channels)

    def load() -> np.ndarray:
        data = read()
        if global_info.sha512 and hashlib.sha512(data).hexdigest() != global_info.sha512.lower():
            raise file_error(path, "its samples do not match core:sha512. Copy them again.")
        joined = [
            np.concatenate(
                [np.frombuffer(data, dtype, 2 * shape[2] * count, at) for at, count in each]
            )[: 2 * shape[1] * shape[2]]
            for each in spans.values()
        ]
        return from_iq(*np.moveaxis(np.reshape(joined, (*shape, 2)), -1, 0))

    notes = (f"used the first {shape[1]} samples at each frequency, as the shortest has no more",)
    return FileVariable(
        name or path.stem,
        shape,
        "complex",
        load,
        axes=("frequency", "snapshot", "element"),
        frequency_hz=tuple(filter(None, spans)),
        notes=notes * (len(set(lengths)) > 1),
    )


def _spans(
    metadata: _Metadata, size: int, stride: int, path: Path
) -> dict[Any, list[tuple[int, int]]]:
    """The byte offset and sample count of each capture, by frequency."""
    global_info = metadata.global_info
    captures = sorted(metadata.captures, key=lambda capture: capture.start)
    captures = captures or [_Capture.model_validate({})]
    skipped = global_info.trailing_bytes + sum(capture.header_bytes for capture in captures)
    total, extra = divmod(size - skipped, stride)
    starts = [max(capture.start - global_info.first_sample, 0) for capture in captures]
    if extra or total <= starts[-1]:
        raise file_error(
            path,
            f"its {size:,} bytes of data are not the samples of {global_info.channels} channel(s) "
            "that it describes. Check core:num_channels and core:datatype, or copy the data again.",
        )
    spans = defaultdict(list)
    # A capture that names no frequency keeps the one before it.
    hertz = next((capture.frequency_hz for capture in captures if capture.frequency_hz), None)
    headers = 0
    for capture, start, end in zip(captures, starts, [*starts[1:], total], strict=True):
        headers, hertz = headers + capture.header_bytes, capture.frequency_hz or hertz
        if end > start:
            spans[hertz].append((headers + start * stride, end - start))
    return spans
