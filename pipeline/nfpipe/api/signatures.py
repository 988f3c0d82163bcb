"""Shows the options of `nfpipe.options` as a function's own arguments, for `help` and editors."""

import inspect
import textwrap
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar, cast

from nfpipe.errors import NfpipeError
from nfpipe.options import Options

Function = TypeVar("Function", bound=Callable[..., Any])


def with_options(without: Collection[str] = ()) -> Callable[[Function], Function]:
    """For a function of `**options`, whose docstring has a line `**options` to be filled in."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() & set(without):
                raise NfpipeError(f"{function.__name__} does not take the option '{name}'.")
            return function(*arguments, **keywords)

        signature = inspect.signature(function)
        parameters = [each for each in signature.parameters.values() if each.name != "options"]
        described = ""
        for name, field in Options.model_fields.items():
            if name not in signature.parameters and name not in without:
                in_metres = Options.spelling(name).in_metres
                kind = inspect.Parameter.KEYWORD_ONLY
                parameters.append(inspect.Parameter(in_metres or name, kind, default=field.default))
                text = f"{field.description}{' Bare numbers are metres.' * bool(in_metres)}"
                described += f"{in_metres or name}\n"
                described += textwrap.indent(textwrap.fill(text, 88), 4 * " ") + "\n"
        checked.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        checked.__doc__ = (inspect.getdoc(function) or "").replace("**options\n", described)
        return cast(Function, checked)

    return decorate
