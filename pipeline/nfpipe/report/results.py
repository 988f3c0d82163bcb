"""The results of an output folder, as every form of the report takes them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from nfpipe.errors import NfpipeError, listing, suggestion
from nfpipe.report.geometry import without_origin
from nfpipe.report.notes import pooled_notes
from nfpipe.report.offsets import disagreement_notes, offset_table
from nfpipe.report.position_table import position_table
from nfpipe.report.rows import Row, without_truth
from nfpipe.report.scene_table import scene_table
from nfpipe.report.summary_table import summary_table
from nfpipe.report.tables import Footnote, Table, grouped, line
from nfpipe.store.ledger import LedgerEntry
from nfpipe.store.stamps import fingerprint

# Up to this many runs, and runs times frequencies, each get their own table. More get a summary.
_MAX_TABULATED_RUNS, _MAX_TABULATED_SCENES = 3, 12
_MAX_GEOMETRIES = 3
# The rows of positions that the terminal and a paper get.
_MAX_POSITIONS = 100


@dataclass
class Results:
    records: dict[str, LedgerEntry]
    notes: list[str] = field(default_factory=list)
    #: Those notes that question whether the results are current.
    stale_warnings: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> list[Row]:
        return [row for record in self.records.values() for row in record.rows]

    @property
    def other_notes(self) -> list[str]:
        return [note for note in self.notes if note not in self.stale_warnings]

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
        return Results({run: record}, [*self.stale_warnings, *notes], self.stale_warnings)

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
        """For the terminal and a paper. The answer comes first."""
        if self.rows and self.is_tabulated:
            return self.scene_tables(self.rows) + self.offset_tables()
        positions = self.position_tables(_MAX_POSITIONS)
        if positions and not self.has_truth:
            return positions
        return [self.summary, *self.offset_tables(), *positions]

    @cached_property
    def has_truth(self) -> bool:
        """Whether any run that a summary counts has one."""
        return any("true_angle_deg" in row for row in self.judged_rows)

    def scene_tables(self, rows: list[Row]) -> list[Table]:
        """One for each run and frequency among `rows`."""
        return [
            self._with_geometry(scene_table(own), [run])
            for (run, _), own in grouped(rows, "run", "frequency_hz").items()
        ]

    def offset_tables(self) -> list[Table]:
        """One, if most good fits miss the truth."""
        return [table] if (table := offset_table(self.judged_rows)) else []

    def position_tables(self, most: int) -> list[Table]:
        """One, of up to `most` rows, if this is a campaign and some of its runs have no truth."""
        rows = [row for row in self.rows if "true_angle_deg" not in row]
        if len(self.records) == 1 or not rows:
            return []
        table = position_table(rows, most)
        empty = [name for name, each in self.records.items() if not (each.rows or each.failure)]
        if empty:
            table.footnotes.append(("Note:", f"No source was found in {listing(empty, 5)}."))
        return [self._with_geometry(table, {row["run"] for row in rows})]

    @cached_property
    def summary(self) -> Table:
        if not self.rows:
            counts = [[line(len(self.records) - len(self.failures), 0)]]
            table = Table("No source was found.", ["Runs", "Sources"], counts, label="summary")
            return self._with_geometry(table, self.records)
        table, runs = summary_table(self.judged_rows), self.calibration_runs
        if not self.offset_tables():
            table.footnotes += disagreement_notes(self.judged_rows)
        if runs and len(self.judged_rows) < len(self.rows):
            left_out = f"Left out, as {len(runs)} run(s) used to calibrate: {listing(runs, 5)}."
            table.footnotes.append(("Note:", left_out))
            table.printed_notes.append(("Note:", "The runs used to calibrate are left out."))
        elif runs:
            fact = (
                "Every run was used to calibrate"
                + ", so these errors are optimistic" * self.has_truth
            )
            table.footnotes.append(("Note:", f"{fact}. Judge the calibration on other runs."))
            table.printed_notes.append(("Note:", fact))
        if len(self.records) == 1:
            fact = "Each frequency was fitted alone."
            table.footnotes.append(("Note:", f"{fact} --wideband fits one position to all."))
            table.printed_notes.append(("Note:", fact))
        return self._with_geometry(table, self.records)

    def _with_geometry(self, table: Table, runs: Iterable[str]) -> Table:
        """With notes on the commonest geometries of `runs`, and on where each came from."""
        texts = [each.geometry for run in sorted(runs) if (each := self.records[run]).geometry]
        table.footnotes += _commonest(texts, " A run's own page has its own.")
        table.printed_notes += _commonest(map(without_origin, texts), "")
        return table


def _commonest(geometries: Iterable[str], advice: str) -> list[Footnote]:
    kinds = Counter(geometries)
    if len(kinds) < 2:
        return [("Geometry:", text) for text in kinds]
    texts = [f"In {count} run(s), {text}" for text, count in kinds.most_common(_MAX_GEOMETRIES)]
    if len(kinds) > len(texts):
        texts.append(f"There are {len(kinds) - len(texts)} more.{advice}")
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
