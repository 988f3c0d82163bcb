"""Newton steps under active constraints: a source on a bound may slide along it, but not cross it.

With P the projector onto the directions that stay free, the step is P inv(P H P) P descent. See
Nocedal and Wright, Numerical Optimization, 2nd ed., chapter 16.

A Hessian H is `(scene, free, free)`. The sources' coordinates come first among its parameters.
"""

import numpy as np

from nfpipe.model.geometry.base import projector

# Sliding along one bound can lead into another, and a point has three coordinates to lose.
_MAX_ROUNDS = 3


def step_within_box(
    coordinates: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    hessian: np.ndarray,
    descent: np.ndarray,
) -> np.ndarray:
    """`(scene, free)`. A coordinate that the gradient pushes against its own bound is held."""
    lower, upper = bounds
    push = descent[:, : coordinates[0].size].reshape(coordinates.shape)
    is_active = np.where(push > 0, coordinates >= upper, coordinates <= lower)
    if is_active.any():
        free = np.ones(descent.shape, bool)
        free[:, : is_active[0].size] = ~is_active.reshape(len(is_active), -1)
        hessian = np.where(free[:, :, None] & free[:, None], hessian, np.eye(descent.shape[1]))
        descent = descent * free
    return np.linalg.solve(hessian, descent[..., None])[..., 0]


def step_along_surfaces(
    normals: np.ndarray | None, hessian: np.ndarray, descent: np.ndarray
) -> np.ndarray:
    """`(scene, free)`, given the outward `normals (scene, source, bound, 3)` of touched bounds."""
    step = np.linalg.solve(hessian, descent[..., None])[..., 0]
    if normals is None:
        return step
    scenes, sources, _, count = normals.shape
    is_active = np.zeros(normals.shape[:-1], bool)
    for _ in range(_MAX_ROUNDS):
        move = step[:, : sources * count].reshape(scenes, sources, 1, count)
        is_crossed = (np.vecdot(normals, move) > 0) & ~is_active
        if (rows := np.flatnonzero(is_crossed.any(axis=(1, 2)))).size == 0:
            break
        is_active |= is_crossed
        inverse = constrained_inverse(hessian[rows], normals[rows] * is_active[rows, ..., None])
        step[rows] = (inverse @ descent[rows, :, None])[..., 0]
    return step


def constrained_inverse(hessian: np.ndarray, normals: np.ndarray | None) -> np.ndarray:
    """P inv(P H P) P, where no source moves along its `normals (scene, source, normal, axis)`."""
    if normals is None:
        return np.linalg.inv(hessian)
    identity, count = np.eye(hessian.shape[-1]), normals.shape[-1]
    free = np.tile(identity, (len(hessian), 1, 1))
    for source, block in enumerate(projector(normals).swapaxes(0, 1)):
        own = slice(source * count, (source + 1) * count)
        free[:, own, own] = block
    # What is held gets a size like the rest, only so that the matrix can be inverted.
    filler = (identity - free) * np.einsum("sii->s", hessian)[:, None, None]
    return free @ np.linalg.inv(free @ hessian @ free + filler) @ free
