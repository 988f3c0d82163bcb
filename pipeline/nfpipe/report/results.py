"""The results of an output folder, as every form of the report takes them."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property

from nfpipe.errors import NfpipeError, suggestion
from nfpipe.report import tables
from nfpipe.report.scoring import Row, without_truth
from nfpipe.store.folder import LedgerEntry
from nfpipe.store.stamps import fingerprint

# Up to this many runs each get their own table; more get a summary.
MAX_TABULATED_RUNS = 3


@dataclass
class Results:
    records: dict[str, LedgerEntry]
    notes: list[str] = field(default_factory=list)
    #: Those notes that question whether the results are current.
    doubts: list[str] = field(default_factory=list)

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
        runs = [
            (name, each.cube, each.estimates, each.failure) for name, each in self.records.items()
        ]
        return fingerprint(runs, self.doubts)

    def only(self, run: str) -> "Results":
        if run not in self.records:
            raise NfpipeError(f"there is no run '{run}'. {suggestion(run, self.records)}")
        record = self.records[run]
        if record.failure:
            raise NfpipeError(record.failure)
        return Results({run: record}, [*self.doubts, *record.ingest_notes, *record.localize_notes])

    def without_truth(self) -> "Results":
        records = {
            name: each.model_copy(update={"rows": without_truth(each.rows)})
            for name, each in self.records.items()
        }
        return replace(self, records=records)

    def flat_rows(self) -> list[Row]:
        """Rows with one plain value in each column, and a column for each swept parameter."""
        taken = {key for row in self.rows for key in row}
        columns = {name: f"parameter_{name}" if name in taken else name for name in self.swept}
        return [
            row
            | {"flags": ",".join(row["flags"])}
            | {
                column: _number_or_text(record.parameters.get(name))
                for name, column in columns.items()
            }
            for record in self.records.values()
            for row in record.rows
        ]

    def tables(self) -> list[tables.Table]:
        if len(self.records) <= MAX_TABULATED_RUNS:
            return tables.scene_tables(self.rows)
        return [tables.summary_table(self.rows)] if self.rows else []


def _number_or_text(value: str | None) -> float | str | None:
    try:
        return (
            float(value)
            if value and abs(float(value)) < float("inf") and "_" not in value
            else value
        )
    except ValueError:
        return value
