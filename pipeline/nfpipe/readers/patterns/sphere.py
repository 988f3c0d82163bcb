"""Folds any even covering of the sphere onto one grid: theta 0 to 180 deg, phi 0 to under 360.

Solvers also let theta run over a full turn. Beyond a pole both unit vectors are reversed, so

    F(-theta, phi) = -F(theta, phi + 180 deg)

for E_theta and E_phi alike. Where a direction is given twice, the two values must agree.
"""

from typing import NamedTuple

import numpy as np

from nfpipe.errors import NfpipeError

# Angles are printed to two decimals or more, so this is a unit of the last digit.
_SAME_ANGLE_DEG = 0.01
# Two values of one direction may differ by this fraction of their size, as an RMS over all such
# pairs. A judgement: measured patterns stay well below it, and a wrong sign gives 2.
_MAX_DISAGREEMENT = 0.5
# Differences below this fraction of the peak field are rounding or noise. A judgement.
_NEGLIGIBLE_FIELD = 0.02
_MIN_SAMPLES = 3


class PartialSphereError(NfpipeError):
    """The samples are a cut, a part of the sphere, or unevenly spaced."""


class Samples(NamedTuple):
    """A far field at one frequency, in any order."""

    theta_deg: np.ndarray  # (sample,)
    phi_deg: np.ndarray  # (sample,)
    #: `(sample, 2)`: E_theta and E_phi, for exp(+jwt).
    field: np.ndarray
    #: The power that the file's own gain or directivity refers to, if it has such a column.
    power_w: float | None = None

    @classmethod
    def of_grid(cls, theta_deg: np.ndarray, phi_deg: np.ndarray, field: np.ndarray) -> "Samples":
        """From two axes, and a field in which phi runs fastest."""
        theta, phi = np.repeat(theta_deg, len(phi_deg)), np.tile(phi_deg, len(theta_deg))
        return cls(theta, phi, field.reshape(-1, 2))


def folded(samples: Samples) -> np.ndarray:
    """E_theta and E_phi `(theta, phi, 2)`. An error's text follows the name of the far field."""
    theta_deg, phi_deg, field, direct_count = _within_half_a_turn(samples)
    # With an odd number of steps in phi, the folded samples lie between the direct ones.
    for count in (direct_count, len(field)):
        sphere = _on_even_grid(theta_deg[:count], phi_deg[:count], field[:count])
        if sphere is not None:
            return sphere
    raise PartialSphereError(_why_partial(samples, theta_deg, phi_deg))


def _within_half_a_turn(samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Angles and field with theta in 0 to 180 deg, and how many at the start were so already."""
    theta_deg, phi_deg, field, _ = samples
    is_direct = np.abs(theta_deg - 90) < 90 + _SAME_ANGLE_DEG
    wrapped_deg = (theta_deg + 180) % 360 - 180
    # A pole belongs to both halves of a full turn.
    at_pole = np.abs(np.abs(wrapped_deg) - 90) > 90 - _SAME_ANGLE_DEG
    plain = np.flatnonzero(is_direct | at_pole | (wrapped_deg > 0))
    plain = plain[np.argsort(~is_direct[plain], kind="stable")]
    beyond = np.flatnonzero(at_pole | (wrapped_deg < 0))
    return (
        np.abs(wrapped_deg[np.concatenate([plain, beyond])]),
        _within_a_turn(np.concatenate([phi_deg[plain], phi_deg[beyond] + 180])),
        np.concatenate([field[plain], -field[beyond]]),
        int(is_direct.sum()),
    )


def _within_a_turn(phi_deg: np.ndarray) -> np.ndarray:
    return (phi_deg + _SAME_ANGLE_DEG) % 360 - _SAME_ANGLE_DEG


def _distinct(angles_deg: np.ndarray) -> np.ndarray:
    ascending = np.unique(angles_deg)
    return ascending[np.diff(ascending, prepend=-np.inf) > 2 * _SAME_ANGLE_DEG]


def _on_even_grid(
    theta_deg: np.ndarray, phi_deg: np.ndarray, field: np.ndarray
) -> np.ndarray | None:
    """The sphere, or None if the samples do not fill an even grid."""
    theta_count, phi_count = len(_distinct(theta_deg)), len(_distinct(phi_deg))
    if min(theta_count, phi_count) < _MIN_SAMPLES or theta_count * phi_count > len(field):
        return None
    first_deg = phi_deg.min() if phi_deg.min() > _SAME_ANGLE_DEG else 0.0
    theta_step_deg, phi_step_deg = 180 / (theta_count - 1), 360 / phi_count
    row, column = np.rint(theta_deg / theta_step_deg), np.rint((phi_deg - first_deg) / phi_step_deg)
    error_deg = max(
        np.abs(row * theta_step_deg - theta_deg).max(),
        np.abs(column * phi_step_deg + first_deg - phi_deg).max(),
    )
    cells = (row * phi_count + column % phi_count).astype(int)
    filled, first = np.unique(cells, return_index=True)
    if error_deg > _SAME_ANGLE_DEG or len(filled) < theta_count * phi_count:
        return None
    sphere = field[first]
    repeats = np.delete(np.arange(len(cells)), first)
    _check_repeats(sphere[cells[repeats]], field[repeats], np.abs(sphere).max())
    sphere = sphere.reshape(theta_count, phi_count, 2)
    return _starting_at_zero(sphere, first_deg) if first_deg else sphere


def _check_repeats(first: np.ndarray, again: np.ndarray, peak: float) -> None:
    difference = first - again
    if np.abs(difference).max(initial=0) > _NEGLIGIBLE_FIELD * peak and np.linalg.norm(
        difference
    ) > _MAX_DISAGREEMENT * np.linalg.norm(first):
        raise NfpipeError(
            "gives different fields for one and the same direction, so its rows or components are "
            "not what they seem. Export E_theta and E_phi with theta from 0 to 180 deg."
        )


def _starting_at_zero(sphere: np.ndarray, first_deg: float) -> np.ndarray:
    """Resample a grid whose phi starts at `first_deg`. The field is periodic, so this is exact."""
    orders = np.fft.fftfreq(sphere.shape[1], 1 / sphere.shape[1])
    delay = np.exp(-1j * orders * np.radians(first_deg))[:, None]
    return np.fft.ifft(np.fft.fft(sphere, axis=1) * delay, axis=1)


def _why_partial(samples: Samples, theta_deg: np.ndarray, phi_deg: np.ndarray) -> str:
    # A pole lies at every phi, so it says nothing of how far phi runs.
    off_poles = np.abs(theta_deg - 90) < 90 - _SAME_ANGLE_DEG
    phis_deg = _distinct(phi_deg[off_poles] if off_poles.any() else phi_deg)
    widest_gap_deg = np.diff(phis_deg, append=phis_deg[0] + 360).max()
    is_all_around = np.ptp(theta_deg) > 180 - _SAME_ANGLE_DEG and widest_gap_deg < 90
    what = "has uneven steps or gaps" if is_all_around else "is a cut or a part of the sphere"
    return (
        f"{what}: theta runs {samples.theta_deg.min():g} to {samples.theta_deg.max():g} deg and "
        f"phi {samples.phi_deg.min():g} to {samples.phi_deg.max():g} deg. Export the whole sphere "
        "in even steps, with both poles."
    )
