"""Scenes for the benchmarks and the tests, written out from the paper's equations.

Nothing here uses nfpipe's own model, so that a mistake there cannot cancel itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

FREQUENCY_HZ = 5e9
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
ANGLE_DEG = np.array([30.0, 55.0, 90.0])
RANGE_WL = np.array([13.3, 30.0, 43.3])
#: c2 and c3 of each reference source.
COUPLING = np.array([[0.20, 0.13], [0.32, 0.21], [0.25, 0.17]]) * np.exp(
    1j * np.radians([[45, 45], [40, 50], [50, 40]])
)


def offsets_wl(elements: int = 11) -> np.ndarray:
    return (np.arange(elements) - (elements - 1) / 2) / 2


def receiver(elements: int = 11) -> dict[str, np.ndarray | float]:
    """The `positions` and `frequency` arguments of `nfpipe.localize`."""
    return {"positions": offsets_wl(elements) * WAVELENGTH_M, "frequency": FREQUENCY_HZ}


def steering(x_wl: np.ndarray, angle_deg: ArrayLike, range_wl: ArrayLike) -> np.ndarray:
    """`(..., element)`."""
    cosine, r = np.cos(np.radians(angle_deg))[..., None], np.asarray(range_wl)[..., None]
    distance = np.sqrt(r**2 + x_wl**2 - 2 * r * x_wl * cosine)
    return r / distance * np.exp(-2j * np.pi * (distance - r))


def coupled(vectors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Banded symmetric Toeplitz coupling of `(..., element)` by `(..., Q - 1)`."""
    size = vectors.shape[-1]
    return vectors + sum(
        coefficients[..., lag - 1, None] * (vectors @ (np.eye(size, k=lag) + np.eye(size, k=-lag)))
        for lag in range(1, coefficients.shape[-1] + 1)
    )


def gaussian(rng: np.random.Generator, shape: Sequence[int]) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def observe(
    responses: np.ndarray, snr_db: float, trials: int, seed: int = 0, length: int = 200
) -> np.ndarray:
    """`(trial, element, snapshot)` from responses `([trial,] source, element)`."""
    rng = np.random.default_rng(seed)
    sources, elements = responses.shape[-2:]
    signal = responses.swapaxes(-1, -2) @ gaussian(rng, (trials, sources, length))
    return signal + 10 ** (-snr_db / 20) * gaussian(rng, (trials, elements, length))


def reference(angle_deg: ArrayLike = ANGLE_DEG) -> np.ndarray:
    """Responses `(source, element)` of the first reference sources, at these angles."""
    count = np.size(angle_deg)
    return coupled(steering(offsets_wl(), angle_deg, RANGE_WL[:count]), COUPLING[:count])


def random_scenes(
    elements: int, sources: int, trials: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted angles and their ranges `(trial, source)`, and responses with random coupling."""
    rng, aperture_wl = np.random.default_rng([seed, elements, sources]), (elements - 1) / 2
    shape = (trials, sources)
    angle_deg = np.sort(rng.uniform(20, 160, shape))
    range_wl = rng.uniform(0.62 * aperture_wl**1.5, 2 * aperture_wl**2, shape)
    sizes = rng.uniform([0.15, 0.08], [0.35, 0.22], (*shape, 2))
    coefficients = sizes * np.exp(2j * np.pi * rng.uniform(size=sizes.shape))
    vectors = steering(offsets_wl(elements), angle_deg, range_wl)
    return angle_deg, range_wl, coupled(vectors, coefficients)


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def panel_wl(side: int) -> np.ndarray:
    """`(element, 3)` of a square array in the x-z plane, half a wavelength apart."""
    return np.array([(x, 0, z) for z in offsets_wl(side) for x in offsets_wl(side)])


def spherical(elements_wl: np.ndarray, points_wl: ArrayLike) -> np.ndarray:
    """`(..., element)` from `(..., 3)`, of unit size at the origin."""
    points = np.asarray(points_wl, float)[..., None, :]
    distance = np.linalg.norm(points - elements_wl, axis=-1)
    return np.linalg.norm(points, axis=-1) / distance * np.exp(-2j * np.pi * distance)


def hertzian_field(dipoles_wl: np.ndarray, moments: np.ndarray, point_wl: ArrayLike) -> np.ndarray:
    """The exact field `(3,)` of `(dipole, 3)`, which tends to their far field over the range."""
    rays = np.asarray(point_wl) - dipoles_wl
    distance = np.linalg.norm(rays, axis=1, keepdims=True)
    along = rays * (rays * moments).sum(axis=1, keepdims=True) / distance**2
    near = 1 / (2j * np.pi * distance) - 1 / (2 * np.pi * distance) ** 2
    fields = (moments - along) + near * (moments - 3 * along)
    return (fields * np.exp(-2j * np.pi * distance) / distance).sum(axis=0)


def farfield_text(
    dipoles_wl: np.ndarray,
    moments: np.ndarray,
    step_deg: float = 5,
    origin_wl: ArrayLike = (0, 0, 0),
    frame: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
) -> str:
    """The far field of Hertzian dipoles `(dipole, 3)`, laid out as a Farfield Source file."""
    phi_deg, theta_deg = np.mgrid[0:360.1:step_deg, 0:180.1:step_deg]
    counts, axes = phi_deg.shape, np.asarray(frame, float)
    phi, theta = np.radians(phi_deg.ravel()), np.radians(theta_deg.ravel())
    outward = np.column_stack([np.cos(phi), np.sin(phi)]) @ axes[:2]
    radial = np.sin(theta)[:, None] * outward + np.outer(np.cos(theta), axes[2])
    south = np.cos(theta)[:, None] * outward - np.outer(np.sin(theta), axes[2])
    field = np.exp(2j * np.pi * radial @ (dipoles_wl - origin_wl).T) @ moments
    parts = np.column_stack([(field * way).sum(axis=1) for way in (south, np.cross(radial, south))])
    table = np.column_stack([phi_deg.ravel(), theta_deg.ravel(), parts.view(float)])
    places = (np.asarray(origin_wl) * WAVELENGTH_M, axes[2], axes[0])
    header = ["// CST Farfield Source File", "3.0", "Farfield", "1"]
    header += [" ".join(f"{value:.9e}" for value in vector) for vector in places]
    header += ["-1", "-1", "0.5", f"{FREQUENCY_HZ:e}", f"{counts[0]} {counts[1]}"]
    rows = "%.3f %.3f %.5e %.5e %.5e %.5e\n" * len(table) % tuple(table.ravel().tolist())
    return "\n".join(header) + "\n" + rows


def points_wl(found: Any) -> np.ndarray:
    """`(..., source, 3)` of a result of `nfpipe.localize`."""
    return np.stack([found.x_m, found.y_m, found.z_m], axis=-1) / WAVELENGTH_M
