"""A cube on disk: its own file, and the patterns that it shares with the campaign's others."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from nfpipe.errors import NfpipeError, file_error
from nfpipe.schemas.cube import Cube
from nfpipe.schemas.patterns import Patterns
from nfpipe.store import netcdf
from nfpipe.store.folder import STALE, OutputFolder
from nfpipe.store.stamps import Stamp, stamp_of


def patterns_path(cube_path: Path, sha256: str) -> Path:
    return OutputFolder(cube_path.absolute().parent.parent).patterns(sha256[:16])


def save_cube(path: Path, cube: Cube) -> str:
    """Returns the `content_hash` of the cube's own file."""
    if cube.patterns:
        try:
            _patterns_of(path, cube.patterns.sha256)
        except NfpipeError:
            own = patterns_path(path, cube.patterns.sha256)
            OutputFolder(own.parent.parent).retire(own)
            netcdf.save(own, cube.patterns)
    return netcdf.save(path, cube.model_copy(update={"patterns": None}))


def load_cube(path: Path, if_no_patterns: Callable[[str], None] | None = None) -> Cube:
    """Lost or damaged patterns are an error, unless `if_no_patterns` is there to be told."""
    cube = netcdf.load(path, Cube)
    if cube.patterns_sha256 is None:
        return cube
    try:
        return cube.model_copy(update={"patterns": _patterns_of(path, cube.patterns_sha256)})
    except NfpipeError as error:
        if if_no_patterns is None:
            raise
        if_no_patterns(f"{error} The cube is read without its patterns.")
        return cube


def _patterns_of(cube_path: Path, sha256: str) -> Patterns:
    path = patterns_path(cube_path, sha256)
    if not path.is_file() and path.parent.parent.name == STALE:
        # A retired cube's patterns stay in place while other cubes use them.
        path = patterns_path(cube_path.absolute().parent, sha256)
    if not path.is_file():
        raise file_error(
            cube_path,
            f"needs its patterns, {path}. Keep the patterns folder beside the cubes folder, "
            "or run 'nfpipe ingest' again.",
        )
    patterns = _load(path, stamp_of(path))
    if patterns.sha256 != sha256:
        raise file_error(path, f"is not what {cube_path.name} was made with. Ingest again.")
    return patterns


@lru_cache(maxsize=2)
def _load(path: Path, stamp: Stamp | None) -> Patterns:
    return netcdf.load(path, Patterns)
