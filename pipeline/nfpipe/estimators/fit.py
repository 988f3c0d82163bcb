"""Weighted subspace fitting: all sources and their nuisances at once, by damped Gauss-Newton."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nfpipe.estimators.scan import Scan, scan_of
from nfpipe.estimators.subspace import Signal, dual_basis, squared_norm
from nfpipe.estimators.types import Rows
from nfpipe.estimators.walls import bounded_step, inverse_within
from nfpipe.model.manifolds.base import Manifold, free_indices

MAX_STEPS = 60
_CREEPING = 20
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-12


@dataclass
class Fit(Rows):
    """One point of the fit in each scene, with the local quadratic model of the cost."""

    parameters: np.ndarray  # (scene, source, parameter)
    cost: np.ndarray  # (scene,) negative log posterior
    prior_cost: np.ndarray  # (scene,) the prior's part of it
    residual: np.ndarray  # (scene,) signal power outside the sources' span
    information: np.ndarray  # (scene, free, free) half the Hessian of the cost
    descent: np.ndarray  # (scene, free) minus half its gradient
    strength: np.ndarray  # (scene, source) power that only this source explains, over the noise
    converged: np.ndarray  # (scene,)


@dataclass
class Linearized:
    """The residual about one point, before it is weighed against the noise and the prior."""

    residual: np.ndarray  # (scene,)
    hessian: np.ndarray  # (scene, free, free)
    gradient: np.ndarray  # (scene, free)
    own_power: np.ndarray  # (scene, source)
    prior_cost: np.ndarray  # (scene,)
    pull: np.ndarray  # (scene, free) half the gradient of the prior's cost


def misfit_cost(residual: np.ndarray, noise: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Where the misfit exceeds the noise it stands in for it, and the cost turns logarithmic."""
    variance = np.maximum(noise, residual / freedom)
    return residual / variance + freedom * np.log(variance / noise)


@cache
def _layout(sources: int, coordinates: int, nuisances: int, shared: bool) -> tuple[np.ndarray, ...]:
    """Each parameter's free one, the same as a matrix, and each free one's first parameter."""
    indices = free_indices(sources, coordinates, nuisances, shared)
    spread = np.eye(indices.max() + 1)[indices]
    return indices, spread, spread.argmax(axis=0)


