"""Weighted subspace fitting, by variable projection with Levenberg-Marquardt steps.

Y is the weighted signal subspace of `subspace.py`. The columns of A(theta) are the manifold's
responses to the sources, where theta holds their coordinates and the nuisance parameters. The model
is Y = A(theta) T + noise. The amplitudes T enter linearly, so least squares gives them for any
theta, as T = pinv(A) Y. That is variable projection, and it leaves

    residual(theta) = |Y - A T|^2 = |P Y|^2,    with the projector P = I - A pinv(A)

The fit minimises the negative log posterior

    cost(theta) = residual / variance + freedom log(variance / noise) + prior_cost(theta)
    variance = max(noise, residual / freedom)

Here `noise` is the variance that the noise eigenvalues predict for an entry of Y, and `freedom` is
the number of complex degrees of freedom in the residual. While noise explains the residual, the
first two terms are residual / noise. A larger residual is model error. It then sets the variance
itself, and the cost grows only as its logarithm.

Let parameter i belong to a source with the response a and the row T_i of T, and let
D_i = P da/dtheta_i. Kaufman's approximation of the Jacobian of P Y is then -D_i T_i, and

    hessian_ij = Re((D_i^H D_j) (T_j T_i^H)) / variance + the prior's precision
    descent_i = Re(D_i^H P Y T_i^H) / variance - prior_gradient_i

`hessian` is half the Gauss-Newton Hessian of the cost, and `descent` is minus half of its gradient.
Each step solves the following, where * multiplies entry by entry:

    (hessian + damping hessian * damping_pattern) step = descent

For a line the pattern is the identity. In space it also holds each source's block of x, y and z.

References: Viberg and Ottersten, IEEE Trans. Signal Processing 39(5), 1991, for the cost. Golub
and Pereyra, SIAM J. Numer. Anal. 10(2), 1973, and Kaufman, BIT 15, 1975, for variable projection.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nfpipe.estimators.rows import Rows
from nfpipe.estimators.scan import Scan, has_table, scan_of, zoom_scan_of
from nfpipe.estimators.subspace import Signal, equalized
from nfpipe.model.geometry.constraints import constrained_inverse
from nfpipe.model.linear_algebra import project_out, pseudo_inverse, squared_norm
from nfpipe.model.manifolds.base import Manifold, free_parameter_indices

#: A fit usually converges in under ten steps. One that takes this many is flagged not_converged.
MAX_STEPS = 60
# At the last step, a fit whose predicted decrease is within this multiple of the tolerance is only
# slow in a flat valley, and counts as converged. It is then within 0.1 standard errors of
# the minimum, or 0.45 with patterns.
_STALL_FACTOR = 20
# The damping starts near a pure Gauss-Newton step, since the scan starts a fit near its minimum.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-12
# The usual trust-region rule, with empirical factors. If the actual decrease over the predicted one
# is below the first ratio the damping is multiplied, and above the second it is divided.
_POOR_RATIO, _GOOD_RATIO = 0.25, 0.6
_DAMPING_INCREASE, _DAMPING_DECREASE = 6, 8
# Added to the Hessian's diagonal, so that a parameter with no effect leaves it invertible.
_RIDGE = 1e-9
# When manifolds are compared, only the residual above this multiple of its expected value is
# penalised.
_NOISE_MARGIN = 3


@dataclass
class Fit(Rows):
    """One value of theta in each scene, with the local quadratic model of the cost there.

    A source has `parameter`s of its own. A scene has `free` ones, where shared nuisances count
    once.
    """

    parameters: np.ndarray  # (scene, source, parameter)
    cost: np.ndarray  # (scene,)
    prior_cost: np.ndarray  # (scene,)
    residual: np.ndarray  # (scene,)
    hessian: np.ndarray  # (scene, free, free)
    descent: np.ndarray  # (scene, free)
    #: `(scene, source)`: the power of Y that no other source could explain, over the variance.
    source_snr: np.ndarray
    converged: np.ndarray  # (scene,)


@dataclass
class Linearization:
    """The terms of the cost at one theta, before they are divided by the variance."""

    residual: np.ndarray  # (scene,)
    hessian: np.ndarray  # (scene, free, free) of the residual alone
    descent: np.ndarray  # (scene, free) of the residual alone
    #: `(scene, source)`: by how much the residual would grow without this source.
    source_power: np.ndarray
    prior_cost: np.ndarray  # (scene,)
    prior_gradient: np.ndarray  # (scene, free) half the gradient of `prior_cost`


def misfit_cost(residual: np.ndarray, noise: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The first two terms of the cost: the negative log likelihood."""
    variance = np.maximum(noise, residual / freedom)
    return residual / variance + freedom * np.log(variance / noise)


