"""Recognises a file by its content. The extension counts only when the content is damaged."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nfpipe.errors import NfpipeError
from nfpipe.readers import anritsu, curves, fields, hdf5, matrices, navigator, sigmf
from nfpipe.readers.column_titles import CW_AXES, parse_title
from nfpipe.readers.field_hdf5 import read_field_hdf5
from nfpipe.readers.patterns import cst_table, feko, hfss, side_files
from nfpipe.readers.text import NON_NUMERIC, read_head
from nfpipe.readers.touchstone_header import option_words

# How many lines are examined to recognise a table. A judgement.
_HEAD_ROWS = 40


@dataclass(frozen=True)
class Format:
    #: touchstone, curves, field, snapshots, companion, patterns, cube, calibration, runs or
    #: unsupported.
    kind: str
    #: What it is. For an unsupported file, that is the reason.
    description: str


TOUCHSTONE = Format("touchstone", "Touchstone")
CURVES = Format("curves", "1D results")
FIELD_TEXT = Format("field", "field monitor")
FIELD_HDF5 = Format("field", "HDF5 field monitor")
SNAPSHOTS = Format("snapshots", "recorded snapshots")
HDF5_ARRAYS = Format("snapshots", "HDF5 arrays")
_BINARY = Format(
    "unsupported", "binary file; if it holds bare I and Q, give their type as snapshots.dtype"
)
_LONE_SAMPLES = Format("unsupported", f"SigMF samples with no {sigmf.META}")
#: What `snapshots.dtype` makes a recording.
MAYBE_BARE = (_BINARY, _LONE_SAMPLES)
COMPANION = Format("companion", "samples of the SigMF recording beside it")
CUBE = Format("cube", "nfpipe cube")
CALIBRATION = Format("calibration", "nfpipe calibration")
RUNS = Format("runs", "list of runs")
RUN_TABLE = Format("runs", "table of runs")
CST_SOURCE = Format("patterns", "CST Farfield Source")
CST_TABLE = Format("patterns", "CST far-field table")
HFSS_FAR_FIELD = Format("patterns", "HFSS far field")
FEKO_FAR_FIELD = Format("patterns", "FEKO far field")
SIDE_FILE = Format("patterns", "HFSS's list of far fields")
EMPTY = Format("unsupported", "empty file")
_FAR_FIELD_SUFFIXES = {".ffs": CST_SOURCE, ".ffd": HFSS_FAR_FIELD, ".ffe": FEKO_FAR_FIELD}
# Files that people keep beside their recordings, and that never hold bare samples.
_DOCUMENT_SUFFIXES = (
    ".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".heic", ".mp4", ".mov", ".pdf",
    ".doc", ".docx", ".xls", ".xlsx", ".ppt", ".pptx", ".odt", ".ods", ".zip", ".gz", ".xz", ".7z",
    ".tar", ".exe", ".dll", ".pyc", ".pkl", ".txt", ".csv", ".log", ".cst", ".aedt",
)  # fmt: skip
_OCTAVE_MARKS = (b"# Created by Octave", b"# name: ", b"Octave-1-")
_RUN_TABLE_NAME = re.compile(r"runs\.(csv|tsv|txt)", re.IGNORECASE)


def _unsupported(reason: str) -> Format:
    return Format("unsupported", reason)


def _has_option_line(head: str) -> bool:
    lines = re.findall(r'(?m)^[ \t"]*#.*', head)[:20]
    # A bare # also opens CST's curve files, so it proves nothing.
    return any(len(option_words(line) or ()) >= 2 for line in lines)


def _has_curve_title(head: str) -> bool:
    lines = head.split("\n", 200)[:200]
    titled = any(curves.AXIS_TITLE.match(line) for line in lines)
    has_rows = re.search(r"""(?m)^[\s"']*(?:[-+]?[.,]?\d|#?-{9})""", head)
    if curves.PASTED_MARK in head.lower() or (titled and has_rows):
        return True
    likely = (line for line in lines if re.search(f"freq|hz|{CW_AXES}", line, re.IGNORECASE))
    return any(parse_title(line) or anritsu.TITLE.match(line) for line in likely)


def _has_field_title(head: str) -> bool:
    """Coordinates alone are a list of positions."""
    title = fields.FIELD_TITLE.search(head)
    return bool(title and re.search(r"[a-z]{2}", re.sub(r"[\[(].*?[\])]", "", title[0]), re.I))


def _is_headerless(head: str) -> bool:
    """Rows of two or more numbers, perhaps under a line or two of remarks."""
    rows = [line for line in head.split("\n", _HEAD_ROWS)[:_HEAD_ROWS] if re.search(r"\w", line)]
    numeric = [
        line
        for line in rows
        if not NON_NUMERIC.search(line) and re.search(r"\d[\s;,\"]+[-+.]?\d", line)
    ]
    return len(numeric) >= max(1, len(rows) - 3, len(rows) / 2)


def _search(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE | re.MULTILINE).search


