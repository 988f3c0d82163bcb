"""TOML files that users write, checked against a model with errors that name the line."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from nfpipe.errors import NfpipeError, file_error, suggestion
from nfpipe.limits import MAX_SETTINGS_BYTES
from nfpipe.readers.text import decode, line_of
from nfpipe.schemas.arrays import first_problem

Model = TypeVar("Model", bound=BaseModel)

_CURLY_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_SPELLINGS = {"center": "centre"}


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    values: dict[str, Any]

    def error(self, key: str, problem: str) -> NfpipeError:
        """An error at a dotted key such as `sources[2].angle`."""
        return file_error(self.path, f"{key}: {problem}" if key else problem, self.line(key))

    def line(self, key: str) -> int | None:
        offset, line = 0, None
        for name, index in re.findall(r"([^.\[]+)(?:\[(\d+)\])?", key):
            pattern = re.compile(rf"^[ \t\[\"]*(?:\w+\.)?{re.escape(name)}\"?\s*[=\]]", re.I | re.M)
            matches = list(pattern.finditer(self.text, offset))
            if not matches:
                return None
            repeated = index and "[[" in matches[0][0]
            offset = matches[min(int(index), len(matches)) - 1 if repeated else 0].start()
            line = line_of(self.text, offset)
        return line


def read_toml(path: Path, model: type[BaseModel]) -> Document:
    """Parse a file and check its keys, which are taken in any letter case."""
    try:
        if path.stat().st_size > MAX_SETTINGS_BYTES:
            raise file_error(path, "is far too large for a settings file. Check the path.")
        text = decode(path.read_bytes())
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror}. Check the path.") from None
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        try:
            values = tomllib.loads(text.translate(_CURLY_QUOTES))
        except (tomllib.TOMLDecodeError, RecursionError):
            raise file_error(
                path,
                f"is not valid TOML: {error}. Write each setting once, as key = value, "
                'with quantities in quotes: frequency = "5 GHz".',
            ) from None
    document = Document(path, text, {})
    document.values.update(_checked_keys(values, model, "", document, model))
    return document


def _table_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_model, get_args(annotation))), None)


def _checked_keys(
    table: dict[str, Any],
    model: type[BaseModel],
    prefix: str,
    document: Document,
    top_level: type[BaseModel],
) -> dict[str, Any]:
    checked: dict[str, Any] = {}
    for key, value in table.items():
        name = _SPELLINGS.get(key.strip().lower(), key.strip().lower())
        if name in checked:
            raise document.error(prefix + key, "is set twice. Keep one.")
        if name not in model.model_fields:
            advice = _unknown_key_advice(name, model, top_level)
            raise document.error(prefix + key, f"unknown key. {advice}")
        annotation = model.model_fields[name].annotation
        if inner := _table_model(annotation):
            repeats = getattr(annotation, "__origin__", None) is list
            tables = value if repeats and isinstance(value, list) else [value]
            if not all(isinstance(each, dict) for each in tables):
                heading = f"[[{name}]]" if repeats else f"[{name}]"
                raise document.error(prefix + key, f"must be a table. Start it with {heading}.")
            tables = [
                _checked_keys(
                    each,
                    inner,
                    f"{prefix}{name}{f'[{k}]' if repeats else ''}.",
                    document,
                    top_level,
                )
                for k, each in enumerate(tables, 1)
            ]
            value = tables if repeats else tables[0]
        checked[name] = value
    return checked


def _unknown_key_advice(name: str, model: type[BaseModel], top_level: type[BaseModel]) -> str:
    for table, field in model.model_fields.items():
        inner = _table_model(field.annotation)
        if inner and name in inner.model_fields:
            return f"It belongs under [{table}]."
    if (field_above := top_level.model_fields.get(name)) and not _table_model(
        field_above.annotation
    ):
        return "Move it above the first [table]."
    return suggestion(name, model.model_fields)


def validate(
    model: type[Model], values: dict[str, Any], documents: list[Document], context: Any
) -> Model:
    """Validate values merged from `documents`, blaming the last one that sets a bad key."""
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        key, problem = first_problem(error)
    # A lone value that stands for a list of one has no index to speak of.
    if not isinstance(values.get(key.partition("[")[0], []), list):
        key = key.partition("[")[0]
    blamed = next((each for each in reversed(documents) if each.line(key)), documents[-1])
    raise blamed.error(key, problem.rstrip(".") + "." * (not problem.endswith("?")))
