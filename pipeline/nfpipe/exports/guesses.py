"""The guesses in a drafted manifest. Each is marked by a comment until someone confirms it."""

import re
from collections.abc import Iterator, Sequence

from nfpipe.exports.manifests import manifest_that_sets
from nfpipe.readers.toml import Document

#: A drafted spacing's comment gives its reason, which shows later whether it was corrected.
BY_PARAMETER = "the export's parameter {},"
BY_S_MATRIX = "the S-matrix suggests {} wavelengths"
_HEADING = re.compile(r"\s*\[+\s*(\w+)\s*\]")
_MARKED = re.compile(r"\s*(\w+)\s*=\s*(.*?)\s*#\s*CHECK\b(.*)")


def unconfirmed(documents: Sequence[Document]) -> dict[str, str]:
    """A description of each guess in force that is still marked, by key such as `array.spacing`."""
    return {
        key: f"{key}{f' = {value}' * (1 < len(value) < 24)} ({document.path.name}, line {line})"
        for document in documents
        if "CHECK" in document.text
        for key, value, line in _marked(document.text)
        if manifest_that_sets(documents, "sources" if key.startswith("sources.") else key)
        is document
    }


def _marked(text: str) -> Iterator[tuple[str, str, int]]:
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _HEADING.match(line):
            table = f"{heading[1].lower()}."
        elif (match := _MARKED.match(line)) and not _is_corrected(*match.groups()):
            yield table + match[1].lower(), match[2], number


def _is_corrected(key: str, value: str, comment: str) -> bool:
    """Whether a spacing is no longer the one that its comment speaks of."""
    if key != "spacing":
        return False
    if parameter := re.search(BY_PARAMETER.format(r"(\S+?)"), comment):
        return f"{{{parameter[1]}}}" not in value
    suggested = re.search(BY_S_MATRIX.format(r"([\d.]+)"), comment)
    return value != f'"{suggested[1] if suggested else 0.5} lambda"'