class Fitter:
    """Fits a given number of sources to one manifold. Coordinates lead the free parameters."""

    def __init__(self, manifold: Manifold, sources: int) -> None:
        self.manifold, self.geometry, self.sources = manifold, manifold.geometry, sources
        self.coordinate_count = count = self.geometry.coordinate_count
        self.position_count = sources * count
        self.width = count + manifold.typical.size
        self.indices, self.spread, self.first = _layout(
            sources, count, manifold.typical.size, manifold.shared
        )
        self.free_count = free = len(self.first)
        self.identity = np.eye(free)
        self.prior_mean = np.zeros(free)
        self.prior_mean[self.indices.reshape(sources, -1)[:, count:]] = manifold.typical
        self.prior_precision = (np.arange(free) >= self.position_count) / manifold.prior_std**2
        self._stiffening, self._ridge = 1 + _LEAST_DAMPING * self.identity, 1e-9 * self.identity
        self.damping_mask = self.identity.copy()
        for first in range(0, self.position_count, count):
            self.damping_mask[first : first + count, first : first + count] = (
                self.geometry.damping_mask
            )

    def with_sources(self, sources: int) -> "Fitter":
        return Fitter(self.manifold, sources)

    def start(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        """Parameters at `(scene, ..., place)`."""
        return self.manifold.start(places, signal.vectors)

    def scan(self) -> Scan:
        return scan_of(self.manifold)

    def scan_power(self, vectors: np.ndarray) -> np.ndarray:
        """`(scene, point)` of `(scene, vector, element)`."""
        return self.scan().power(vectors)

    def scan_gain(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        """`(scene, point)`: what one more source would explain beside those of `parameters`."""
        placed = self.responses(signal, parameters)
        return self.scan().gain(signal.scaled_vectors(), placed)

    def responses(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        """`(scene, source, element)`, with nothing at dead elements."""
        return self.manifold.response(parameters, signal.scene) * signal.live[:, None]

    def other_places(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        return self.manifold.other_places(places, signal.vectors)

    def variants(self, parameters: np.ndarray) -> list[np.ndarray]:
        return self.manifold.variants(parameters)

    def lookalikes(self, parameters: np.ndarray, signal: Signal) -> list[np.ndarray]:
        return self.manifold.lookalikes(parameters, signal.vectors)

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        return self.manifold.coefficients(parameters)

    def equations(self, signal: Signal) -> np.ndarray:
        """Complex values `(scene,)` that lie outside the sources' span."""
        return signal.vectors.shape[1] * (signal.live.sum(axis=1) - self.sources)

    def freedom(self, signal: Signal) -> np.ndarray:
        """Complex degrees of freedom left in the residual, `(scene,)`."""
        return np.maximum(self.equations(signal) - self.unknowns() / 2, 1)

    def unknowns(self) -> float:
        """How many real numbers the fit can spend."""
        return self.free_count - self.sources * self.manifold.idle_count

    def linearize(self, signal: Signal, parameters: np.ndarray) -> Linearized:
        """With amplitudes solved out, and derivatives in Kaufman's form."""
        scenes = len(parameters)
        jet, prior = self.manifold.jet_and_prior(parameters, signal.scene)
        if not signal.live.all():
            jet *= signal.live[:, None, None, :]
        vectors, slopes = jet[:, :, 0], jet[:, :, 1:].reshape(scenes, -1, jet.shape[-1])
        dual = dual_basis(vectors)
        amplitudes = dual @ signal.vectors.mT
        leftover = signal.vectors - amplitudes.mT @ vectors

        slopes = slopes - (slopes @ dual.mT) @ vectors
        overlap = amplitudes.conj() @ amplitudes.mT
        blocks = (scenes, self.sources, self.width, self.sources, self.width)
        hessian = ((slopes.conj() @ slopes.mT).reshape(blocks) * overlap[:, :, None, :, None]).real
        gradient = np.vecdot(
            slopes.reshape(scenes, self.sources, self.width, -1),
            (amplitudes.conj() @ leftover)[:, :, None],
        ).real.reshape(scenes, 1, -1)
        prior_cost, pull = self._prior(parameters, prior)
        return Linearized(
            residual=squared_norm(leftover.reshape(scenes, -1)),
            hessian=self.spread.T @ hessian.reshape(scenes, len(self.spread), -1) @ self.spread,
            gradient=(gradient @ self.spread)[:, 0],
            own_power=squared_norm(amplitudes) / (squared_norm(dual) + 1e-300),
            prior_cost=prior_cost,
            pull=pull,
        )

    def _prior(
        self, parameters: np.ndarray, own: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its cost `(scene,)`, and half of that cost's gradient `(scene, free)`."""
        scenes = len(parameters)
        if own is None:
            offset = parameters.reshape(scenes, -1).take(self.first, axis=1) - self.prior_mean
            pull = offset * self.prior_precision
            return np.vecdot(offset, pull), pull
        pull = own[..., 1:].reshape(scenes, 1, -1) @ self.spread / 2
        return own[..., 0].sum(axis=1), pull[:, 0]

    def evaluate(self, signal: Signal, freedom: np.ndarray, parameters: np.ndarray) -> Fit:
        near = self.linearize(signal, parameters)
        variance = np.maximum(signal.noise, near.residual / freedom)
        weight = (1 / variance).reshape(-1, *[1] * (near.pull.ndim - 1))
        return Fit(
            parameters=parameters,
            cost=misfit_cost(near.residual, signal.noise, freedom) + near.prior_cost,
            prior_cost=near.prior_cost,
            residual=near.residual,
            information=near.hessian * weight[..., None] + self.identity * self.prior_precision,
            descent=near.gradient * weight - near.pull,
            strength=near.own_power / variance[:, None],
            converged=np.zeros(len(variance), bool),
        )

    def refine(
        self,
        signal: Signal,
        parameters: np.ndarray,
        max_steps: int = MAX_STEPS,
        tolerance: float | None = None,
    ) -> Fit:
        """Descend from `parameters`. Each scene leaves the batch as soon as it has settled."""
        freedom, tolerance = self.freedom(signal), tolerance or self.manifold.tolerance
        fit = result = self.evaluate(signal, freedom, parameters.copy())
        rows = np.arange(len(parameters))
        damping = np.full(len(rows), _FIRST_DAMPING)
        for _ in range(max_steps):
            step = self.step(fit, damping)
            promise = (step * fit.descent).reshape(len(step), -1).sum(axis=1)
            fit.converged = promise < tolerance
            if fit.converged.any():
                if fit is not result:
                    result.put(rows, fit)
                going = np.flatnonzero(~fit.converged)
                if going.size == 0:
                    return result
                fit, signal = fit.take(going), signal.take(going)
                rows, freedom, damping, step, promise = (
                    values[going] for values in (rows, freedom, damping, step, promise)
                )
            trial = self.evaluate(signal, freedom, self.move(fit.parameters, step))
            gain = (fit.cost - trial.cost) / promise
            damping = np.where(
                gain > 0.25,
                np.maximum(damping / np.where(gain > 0.6, 8, 1), _LEAST_DAMPING),
                np.maximum(damping * 6, _FIRST_DAMPING),
            )
            worse = np.flatnonzero(~(gain > 0))
            if worse.size:
                trial.put(worse, fit.take(worse))
            fit = trial
        # A fit that still creeps along a flat valley is as good as settled.
        fit.converged = promise < _CREEPING * tolerance
        result.put(rows, fit)
        return result

    def place_step(self, fit: Fit) -> np.ndarray:
        """The step of the coordinates alone."""
        stiffness = 1e9 * (np.arange(self.free_count) >= self.position_count)
        information = fit.information * (1 + np.diag(stiffness))
        return self.step(
            replace(fit, information=information), np.full(len(fit.cost), _FIRST_DAMPING)
        )

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        by_source = step.take(self.indices, axis=1).reshape(parameters.shape)
        return self.manifold.move(parameters, by_source)

    def step(self, fit: Fit, damping: np.ndarray) -> np.ndarray:
        system = fit.information * (self._stiffening + self.damping_mask * damping[:, None, None])
        coordinates = fit.parameters[..., : self.coordinate_count]
        return bounded_step(self.geometry, coordinates, system + self._ridge, fit.descent)

    def regular(self, information: np.ndarray) -> np.ndarray:
        return information * self._stiffening + self._ridge

    def marginal(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Information and descent whose leading rows are the coordinates' own."""
        return self.regular(fit.information), fit.descent

    def covariance(self, fit: Fit) -> np.ndarray:
        """Of each source's coordinates, `(scene, source, coordinate, coordinate)`."""
        information, count = self.marginal(fit)[0], self.coordinate_count
        inverse = inverse_within(information, self.geometry.fixed(fit.parameters[..., :count]))
        own = inverse[:, : self.position_count, : self.position_count]
        return np.einsum("snanb->snab", own.reshape(len(own), *(self.sources, count) * 2)) / 2

    def unbounded_gain(self, fit: Fit) -> np.ndarray:
        """By how much the cost `(scene,)` would fall if the region had no bounds."""
        information, descent = self.marginal(fit)
        return np.vecdot(descent, np.linalg.solve(information, descent[..., None])[..., 0])

    def occam_cost(self, fit: Fit) -> np.ndarray:
        """What the manifold pays for its nuisances: by how much the data narrow their prior."""
        information, count = self.regular(fit.information), self.position_count
        narrowing = np.linalg.slogdet(information)[1]
        narrowing -= np.linalg.slogdet(information[:, :count, :count])[1]
        return (narrowing - np.log(self.prior_precision[count:]).sum()) / 2

    def evidence_cost(self, fit: Fit, signal: Signal) -> np.ndarray:
        """Minus the log evidence for this manifold, by Laplace's approximation, `(scene,)`."""
        # The cost measures misfit by this manifold's own freedom. Rivals need one common measure.
        equations = np.maximum(self.equations(signal) - self.position_count / 2, 1)
        beyond_noise = np.maximum(fit.residual - 3 * signal.noise * equations, 0)
        residual = fit.residual + (self.manifold.handicap**2 - 1) * beyond_noise
        return (
            misfit_cost(residual, signal.noise, equations) + fit.prior_cost + self.occam_cost(fit)
        )
