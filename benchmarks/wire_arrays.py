"""Random lines of wire antennas, solved with NEC-2: noise-free data whose model error is real.

Lengths are in wavelengths. Nothing here uses nfpipe's own model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import scenes

KINDS = ("bare", "reflector", "yagi", "collinear", "slanted", "mast")
SEGMENTS, LOAD_OHM, RADIUS_WL = 9, 50.0, 0.004
X, Y, Z = np.eye(3)


@dataclass(frozen=True)
class WireArray:
    kind: str
    positions_wl: np.ndarray  # (element, 3)
    s_matrix: np.ndarray
    #: `(port, segment, 3)` current moments with each port driven, and `(segment, 3)` their places.
    moments: np.ndarray
    segments_wl: np.ndarray
    sources_wl: np.ndarray  # (source, 3)
    responses: np.ndarray  # (source, element)


def wire(centre: np.ndarray, along: np.ndarray, length_wl: float) -> np.ndarray:
    return centre + np.outer([-0.5, 0.5], along) * length_wl


def currents(wires: list[np.ndarray], ports: int, driven: list[int]) -> np.ndarray:
    """`(driven, wire, segment)` for one volt. The first `ports` wires are loaded."""
    from PyNEC import nec_context

    context = nec_context()
    for tag, ends in enumerate(wires, 1):
        context.get_geometry().wire(tag, SEGMENTS, *ends.ravel(), RADIUS_WL, 1.0, 1.0)
    context.geometry_complete(0)
    feed = SEGMENTS // 2 + 1
    for tag in range(1, ports + 1):
        context.ld_card(4, tag, feed, feed, LOAD_OHM, 0, 0)
    context.fr_card(0, 1, 299.792458, 0)
    found = []
    for number, index in enumerate(driven):
        context.ex_card(0, index + 1, feed, 0, 1.0, 0, 0, 0, 0, 0)
        context.xq_card(0)
        found.append(context.get_structure_currents(number).get_current())
    return np.reshape(found, (len(driven), len(wires), SEGMENTS))


def draw(kind: str, rng: np.random.Generator, sources: int) -> WireArray:
    count, length_wl = int(rng.integers(8, 17)), rng.uniform(0.42, 0.5)
    spacing_wl = rng.uniform(0.53, 0.6) if kind == "collinear" else rng.uniform(0.4, 0.55)
    positions = np.outer((np.arange(count) - (count - 1) / 2) * spacing_wl, X)
    slant_rad = rng.uniform(0.3, 0.9)
    along = {"collinear": X, "slanted": np.sin(slant_rad) * X + np.cos(slant_rad) * Z}.get(kind, Z)
    wires = [wire(point, along, length_wl) for point in positions]
    behind, ahead = rng.uniform(0.15, 0.3, 2)
    if kind in ("reflector", "yagi"):
        wires += [wire(point - behind * Y, Z, 0.53) for point in positions]
    if kind == "yagi":
        wires += [wire(point + ahead * Y, Z, 0.38) for point in positions]
    if kind == "mast":
        wires.append(wire(rng.uniform(-1, 1) * X - rng.uniform(0.4, 0.9) * Y, Z, 0.9))
    own = currents(wires, count, list(range(count)))
    steps = (np.arange(SEGMENTS) + 0.5) / SEGMENTS
    segments = np.array([a + np.outer(steps, b - a) for a, b in wires]).reshape(-1, 3)
    moments = own[..., None] * np.array([b - a for a, b in wires])[:, None] / SEGMENTS

    aperture_wl = (count - 1) * spacing_wl
    points, responses = [], []
    for _ in range(sources):
        angle_rad, azimuth_rad = np.radians(rng.uniform(40, 140)), rng.choice([0, 0, 0.4, -0.5])
        outward = np.cos(azimuth_rad) * Y + np.sin(azimuth_rad) * Z
        ray = np.cos(angle_rad) * X + np.sin(angle_rad) * outward
        points.append(ray * rng.uniform(0.75 * aperture_wl**1.5, aperture_wl**2))
        facing = np.cross(ray, np.cross(X, ray)) if kind == "collinear" else Z
        source = wire(points[-1], facing / np.linalg.norm(facing), rng.choice([0.25, 0.47]))
        responses.append(currents([*wires, source], count, [len(wires)])[0, :count, SEGMENTS // 2])
    s_matrix = np.eye(count) - 2 * LOAD_OHM * own[:, :count, SEGMENTS // 2]
    moments = moments.reshape(count, -1, 3)
    places, received = np.array(points), np.array(responses)
    return WireArray(kind, positions, s_matrix, moments, segments, places, received)


def draw_many(seed: int, each: int, sources: int) -> Iterator[WireArray]:
    rng = np.random.default_rng(seed)
    return (draw(kind, rng, sources) for _ in range(each) for kind in KINDS)


def write_patterns(folder: Path, array: WireArray) -> None:
    for port, moments in enumerate(array.moments, 1):
        text = scenes.farfield_text(array.segments_wl, moments, step_deg=4)
        (folder / f"farfield [{port}].ffs").write_text(text)
