"""The axes on which a volume is cut into cells: Cartesian around the array, or else polar."""

import numpy as np

from nfpipe.model.geometry.cells import Cells, Chart
from nfpipe.model.geometry.tiling import polar_frame
from nfpipe.model.geometry.volume import RANGE, Volume

# A box that ends within this many apertures of the centre is resolved about equally along x, y and
# z. Farther out, range is resolved far less than direction, and polar cells follow that.
_CARTESIAN_APERTURES = 1.5


def chart_of(elements_wl: np.ndarray, aperture_wl: float, volume: Volume) -> Chart:
    least_wl, most_wl = volume.least[RANGE], volume.most[RANGE]
    lower, upper = np.maximum(volume.lower[:3], -most_wl), np.minimum(volume.upper[:3], most_wl)
    corner_wl = float(np.linalg.norm(np.maximum(np.abs(lower), np.abs(upper))))
    is_fixed = volume.is_fixed[:3]
    if corner_wl < _CARTESIAN_APERTURES * aperture_wl or is_fixed.sum() > 1:
        return Chart(np.asarray, Cells.filling(lower, upper, np.full(3, 8)))

    # The last axis is 1 / (range + offset): like 1 / range far away, and like range nearby.
    offset_wl, most_wl = aperture_wl / 2, min(most_wl, corner_wl)
    if is_fixed.any():
        foot, plane = np.where(is_fixed, lower, 0), np.eye(3)[~is_fixed]
        least_wl = np.sqrt(max(least_wl**2 - foot @ foot, 0))

        def in_plane(cells: np.ndarray) -> np.ndarray:
            azimuth, nearness = np.moveaxis(cells, -1, 0)
            ray = np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1) @ plane
            return foot + ray * (1 / nearness - offset_wl)[..., None]

        ends = np.array([[0, 1 / (most_wl + offset_wl)], [2 * np.pi, 1 / (least_wl + offset_wl)]])
        return Chart(in_plane, Cells.filling(ends[0], ends[1], np.array([12, 2])))

    frame, halves = polar_frame(elements_wl, volume), 1 if volume.is_one_sided else 2

    def polar(cells: np.ndarray) -> np.ndarray:
        cone, azimuth, nearness = cells[..., 0], cells[..., 1], cells[..., 2]
        ray = [np.cos(cone), np.sin(cone) * np.cos(azimuth), np.sin(cone) * np.sin(azimuth)]
        return (np.stack(ray, axis=-1) * (1 / nearness - offset_wl)[..., None]) @ frame

    lower = np.array([0, 0, 1 / (most_wl + offset_wl)])
    upper = np.array([np.pi, halves * np.pi, 1 / (least_wl + offset_wl)])
    return Chart(polar, Cells.filling(lower, upper, np.array([6, 6 * halves, 1])))
