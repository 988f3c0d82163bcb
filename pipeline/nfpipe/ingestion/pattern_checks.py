"""Whether far fields are fine enough for an array, and whether they are its own."""

from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.model.placement import Placement, point_text

# A phase centre is this near its feed, in wavelengths, even among closely coupled neighbours.
_MAX_FEED_OFFSET_WL = 0.4
# A horn or a tapered slot radiates from as far as this in front of its feed.
_MAX_FORWARD_OFFSET_WL = 1.5
# Of the stimulated power. Other terminations, or another antenna, change it by more.
_ACCEPTED_TOLERANCE = 0.15
_STEPS_DEG = (15, 10, 6, 5, 4, 3, 2, 1, 0.5, 0.25, 0.1)


def needed_degree(radius_wl: float) -> int:
    """Beyond it, elements within `radius_wl` of the centre leave 1e-5 of their power or less."""
    ka = 2 * np.pi * radius_wl
    return int(np.ceil(ka + 3 * np.cbrt(ka) + 1))


def too_coarse(path: Path, shape: tuple[int, ...], degree: float) -> NfpipeError:
    step_deg = max(180 / (shape[0] - 1), 360 / shape[1])
    wanted_deg = next((step for step in _STEPS_DEG if 180 / step > degree), _STEPS_DEG[-1])
    return file_error(
        path,
        f"its step of {step_deg:g} deg is too coarse for a structure of this size. Export it with "
        f"a step of {wanted_deg:g} deg or less.",
    )


def phase_centre_wl(field: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The point about which the phase of `(theta, phi, 3)` turns least, weighted by its power."""
    area = np.sin(np.linspace(0, np.pi, len(field)))[:, None]
    direction_steps, phase_steps = [], []
    for here, there in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        product, du = np.vecdot(field[here], field[there]), directions[there] - directions[here]
        weight = np.sqrt(np.abs(product) * area[: len(du)])
        weight /= np.linalg.norm(du, axis=-1) + 1e-6
        direction_steps.append((du * weight[..., None]).reshape(-1, 3))
        phase_steps.append((np.angle(product) * weight).ravel() / (2 * np.pi))
    return np.linalg.lstsq(np.concatenate(direction_steps), np.concatenate(phase_steps))[0]


def check_centres(
    folder: Path,
    ports: list[str],
    placement: Placement,
    offsets_wl: np.ndarray,
    wavelength_m: float,
) -> None:
    """Each far field must come from its own element. `offsets_wl` is `(element, 3)` from it."""
    points_wl = placement.points_m / wavelength_m
    common_wl = np.median(offsets_wl, axis=0)
    centres_wl = points_wl + offsets_wl - common_wl
    distance_wl = np.linalg.norm(centres_wl[:, None] - points_wl, axis=-1)
    own_distance_wl = np.diag(distance_wl)
    is_at_another = (own_distance_wl > _MAX_FEED_OFFSET_WL) & (
        distance_wl.min(axis=1) < own_distance_wl / 2
    )
    misplaced_wl = own_distance_wl * (
        is_at_another | (own_distance_wl > 2 * _MAX_FORWARD_OFFSET_WL)
    )

    spread = points_wl - points_wl.mean(axis=0)
    scale_error = np.vdot(spread, offsets_wl) / np.vdot(spread, spread)
    if (
        abs(scale_error) * np.linalg.norm(spread, axis=1).max() > _MAX_FEED_OFFSET_WL
        and placement.is_line
    ):
        misplaced_wl = own_distance_wl
    extents, axes = np.linalg.svd(spread, full_matrices=False)[1:]
    along_wl = np.linalg.norm(axes[extents > 0.3 * extents[0]] @ common_wl)
    is_shifted = (
        along_wl > _MAX_FEED_OFFSET_WL or np.linalg.norm(common_wl) > _MAX_FORWARD_OFFSET_WL
    )
    if misplaced_wl.any() or is_shifted:
        worst = int(misplaced_wl.argmax())
        centre_m = placement.points_m[worst] + offsets_wl[worst] * wavelength_m
        raise file_error(
            folder,
            f"the far fields do not belong to these ports and positions: that of port "
            f"{ports[worst]} radiates from {point_text(centre_m.round(4))}, but its element is at "
            f"{point_text(placement.points_m[worst])}. Give the positions in the model's own "
            "coordinates, in the order of the ports, and check the [n] in each file's name.",
        )


def check_accepted_power(
    folder: Path, ports: list[str], accepted: np.ndarray, s_matrix: np.ndarray
) -> None:
    """A port accepts what no port gets back. `accepted` is `(frequency, element)`, or NaN."""
    expected = 1 - (np.abs(s_matrix) ** 2).sum(axis=1)
    difference = np.nan_to_num(np.abs(accepted - expected))
    if difference.max() > _ACCEPTED_TOLERANCE:
        worst = np.unravel_index(difference.argmax(), difference.shape)
        raise file_error(
            folder,
            f"the far fields do not belong to this S-matrix: port {ports[worst[1]]} accepts "
            f"{accepted[worst]:.0%} of its power in one and {expected[worst]:.0%} in the other. "
            "Export both from one model, without renormalizing to another impedance.",
        )
