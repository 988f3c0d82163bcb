"""Scalar spherical harmonics, and the outgoing waves that carry a far field inward.

Each Cartesian component of a far field is a sum F = sum of c(l, m) Y(l, m). Outside the sphere
around the antenna, the same component of the field at range r is

    E = exp(-jkr) / r * sum of c(l, m) Y(l, m) (-j)^(l+1) kr exp(jkr) h2_l(kr)

where h2_l is the spherical Hankel function of the second kind. See J. E. Hansen (ed.), Spherical
Near-Field Antenna Measurements, 1988, for the theory in vector waves.

The Y(l, m) are orthonormal, with the Condon-Shortley sign. Degree l and order m have the index
l (l + 1) + m. Lengths are in wavelengths unless their names say otherwise.
"""

from functools import cache, lru_cache
from math import isqrt

import numpy as np

from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


def degree_of(coefficients: np.ndarray) -> int:
    return isqrt(coefficients.shape[-1]) - 1


@cache
def degrees_and_orders(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """l and m of each harmonic up to `degree`."""
    degrees = np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)
    return degrees, np.arange(len(degrees)) - degrees * (degrees + 1)


def _cosine_coefficient(degrees: np.ndarray | int, orders: np.ndarray) -> np.ndarray:
    """The a(l, m) of cos(theta) Y(l, m) = a(l + 1, m) Y(l + 1, m) + a(l, m) Y(l - 1, m)."""
    return np.sqrt((degrees**2 - orders**2) / (4 * degrees**2 - 1))