def predicted_decrease(step: np.ndarray, fit: Fit) -> np.ndarray:
    """By how much `(scene,)` the quadratic model says that an undamped step lowers the cost."""
    return (step * fit.descent).reshape(len(step), -1).sum(axis=1)


@cache
def _parameter_maps(
    sources: int, coordinates: int, nuisances: int, shared: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The free index of each parameter, the same as a matrix, and one parameter for each index."""
    indices = free_parameter_indices(sources, coordinates, nuisances, shared)
    from_free = np.eye(indices.max() + 1)[indices]
    return indices, from_free, from_free.argmax(axis=0)


class Fitter:
    """Fits a given number of sources to one manifold, at one frequency, in many scenes at once.

    The free parameters are all the sources' coordinates first, and then the nuisances.
    """

    def __init__(self, manifold: Manifold, sources: int) -> None:
        self.manifold, self.geometry, self.sources = manifold, manifold.geometry, sources
        nuisances = manifold.initial_nuisances
        #: Of one source: its coordinates, and all its parameters.
        self.coordinate_count = count = self.geometry.coordinate_count
        self.parameter_count = count + nuisances.size
        #: Of a scene: the coordinates of all sources, and all the free parameters.
        self.position_count = sources * count
        self.free_index, self._from_free, self._parameter_index = _parameter_maps(
            sources, count, nuisances.size, manifold.shared
        )
        self.free_count = free = len(self._parameter_index)
        self.identity = np.eye(free)
        self.prior_mean = np.zeros(free)
        self.prior_mean[self.free_index.reshape(sources, -1)[:, count:]] = nuisances
        self.prior_precision = (np.arange(free) >= self.position_count) / manifold.prior_std**2
        self._least_damped = 1 + _LEAST_DAMPING * self.identity
        self._ridge = _RIDGE * self.identity
        self.damping_pattern = self.identity.copy()
        for first in range(0, self.position_count, count):
            own = slice(first, first + count)
            self.damping_pattern[own, own] = self.geometry.damping_pattern

    def with_sources(self, sources: int) -> "Fitter":
        return Fitter(self.manifold, sources)

    # The minimisation.

    def minimize(
        self,
        signal: Signal,
        parameters: np.ndarray,
        max_steps: int = MAX_STEPS,
        tolerance: float | None = None,
    ) -> Fit:
        """The local minimum below `parameters`. A scene leaves the batch once it has converged."""
        freedom, tolerance = self.freedom(signal), tolerance or self.manifold.tolerance
        fit = result = self.evaluate(signal, freedom, parameters.copy())
        rows = np.arange(len(parameters))
        damping = np.full(len(rows), _FIRST_DAMPING)
        for _ in range(max_steps):
            step = self.step(fit, damping)
            predicted = predicted_decrease(step, fit)
            fit.converged = predicted < tolerance
            if fit.converged.any():
                if fit is not result:
                    result.put(rows, fit)
                active = np.flatnonzero(~fit.converged)
                if active.size == 0:
                    return result
                fit, signal = fit.take(active), signal.take(active)
                rows, freedom, damping, step, predicted = (
                    values[active] for values in (rows, freedom, damping, step, predicted)
                )
            trial = self.evaluate(signal, freedom, self.move(fit.parameters, step))
            ratio = (fit.cost - trial.cost) / predicted
            less = damping / np.where(ratio > _GOOD_RATIO, _DAMPING_DECREASE, 1)
            damping = np.where(
                ratio > _POOR_RATIO,
                np.maximum(less, _LEAST_DAMPING),
                np.maximum(damping * _DAMPING_INCREASE, _FIRST_DAMPING),
            )
            rejected = np.flatnonzero(~(ratio > 0))
            if rejected.size:
                trial.put(rejected, fit.take(rejected))
            fit = trial
        fit.converged = predicted < _STALL_FACTOR * tolerance
        result.put(rows, fit)
        return result

    def evaluate(self, signal: Signal, freedom: np.ndarray, parameters: np.ndarray) -> Fit:
        terms = self.linearize(signal, parameters)
        variance = np.maximum(signal.noise_variance, terms.residual / freedom)
        weight = (1 / variance).reshape(-1, *[1] * (terms.descent.ndim - 1))
        return Fit(
            parameters=parameters,
            cost=misfit_cost(terms.residual, signal.noise_variance, freedom) + terms.prior_cost,
            prior_cost=terms.prior_cost,
            residual=terms.residual,
            hessian=terms.hessian * weight[..., None] + self.identity * self.prior_precision,
            descent=terms.descent * weight - terms.prior_gradient,
            source_snr=terms.source_power / variance[:, None],
            converged=np.zeros(len(variance), bool),
        )

    def linearize(self, signal: Signal, parameters: np.ndarray) -> Linearization:
        stacked, prior = self.manifold.jacobian_and_prior(parameters, signal.scene)
        return self._linearization(signal, parameters, stacked, prior)

    def _linearization(
        self, signal: Signal, parameters: np.ndarray, stacked: np.ndarray, prior: np.ndarray | None
    ) -> Linearization:
        """The symbols are those of this module's equations. Columns are stored as rows."""
        scenes, sources, count = len(parameters), self.sources, self.parameter_count
        if not signal.live.all():
            stacked *= signal.live[:, None, None, :]
        Y, A = signal.vectors, stacked[:, :, 0]
        dA = stacked[:, :, 1:].reshape(scenes, sources * count, -1)
        A_pinv = pseudo_inverse(A)
        T = A_pinv @ Y.mT
        PY = Y - T.mT @ A
        D = dA - (dA @ A_pinv.mT) @ A

        DD = (D.conj() @ D.mT).reshape(scenes, sources, count, sources, count)
        hessian = (DD * (T.conj() @ T.mT)[:, :, None, :, None]).real
        descent = np.vecdot(D.reshape(scenes, sources, count, -1), (T.conj() @ PY)[:, :, None]).real
        from_free = self._from_free
        prior_cost, prior_gradient = self._prior(parameters, prior)
        return Linearization(
            residual=squared_norm(PY.reshape(scenes, -1)),
            hessian=from_free.T @ hessian.reshape(scenes, len(from_free), -1) @ from_free,
            descent=descent.reshape(scenes, -1) @ from_free,
            source_power=squared_norm(T) / (squared_norm(A_pinv) + 1e-300),
            prior_cost=prior_cost,
            prior_gradient=prior_gradient,
        )

    def _prior(
        self, parameters: np.ndarray, of_manifold: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its cost `(scene,)`, and half of that cost's gradient `(scene, free)`."""
        scenes = len(parameters)
        if of_manifold is None:
            free = parameters.reshape(scenes, -1).take(self._parameter_index, axis=1)
            offset = free - self.prior_mean
            gradient = offset * self.prior_precision
            return np.vecdot(offset, gradient), gradient
        gradient = of_manifold[..., 1:].reshape(scenes, -1) @ self._from_free / 2
        return of_manifold[..., 0].sum(axis=1), gradient

    def step(self, fit: Fit, damping: np.ndarray) -> np.ndarray:
        """The Levenberg-Marquardt step `(scene, free)`, within the search region."""
        damped = fit.hessian * (self._least_damped + self.damping_pattern * damping[:, None, None])
        coordinates = fit.parameters[..., : self.coordinate_count]
        return self.geometry.constrained_step(coordinates, damped + self._ridge, fit.descent)

    def coordinate_step(self, fit: Fit) -> np.ndarray:
        """A step of the coordinates alone. A vast curvature holds the nuisances still."""
        is_nuisance = np.arange(self.free_count) >= self.position_count
        hessian = fit.hessian * (1 + np.diag(1e9 * is_nuisance))
        return self.step(replace(fit, hessian=hessian), np.full(len(fit.cost), _FIRST_DAMPING))

    def move(self, parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
        by_source = step.take(self.free_index, axis=1).reshape(parameters.shape)
        return self.manifold.move(parameters, by_source)

    # Degrees of freedom.

    def equations(self, signal: Signal) -> np.ndarray:
        """How many complex values `(scene,)` of Y are left once T is solved for."""
        return signal.vectors.shape[1] * (signal.live.sum(axis=1) - self.sources)

    def unknowns(self) -> float:
        """How many real parameters change the fit."""
        return self.free_count - self.sources * self.manifold.redundant_count

    def freedom(self, signal: Signal) -> np.ndarray:
        """Complex degrees of freedom left in the residual, `(scene,)`."""
        return np.maximum(self.equations(signal) - self.unknowns() / 2, 1)

    # What the Hessian says at a minimum.

    def regularized(self, hessian: np.ndarray) -> np.ndarray:
        return hessian * self._least_damped + self._ridge

    def normal_equations(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """A Hessian and a descent whose solution starts with the coordinates' step."""
        return self.regularized(fit.hessian), fit.descent

    def covariance(self, fit: Fit) -> np.ndarray:
        """inv(2 hessian) for each source's coordinates, `(scene, source, coordinate, coordinate)`.

        The whole matrix is inverted, so this allows for the nuisances being unknown.
        """
        hessian, count = self.normal_equations(fit)[0], self.coordinate_count
        inverse = constrained_inverse(hessian, self.geometry.fixed(fit.parameters[..., :count]))
        own = inverse[:, : self.position_count, : self.position_count]
        return np.einsum("snanb->snab", own.reshape(len(own), *(self.sources, count) * 2)) / 2

    def unconstrained_decrease(self, fit: Fit) -> np.ndarray:
        """By how much the cost `(scene,)` would fall if the search region had no bounds."""
        hessian, descent = self.normal_equations(fit)
        return np.vecdot(descent, np.linalg.solve(hessian, descent[..., None])[..., 0])

    def occam_cost(self, fit: Fit) -> np.ndarray:
        """Minus the log of the Occam factor: how far the data narrow the nuisances' prior."""
        hessian, count = self.regularized(fit.hessian), self.position_count
        log_determinant = np.linalg.slogdet(hessian)[1]
        log_determinant -= np.linalg.slogdet(hessian[:, :count, :count])[1]
        return (log_determinant - np.log(self.prior_precision[count:]).sum()) / 2

    def negative_log_evidence(self, fit: Fit, signal: Signal) -> np.ndarray:
        """Minus the log evidence for this manifold, by Laplace's approximation, `(scene,)`."""
        # Manifolds are compared with the same freedom, which leaves out their nuisances.
        freedom = np.maximum(self.equations(signal) - self.position_count / 2, 1)
        beyond_noise = np.maximum(fit.residual - _NOISE_MARGIN * signal.noise_variance * freedom, 0)
        residual = fit.residual + (self.manifold.residual_amplitude_penalty**2 - 1) * beyond_noise
        return (
            misfit_cost(residual, signal.noise_variance, freedom)
            + fit.prior_cost
            + self.occam_cost(fit)
        )

    # The manifold, as a search sees it. `WidebandFitter` applies each of these to every frequency.

    def start(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        """Parameters to start from, at `(scene, ..., place)`."""
        return self.manifold.start(places, signal.vectors)

    def scan(self) -> Scan:
        return scan_of(self.manifold)

    def scan_power(self, vectors: np.ndarray) -> np.ndarray:
        """`(scene, point)` of `(scene, vector, element)`."""
        return self.scan().power(vectors)

    def scan_added_power(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        """`(scene, point)`: what one more source would explain beside those of `parameters`."""
        return self.scan().added_power(signal.scaled_vectors(), self.responses(signal, parameters))

    def peaks(self, signal: Signal, placed: np.ndarray, count: int) -> np.ndarray:
        """The best places `(scene, count, place)` for one more source beside those `placed`."""
        if not has_table(self.manifold):
            return self.zoom_peaks(signal, placed, count)[0]
        return self.scan().peaks(self.scan_added_power(signal, placed), count)

    def zoom_peaks(
        self, signal: Signal, placed: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`peaks` without a table, and their power `(scene, count)`. `placed` may be empty."""
        scan = zoom_scan_of(self.manifold, [self.manifold], [1.0])
        vectors, missing = self.unexplained(signal, placed)[:, None], self.sources - placed.shape[1]
        return scan.peaks(equalized(vectors, signal.noise_variance, missing), count)

    def unexplained(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        """P Y, `(scene, vector, element)`."""
        if parameters.shape[1] == 0:
            return signal.vectors
        return project_out(signal.vectors, self.responses(signal, parameters))

    def responses(self, signal: Signal, parameters: np.ndarray) -> np.ndarray:
        """The columns of A, `(scene, source, element)`, with zero at dead elements."""
        return self.manifold.response(parameters, signal.scene) * signal.live[:, None]

    def azimuth_restarts(self, places: np.ndarray, signal: Signal) -> np.ndarray:
        return self.manifold.azimuth_restarts(places, signal.vectors)

    def polarization_restarts(self, parameters: np.ndarray) -> list[np.ndarray]:
        return self.manifold.polarization_restarts(parameters)

    def azimuth_alternatives(self, parameters: np.ndarray, signal: Signal) -> list[np.ndarray]:
        return self.manifold.azimuth_alternatives(parameters, signal.vectors)

    def coefficients(self, parameters: np.ndarray) -> np.ndarray:
        return self.manifold.coefficients(parameters)
