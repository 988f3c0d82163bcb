"""Options that several commands share."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from nfpipe.estimators.registry import BUILT_IN

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path)
_CHOICES = {"method": f"One of {', '.join(BUILT_IN)}."}


def together(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def out(default: str = "nfpipe_out") -> Decorator:
    return click.option(
        "--out",
        type=PATH,
        default=default,
        show_default=True,
        metavar="DIR",
        help="The output folder.",
    )


executor = together(
    click.option(
        "--jobs",
        "-j",
        type=int,
        metavar="N",
        help="Local processes, or -1 for all cores. Default: all cores, if there is enough work.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler."),
)
common = together(
    out(), click.option("--force", is_flag=True, help="Redo everything, changed or not."), executor
)
manifest = click.option(
    "--manifest", type=PATH, metavar="FILE", help="Use this in place of the export's nfpipe.toml."
)
json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class LazyFlags(click.Command):
    """A command whose flags for a stage's options are made only when it is used.

    They come from pydantic models, which `nfpipe --help` should not wait for.
    """

    _params: list[click.Parameter]

    @property
    def params(self) -> list[click.Parameter]:
        self._params = [flag for each in self._params for flag in _expanded(each)]
        return self._params

    @params.setter
    def params(self, parameters: list[click.Parameter]) -> None:
        self._params = parameters


class _Placeholder(click.Option):
    """Stands for the flags of the model that its `metavar` names."""


def _expanded(parameter: click.Parameter) -> Iterator[click.Parameter]:
    if not isinstance(parameter, _Placeholder):
        yield parameter
        return
    from nfpipe import options

    model = getattr(options, str(parameter.metavar))
    for name, field in model.model_fields.items():
        spelling = model.spelling(name)
        if spelling.flag is None:
            continue
        sentences = [_CHOICES.get(name), field.description, "Repeatable." * spelling.is_repeatable]
        kind: dict[str, Any] = {"is_flag": True}
        if field.annotation is not bool:
            kind = {"metavar": spelling.values, "nargs": len(spelling.values.split())}
            kind["multiple"] = spelling.is_repeatable
        flag = spelling.flag or f"--{name.replace('_', '-')}"
        yield click.Option([flag, name], help=" ".join(filter(None, sentences)), **kind)


# For a command of class `LazyFlags`. The models validate what is typed.
ingesting = together(
    manifest, click.option("--ingesting", cls=_Placeholder, metavar="IngestOptions")
)
localizing = click.option("--localizing", cls=_Placeholder, metavar="Options")
style = click.option(
    "--style",
    metavar="FILE",
    help="Draw the figures in this .mplstyle file's style, or in one of matplotlib's, by name.",
)
reporting = together(
    click.option(
        "--pdf",
        is_flag=True,
        help="Also write each panel as a PDF, one column wide, with its numbers as CSV.",
    ),
    click.option("--no-html", is_flag=True, help="Skip report.html and the time its plots take."),
    style,
)
