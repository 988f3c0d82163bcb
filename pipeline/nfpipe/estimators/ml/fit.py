"""Weighted subspace fitting: all sources and the coupling at once, by damped Gauss-Newton."""

from dataclasses import dataclass

import numpy as np

from nfpipe.estimators.subspace import Signal, dual_basis, squared_norm
from nfpipe.estimators.types import Rows, Setup
from nfpipe.model.coupling import CouplingModel
from nfpipe.model.response import pack, response_jet, tying

MAX_STEPS = 60
# A step that promises less log-likelihood than this moves the fit by a fiftieth of its error.
TOLERANCE = 2e-4
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-12


@dataclass
class Fit(Rows):
    """One point of the fit in each scene, with the local quadratic model of the cost."""

    parameters: np.ndarray  # (scene, source, parameter)
    cost: np.ndarray  # (scene,) negative log posterior
    residual: np.ndarray  # (scene,) signal power outside the sources' span
    information: np.ndarray  # (scene, free, free) half the Hessian of the cost
    descent: np.ndarray  # (scene, free) minus half its gradient
    strength: np.ndarray  # (scene, source) power that only this source explains, over the noise
    converged: np.ndarray  # (scene,)


class SubspaceFitter:
    """Fits a given number of sources under one coupling model."""

    def __init__(self, setup: Setup, model: CouplingModel, sources: int) -> None:
        self.setup, self.model, self.sources = setup, model, sources
        self.width = 2 + 2 * model.typical.size
        self.tie = tying(sources, self.width, model.shared)
        free = self.tie.shape[1]
        self.identity = np.eye(free)
        # Reads the free parameters back out of the rows that they were spread over.
        self.untie = self.tie / self.tie.sum(axis=0)
        self.prior_mean = self.free(self.start(np.zeros((1, sources, 2))))[0]
        self.prior_precision = (np.arange(free) >= 2 * sources) / model.prior_std**2
        self.lower, self.upper = np.full(free, -np.inf), np.full(free, np.inf)
        farthest, nearest = setup.inverse_range_limits
        self.lower[: 2 * sources] = [-1, farthest] * sources
        self.upper[: 2 * sources] = [1, nearest] * sources

    def start(self, positions: np.ndarray) -> np.ndarray:
        """Parameters with typical coupling, from `(scene, source, 2)` cosines and 1 / ranges."""
        return pack(positions[..., 0], positions[..., 1], self.model.typical)

    def free(self, parameters: np.ndarray) -> np.ndarray:
        return parameters.reshape(len(parameters), -1) @ self.untie

    def freedom(self, signal: Signal) -> np.ndarray:
        """Complex degrees of freedom left in the residual, `(scene,)`."""
        equations = signal.vectors.shape[1] * (signal.live.sum(axis=1) - self.sources)
        return np.maximum(equations - len(self.identity) / 2, 1)

    def evaluate(self, signal: Signal, freedom: np.ndarray, parameters: np.ndarray) -> Fit:
        """The cost with amplitudes solved out, and its derivatives in Kaufman's form."""
        scenes = len(parameters)
        jet = response_jet(self.setup.array, self.model, parameters)
        if not signal.live.all():
            jet *= signal.live[:, None, None, :]
        vectors, slopes = jet[:, :, 0], jet[:, :, 1:].reshape(scenes, -1, jet.shape[-1])
        dual = dual_basis(vectors)
        amplitudes = dual @ signal.vectors.mT
        leftover = signal.vectors - amplitudes.mT @ vectors
        residual = squared_norm(leftover.reshape(scenes, -1))

        # Where the misfit exceeds the noise it stands in for it, and the cost turns logarithmic.
        variance = np.maximum(signal.noise, residual / freedom)
        offset = self.free(parameters) - self.prior_mean
        pull = offset * self.prior_precision
        cost = residual / variance + freedom * np.log(variance / signal.noise)

        slopes = slopes - (slopes @ dual.mT) @ vectors
        conjugate = slopes.conj()
        overlap = amplitudes.conj() @ amplitudes.mT
        blocks = (scenes, self.sources, self.width, self.sources, self.width)
        hessian = ((conjugate @ slopes.mT).reshape(blocks) * overlap[:, :, None, :, None]).real
        hessian = self.tie.T @ hessian.reshape(scenes, len(self.tie), -1) @ self.tie
        gradient = np.vecdot(
            slopes.reshape(scenes, self.sources, self.width, -1),
            (amplitudes.conj() @ leftover)[:, :, None],
        ).real.reshape(scenes, -1)
        return Fit(
            parameters=parameters,
            cost=cost + np.vecdot(offset, pull),
            residual=residual,
            information=hessian / variance[:, None, None] + self.identity * self.prior_precision,
            descent=gradient @ self.tie / variance[:, None] - pull,
            strength=squared_norm(amplitudes) / (squared_norm(dual) * variance[:, None] + 1e-300),
            converged=np.zeros(scenes, bool),
        )

    def refine(
        self,
        signal: Signal,
        parameters: np.ndarray,
        max_steps: int = MAX_STEPS,
        tolerance: float = TOLERANCE,
    ) -> Fit:
        """Descend from `parameters`. Each scene leaves the batch as soon as it has settled."""
        freedom = self.freedom(signal)
        fit = result = self.evaluate(signal, freedom, parameters.copy())
        rows = np.arange(len(parameters))
        damping = np.full(len(rows), _FIRST_DAMPING)
        for _ in range(max_steps):
            point = self.free(fit.parameters)
            step = self._step(fit, point, damping)
            promise = np.vecdot(step, fit.descent)
            fit.converged = promise < tolerance
            if fit.converged.any():
                if fit is not result:
                    result.put(rows, fit)
                going = np.flatnonzero(~fit.converged)
                if going.size == 0:
                    return result
                fit, signal = fit.take(going), signal.take(going)
                rows, freedom, damping, point, step, promise = (
                    values[going] for values in (rows, freedom, damping, point, step, promise)
                )
            moved = np.minimum(np.maximum(point + step, self.lower), self.upper) @ self.tie.T
            trial = self.evaluate(signal, freedom, moved.reshape(fit.parameters.shape))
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
        result.put(rows, fit)
        return result

    def _step(self, fit: Fit, point: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """The damped step, holding any parameter that presses against its bound."""
        information, descent = fit.information, fit.descent
        held = np.where(descent > 0, point >= self.upper, point <= self.lower)
        ridge = np.einsum("sii->si", information) * damping[:, None] + 1e-9
        if held.any():
            information = information * ~(held[:, :, None] | held[:, None, :])
            descent = descent * ~held
        system = information + self.identity * ridge[:, None]
        return np.linalg.solve(system, descent[..., None])[..., 0]

    def position_variance(self, fit: Fit) -> np.ndarray:
        """Variances `(scene, source, 2)` of cosine and inverse range, from the final Hessian."""
        covariance = np.linalg.inv(self._regular(fit.information)) / 2
        diagonal = np.einsum("sii->si", covariance)[:, : 2 * self.sources]
        return np.abs(diagonal).reshape(-1, self.sources, 2)

    def evidence_cost(self, fit: Fit, signal: Signal) -> np.ndarray:
        """Minus the log evidence for this model, by Laplace's approximation, `(scene,)`.

        The model pays for each coupling coefficient by how much the data narrow its prior.
        """
        positions = 2 * self.sources
        information = self._regular(fit.information)
        volume = np.linalg.slogdet(information)[1]
        volume -= np.linalg.slogdet(information[:, :positions, :positions])[1]
        occam = (volume - np.log(self.prior_precision[positions:]).sum()) / 2
        # The cost measures misfit by this model's own freedom. Models need one common measure.
        equations = np.maximum(self.sources * (signal.live.sum(axis=1) - self.sources - 1), 1)
        variance = np.maximum(signal.noise, fit.residual / equations)
        misfit = fit.residual / variance + equations * np.log(variance / signal.noise)
        offset = self.free(fit.parameters) - self.prior_mean
        return misfit + offset**2 @ self.prior_precision + occam

    def _regular(self, information: np.ndarray) -> np.ndarray:
        return information * (1 + _LEAST_DAMPING * self.identity) + 1e-9 * self.identity
