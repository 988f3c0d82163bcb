"""A source and its echoes over a band: variable projection, with Levenberg-Marquardt steps.

    y(f) = g(f) m(f)
    m(f) = sum over paths of  alpha (1 + tilt . e) a(place, f) exp(-j 2 pi x delay_wl)

Here x = f / (the middle frequency) - 1, and a is any of `ml`'s manifolds, so it holds the coupling
or the patterns. The direct path has alpha = 1 and no delay. All paths share the source's spectrum
g, which is what tells an echo from the source although it comes within 1 / bandwidth of it.
An echo's amplitude also tilts across the elements at e, since each sees the wall, and so the
antennas' beams, at another angle.

g is free at each frequency, so the cost is the power of y(f) outside the direction of m(f). Its
Jacobian is that of Kaufman (BIT 15, 1975). Coupling coefficients are polynomials in x.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.base import Manifold

#: A first arrival is taken for the source if it is no further than this below the strongest path.
#: Anything weaker may be a sidelobe, leakage or model error. A judgement.
WEAKEST_SOURCE_DB = -17.0
# Toeplitz coefficients turn by about a radian across the band, which a cubic follows.
_COUPLING_DEGREE = 3
# A fit ends when a step lowers the cost by less than this share.
_TOLERANCE = 1e-3
_MAX_STEPS, _FIRST_DAMPING, _MAX_DAMPING = 60, 1e-4, 1e4


@dataclass(frozen=True)
class Paths:
    """The direct path comes first. Lengths are in wavelengths at the middle frequency."""

    #: `(path, own)`: the place, and with patterns the polarization.
    own: np.ndarray
    delay_wl: np.ndarray  # (path,)
    alpha: np.ndarray  # (path,)
    tilt: np.ndarray  # (path, axis)
    #: `(degree, nuisance)` Legendre coefficients of the coupling.
    coupling: np.ndarray

    def with_echo(self, own: np.ndarray, delay_wl: float, alpha: complex) -> Self:
        return replace(
            self,
            own=np.vstack([self.own, own]),
            delay_wl=np.append(self.delay_wl, delay_wl),
            alpha=np.append(self.alpha, alpha),
            tilt=np.pad(self.tilt, ((0, 1), (0, 0))),
        )

    def by_delay(self) -> Self:
        """With the earliest as the direct path."""
        order = np.argsort(self.delay_wl)
        delay_wl, alpha = self.delay_wl[order], self.alpha[order]
        tilt = self.tilt[order] - self.tilt[order[0]]
        return type(self)(
            self.own[order], delay_wl - delay_wl[0], alpha / alpha[0], tilt, self.coupling
        )


@dataclass(frozen=True)
class PathFit:
    model: "PathModel"
    paths: Paths
    #: `(frequency, path, element)`: the terms of m.
    waves: np.ndarray
    residual: np.ndarray  # (frequency, element)
    #: `(free, frequency, element)` of m. The free parameters are in the order of `PathModel.move`.
    derivatives: np.ndarray
    cost: float
    hessian: np.ndarray  # (free, free)
    descent: np.ndarray  # (free,)

    @property
    def coordinates(self) -> np.ndarray:
        """`(path, coordinate)`."""
        return self.paths.own[:, : self.model.coordinate_count]

    @property
    def level_db(self) -> np.ndarray:
        """`(path,)`: each one's power over the direct path's."""
        power = squared_norm(self.waves).sum(axis=0) + 1e-300
        return 10 * np.log10(power / power[0])


class PathModel:
    """One kind of manifold over the band, for one scene."""

    def __init__(
        self,
        manifolds: list[Manifold],
        of_source: Manifold,
        ratios: np.ndarray,
        axes: np.ndarray,
        scene: int,
    ) -> None:
        """`manifolds` reach wherever an echo may seem to be, at `ratios` of the middle frequency.

        `of_source` is the same kind at the middle frequency, within the source's search region.
        `axes (axis, element)` are the elements' places e along each direction that the array spans.
        """
        self.axes = axes
        self.manifolds, self.of_source, self.scene = manifolds, of_source, np.array([scene])
        self.manifold, self.x = manifolds[len(manifolds) // 2], ratios - 1
        geometry = self.manifold.geometry
        self.coordinate_count = geometry.coordinate_count
        nuisances = self.manifold.initial_nuisances.size
        #: Coupling belongs to the array, but each path has a polarization of its own.
        self.coupling_count = 0 if self.manifold.has_angular_nuisances else nuisances
        self.own_count = self.coordinate_count + nuisances - self.coupling_count
        self.scalings = np.ones((len(ratios), self.own_count))
        self.scalings[:, : self.coordinate_count] = [geometry.scaling(each) for each in ratios]
        self.basis = np.polynomial.legendre.legvander(
            self.x / np.abs(self.x).max(), _COUPLING_DEGREE
        )

    def own_at(self, coordinates: np.ndarray, target: np.ndarray) -> np.ndarray:
        """A start `(own,)` for a path at `(coordinate,)` that is to explain `target (element,)`."""
        manifold, targets = self.manifold, target[None, None]
        place = np.pad(coordinates, (0, manifold.place_count - len(coordinates)))[None]
        azimuths = manifold.azimuth_restarts(place, targets)
        place = azimuths[:, 0] if azimuths.shape[1] else place
        return manifold.start(place[None], targets)[0, 0, : self.own_count]

    def alone(self, own: np.ndarray) -> Paths:
        """A direct path with no echo, and the coupling that a fit starts from."""
        coupling = np.zeros((self.basis.shape[1], self.coupling_count))
        coupling[0] = self.manifold.initial_nuisances[: self.coupling_count]
        return Paths(
            own[None], np.zeros(1), np.ones(1, complex), np.zeros((1, len(self.axes))), coupling
        )

    def parameters(self, paths: Paths) -> np.ndarray:
        """`(frequency, path, parameter)`, as each frequency's manifold takes them."""
        coupling = np.repeat((self.basis @ paths.coupling)[:, None], len(paths.own), axis=1)
        return np.concatenate([paths.own * self.scalings[:, None], coupling], axis=-1)

    def evaluate(self, paths: Paths, y: np.ndarray) -> PathFit:
        """For `(frequency, element)`, which is zero at dead elements."""
        pairs = zip(self.manifolds, self.parameters(paths), strict=True)
        stacked = np.array(
            [each.response_and_jacobian(at[None], self.scene)[0] for each, at in pairs]
        )
        stacked *= np.exp(-2j * np.pi * np.outer(self.x, paths.delay_wl))[..., None, None]
        stacked *= y.any(axis=0)
        untilted = stacked[:, 1:, 0].swapaxes(0, 1) * paths.alpha[1:, None, None]
        of_tilt = untilted[:, None] * self.axes[:, None]
        stacked *= (1 + paths.tilt @ self.axes)[:, None]
        of_alpha = stacked[:, 1:, 0].swapaxes(0, 1)
        stacked = stacked * paths.alpha[:, None, None]
        waves, count, own = stacked[:, :, 0], self.coordinate_count, self.own_count
        of_own = np.moveaxis(stacked[:, :, 1 : 1 + own] * self.scalings[:, None, :, None], 0, 2)
        of_coupling = np.einsum("fd,fpne->dnfe", self.basis, stacked[:, :, 1 + own :])
        of_delay = -2j * np.pi * self.x[:, None] * waves[:, 1:].swapaxes(0, 1)
        parts = [
            of_own[:, :count],
            of_own[:, count:],
            of_coupling,
            of_delay,
            of_alpha,
            1j * of_alpha,
            of_tilt,
        ]
        derivatives = np.concatenate([part.reshape(-1, *y.shape) for part in parts])

        m = waves.sum(axis=1)
        power = squared_norm(m)[:, None] + 1e-300
        g = np.vecdot(m, y)[:, None] / power
        residual = y - g * m
        jacobian = g * (derivatives - m * np.vecdot(m, derivatives)[..., None] / power)
        jacobian = np.ascontiguousarray(jacobian).reshape(len(jacobian), -1).view(float)
        cost, descent = float(squared_norm(residual).sum()), jacobian @ residual.ravel().view(float)
        return PathFit(
            self, paths, waves, residual, derivatives, cost, jacobian @ jacobian.T, descent
        )

    def move(self, paths: Paths, step: np.ndarray) -> Paths:
        """`step` holds coordinates, the rest of `own`, coupling, delays, alpha and tilts."""
        count, echoes = len(paths.own), len(paths.own) - 1
        sizes = [count * self.coordinate_count, count * (self.own_count - self.coordinate_count)]
        sizes += [paths.coupling.size, echoes, echoes, echoes]
        place, others, coupling, delay, real, imaginary, tilt = np.split(step, np.cumsum(sizes))
        of_own = np.hstack([place.reshape(count, -1), others.reshape(count, -1)])
        own = [self.of_source.move(paths.own[:1], of_own[:1])]
        own += [self.manifold.move(paths.own[1:], of_own[1:])] if echoes else []
        return Paths(
            np.vstack(own),
            paths.delay_wl + np.append(0, delay),
            paths.alpha + np.append(0, real + 1j * imaginary),
            paths.tilt
            + np.vstack([np.zeros(len(self.axes)), tilt.reshape(echoes, len(self.axes))]),
            paths.coupling + coupling.reshape(paths.coupling.shape),
        )

    def fit(self, paths: Paths, y: np.ndarray, max_steps: int = _MAX_STEPS) -> PathFit:
        best, damping, geometry = self.evaluate(paths, y), _FIRST_DAMPING, self.of_source.geometry
        # Where the source is as free as its echoes, one region bounds them all.
        bounded = len(paths.own) if geometry == self.manifold.geometry else 1
        for _ in range(max_steps):
            hessian = regularized(best.hessian, damping)
            step = geometry.constrained_step(
                best.coordinates[None, :bounded], hessian[None], best.descent[None]
            )
            trial = self.evaluate(self.move(best.paths, step[0]), y)
            if trial.cost < best.cost:
                is_settled = trial.cost > (1 - _TOLERANCE) * best.cost and damping <= _FIRST_DAMPING
                best, damping = trial, damping / 10
                if is_settled:
                    break
            elif (damping := max(damping * 10, _FIRST_DAMPING / 100)) > _MAX_DAMPING:
                break
        return best


def regularized(hessian: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """Invertible, although some parameters, such as a polarization's length, change nothing."""
    diagonal = np.diag(hessian)
    return hessian + np.diag((damping + 1e-10) * diagonal + 1e-14 * diagonal.max() + 1e-300)
