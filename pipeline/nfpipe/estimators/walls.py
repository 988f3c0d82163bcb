"""Newton steps that slide along the bounds of the search region.

Systems are `(scene, free, free)`. The sources' coordinates lead the free parameters.
"""

import numpy as np

from nfpipe.model.geometry.base import Geometry, projector
from nfpipe.model.geometry.line import Line
from nfpipe.model.geometry.space import Space

_ROUNDS = 3


def bounded_step(
    geometry: Geometry, coordinates: np.ndarray, system: np.ndarray, descent: np.ndarray
) -> np.ndarray:
    """`(scene, free)`, from `coordinates (scene, source, coordinate)`."""
    if isinstance(geometry, Space):
        return _along_walls(geometry, coordinates, system, descent)
    # A line's bounds are on its coordinates, so one that presses against its own is simply held.
    assert isinstance(geometry, Line)
    lower, upper = geometry.bounds
    push = descent[:, : coordinates[0].size].reshape(coordinates.shape)
    held = np.where(push > 0, coordinates >= upper, coordinates <= lower)
    if held.any():
        free = np.ones(descent.shape, bool)
        free[:, : held[0].size] = ~held.reshape(len(held), -1)
        system = np.where(free[:, :, None] & free[:, None], system, np.eye(descent.shape[1]))
        descent = descent * free
    return np.linalg.solve(system, descent[..., None])[..., 0]


def _along_walls(
    space: Space, coordinates: np.ndarray, system: np.ndarray, descent: np.ndarray
) -> np.ndarray:
    step = np.linalg.solve(system, descent[..., None])[..., 0]
    walls = space.walls(coordinates)
    if walls is None:
        return step
    pressed = np.zeros(walls.shape[:-1], bool)
    # Sliding along one wall can lead into another.
    for _ in range(_ROUNDS):
        push = step[:, : coordinates[0].size].reshape(coordinates.shape)
        newly = (np.vecdot(walls, push[:, :, None]) > 0) & ~pressed
        if (rows := np.flatnonzero(newly.any(axis=(1, 2)))).size == 0:
            break
        pressed |= newly
        inverse = inverse_within(system[rows], walls[rows] * pressed[rows, ..., None])
        step[rows] = (inverse @ descent[rows, :, None])[..., 0]
    return step


def inverse_within(system: np.ndarray, normals: np.ndarray | None) -> np.ndarray:
    """With no source moving along its `normals (scene, source, normal, coordinate)`."""
    if normals is None:
        return np.linalg.inv(system)
    identity, count = np.eye(system.shape[-1]), normals.shape[-1]
    free = np.tile(identity, (len(system), 1, 1))
    for source, block in enumerate(projector(normals).swapaxes(0, 1)):
        own = slice(source * count, (source + 1) * count)
        free[:, own, own] = block
    # What is held gets a size like the rest, only so that the matrix can be inverted.
    filler = (identity - free) * np.einsum("sii->s", system)[:, None, None]
    return free @ np.linalg.inv(free @ system @ free + filler) @ free
