"""Finds positions that are turned against patterns whose phase refers to each element.

Such a pattern has the same phase centre wherever its element is put, so that tells nothing. But a
port also drives currents on the other elements and on the ground plane. About the array's centre,
the far field of the element at p is

    F(u) = local(u) exp(jk u . p).

With the right p all its currents lie within the array, of radius a, and its spectrum ends near the
degree ka. A turned p carries them outside, and the spectrum reaches farther. The check tries turns
and mirror images of the positions, and compares how far the spectrum reaches.
"""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from nfpipe.ingestion.pattern_checks import needed_degree
from nfpipe.model import harmonics

# The spectrum ends where this share of the power is left. Five printed digits leave 1e-9.
_TAIL_POWER = 1e-6
# In noisy patterns that share is raised, to this many times the power of the last three degrees
# in the best orientation. A judgement.
_NOISE_MARGIN = 10
# Another orientation must shorten the spectrum by this many degrees. A judgement, checked on
# nine full-wave arrays: it passed each as it is, and refused each when it was turned.
_MIN_GAIN_DEGREES = 1.5
_ELEMENTS_TRIED = 3
_TURN_STEP_DEG = 15


def outermost(points_m: np.ndarray) -> list[int]:
    """A few elements that are far from the middle and from each other."""
    chosen, taken_m = [], [points_m.mean(axis=0)]
    for _ in range(_ELEMENTS_TRIED):
        nearest_m = np.linalg.norm(points_m[:, None] - np.array(taken_m), axis=-1).min(axis=1)
        chosen.append(int(nearest_m.argmax()))
        taken_m = list(points_m[chosen])
    return chosen


def degree_for(places_wl: np.ndarray) -> int:
    """A half turn carries currents to three times the radius, and a ground plane a little more."""
    return needed_degree(3 * np.linalg.norm(places_wl, axis=1).max() + 1)


def better_orientation(
    local_fields: list[np.ndarray], places_wl: np.ndarray, common_wl: np.ndarray
) -> str | None:
    """What must be done to the positions, in words, or None if they suit the patterns.

    `local_fields` are `(theta, phi, xyz)`, about the elements at `places_wl (element, 3)` from the
    array's centre. `common_wl` leads from an element to its phase centre. All are in the patterns'
    own axes.
    """
    shape = local_fields[0].shape[:2]
    if any(field.shape[:2] != shape for field in local_fields):
        return None
    directions = harmonics.sphere_directions(*shape)[0]
    radius_wl = np.linalg.norm(places_wl, axis=1).max()
    degree = min(harmonics.highest_degree(*shape), degree_for(places_wl))

    def tail(at_wl: np.ndarray) -> np.ndarray:
        """The share of the power `(degree + 1,)` that lies at each degree or beyond."""
        coefficients = []
        for field, place_wl in zip(local_fields, at_wl - common_wl, strict=True):
            moved = field * np.exp(2j * np.pi * (directions @ place_wl))[..., None]
            coefficients.append(harmonics.expand(np.moveaxis(moved, -1, 0), degree))
        return np.cumsum(harmonics.degree_power(np.array(coefficients))[::-1])[::-1] + 1e-300

    local, listed = tail(0 * places_wl), tail(places_wl)
    # Currents on the element alone show nothing of where the others are.
    if _reach(local, _TAIL_POWER) < 2 * np.pi * radius_wl:
        return None
    others, tried = {}, {_key(places_wl)}
    for words, matrix in _orientations():
        if (key := _key(places_wl @ matrix.T)) not in tried:
            tried.add(key)
            others[words] = tail(places_wl @ matrix.T)
    noise = min(each[-3:][0] for each in (listed, *others.values()))
    level = max(_TAIL_POWER, _NOISE_MARGIN * noise)
    limit = min(_reach(listed, level) - _MIN_GAIN_DEGREES, _reach(local, level))
    reaches = {words: _reach(each, level) for words, each in others.items()}
    return min(
        (words for words in others if reaches[words] < limit), key=reaches.__getitem__, default=None
    )


def _key(places_wl: np.ndarray) -> bytes:
    return (places_wl.round(2) + 0).tobytes()


def _reach(tail: np.ndarray, level: float) -> float:
    """The degree, with a fraction, at which the tail has fallen to `level`."""
    return float(np.interp(-np.log(level), -np.log(tail), np.arange(len(tail))))


def _orientations() -> Iterator[tuple[str, np.ndarray]]:
    """Exchanges and reversals of the axes, and then finer turns about z."""
    exchanges = [
        (order, signs) for order in permutations(range(3)) for signs in product((1, -1), repeat=3)
    ]
    # For a flat array several do the same, and the one that changes the fewest axes is named.
    for order, signs in sorted(exchanges, key=lambda pair: -np.trace(_exchange(*pair) > 0)):
        names = ", ".join("-" * (sign < 0) + "xyz"[k] for k, sign in zip(order, signs, strict=True))
        yield f"changed from (x, y, z) to ({names})", _exchange(order, signs)
    for angle_deg in range(_TURN_STEP_DEG - 180, 180, _TURN_STEP_DEG):
        cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
        turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        yield f"turned by about {angle_deg} deg around z", turn


def _exchange(order: tuple[int, ...], signs: tuple[int, ...]) -> np.ndarray:
    return np.eye(3)[list(order)] * np.array(signs)[:, None]
