"""The embedded example export. NEC-2 computed it; only its layout is CST's."""

from importlib.resources import files
from pathlib import Path

from nfpipe.store.atomic import write_new


def write_example(directory: Path) -> None:
    for source in sorted((files(__name__) / "table3").iterdir(), key=lambda each: each.name):
        write_new(directory / source.name, source.read_bytes())
