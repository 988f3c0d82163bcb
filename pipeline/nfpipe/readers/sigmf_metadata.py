"""The fields of SigMF's metadata that nfpipe uses, from its core and its spatial extension."""

import json
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from nfpipe.errors import file_error
from nfpipe.limits import MAX_PORTS, MAX_SETTINGS_BYTES
from nfpipe.readers.containers import Member
from nfpipe.readers.text import decode
from nfpipe.schemas.arrays import first_problem

_Index = Annotated[int, Field(ge=0, lt=2**64)]
_Metres = Annotated[float, Field(gt=-1e9, lt=1e9)]


class _Deferred(BaseModel):
    """Its validator is built on first use, since most commands read no SigMF."""

    model_config = ConfigDict(defer_build=True)


class _Object(_Deferred):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    def unused_keys(self) -> list[str]:
        """Those of extensions. The other keys of the core only describe, as core:author does."""
        return [key for key in self.model_extra or () if not key.startswith("core:")]


class ElementPoint(_Object):
    #: In metres. None where the position is marked as unknown.
    point: tuple[_Metres, _Metres, _Metres] | None = None


class Global(_Object):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels", ge=1, le=MAX_PORTS)
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", ge=0)
    first_sample: _Index = Field(0, alias="core:offset")
    trailing_bytes: _Index = Field(0, alias="core:trailing_bytes")
    dataset: str | None = Field(None, alias="core:dataset")
    sha512: str | None = Field(None, alias="core:sha512")
    element_count: _Index | None = Field(None, alias="spatial:num_elements")
    channel_index: _Index | None = Field(None, alias="spatial:channel_index")

    @field_validator("sample_rate_hz", mode="wrap")
    @classmethod
    def _unknown_if_invalid(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """The samples can be used without it."""
        try:
            return handler(value)
        except ValidationError:
            return None


class CaptureFields(_Object):
    start: _Index = Field(0, alias="core:sample_start")
    global_index: _Index | None = Field(None, alias="core:global_index")
    header_bytes: _Index = Field(0, alias="core:header_bytes")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    datetime: Any = Field(None, alias="core:datetime")
    phase_offset_deg: float = Field(0, alias="spatial:phase_offset")
    geometry: list[ElementPoint] = Field([], alias="spatial:element_geometry")
    calibration: Any = Field(None, alias="spatial:calibration")


class AnnotationFields(_Object):
    start: float = Field(0, alias="core:sample_start")
    count: float | None = Field(None, alias="core:sample_count")
    low_hz: float | None = Field(None, alias="core:freq_lower_edge")
    high_hz: float | None = Field(None, alias="core:freq_upper_edge")


class Metadata(_Deferred):
    global_info: Global = Field(alias="global")
    captures: list[CaptureFields] = []
    #: Checked apart, since a fault in them is no reason to refuse the samples.
    annotations: Any = None


class ListedRecording(_Deferred):
    name: str
    #: The SHA-512 of its metadata file.
    hash: str | None = None


class Collection(_Object):
    recordings: list[ListedRecording] = Field(
        alias="core:streams", min_length=1, max_length=MAX_PORTS
    )
    geometry: list[ElementPoint] = Field([], alias="spatial:element_geometry")

    @field_validator("recordings", mode="before")
    @classmethod
    def _pairs_as_objects(cls, entries: Any) -> Any:
        """SigMF 1.0 lists each recording as [name, hash]."""
        if not isinstance(entries, list):
            return entries
        return [
            dict(zip(("name", "hash"), each, strict=False)) if isinstance(each, list) else each
            for each in entries
        ]


class CollectionFile(_Deferred):
    collection: Collection


_Model = TypeVar("_Model", bound=BaseModel)


def parse(model: type[_Model], member: Member, place: Path | str) -> _Model:
    if member.size > MAX_SETTINGS_BYTES:
        raise file_error(place, f"has over {MAX_SETTINGS_BYTES / 1e6:g} MB of metadata, the limit.")
    try:
        return model.model_validate(json.loads(decode(member.start(member.size))))
    except json.JSONDecodeError as error:
        raise file_error(place, f"is not valid JSON: {error.msg}. Mend it.", error.lineno) from None
    except RecursionError:
        raise file_error(place, "is not SigMF metadata. Save it again.") from None
    except ValidationError as error:
        key, problem = first_problem(error)
        raise file_error(place, f"{key}: {problem.rstrip('.')}. SigMF needs it.") from None
