"""The one place where bytes become text."""

import codecs
import locale
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nfpipe.errors import file_error
from nfpipe.limits import BINARY_IN_TEXT, MAX_LINE_BYTES, check_size

_HEAD_BYTES = 1 << 17
_CHUNK_BYTES = 1 << 18
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EAST_ASIAN_CODE_PAGES = ("gbk", "cp932", "cp949", "cp950")
_UNIT_SIGNS = "\N{DEGREE SIGN}\N{GREEK SMALL LETTER LAMDA}\N{GREEK SMALL LETTER MU}"
_LOOKALIKES = {
    "\ufeff": "",
    "\u200b": "",
    "\xa0": " ",
    "\u202f": " ",
    "\N{MINUS SIGN}": "-",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Such as #DIV/0!, which is a lost value and no comment.
SPREADSHEET_ERROR = r"#(?:[A-Z/0]+[!?]|N/A|###+[;,\t])"
# Marks a line as something other than a row of numbers.
NON_NUMERIC = re.compile(r"""[^0-9eE+\-.,;\s"'|]|---""")
# ASCII text in UTF-16 has a zero in every second byte and none between. The margins, for other
# characters, are judgements.
_UTF16_ZERO_FRACTION, _UTF16_STRAY_ZEROS = 0.4, 4
# A file that starts with more control characters than this is binary. A judgement.
_MAX_CONTROL_CHARACTERS = 2


class Chunk(NamedTuple):
    """Whole lines of a file."""

    text: str
    #: The number of the first line, from 1.
    line: int

    def after(self, offset: int) -> "Chunk":
        return Chunk(self.text[offset:], self.line + self.text.count("\n", 0, offset))


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if that is how a file that starts with `data` is written."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    has_zero_bytes = max(even, odd) > _UTF16_ZERO_FRACTION * len(data[:400])
    if encoding is None and has_zero_bytes and min(even, odd) < _UTF16_STRAY_ZEROS:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    return encoding


def _code_page(data: bytes) -> str:
    """Guess the code page from the signs of units after numbers; the numbers are always ASCII."""
    for name in _EAST_ASIAN_CODE_PAGES:
        signs = b"|".join(re.escape(sign.encode(name)) for sign in _UNIT_SIGNS)
        if re.search(rb"[\d.}(] ?(?:" + signs + b")", data):
            return name
    own = locale.getencoding()
    return own if own.startswith("cp") and own != "cp65001" else "cp1252"


def decode(data: bytes) -> str:
    """Text with plain line ends, from any encoding."""
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(encoding or _code_page(data), errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text.rstrip("\x1a")


def read_text(path: Path) -> str:
    return "".join(chunk.text for chunk in read_chunks(path))


def read_chunks(path: Path) -> Iterator[Chunk]:
    """A file as whole lines, a little at a time, so that its text is never all in memory."""
    check_size(path)
    line, is_blank = 1, True
    for data in _whole_lines(path):
        text = decode(data)
        if (at := text.find("\0")) >= 0:
            raise file_error(path, BINARY_IN_TEXT, line + text.count("\n", 0, at))
        is_blank = is_blank and (not text or text.isspace())
        if not is_blank:
            yield Chunk(text, line)
        line += text.count("\n")
    if is_blank:
        raise file_error(path, "is empty. Export it again.")


def _whole_lines(path: Path) -> Iterator[bytes]:
    """Chunks of whole lines, in UTF-8 or a code page.

    A short last chunk is joined to the one before, because one row is too little to guess a format.
    """
    with path.open("rb") as file:
        data = file.read(_CHUNK_BYTES)
        encoding = wide_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        buffer = b""
        while data:
            buffer += decoder.decode(data).encode() if decoder else data
            data = file.read(_CHUNK_BYTES)
            if len(data) < _CHUNK_BYTES:
                continue
            end = buffer.rfind(b"\n") + 1 or buffer.rstrip(b"\r").rfind(b"\r") + 1
            if b"\0" in buffer:
                end = len(buffer)
            if end:
                yield buffer[:end]
                buffer = buffer[end:]
            elif len(buffer) > MAX_LINE_BYTES:
                problem = f"has a line of over {MAX_LINE_BYTES / 1e6:g} MB, the limit. "
                raise file_error(path, problem + "Export it again.")
        yield buffer


def read_head(path: Path) -> tuple[bytes, str | None]:
    """The start of a file, as bytes and as text. The text is None for a binary file."""
    with path.open("rb") as file:
        data = file.read(_HEAD_BYTES)
    text = decode(data)
    return data, None if len(_CONTROL.findall(text, 0, 512)) > _MAX_CONTROL_CHARACTERS else text


def line_of(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def parse_parameters(line: str) -> dict[str, str]:
    """From CST's `Parameters = {a=1; b=2}`; empty for any other line."""
    match = re.search(r"parameters\s*=\s*\{(.*)\}", line, re.IGNORECASE)
    return assignments(match[1]) if match else {}


def assignments(text: str) -> dict[str, str]:
    """From `a=1; b=2`, or `a=1, b=2`."""
    parts = re.split(r";|,(?=\s*[A-Za-z_][\w ]*=)", text)
    pairs = (part.rpartition("=") for part in parts)
    return {name.strip(): decimal_point(value) for name, _, value in pairs if name.strip()}


def decimal_point(value: str) -> str:
    """A value that a solver wrote, with any decimal comma made a point."""
    return re.sub(r"^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", value.strip())
