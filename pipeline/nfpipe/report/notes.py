"""A campaign's warnings, pooled so that hundreds of runs do not swamp a report."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
# Up to this many wordings of one warning are all shown, for a campaign and for one run.
_MAX_VARIANTS, _MAX_VARIANTS_OF_A_RUN = 3, 8


def pooled_notes(notes_by_run: Mapping[str, Iterable[str]]) -> list[str]:
    """Each warning once, with the runs that gave it. Many that differ only in numbers count as one.

    So do those that differ only in the name of their run.
    """
    kinds: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for run, notes in notes_by_run.items():
        for note in dict.fromkeys(notes):
            general = re.sub(rf"\b{re.escape(run)}\b", "0", note) if run in note else note
            kinds[_NUMBER.sub("0", general)].setdefault(note, []).append(run)

    is_campaign = len(notes_by_run) > 1
    lines = []
    for variants in kinds.values():
        if len(variants) <= (_MAX_VARIANTS if is_campaign else _MAX_VARIANTS_OF_A_RUN):
            lines += [f"{_who(runs)}: " * is_campaign + note for note, runs in variants.items()]
            continue
        note, (first, *_) = next(iter(variants.items()))
        runs = list(dict.fromkeys(run for own in variants.values() for run in own))
        lines.append(
            f"{_who(runs)}, with numbers that vary. In {first}: {note}"
            if len(runs) > 1
            else f"{first}: " * is_campaign + f"{note} ({len(variants) - 1:,} more like it)"
        )
    return lines


def _who(runs: list[str]) -> str:
    return runs[0] if len(runs) == 1 else f"{len(runs)} runs"
