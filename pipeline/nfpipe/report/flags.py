"""What a table says of its flags: the meaning of each, and advice where it fits the case."""

from collections.abc import Sequence
from string import ascii_lowercase

from nfpipe.estimators.registry import BUILT_IN, PRIMARY, built_in
from nfpipe.report.rows import Row
from nfpipe.report.tables import Footnote, grouped
from nfpipe.vocabulary import FLAG_ADVICE, FLAG_MEANINGS

# A crude model raises these on sound data. They blame the data only if the primary method agrees.
_OF_CRUDE_MODELS = ("poor_fit", "range_at_limit", "at_search_limit")


def flag_marks(rows: Sequence[Row]) -> dict[str, str]:
    """A letter for each flag that was raised."""
    raised = {flag for row in rows for flag in row["flags"]}
    flags = [flag for flag in FLAG_MEANINGS if flag in raised]
    return dict(zip(flags, ascii_lowercase, strict=False))


def marks_of(row: Row, marks: dict[str, str]) -> str:
    return " ".join(marks[flag] for flag in row.get("flags", []) if flag in marks)


def flag_footnotes(rows: Sequence[Row], marks: dict[str, str]) -> list[Footnote]:
    """`rows` hold the primary method's estimates too, even if the table does not show them."""
    return [
        (mark, f"{flag}: {FLAG_MEANINGS[flag]} {_advice(flag, rows)}".rstrip())
        for flag, mark in marks.items()
    ]


def printed_flag_notes(marks: dict[str, str]) -> list[Footnote]:
    """For a paper: no advice, and no names from the program."""
    return [(mark, FLAG_MEANINGS[flag]) for flag, mark in marks.items()]


def _advice(flag: str, rows: Sequence[Row]) -> str:
    usual = FLAG_ADVICE.get(flag, "")
    if flag not in _OF_CRUDE_MODELS:
        return usual
    scenes = grouped(rows, "run", "frequency_hz").values()
    flagged = [own for own in scenes if any(flag in row["flags"] for row in own)]
    primary = [[row for row in own if row["method"] == PRIMARY] for own in flagged]
    if not any(primary):
        names = {row["method"] for own in flagged for row in own if flag in row["flags"]}
        # A method that ranges by delay fits the primary method's own model.
        if all(name in BUILT_IN and built_in(name).ranges_by_delay for name in names):
            return usual
        return (
            f"{usual} The method's model may{' also' * bool(usual)} be too simple for this array. "
            f"--method {PRIMARY} tells whether it is."
        ).lstrip()
    sound = [own[0] for own in primary if own and all(_is_sound(row, flag) for row in own)]
    if not sound:
        return usual
    is_always = len(sound) == len(flagged)
    where = "" if is_always else f" in {len(sound):,} of these {len(flagged):,} cases"
    return (
        f"{sound[0]['method_title']} fits the same data without this flag{where}, so the likely "
        f"cause{' there' * (not is_always)} is the flagged method or its simpler model."
    ) + f" Elsewhere: {usual}" * bool(usual and not is_always)


def _is_sound(row: Row, flag: str) -> bool:
    return row["angle_deg"] is not None and not {flag, "poor_fit"} & set(row["flags"])
