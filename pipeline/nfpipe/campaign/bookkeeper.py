"""Keeps the ledger and the report files in step with the results, and loses no file of a user."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from nfpipe.errors import FileInUseError
from nfpipe.store.atomic import remove, write_atomic
from nfpipe.store.folder import STALE, STATE_NAME, OutputFolder
from nfpipe.store.ledger import Ledger
from nfpipe.store.stamps import stamp_of


@dataclass
class Bookkeeper:
    """Changes to a locked output folder. A file that is open elsewhere stops none but its own."""

    folder: OutputFolder
    ledger: Ledger
    notify: Callable[[str], None]
    #: The files that are left out of date, with the reason.
    in_use: dict[Path, str] = field(default_factory=dict)

    def save_ledger(self, unless_in_use: bool = False) -> None:
        path = self.folder.path / STATE_NAME
        if not (unless_in_use and path in self.in_use):
            self._try(path, partial(self.folder.write_ledger, self.ledger))

    def retire(self, *paths: Path) -> bool:
        """Returns whether they are all out of the way."""
        return self._try(paths[0], partial(self.folder.retire, *paths))

    def report_is_current(self, results_key: str, options_key: str) -> bool:
        ledger = self.ledger
        return (ledger.reported, ledger.report_options) == (results_key, options_key) and all(
            stamp_of(self.folder.path / name) == stamp
            for name, stamp in ledger.report_files.items()
        )

    def publish_report(
        self, contents: Mapping[str, bytes | str], results_key: str, options_key: str
    ) -> None:
        """Write files by their names within the folder. The keys say what they were made from."""
        ledger, root = self.ledger, self.folder.path
        ours = [name for name in contents if name in ledger.report_files or self._make_way(name)]
        # The names are recorded first, so that an interrupted report is still known to be ours.
        ledger.reported, ledger.report_options = results_key, None
        ledger.report_files |= dict.fromkeys(ours)
        self.save_ledger(unless_in_use=True)
        for name in ours:
            if self._try(root / name, partial(write_atomic, root / name, contents[name])):
                ledger.report_files[name] = stamp_of(root / name)
        ledger.report_options = options_key if len(ours) == len(contents) else None
        self.save_ledger()

    def remove_report(self) -> None:
        """A report of other results must not pass as current."""
        root, left = self.folder.path, []
        for name in self.ledger.report_files:
            path = root / name
            if path in self.in_use or (
                path.resolve().is_relative_to(root.resolve())
                and not self._try(path, partial(remove, path))
            ):
                left.append(name)
        self.ledger.reported, self.ledger.report_files = None, dict.fromkeys(left)

    def _make_way(self, name: str) -> bool:
        if not (path := self.folder.path / name).exists():
            return True
        if has_moved := self.retire(path):
            stale = self.folder.path / STALE
            self.notify(f"{name} was not on record as nfpipe's, so it moved to {stale}")
        return has_moved

    def _try(self, path: Path, change: Callable[[], object]) -> bool:
        try:
            change()
        except FileInUseError as error:
            self.in_use[path] = str(error)
        else:
            self.in_use.pop(path, None)
        return path not in self.in_use
