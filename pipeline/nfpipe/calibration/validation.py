"""Cross-validation: each run is localized with a calibration that never saw its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfpipe.calibration.models import learn
from nfpipe.calibration.runs import KnownRuns
from nfpipe.estimators import registry
from nfpipe.estimators.located import Located
from nfpipe.localization import driver
from nfpipe.model.array import ArrayModel
from nfpipe.model.calibration import ArrayCalibration
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.placement import cone_angle_deg
from nfpipe.options import Options
from nfpipe.schemas.calibration import UNCALIBRATED
from nfpipe.scoring import Errors, Positions, errors_of

# More folds leave each model more runs to learn from, so that its errors are less overstated. Each
# costs a scan and a fit, so there are fewer where the scan, or the runs, hold many values.
_FOLDS, _COSTLY_FOLDS, _COSTLY_SCAN, _COSTLY_RUNS = 10, 5, 1_000_000, 3_000
# Errors below this share of the range are as good as none.
_NEGLIGIBLE = 1e-5
# A model is worse only if its loss is this much higher, which is errors larger by about 4%.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True)
class HeldOutResult:
    """How one model did on every run, at one frequency. Arrays are `(run, ...)`."""

    known: KnownRuns
    frequency_index: int
    found: Located
    #: What the model leaves unexplained at the run's true place.
    true_misfit: np.ndarray

    @property
    def geometry(self) -> Geometry:
        return self.known.arrays[self.frequency_index].geometry

    @property
    def _wavelength_m(self) -> float:
        return self.known.wavelength_m(self.frequency_index)

    @cached_property
    def errors(self) -> Errors:
        """`(run, 1)`."""
        known, array = self.known, self.known.arrays[self.frequency_index]
        truth = Positions(
            cone_angle_deg(known.rays_m, array.placement.axis)[:, None],
            np.linalg.norm(known.rays_m, axis=1)[:, None],
            np.array([[run.point_m if run.is_placed else [np.nan] * 3] for run in known.runs]),
        )
        return errors_of(Positions.of(self.found.table(array)), truth)

    @property
    def angle_error_deg(self) -> np.ndarray:
        return self.errors.angle_deg[:, 0]

    @property
    def range_error_m(self) -> np.ndarray:
        return self.errors.range_m[:, 0]

    @property
    def position_error_m(self) -> np.ndarray:
        """NaN where the array cannot tell x, y and z, or the truth gives none."""
        return np.linalg.norm(self.errors.xyz_m[:, 0], axis=1)

    @property
    def rays_m(self) -> np.ndarray:
        """From the centre to each estimate. A line's is any that has its angle and range."""
        placement, found = self.known.array.placement, self.found
        if np.isfinite(found.position_wl).any():
            return found.position_wl[:, 0] * self._wavelength_m
        points_m = placement.point_at(found.angle_deg, found.range_wl * self._wavelength_m)
        return points_m[:, 0] - placement.centre_m

    def coordinates_of(self, rays_m: np.ndarray) -> np.ndarray:
        axis = self.known.array.placement.axis
        return self.geometry.coordinates_of(rays_m / self._wavelength_m, axis)

    @property
    def is_in_wrong_beam(self) -> np.ndarray:
        """Whether the estimate is in another beam than its source."""
        ours, true = self.coordinates_of(self.rays_m), self.coordinates_of(self.known.rays_m)
        is_near = self.geometry.beamwidths_apart(ours, true) < 1
        if self.known.line_axis is not None:
            is_near |= np.abs(np.radians(self.angle_error_deg)) * self.geometry.aperture_wl < 1
        return ~is_near

    def relative_errors(self) -> np.ndarray:
        """`(2, run)`: across the line of sight and along it, as shares of the range."""
        across = np.abs(np.radians(self.angle_error_deg))
        if self.known.line_axis is None:
            across = 2 * np.sin(np.radians(self.errors.direction_deg[:, 0]) / 2)
        along = np.abs(self.range_error_m) / (np.linalg.norm(self.known.rays_m, axis=1) + 1e-12)
        return np.nan_to_num([across, along], nan=1)


