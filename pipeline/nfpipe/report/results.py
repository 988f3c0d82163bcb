"""The results of an output folder, as every form of the report takes them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from nfpipe.errors import NfpipeError, listing, suggestion
from nfpipe.report.notes import pooled_notes
from nfpipe.report.rows import Row, without_truth
from nfpipe.report.scene_table import scene_table
from nfpipe.report.summary_table import summary_table
from nfpipe.report.tables import Footnote, Table, grouped, line
from nfpipe.store.ledger import LedgerEntry
from nfpipe.store.stamps import fingerprint

# Up to this many runs, and runs times frequencies, each get their own table. More get a summary.
_MAX_TABULATED_RUNS, _MAX_TABULATED_SCENES = 3, 12
_MAX_GEOMETRIES = 3


@dataclass
class Results:
    records: dict[str, LedgerEntry]
    notes: list[str] = field(default_factory=list)
    #: Those notes that question whether the results are current.
    stale_warnings: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> list[Row]:
        return [row for record in self.records.values() for row in record.rows]

    @cached_property
    def failures(self) -> dict[str, str]:
        return {name: record.failure for name, record in self.records.items() if record.failure}

    @cached_property
    def swept(self) -> list[str]:
        """The parameters that differ between runs."""
        values: dict[str, set[str]] = defaultdict(set)
        for record in self.records.values():
            for name, value in record.parameters.items():
                values[name].add(value)
        return [name for name, seen in values.items() if len(seen) > 1]

    def fingerprint(self) -> str:
        return fingerprint(
            [(name, each.shown, each.failure) for name, each in self.records.items()]
        )

    def only(self, run: str) -> "Results":
        if run not in self.records:
            raise NfpipeError(f"there is no run '{run}'. {suggestion(run, self.records)}")
        record = self.records[run]
        if record.failure:
            raise NfpipeError(record.failure)
        notes = pooled_notes({run: record.notes})
        return Results({run: record}, [*self.stale_warnings, *notes])

    def without_truth(self) -> "Results":
        records = {
            name: each.model_copy(update={"rows": without_truth(each.rows)})
            for name, each in self.records.items()
        }
        return replace(self, records=records)

    def flat_rows(self) -> list[Row]:
        """Rows with one plain value in each column, and a column for each swept parameter."""
        taken = {key for record in self.records.values() for row in record.rows[:1] for key in row}
        columns = {name: f"parameter_{name}" if name in taken else name for name in self.swept}
        flat = []
        for record in self.records.values():
            swept = {
                column: _number_or_text(record.parameters.get(name))
                for name, column in columns.items()
            }
            flat += [{**row, "flags": ",".join(row["flags"]), **swept} for row in record.rows]
        return flat

    def parameter_title(self, name: str) -> str:
        """With the unit that the manifest gives it, if every run agrees on that."""
        given = {record.parameter_units.get(name) for record in self.records.values()} - {None}
        return f"{name} ({given.pop()})" if len(given) == 1 else name

    @cached_property
    def calibration_runs(self) -> list[str]:
        """Those that the calibration was learnt from."""
        return [
            name
            for name, record in self.records.items()
            if record.rows and record.rows[0].get("used_to_calibrate")
        ]

    @cached_property
    def judged_rows(self) -> list[Row]:
        """What summaries count: all but the calibration's own runs, unless there are no others."""
        return [row for row in self.rows if not row.get("used_to_calibrate")] or self.rows

    @cached_property
    def is_tabulated(self) -> bool:
        """Whether there are few enough runs and frequencies for each to have a table."""
        return (
            len(self.records) <= _MAX_TABULATED_RUNS
            and len(grouped(self.rows, "run", "frequency_hz")) <= _MAX_TABULATED_SCENES
        )

    def tables(self) -> list[Table]:
        return self.scene_tables(self.rows) if self.rows and self.is_tabulated else [self.summary]

    def scene_tables(self, rows: list[Row]) -> list[Table]:
        """One for each run and frequency among `rows`."""
        return [
            scene_table(own, self.geometry_footnotes([run]))
            for (run, _), own in grouped(rows, "run", "frequency_hz").items()
        ]

    @cached_property
    def summary(self) -> Table:
        if not self.rows:
            counts = [[line(len(self.records) - len(self.failures), 0)]]
            geometry = self.geometry_footnotes(self.records)
            return Table("No source was found.", ["Runs", "Sources"], counts, geometry)
        runs, notes = self.calibration_runs, []
        if runs and len(self.judged_rows) < len(self.rows):
            notes.append(f"Left out, as {len(runs)} run(s) used to calibrate: {listing(runs, 5)}.")
        elif runs:
            notes.append(
                "Every run was used to calibrate, so these errors are optimistic. "
                "Judge the calibration on other runs."
            )
        if len(self.records) == 1:
            notes.append("Each frequency was fitted alone. --wideband fits one position to all.")
        footnotes = [("Note:", note) for note in notes]
        return summary_table(self.judged_rows, footnotes + self.geometry_footnotes(self.records))

    def geometry_footnotes(self, runs: Iterable[str]) -> list[Footnote]:
        """The commonest geometries of `runs`, each with where it came from."""
        kinds = Counter(self.records[run].geometry for run in runs if self.records[run].geometry)
        if len(kinds) < 2:
            return [("Geometry:", text) for text in kinds]
        texts = [f"In {count} run(s), {text}" for text, count in kinds.most_common(_MAX_GEOMETRIES)]
        if len(kinds) > len(texts):
            texts.append(f"There are {len(kinds) - len(texts)} more. A run's own page has its own.")
        return [("Geometry:", text) for text in texts]


def _number_or_text(value: str | None) -> float | str | None:
    try:
        return (
            float(value)
            if value and abs(float(value)) < float("inf") and "_" not in value
            else value
        )
    except ValueError:
        return value
