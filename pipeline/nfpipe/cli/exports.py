"""The commands that help to get an export ready."""

import json
from pathlib import Path

import click

from nfpipe.cli import options
from nfpipe.cli.console import say
from nfpipe.errors import printable


@click.command()
@click.argument("path", type=options.PATH)
@options.together(options.manifest, options.json)
def inspect(path: Path, manifest: Path | None, as_json: bool) -> None:
    """Show what a file or folder holds, as nfpipe reads it."""
    from nfpipe.preparation import inspection

    facts = (
        inspection.describe_folder(path, manifest)
        if path.is_dir()
        else inspection.describe_file(path)
    )
    lines = (
        [json.dumps(facts, indent=1, allow_nan=False)]
        if as_json
        else map(printable, inspection.as_lines(facts))
    )
    click.echo("\n".join(lines))


@click.command()
@click.argument("path", type=options.PATH)
@click.option(
    "--force", is_flag=True, help="Replace a manifest that is already there, and keep a copy."
)
def init(path: Path, force: bool) -> None:
    """Write a commented manifest from what a folder holds."""
    from nfpipe.preparation.drafting import write_draft

    draft, kept = write_draft(path, force)
    if kept:
        say(f"Kept what was there as {kept}")
    say(f"Wrote {draft}. Settle its lines marked CHECK, then run nfpipe on it.")


@click.command()
@click.argument("directory", metavar="DIR", type=options.PATH)
def example(directory: Path) -> None:
    """Write the example export: the paper's array, from NEC-2."""
    from nfpipe.example import write_example

    write_example(directory)
    say(f"Wrote the example to {directory}. Next: nfpipe run {directory}")
