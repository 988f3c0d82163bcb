"""`estimator`: what a user's function may declare about itself."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar, get_args, overload

from nfpipe.errors import NfpipeError, suggestion
from nfpipe.estimators.contract import Need
from nfpipe.estimators.functions.adapter import DECLARATION, Declaration

Function = TypeVar("Function", bound=Callable[..., Any])


@overload
def estimator(function: Function, /) -> Function: ...
@overload
def estimator(**declared: Any) -> Callable[[Function], Function]: ...
def estimator(  # type: ignore[misc]
    function: Any = None,
    /,
    *,
    title: str | None = None,
    version: str | int = "1",
    needs: str | Iterable[str] = (),
    batch: bool = False,
    grid: bool = False,
    name: str | None = None,
) -> Any:
    """Declare more about your own estimator. A plain function needs no decorator.

    Parameters
    ----------
    function : callable
        It takes a `Scene`. It returns a dict with ``angle_deg`` and ``range_m``, each with one
        value for each source, or with ``position_m`` of shape ``(source, 3)``. It may add
        ``angle_std_deg``, ``range_std_m``, ``position_std_m`` and ``spectrum``.
    title : str, optional
        What tables and figures call it. The default is its name.
    version : str or int
        Change this to have stored estimates computed again. An edit of its own file does that too.
    needs : str or list of str
        ``"line"`` for a line array, and ``"s_matrix"`` for the array's own S-matrix.
    batch : bool
        Whether it takes many scenes at once. Its data and its results then have a scene axis.
    grid : bool
        Whether it passes ``refine=scene.refine`` to `Scene.peaks`, and so follows the options
        ``refine``, ``angle_step_deg`` and ``range_step``.
    name : str, optional
        What JSON and CSV call it. The default is the function's name.

    Returns
    -------
    callable
        The function itself.

    Examples
    --------
    >>> import numpy as np, nfpipe
    >>> @nfpipe.estimator(title="My MUSIC", batch=True)
    ... def music(scene):
    ...     noise = np.linalg.eigh(scene.covariance)[1][..., : -scene.sources]
    ...     return scene.peaks(lambda a: 1 / np.linalg.norm(a.conj() @ noise, axis=-1) ** 2)
    >>> round(nfpipe.localize(nfpipe.ingest("demo"), method=music).angle_deg.item(), 1)
    34.7
    """
    if function is None:
        declared = {"title": title, "version": version, "needs": needs, "name": name}
        return partial(estimator, **declared, batch=batch, grid=grid)
    if not callable(function):
        raise NfpipeError('give the title by its name, as in @nfpipe.estimator(title="Mine").')
    wanted = tuple(_need(each) for each in ([needs] if isinstance(needs, str) else needs))
    declaration = Declaration(name, title, str(version), wanted, batch, grid)
    try:
        setattr(function, DECLARATION, declaration)
    except AttributeError:
        # A bound method takes no attributes.
        setattr(function := partial(function), DECLARATION, declaration)
    return function


def _need(text: str) -> Any:
    need = str(text).lower().replace("-", "_")
    if need not in get_args(Need):
        raise NfpipeError(f"unknown need '{text}'. {suggestion(need, get_args(Need))}")
    return need