def folds_of(known: KnownRuns) -> list[np.ndarray]:
    """The runs that each fold holds out. Runs at one place go together."""
    if (places := known.place_count) == 1:
        return []
    geometry = known.array.geometry
    is_costly = len(geometry.scan_points().coordinates) * geometry.size > _COSTLY_SCAN
    is_costly |= places * geometry.size > _COSTLY_RUNS
    count = min(places, _COSTLY_FOLDS if is_costly else _FOLDS)
    # Shuffled, so that no fold takes a whole row of a grid of places.
    fold = (np.random.default_rng(0).permutation(places) % count)[known.places]
    return [np.flatnonzero(fold == each) for each in range(count)]


def cross_validate(
    known: KnownRuns,
    index: int,
    names: list[str],
    folds: list[np.ndarray],
    advance: Callable[[], None],
) -> dict[str, HeldOutResult]:
    """At one frequency, with no calibration and then with each model. `advance` counts folds."""
    measured, nominal = known.measured_steering(index), known.nominal(index)
    # Without a calibration they are fitted as `nfpipe run` would, with any S-matrices.
    s_matrices = [run.s_matrix[index] for run in known.runs if run.s_matrix is not None]
    array = known.arrays[index]
    plain = replace(
        array, s_matrix=np.array(s_matrices) if len(s_matrices) == len(measured) else None
    )
    misfits = measured.misfits(nominal.at(measured.points_wl))
    trials = {
        UNCALIBRATED: HeldOutResult(known, index, _localized(plain, measured.vectors), misfits)
    }
    parts: dict[str, list[tuple[np.ndarray, Located]]] = {name: [] for name in names}
    true_misfits = {name: np.empty(len(measured)) for name in names}
    for rows in folds:
        held_out = measured.take(rows)
        fitted = learn(measured.take(np.delete(np.arange(len(measured)), rows)), nominal, names)
        for name in names:
            calibration = ArrayCalibration(fitted[name], known.line_axis, np.zeros(0), np.zeros(0))
            found = _localized(replace(array, calibration=calibration), held_out.vectors)
            parts[name].append((rows, found))
            true_misfits[name][rows] = held_out.misfits(fitted[name].at(held_out.points_wl))
        advance()
    for name in names if folds else []:
        found = Located.gather(len(measured), parts[name], sources=1)
        trials[name] = HeldOutResult(known, index, found, true_misfits[name])
    return trials


def _localized(array: ArrayModel, vectors: np.ndarray) -> Located:
    """Each of `(run, element)` as one snapshot of one source."""
    batches = driver.batches([array], vectors[:, None, :, None], Options(sources=1))
    primary = registry.built_in(registry.PRIMARY)
    return driver.localize(batches, [primary], advise=False).found[primary.name][0]


def losses(trials: list[dict[str, HeldOutResult]], names: list[str]) -> np.ndarray:
    """`(model, run)`, over all frequencies. It grows as the log of a gross error."""
    errors = np.array([[own[name].relative_errors() for name in names] for own in trials])
    usual = np.maximum(np.median(errors, axis=-1).min(axis=1), _NEGLIGIBLE)
    return np.log1p(errors / usual[:, None, :, None]).mean(axis=(0, 2))


def is_clearly_worse(loss: np.ndarray, other: np.ndarray) -> bool:
    """By more than a standard error of their difference over `(run,)`, and enough to matter."""
    excess = loss - other
    return bool(excess.mean() > max(excess.std() / np.sqrt(max(len(excess) - 1, 1)), _NOTABLE_LOSS))


def choose(trials: list[dict[str, HeldOutResult]], names: list[str]) -> str:
    """The simplest model that is not clearly worse than the best."""
    if len(names) == 1:
        return names[0]
    by_model = losses(trials, names)
    best = by_model[by_model.mean(axis=1).argmin()]
    return next(
        n for n, loss in zip(names, by_model, strict=True) if not is_clearly_worse(loss, best)
    )
