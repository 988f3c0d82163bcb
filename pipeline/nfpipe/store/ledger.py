"""What an output folder remembers between commands.

The netCDF files carry their own fingerprints. The ledger only spares a command from opening them,
and remembers failures and which files nfpipe wrote. So losing it costs time, and no result.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict

from nfpipe.store.stamps import Stamp

#: Raised when entries gain a field, so that those without it are gathered again.
LAYOUT = 3


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class LedgerEntry(_Part):
    """One run, as of the files that its stamps describe."""

    #: The recipe of the cube, and the stamp and SHA-256 of its input files by path.
    recipe: str | None = None
    inputs: dict[str, tuple[Stamp | None, str]] = {}
    cube: Stamp | None = None
    #: The name and stamp of the patterns file that the cube needs.
    patterns: tuple[str, Stamp | None] | None = None
    #: The fingerprint of the settings, if the estimates belong to the cube.
    settings: str | None = None
    estimates: Stamp | None = None
    #: The stamp of each file of imported estimates, by its folder.
    imported: dict[str, Stamp | None] = {}
    #: The path of the calibration that applies, and the SHA-256 that the estimates were made with.
    calibration: tuple[str, str | None] | None = None
    #: The fingerprint of all that a report shows of this run. A copy of the folder has the same.
    shown: str = ""
    summary: str = ""
    #: The array and where its positions came from, in words.
    geometry: str = ""
    #: The version and the options that are not defaults, in words.
    made_with: str = ""
    ingest_notes: list[str] = []
    localize_notes: list[str] = []
    parameters: dict[str, str] = {}
    parameter_units: dict[str, str] = {}
    import_notes: list[str] = []
    rows: list[dict[str, Any]] = []
    failure: str | None = None
    #: Whether the failure spares the cube.
    cube_is_sound: bool = True

    @property
    def notes(self) -> list[str]:
        return self.ingest_notes + self.localize_notes + self.import_notes


class IngestRequest(_Part):
    """What the last ingest was asked to do."""

    path: str
    manifest: str | None
    settings: str


class Ledger(_Part):
    version: str = ""
    layout: int = 1
    request: IngestRequest | None = None
    runs: dict[str, LedgerEntry] = {}
    #: The fingerprints of the results that the report was written from, of its warnings that they
    #: may be stale, and of its options.
    reported: str | None = None
    reported_warnings: str | None = None
    report_options: str | None = None
    #: The names of the report's files within the folder. Layouts before 3 have their stamps here.
    report_files: dict[str, Stamp | None] = {}
    #: By name within the folder, the content hashes of what nfpipe wrote. Other content is a
    #: user's.
    written: dict[str, list[str]] = {}
