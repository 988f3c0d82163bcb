"""Cross-validation: each run is localized with a calibration that never saw its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfpipe.calibration.models import learn
from nfpipe.calibration.runs import KnownRuns
from nfpipe.estimators import registry
from nfpipe.estimators.types import Located, Setup
from nfpipe.localization.batches import Batch
from nfpipe.localization.setups import Options
from nfpipe.model.geometry.base import Geometry
from nfpipe.model.manifolds.learnt_array import LearntArray
from nfpipe.model.placement import cone_angle_deg, unit
from nfpipe.schemas.calibration import UNCALIBRATED

# More folds leave each model more runs to learn from, so that its errors are less overstated. Each
# costs a scan and a fit, so there are fewer where the scan, or the runs, hold many values.
_FOLDS, _COSTLY_FOLDS, _COSTLY_SCAN, _COSTLY_RUNS = 10, 5, 1_000_000, 3_000
# Errors below this share of the range are as good as none.
_NEGLIGIBLE = 1e-5
# Errors larger by about a twenty-fifth.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True)
class Trial:
    """How one model did on every run, at one frequency. Arrays are `(run, ...)`."""

    known: KnownRuns
    frequency_index: int
    geometry: Geometry
    found: Located
    #: What the model leaves unexplained at the run's true place.
    true_misfit: np.ndarray

    @property
    def _wavelength_m(self) -> float:
        return self.known.wavelength_m(self.frequency_index)

    @property
    def angle_error_deg(self) -> np.ndarray:
        true_deg = cone_angle_deg(self.known.rays_m, self.known.array.placement.axis)
        return self.found.angle_deg[:, 0] - true_deg

    @property
    def range_error_m(self) -> np.ndarray:
        true_m = np.linalg.norm(self.known.rays_m, axis=1)
        return self.found.range_wl[:, 0] * self._wavelength_m - true_m

    @property
    def position_error_m(self) -> np.ndarray:
        """NaN where the array cannot tell a position, or the truth gives none."""
        gaps_m = self.found.position_wl[:, 0] * self._wavelength_m - self.known.rays_m
        is_placed = [run.is_placed for run in self.known.runs]
        return np.where(is_placed, np.linalg.norm(gaps_m, axis=1), np.nan)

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
    def is_lost(self) -> np.ndarray:
        """Whether the estimate is in another beam than its source."""
        ours, true = self.coordinates_of(self.rays_m), self.coordinates_of(self.known.rays_m)
        is_near = self.geometry.beams_apart(ours, true) < 1
        if self.known.line_axis is not None:
            is_near |= np.abs(np.radians(self.angle_error_deg)) * self.geometry.aperture_wl < 1
        return ~is_near

    def relative_errors(self) -> np.ndarray:
        """`(2, run)`: across the line of sight and along it, as shares of the range."""
        across = np.abs(np.radians(self.angle_error_deg))
        if self.known.line_axis is None:
            across = np.linalg.norm(unit(self.rays_m) - unit(self.known.rays_m), axis=1)
        along = np.abs(self.range_error_m) / (np.linalg.norm(self.known.rays_m, axis=1) + 1e-12)
        return np.nan_to_num([across, along], nan=1)


def folds_of(known: KnownRuns) -> list[np.ndarray]:
    """The runs that each fold holds out. Runs at one place go together."""
    if (places := known.place_count) == 1:
        return []
    geometry = known.setup().geometry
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
) -> dict[str, Trial]:
    """At one frequency, with no calibration and then with each model. `advance` counts folds."""
    seen, nominal = known.sightings(index), known.nominal(index)
    before = _uncalibrated(known, index, seen.vectors)
    setup, misfits = before.setup, seen.misfits(nominal.at(seen.points_wl))
    trials = {UNCALIBRATED: Trial(known, index, setup.geometry, before.locate("ml"), misfits)}
    parts: dict[str, list[tuple[np.ndarray, Located]]] = {name: [] for name in names}
    true_misfits = {name: np.empty(len(seen)) for name in names}
    for rows in folds:
        held_out = seen.take(rows)
        learnt = learn(seen.take(np.delete(np.arange(len(seen)), rows)), nominal, names)
        for name in names:
            array = LearntArray(learnt[name], known.line_axis, np.zeros(0), np.zeros(0))
            found = registry.locate("ml", held_out.vectors[..., None], 1, _with(setup, array))
            parts[name].append((rows, found))
            true_misfits[name][rows] = held_out.misfits(learnt[name].at(held_out.points_wl))
        advance()
    for name in names if folds else []:
        found = Located.gather(len(seen), parts[name], sources=1)
        trials[name] = Trial(known, index, setup.geometry, found, true_misfits[name])
    return trials


def _uncalibrated(known: KnownRuns, index: int, vectors: np.ndarray) -> Batch:
    """As `nfpipe run` would fit them, with any patterns and S-matrices."""
    s_matrices = [run.s_matrix[index] for run in known.runs if run.s_matrix is not None]
    s_matrix = np.array([s_matrices]) if len(s_matrices) == len(vectors) else None
    frequency_hz = known.frequency_hz[[index]]
    return Batch(known.array, Options(), frequency_hz, vectors[:, None, :, None], s_matrix, 1)


def _with(setup: Setup, calibration: LearntArray) -> Setup:
    return replace(setup, receiver=replace(setup.receiver, calibration=calibration))


def losses(trials: list[dict[str, Trial]], names: list[str]) -> np.ndarray:
    """`(model, run)`, over all frequencies. It grows as the log of a gross error."""
    errors = np.array([[own[name].relative_errors() for name in names] for own in trials])
    usual = np.maximum(np.median(errors, axis=-1).min(axis=1), _NEGLIGIBLE)
    return np.log1p(errors / usual[:, None, :, None]).mean(axis=(0, 2))


def is_clearly_worse(loss: np.ndarray, other: np.ndarray) -> bool:
    """By more than a standard error of their difference over `(run,)`, and enough to matter."""
    excess = loss - other
    return bool(excess.mean() > max(excess.std() / np.sqrt(max(len(excess) - 1, 1)), _NOTABLE_LOSS))


def choose(trials: list[dict[str, Trial]], names: list[str]) -> str:
    """The simplest model that is not clearly worse than the best."""
    if len(names) == 1:
        return names[0]
    by_model = losses(trials, names)
    best = by_model[by_model.mean(axis=1).argmin()]
    return next(
        n for n, loss in zip(names, by_model, strict=True) if not is_clearly_worse(loss, best)
    )
