"""Checks that far fields are sampled finely enough, and that they belong to this array.

Sampling. Sources within a radius a need spherical harmonics up to the degree

    ka + 3 cbrt(ka) + 1,    ka = 2 pi radius_wl.

The form is that of F. Jensen and A. Frandsen, "On the number of modes in spherical wave
expansions", Proc. AMTA, 2004. The constants are this package's choice.

Phase centre. A source at p wavelengths has the phase 2 pi u . p in direction u. For neighbouring
samples u and u + du, with product = field(u)^H field(u + du), the phase centre p minimises

    sum of weight^2 (arg(product) / (2 pi) - du . p)^2,    weight^2 = |product| sin(theta) / |du|^2.

Power balance. With the other ports matched, port n accepts 1 - sum over m of |s_matrix[m, n]|^2
of its incident power, and its far-field file must state the same.
"""

from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.model.placement import Placement, point_text

# How far a phase centre may be from its feed, even among closely coupled neighbours. A judgement.
_MAX_FEED_OFFSET_WL = 0.4
# How far in front of its feed a horn or a tapered slot may radiate from. A judgement.
_MAX_FORWARD_OFFSET_WL = 1.5
# Allowed error in the power balance, as a fraction of the incident power. A judgement, meant to
# catch other terminations or another antenna.
_ACCEPTED_TOLERANCE = 0.15
# The angular steps that an error message may recommend.
_STEPS_DEG = (15, 10, 6, 5, 4, 3, 2, 1, 0.5, 0.25, 0.1)
# The array extends along a principal axis whose singular value exceeds this fraction of the
# largest. A judgement.
_MIN_EXTENT_RATIO = 0.3


def needed_degree(radius_wl: float) -> int:
    """The degree above which sources within `radius_wl` have at most 1e-5 of their power."""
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
    """The least-squares phase centre of a far field `(theta, phi, 3)`, from its phase origin."""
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
    """Refuse far fields that do not radiate from their own elements.

    `offsets_wl` is `(element, 3)`, from each element to its pattern's phase centre.
    """
    points_wl = placement.points_m / wavelength_m
    # An offset that all elements share may be real, so each is first judged without it.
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

    # Offsets that grow along a line mean that its spacing is wrong.
    spread = points_wl - points_wl.mean(axis=0)
    scale_error = np.vdot(spread, offsets_wl) / np.vdot(spread, spread)
    if (
        abs(scale_error) * np.linalg.norm(spread, axis=1).max() > _MAX_FEED_OFFSET_WL
        and placement.is_line
    ):
        misplaced_wl = own_distance_wl
    # The shared offset may be large in front of the array, but not along it.
    extents, axes = np.linalg.svd(spread, full_matrices=False)[1:]
    along_wl = np.linalg.norm(axes[extents > _MIN_EXTENT_RATIO * extents[0]] @ common_wl)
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
    """Check the power balance. `accepted` is `(frequency, element)`, and NaN where unknown."""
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