@cache
def _recurrence(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """What the two degrees before this one are multiplied by, as columns over their orders."""
    orders = np.arange(1 - degree, degree)[:, None]
    own = _cosine_coefficient(degree, orders)
    return 1 / own, _cosine_coefficient(degree - 1, orders[1:-1]) / own[1:-1]


def harmonics(directions: np.ndarray, degree: int) -> np.ndarray:
    """Values `(harmonic, point)` at the unit vectors `(point, 3)`."""
    x, y, z = directions.T
    around = x + 1j * y
    values = np.empty(((degree + 1) ** 2, len(z)), complex)
    values[0] = 1 / np.sqrt(4 * np.pi)
    before, last = values[:0], values[:1]
    for n in range(1, degree + 1):
        row = values[n * n : (n + 1) ** 2]
        of_last, of_before = _recurrence(n)
        np.multiply(last, of_last * z, out=row[1:-1])
        row[2:-2] -= of_before * before
        row[-1] = -np.sqrt(1 + 0.5 / n) * around * last[-1]
        row[0] = (-1) ** n * row[-1].conj()
        before, last = last, row
    return values


def outgoing_waves(points_wl: np.ndarray, degree: int) -> np.ndarray:
    """The waves `(point, harmonic)` whose far fields are the harmonics, times r exp(jkr).

    Degree l is multiplied by (-j)^(l+1) kr exp(jkr) h2_l(kr), which tends to one far away.
    """
    range_wl = np.sqrt(np.vecdot(points_wl, points_wl))
    values = harmonics(points_wl / range_wl[:, None], degree)
    rate = -1j / (2 * np.pi * range_wl)
    before = radial = np.ones(len(range_wl), complex)
    for n in range(1, degree + 1):
        before, radial = radial, before + (2 * n - 1) * rate * radial
        values[n * n : (n + 1) ** 2] *= radial
    return values.T


def sphere_directions(theta_count: int, phi_count: int) -> np.ndarray:
    """The radial, theta and phi unit vectors `(3, theta, phi, xyz)` of an even grid."""
    theta = np.linspace(0, np.pi, theta_count)[:, None, None]
    phi = np.linspace(0, 2 * np.pi, phi_count, endpoint=False)
    outward = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    up = np.array([0.0, 0.0, 1.0])
    radial = np.sin(theta) * outward + np.cos(theta) * up
    southward = np.cos(theta) * outward - np.sin(theta) * up
    return np.array([radial, southward, np.cross(radial, southward)])


def cartesian(sphere: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Field and directions `(theta, phi, xyz)`, from E_theta and E_phi `(theta, phi, 2)`."""
    directions, along_theta, along_phi = sphere_directions(*sphere.shape[:2])
    return sphere[..., :1] * along_theta + sphere[..., 1:] * along_phi, directions


def referred(
    field: np.ndarray, directions: np.ndarray, shift_m: np.ndarray, hertz: float
) -> np.ndarray:
    """A far field `(theta, phi, xyz)` with its phase referred to a point `shift_m` farther on."""
    path_wl = directions @ shift_m * hertz / SPEED_OF_LIGHT_M_S
    return field * np.exp(-2j * np.pi * path_wl)[..., None]


def highest_degree(theta_count: int, phi_count: int) -> int:
    """The highest degree that an even grid determines."""
    return min(theta_count - 2, (phi_count - 1) // 2)


def thinned(values: np.ndarray, degree: int) -> np.ndarray:
    """As few samples of `(theta, phi, ...)` as form an even grid that determines `degree`."""
    theta_steps, phi_steps = values.shape[0] - 1, values.shape[1]
    for stride in range(min(theta_steps // (degree + 1), phi_steps // (2 * degree + 1)), 1, -1):
        if theta_steps % stride == phi_steps % stride == 0:
            return values[::stride, ::stride].copy()
    return values


@lru_cache(maxsize=2)
def _least_squares_maps(theta_count: int, degree: int) -> list[np.ndarray]:
    """For each order from -degree up, the least-squares map from theta to its degrees."""
    meridian = harmonics(sphere_directions(theta_count, 1)[0, :, 0], degree).real
    orders = degrees_and_orders(degree)[1]
    return [np.linalg.pinv(meridian[orders == m]) for m in range(-degree, degree + 1)]


def expand(samples: np.ndarray, degree: int) -> np.ndarray:
    """Coefficients `(..., harmonic)` of `(..., theta, phi)` on the grid of `sphere_directions`."""
    by_order = np.fft.fft(samples, norm="forward")
    orders = degrees_and_orders(degree)[1]
    coefficients = np.empty((*samples.shape[:-2], len(orders)), complex)
    for m, solve in enumerate(_least_squares_maps(samples.shape[-2], degree), -degree):
        coefficients[..., orders == m] = by_order[..., m] @ solve
    return coefficients


def degree_power(coefficients: np.ndarray) -> np.ndarray:
    """The share `(degree + 1,)` of all the power that each degree holds."""
    power = (np.abs(coefficients) ** 2).reshape(-1, coefficients.shape[-1]).sum(axis=0)
    return np.bincount(degrees_and_orders(degree_of(coefficients))[0], power) / power.sum()


def gradient(coefficients: np.ndarray) -> np.ndarray:
    """Coefficients `(3, ..., harmonic)`, one degree higher, of a wave's x, y and z derivatives.

    Differentiating an outgoing wave multiplies its far field by -jk times the direction.
    """
    degree = degree_of(coefficients)
    n, m = degrees_and_orders(degree)

    def times(up: np.ndarray, down: np.ndarray, shift: int) -> np.ndarray:
        product = np.zeros((*coefficients.shape[:-1], (degree + 2) ** 2), complex)
        product[..., (n + 1) * (n + 2) + m + shift] = up * coefficients
        exists = np.abs(m + shift) < n
        product[..., ((n - 1) * n + m + shift)[exists]] += (down * coefficients)[..., exists]
        return product

    def times_sine(shift: int) -> np.ndarray:
        """Times sin(theta) exp(j shift phi)."""
        up = np.sqrt((n + shift * m + 1) * (n + shift * m + 2) / ((2 * n + 1) * (2 * n + 3)))
        down = np.sqrt((n - shift * m) * (n - shift * m - 1) / np.abs(4 * n**2 - 1))
        return times(-shift * up, shift * down, shift)

    raised, lowered = times_sine(1), times_sine(-1)
    along_z = times(_cosine_coefficient(n + 1, m), _cosine_coefficient(n, m), 0)
    return -2j * np.pi * np.array([(raised + lowered) / 2, (raised - lowered) / 2j, along_z])
