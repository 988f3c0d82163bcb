"""From a SigMF recording's metadata to the stream that they describe."""

from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from nfpipe.errors import file_error, listing
from nfpipe.readers.containers import Member
from nfpipe.readers.sigmf_metadata import AnnotationFields, CaptureFields, Global, Metadata
from nfpipe.readers.streams import Annotation, Capture, Stream
from nfpipe.schemas.recording import part_dtype


def described_stream(metadata: Metadata, data: Member, path: Path) -> Stream:
    fields, dtype = metadata.global_info, _dtype(metadata.global_info.datatype, path)
    listed = sorted(metadata.captures, key=lambda capture: capture.start)
    listed = listed or [CaptureFields.model_validate({})]
    captures = _captures(fields, listed, data.size, 2 * fields.channels * dtype.itemsize, path)
    notes = []
    try:
        marks = TypeAdapter(list[AnnotationFields]).validate_python(metadata.annotations or [])
    except ValidationError:
        marks = []
        notes.append(f"the annotations of {path.name} are not valid SigMF, and are not used")
    if unused := sorted({key for each in (fields, *listed, *marks) for key in each.unused_keys()}):
        notes.append(f"these SigMF keys are not used: {listing(unused)}")
    geometries = [tuple(each.point for each in own.geometry) for own in listed if own.geometry]
    if len(set(geometries)) > 1:
        notes.append("spatial:element_geometry differs between captures; only the first counts")
    length = captures[-1].start + captures[-1].length
    return Stream(
        path,
        data,
        dtype,
        fields.channels,
        captures,
        sample_rate_hz=fields.sample_rate_hz or None,
        has_global_index=any(each.global_index is not None for each in listed)
        or fields.first_sample > 0,
        start_time=listed[0].datetime and str(listed[0].datetime),
        channel_index=fields.channel_index,
        element_count=fields.element_count,
        points_m=next(iter(geometries), ()),
        annotations=tuple(_annotation(each, fields.first_sample, length) for each in marks),
        sha512=fields.sha512,
        notes=tuple(notes),
    )


def _dtype(datatype: str, path: Path) -> np.dtype:
    name = datatype.strip().lower()
    if name.startswith("r") and part_dtype("c" + name[1:]) is not None:
        raise file_error(path, "holds real samples, so no phase. Record complex ones, as cf32_le.")
    if (dtype := part_dtype(name)) is None or not (name.endswith(("8", "_le", "_be"))):
        problem = f"core:datatype '{datatype[:40]}' is unknown. "
        raise file_error(path, problem + "Name one of SigMF's, such as cf32_le or ci16_le.")
    return dtype


def _captures(
    fields: Global, listed: list[CaptureFields], size: int, sample_bytes: int, path: Path
) -> tuple[Capture, ...]:
    skipped = fields.trailing_bytes + sum(each.header_bytes for each in listed)
    length, extra = divmod(size - skipped, sample_bytes)
    starts = [max(each.start - fields.first_sample, 0) for each in listed]
    if extra or length <= starts[-1]:
        raise file_error(
            path,
            f"its {size:,} bytes of data are not the samples of {fields.channels} channel(s) "
            "that it describes. Check core:num_channels and core:datatype, or copy the data again.",
        )
    # A capture that names no frequency keeps the one before it. So it does with its count.
    hertz = next((each.frequency_hz for each in listed if each.frequency_hz), None)
    headers, shift, captures = 0, fields.first_sample, []
    for each, start, end in zip(listed, starts, [*starts[1:], length], strict=True):
        headers, hertz = headers + each.header_bytes, each.frequency_hz or hertz
        shift = shift if each.global_index is None else each.global_index - start
        if end > start:
            captures.append(
                Capture(
                    start,
                    end - start,
                    headers + start * sample_bytes,
                    start + shift,
                    hertz,
                    each.phase_offset_deg,
                    each.calibration is not None,
                )
            )
    return tuple(captures)


def _annotation(fields: AnnotationFields, first_sample: int, length: int) -> Annotation:
    start = min(max(int(fields.start) - first_sample, 0), length)
    stop = length if fields.count is None else min(start + int(fields.count), length)
    low, high = fields.low_hz, fields.high_hz
    is_band = low is not None and high is not None and low <= high
    return Annotation(range(start, stop), (low or 0, high or 0) if is_band else None)
