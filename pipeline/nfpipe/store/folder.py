"""The output folder: where things go, who may write, and the record of each run.

The HDF5 files carry their own fingerprints. The record only spares a command from opening them,
and remembers failures, so losing it costs time and no result.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel

from nfpipe.errors import file_error
from nfpipe.store.atomic import PARTIAL_SUFFIX, write_atomic, writing
from nfpipe.store.stamps import Stamp, stamp_of

STATE_NAME = ".nfpipe-runs.json"


class LedgerEntry(BaseModel):
    """One run, as of the files that its stamps describe."""

    #: The recipe of the cube, and the stamp and SHA-256 of its input files by path.
    recipe: str | None = None
    inputs: dict[str, tuple[Stamp | None, str]] = {}
    cube: Stamp | None = None
    #: The fingerprint of the settings, if the estimates belong to the cube.
    settings: str | None = None
    estimates: Stamp | None = None
    summary: str = ""
    #: The version and the options that are not defaults, in words.
    made_with: str = ""
    ingest_notes: list[str] = []
    localize_notes: list[str] = []
    parameters: dict[str, str] = {}
    parameter_units: dict[str, str] = {}
    geometry_origin: str | None = None
    rows: list[dict[str, Any]] = []
    failure: str | None = None
    #: Whether the failure spares the cube.
    cube_is_sound: bool = True


class Request(BaseModel):
    """What the last ingest was asked to do."""

    path: str
    manifest: str | None
    settings: str


class State(BaseModel):
    version: str = ""
    request: Request | None = None
    runs: dict[str, LedgerEntry] = {}
    #: The fingerprint of the results that the report was written from, and of its options.
    reported: str | None = None
    report_options: str | None = None
    report_files: dict[str, Stamp | None] = {}


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    def cube(self, run: str) -> Path:
        return self.path / "cubes" / f"{run}.h5"

    def estimates(self, run: str) -> Path:
        return self.path / "estimates" / f"{run}.h5"

    def runs_with(self, kind: str) -> set[str]:
        return {path.stem for path in (self.path / kind).glob("*.h5") if path.name[0] != "."}

    def is_unchanged(self, run: str, record: LedgerEntry) -> bool:
        stamps = stamp_of(self.cube(run)), stamp_of(self.estimates(run))
        return record.cube is not None and (record.cube, record.estimates) == stamps

    def retire(self, path: Path) -> bool:
        """Move a result that is no longer current out of the way, without losing it."""
        if not path.exists():
            return False
        target = self.path / "stale" / path.relative_to(self.path)
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        return True

    def read_state(self) -> State:
        try:
            return State.model_validate(json.loads((self.path / STATE_NAME).read_bytes()))
        except (OSError, ValueError):
            return State()

    def write_state(self, state: State) -> None:
        # The json module, because file names need not be valid Unicode and pydantic insists.
        write_atomic(self.path / STATE_NAME, json.dumps(state, default=vars))

    @contextmanager
    def locked(self, on_wait: Callable[[str], None]) -> Iterator[None]:
        """One command at a time. The system frees the lock if its holder is killed."""
        if self.path.exists() and not self.path.is_dir():
            raise file_error(self.path, "is a file. Give --out a folder.")
        lock = FileLock(self.path / ".nfpipe-lock")
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                on_wait(f"another nfpipe command is using {self.path}; waiting for it to finish")
                lock.acquire()
        try:
            for pattern in (f".*{PARTIAL_SUFFIX}", f"*/.*{PARTIAL_SUFFIX}"):
                for leftover in self.path.glob(pattern):
                    with suppress(OSError):
                        leftover.unlink()
            yield
        finally:
            lock.release()
