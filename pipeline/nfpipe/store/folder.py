"""The output folder: where things go, and where they go when they are no longer current."""

import filecmp
import itertools
import json
import re
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from nfpipe._version import __version__
from nfpipe.errors import file_error
from nfpipe.store.atomic import PARTIAL_SUFFIX, move, write_atomic
from nfpipe.store.ledger import LAYOUT, Ledger, LedgerEntry
from nfpipe.store.locking import lock
from nfpipe.store.stamps import Stamp, content_hash, stamp_of

STATE_NAME = ".nfpipe-runs.json"
STALE, IMPORTED = "stale", "imported"
# Without a lock, a younger partial file may be one that another command is writing.
_ABANDONED_AFTER_S = 3600


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    def cube(self, run: str) -> Path:
        return self.path / "cubes" / f"{run}.h5"

    def estimates(self, run: str) -> Path:
        return self.path / "estimates" / f"{run}.h5"

    def patterns(self, name: str) -> Path:
        return self.path / "patterns" / f"{name}.h5"

    def imported(self, method: str, run: str) -> Path:
        return self.path / IMPORTED / safe_name(method) / f"{run}.h5"

    def all_imported(self, run: str) -> list[Path]:
        """The files of a run's imported estimates, one for each method."""
        folders = sorted((self.path / IMPORTED).glob("*/"))
        return [path for folder in folders if (path := folder / f"{run}.h5").is_file()]

    def imported_stamps(self, run: str) -> dict[str, Stamp | None]:
        return {path.parent.name: stamp_of(path) for path in self.all_imported(run)}

    def names_in(self, kind: str) -> set[str]:
        """Of the files in `cubes`, `estimates` or `patterns`."""
        return {path.stem for path in (self.path / kind).glob("*.h5") if path.name[0] != "."}

    def is_unchanged(self, run: str, entry: LedgerEntry) -> bool:
        if entry.patterns and stamp_of(self.patterns(entry.patterns[0])) != entry.patterns[1]:
            return False
        if entry.imported != self.imported_stamps(run):
            return False
        stamps = stamp_of(self.cube(run)), stamp_of(self.estimates(run))
        return entry.cube is not None and (entry.cube, entry.estimates) == stamps

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def is_changed_by_user(self, path: Path, hashes: Collection[str]) -> bool:
        """Whether a file is there, with other content than the `hashes` that nfpipe wrote."""
        try:
            return content_hash(path.read_bytes()) not in hashes
        except OSError:
            return path.exists()

    def retire(self, *paths: Path) -> bool:
        """Move results that are no longer current to `stale/`. Returns whether there were any.

        Those that were there under the same names stay too: they all get one number, as in
        `report~1.csv`. No run's name holds a tilde.
        """
        targets = {
            path: self.path / STALE / path.relative_to(self.path) for path in paths if path.exists()
        }
        taken = [target for target in targets.values() if target.exists()]
        if not all(_is_same(path, target) for path, target in targets.items() if target in taken):
            for number in itertools.count(1):
                numbered = {each: each.with_stem(f"{each.stem}~{number}") for each in taken}
                if not any(each.exists() for each in numbered.values()):
                    break
            targets = numbered | targets
        for path, target in targets.items():
            move(path, target)
        return bool(targets)

    def read_ledger(self) -> Ledger:
        try:
            ledger = Ledger.model_validate(json.loads((self.path / STATE_NAME).read_bytes()))
        except (OSError, ValueError):
            ledger = Ledger()
        if ledger.layout < 3:
            self._hash_stamped_files(ledger)
        if (ledger.version, ledger.layout) != (__version__, LAYOUT):
            ledger.version, ledger.layout, ledger.report_options = __version__, LAYOUT, None
            for entry in ledger.runs.values():
                entry.cube = None
        return ledger

    def _hash_stamped_files(self, ledger: Ledger) -> None:
        """Earlier releases knew their files by stamps. Those that still match are nfpipe's."""
        stamps = {self.path / name: stamp for name, stamp in ledger.report_files.items()}
        for run, entry in ledger.runs.items():
            stamps |= {self.cube(run): entry.cube, self.estimates(run): entry.estimates}
        for path, stamp in stamps.items():
            with suppress(OSError, ValueError):
                if stamp and stamp_of(path) == stamp:
                    ledger.written[self.name_of(path)] = [content_hash(path.read_bytes())]

    def write_ledger(self, ledger: Ledger) -> None:
        # The json module, because file names need not be valid Unicode and pydantic insists.
        write_atomic(self.path / STATE_NAME, json.dumps(ledger, default=vars))

    @contextmanager
    def locked(self, notify: Callable[[str], None]) -> Iterator[None]:
        """One command at a time. It starts by removing what a killed one left half written."""
        if self.path.exists() and not self.path.is_dir():
            raise file_error(self.path, "is a file. Give --out a folder.")
        with lock(self.path, notify) as is_alone:
            for pattern in (f".*{PARTIAL_SUFFIX}", f"*/.*{PARTIAL_SUFFIX}"):
                for leftover in self.path.glob(pattern):
                    with suppress(OSError):
                        if is_alone or time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER_S:
                            leftover.unlink()
            yield


def safe_name(text: str) -> str:
    """A user's text as part of a file name. Different texts stay different on any file system."""
    plain = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:80]
    is_device = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", plain)
    if plain == text and not is_device:
        return text
    return f"{plain}-{content_hash(text.encode(errors='replace'))[:6]}"


def _is_same(path: Path, other: Path) -> bool:
    filecmp.clear_cache()
    try:
        return filecmp.cmp(path, other, shallow=False)
    except OSError:
        return False