# The first that matches wins.
_TEXT_FORMATS: list[tuple[Callable[[str], object], Format]] = [
    (_has_option_line, TOUCHSTONE),
    (_search(r"\A\s*// ?CST Farfield"), CST_SOURCE),
    (lambda head: cst_table.TITLE.search(head, 0, 4000), CST_TABLE),
    (lambda head: feko.HEAD.search(head, 0, 4000), FEKO_FAR_FIELD),
    (lambda head: hfss.HEAD.search(head, 0, 4000), HFSS_FAR_FIELD),
    (lambda head: side_files.HEAD.search(head, 0, 4000), SIDE_FILE),
    (
        _search(r"^\W*theta\s*\[deg.*phi\s*\[deg"),
        _unsupported("far-field report; for patterns, export each port as .ffs, .ffd or .ffe"),
    ),
    (_search(r'\A\s*\{\s*"'), _unsupported("JSON project file, not an export")),
    (lambda head: navigator.RUN_TITLE.search(head, 0, 4000), RUNS),
    (_has_field_title, FIELD_TEXT),
    (fields.HFSS_TITLE.search, FIELD_TEXT),
    (
        _search(r'^.{0,40}(Vector|Scalar) data "'),
        _unsupported("HFSS field; export it in Cartesian coordinates"),
    ),
    (_has_curve_title, CURVES),
    (_is_headerless, CURVES),
    (_search(r"\A\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*\Z"), _unsupported("single number, a 0D result")),
]


def identify(path: Path) -> Format:
    try:
        data, head = read_head(path)
    except OSError as error:
        return _by_extension(path) or _unsupported(f"unreadable: {error.strerror}")
    suffix = path.suffix.lower()
    if suffix == sigmf.DATA:
        has_metadata = path.with_suffix(sigmf.META).is_file()
        return COMPANION if has_metadata else _LONE_SAMPLES
    if suffix == sigmf.COLLECTION and not sigmf.is_array_collection(path):
        return _unsupported("SigMF collection of whole arrays, each of which is a run")
    if data.startswith(hdf5.SIGNATURE):
        return _identify_hdf5(path)
    if matrices.reader_for(path, data):
        # MATLAB's figure files are .mat files inside.
        return _unsupported("MATLAB figure") if suffix == ".fig" else SNAPSHOTS
    if data.startswith(_OCTAVE_MARKS):
        return _unsupported("Octave's own format; save it with save -v7")
    if suffix == ".mat" and head is None:
        return _unsupported("damaged or unknown kind of .mat file; save it with save -v7")
    if head is None:
        is_document = suffix in _DOCUMENT_SUFFIXES
        other = _unsupported("binary file, not an ASCII export") if is_document else _BINARY
        return _by_extension(path) or other
    if not head.strip():
        return _by_extension(path) or EMPTY
    if suffix in (".toml", ".py", ".m", ".md", ".html", ".bas", ".mcr"):
        return _unsupported("script or notes")
    if suffix == ".ffd":
        # It may hold nothing but numbers.
        return HFSS_FAR_FIELD
    # Under another name, a table with a `run` column may be a log or an earlier report.
    if _RUN_TABLE_NAME.fullmatch(path.name) and not navigator.RUN_TITLE.search(head, 0, 4000):
        return RUN_TABLE
    found = next((format for matches, format in _TEXT_FORMATS if matches(head)), None)
    named = _by_extension(path)
    if found in (None, CURVES) and named and named != SNAPSHOTS:
        return CURVES if _has_curve_title(head) else named
    if not (found or named) and _looks_like_samples(data) and suffix not in _DOCUMENT_SUFFIXES:
        return _BINARY
    return found or named or _unsupported("text in no known export format")


def _looks_like_samples(data: bytes) -> bool:
    """Unsigned bytes lie about 128, where a code page has letters. So they can pass for text."""
    return data.decode(errors="replace").count("\N{REPLACEMENT CHARACTER}") > len(data) / 4


def _by_extension(path: Path) -> Format | None:
    """The format that the extension implies, so that a damaged export is reported, not skipped."""
    if re.fullmatch(r"\.([syz]\d+p|ts)", path.suffix.lower()):
        return TOUCHSTONE
    if path.suffix.lower() in _FAR_FIELD_SUFFIXES:
        return _FAR_FIELD_SUFFIXES[path.suffix.lower()]
    return SNAPSHOTS if path.suffix.lower() in (".npy", ".npz") else None


def _identify_hdf5(path: Path) -> Format:
    try:
        with hdf5.open_hdf5(path) as file:
            format_name, names = hdf5.text_attribute(file, "format"), list(file)
    except NfpipeError:
        return FIELD_HDF5
    if format_name == "nfpipe-cube":
        return CUBE
    if re.fullmatch(r"nfpipe-(\w+-)?calibration", format_name):
        return CALIBRATION
    if "Mesh line x" in names or "Position" in names:
        return FIELD_HDF5
    if names and not format_name.startswith("nfpipe"):
        return HDF5_ARRAYS
    return _unsupported("HDF5 file that is neither a field monitor, a recording nor a cube")


def read_field(path: Path) -> fields.Field:
    is_hdf5 = identify(path) == FIELD_HDF5
    return read_field_hdf5(path) if is_hdf5 else fields.read_field_text(path)
