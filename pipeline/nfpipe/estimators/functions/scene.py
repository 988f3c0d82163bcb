"""`Scene`: all that a user's function is given."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfpipe.errors import NfpipeError
from nfpipe.estimators.contract import Problem
from nfpipe.estimators.functions import peak_search
from nfpipe.estimators.functions.response import KnownResponse
from nfpipe.estimators.paper.grid import search_grid

Power = Callable[[np.ndarray], ArrayLike]


class Scene:
    """One set of snapshots with its array, as your own estimator gets it. It holds no truth.

    Every array in it is a copy, which your function may change. For a function that takes
    batches, `snapshots` and `covariance` have a first axis over scenes. So has `s_matrix`, if the
    scenes differ in it.

    Attributes
    ----------
    snapshots : ndarray
        Complex ``(element, snapshot)``, with the time factor exp(+jwt).
    covariance : ndarray
        ``(element, element)``: the sample covariance.
    sources : int
        How many to find.
    positions_m : ndarray
        ``(element, 3)``. A line's elements are in order along its axis.
    centre_m, axis : ndarray
        ``(3,)``: the point that range runs from, and the unit vector that angle runs from.
    frequency_hz, wavelength_m : float
    s_matrix : ndarray or None
        The array's own.
    range_m : tuple of float
        The least and the greatest range to search.
    refine : bool
        Whether the user asked for peaks off the grid.

    See Also
    --------
    estimator : Give your function a title, or have it take batches.

    Examples
    --------
    >>> import numpy as np, nfpipe
    >>> def matched_field(scene):
    ...     angle_deg, range_m = np.meshgrid(np.arange(181), np.linspace(*scene.range_m, 50))
    ...     a = scene.steering(angle_deg=angle_deg, range_m=range_m, coupled=True)
    ...     power = np.vecdot(a, a @ scene.covariance.T).real / np.vecdot(a, a).real
    ...     best = power.argmax()
    ...     return {"angle_deg": [angle_deg.flat[best]], "range_m": [range_m.flat[best]]}
    >>> nfpipe.localize(nfpipe.ingest("demo"), method=matched_field).angle_deg.item()
    35.0
    """

    def __init__(self, problem: Problem, rows: int | slice) -> None:
        """nfpipe makes these. One row gives one scene, and a slice gives a batch."""
        self._problem, self._array = problem, problem.array
        self._is_batch = isinstance(rows, slice)
        self._scenes = np.atleast_1d(problem.scenes.scene[rows])
        self._first_spectrum: peak_search.Evaluate | None = None
        self.sources = problem.sources
        self.frequency_hz, self.wavelength_m = self._array.frequency_hz, self._array.wavelength_m
        self.refine = problem.options.refine

    def __repr__(self) -> str:
        return f"<Scene: snapshots {self.snapshots.shape}, {self.sources} source(s)>"

    @cached_property
    def snapshots(self) -> np.ndarray:
        return self._own_snapshots()

    @cached_property
    def covariance(self) -> np.ndarray:
        snapshots = self._own_snapshots()
        return snapshots @ snapshots.conj().mT / snapshots.shape[-1]

    def _own_snapshots(self) -> np.ndarray:
        copy = np.asarray(self._problem.batch_snapshots[self._scenes, 0], complex)
        return copy if self._is_batch else copy[0]

    @cached_property
    def positions_m(self) -> np.ndarray:
        return self._array.placement.points_m.copy()

    @cached_property
    def centre_m(self) -> np.ndarray:
        return self._array.placement.centre_m.copy()

    @cached_property
    def axis(self) -> np.ndarray:
        return self._array.placement.axis.copy()

    @cached_property
    def s_matrix(self) -> np.ndarray | None:
        if (s_matrix := self._array.s_matrix) is None or s_matrix.ndim == 2:
            return None if s_matrix is None else s_matrix.copy()
        own = s_matrix[self._scenes]
        return own[0] if (own == own[0]).all() else own

    @property
    def range_m(self) -> tuple[float, float]:
        least_wl, most_wl = self._array.geometry.range_wl
        return least_wl * self.wavelength_m, most_wl * self.wavelength_m

    @cached_property
    def _response(self) -> KnownResponse:
        return KnownResponse(self._array, self._problem.options, self._scenes)

    def steering(
        self,
        *,
        angle_deg: ArrayLike | None = None,
        range_m: ArrayLike | None = None,
        position_m: ArrayLike | None = None,
        coupled: bool = False,
    ) -> np.ndarray:
        """Spherical steering vectors ``(..., element)``, of size one at the array's centre.

        Parameters
        ----------
        angle_deg, range_m
            They broadcast against each other. Where the array is no line, these points lie in
            the plane of its axis and its facing.
        position_m
            ``(..., 3)``, in place of angle and range.
        coupled
            Use the best model that needs no fit: a calibration, else embedded patterns with a
            declared polarization (not on a line), else a known matrix, else I - S, else none.
        """
        coordinates = self._coordinates(angle_deg, range_m, position_m)
        if coupled:
            return self._response.at(coordinates)
        return self._array.geometry.steering(coordinates)

    def _coordinates(
        self, angle_deg: Any = None, range_m: Any = None, position_m: Any = None
    ) -> np.ndarray:
        placement, geometry = self._array.placement, self._array.geometry
        if (position_m is None) == (angle_deg is None) or (angle_deg is None) != (range_m is None):
            raise NfpipeError("give angle_deg and range_m, or else position_m.")
        if position_m is None:
            angle_deg, range_m = np.broadcast_arrays(angle_deg, range_m)
            if not geometry.resolves_xyz:
                return np.stack([np.cos(np.radians(angle_deg)), self.wavelength_m / range_m], -1)
            position_m = placement.point_at(angle_deg, range_m, self._array.facing)
        if np.shape(position_m)[-1:] != (3,):
            raise NfpipeError(f"position_m has shape {np.shape(position_m)}, not (..., 3).")
        points_wl = (np.asarray(position_m, float) - placement.centre_m) / self.wavelength_m
        return geometry.coordinates_of(points_wl, placement.axis)

    def peaks(
        self,
        power: Power,
        count: int | None = None,
        *,
        near: Mapping[str, ArrayLike] | None = None,
        refine: bool = True,
    ) -> dict[str, np.ndarray]:
        """The highest peaks of your spectrum in the search region, for an array of any shape.

        Parameters
        ----------
        power
            A function from coupled steering vectors ``(..., point, element)``, each of length
            one, to positive values ``(..., point)``. In a batch the values have a scene axis.
        count
            How many. The default is `sources`.
        near
            An earlier result. Each of its places climbs to its own peak, and nothing is scanned.
        refine
            If False, a line's peaks stay on the grid of the paper's methods.

        Returns
        -------
        dict
            As an estimator returns it: ``angle_deg`` and ``range_m`` for a line, and otherwise
            ``position_m``.
        """
        geometry, scenes = self._array.geometry, len(self._scenes)

        def evaluate(coordinates: np.ndarray, is_scan: bool) -> np.ndarray:
            own = coordinates if self._is_batch or is_scan else coordinates[0]
            steering = self._response.at(own, is_scan)
            steering /= np.linalg.norm(steering, axis=-1, keepdims=True) + 1e-300
            values = np.asarray(power(steering))
            shape = (scenes, steering.shape[-2])[not self._is_batch :]
            if values.shape != shape or np.iscomplexobj(values) or np.isnan(values).any():
                raise NfpipeError(
                    f"the spectrum must be real and not NaN, with the shape {shape}. It is "
                    f"{values.dtype} of shape {values.shape}."
                )
            return np.minimum(values, 1e150).reshape(scenes, -1)

        self._first_spectrum = self._first_spectrum or evaluate
        if near is None:
            found = peak_search.highest_peaks(evaluate, geometry, scenes, count or self.sources)
        else:
            starts = self._coordinates(**near).reshape(scenes, -1, geometry.coordinate_count)
            found = peak_search.refined_peaks(evaluate, geometry, geometry.clip(starts))[0]

        place, wavelength_m = geometry.place(found), self.wavelength_m
        result = {"angle_deg": place.angle_deg, "range_m": place.range_wl * wavelength_m}
        if geometry.resolves_xyz:
            centre_m = self._array.placement.centre_m
            result = {"position_m": centre_m + place.position_wl * wavelength_m}
        elif not refine:
            grid = search_grid(self._problem)
            angles, ranges = peak_search.best_on_grid(evaluate, grid, found)
            result = {
                "angle_deg": np.round(grid.angle_deg[angles], 10),
                "range_m": grid.range_wl[ranges] * wavelength_m,
                "angle_step_deg": np.full(angles.shape, grid.angle_deg[1]),
                "range_step_m": grid.range_step_wl(ranges) * wavelength_m,
            }
        return result if self._is_batch else {key: each[0] for key, each in result.items()}
