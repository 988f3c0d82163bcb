"""Keeps the ledger and the report files in step with the results, and loses no file of a user."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from nfpipe.errors import FileInUseError, listing
from nfpipe.store.atomic import as_bytes, remove, write_atomic
from nfpipe.store.folder import STALE, STATE_NAME, OutputFolder
from nfpipe.store.ledger import Ledger
from nfpipe.store.stamps import content_hash


@dataclass
class OutputWriter:
    """Changes to a locked output folder. A file that is open elsewhere stops none but its own."""

    folder: OutputFolder
    ledger: Ledger
    notify: Callable[[str], None]
    #: For a caller that only reads. Then nothing on the disk is changed.
    is_read_only: bool = False
    #: The files that are left out of date, with the reason.
    in_use: dict[Path, str] = field(default_factory=dict)
    #: The names of the user's files that were moved to `stale/`, and of those left out of date.
    moved: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)

    def save_ledger(self, unless_in_use: bool = False) -> None:
        path = self.folder.path / STATE_NAME
        if not (unless_in_use and path in self.in_use):
            self._try(path, partial(self.folder.write_ledger, self.ledger))

    def retire(self, *paths: Path) -> bool:
        """Move files to `stale/`. Returns whether they are all out of the way."""
        return self._try(paths[0], partial(self.folder.retire, *paths))

    def make_way(self, name: str) -> bool:
        """Before a file is replaced: retire it if it is a user's. Returns whether it may be."""
        if not self._is_changed_by_user(name):
            return True
        if has_moved := self.retire(self.folder.path / name):
            self.moved.append(name)
        return has_moved

    def report_is_current(self, options_key: str) -> bool:
        return self.ledger.report_options == options_key and all(
            (self.folder.path / name).exists() and not self._is_changed_by_user(name)
            for name in self.ledger.report_files
        )

    def publish_report(self, contents: Mapping[str, bytes | str], options_key: str) -> None:
        """Write files by their names within the folder. The key says what they were made with."""
        ledger, root = self.ledger, self.folder.path
        hashes = {
            name: content_hash(as_bytes(contents[name])) for name in contents if self.make_way(name)
        }
        # The hashes are recorded first, so that an interrupted report is still known to be ours.
        ledger.report_options = None
        ledger.report_files |= dict.fromkeys(hashes)
        for name, own in hashes.items():
            ledger.written[name] = [*ledger.written.get(name, []), own]
        self.save_ledger(unless_in_use=True)
        for name, own in hashes.items():
            if self._try(root / name, partial(write_atomic, root / name, contents[name])):
                ledger.written[name] = [own]
        if not any(root / name in self.in_use for name in contents):
            ledger.report_options = options_key
        self.save_ledger()

    def remove_outdated_report(self, results_key: str | None, warnings_key: str | None) -> None:
        """A report of other results, or without today's warnings, must not pass as current.

        A file that the user has changed stays where it is.
        """
        ledger, root = self.ledger, self.folder.path
        has_same_results = results_key is not None and ledger.reported == results_key
        if self.is_read_only or (has_same_results and ledger.reported_warnings == warnings_key):
            return
        for name in list(ledger.report_files):
            path = root / name
            # A figure shows no warnings, so it stays as long as the results do.
            if path in self.in_use or (has_same_results and name.startswith("figures/")):
                continue
            if path.resolve().is_relative_to(root.resolve()):
                if self._is_changed_by_user(name):
                    self.left.append(name)
                elif not self._try(path, partial(remove, path)):
                    continue
            del ledger.report_files[name]
            ledger.written.pop(name, None)
        is_gone = not any(root / name in self.in_use for name in ledger.report_files)
        ledger.reported = results_key if is_gone else None
        ledger.reported_warnings, ledger.report_options = warnings_key, None

    def tell_of_users_files(self) -> None:
        if self.moved:
            self.notify(
                f"moved {listing(self.moved, 5)} to {self.folder.path / STALE}, so that what was "
                "changed there, or was not on record as nfpipe's, is not overwritten"
            )
        if left := [name for name in self.left if name not in self.moved]:
            self.notify(f"left {listing(left, 5)} as you changed it, though it is now out of date")

    def _is_changed_by_user(self, name: str) -> bool:
        hashes = self.ledger.written.get(name, [])
        return self.folder.is_changed_by_user(self.folder.path / name, hashes)

    def _try(self, path: Path, change: Callable[[], object]) -> bool:
        if self.is_read_only:
            return False
        try:
            change()
        except FileInUseError as error:
            self.in_use[path] = str(error)
        else:
            self.in_use.pop(path, None)
        return path not in self.in_use
