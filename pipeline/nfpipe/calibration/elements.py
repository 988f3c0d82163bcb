"""The physical models: a gain for each channel, and where each element truly stands.

With v_n the measured steering vector of run n, and a the spherical wave from its source p_n, they
minimise over the gains g, the elements' positions e and each run's amplitude c_n

    sum of weight_n |v_n - c_n g * a(p_n; e)|^2

The weights are small for runs that fit far worse than most, so that an outlier does little harm.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from nfpipe.calibration.measurements import LEAST_MISFIT, MeasuredSteering
from nfpipe.model.linear_algebra import squared_norm
from nfpipe.model.manifolds.calibrated import CalibratedResponse
from nfpipe.model.placement import unit

_MAX_ROUNDS = 30
# A fit ends when a round lowers the weighted misfit by less than this share.
_CONVERGED = 1e-4
# In wavelengths: how far an element may be off by itself, and the array as a whole. The fit starts
# from these spreads, and learns its own from the runs.
_FIRST_SPREADS_WL = np.array([0.1, 0.5])
# Larger shifts of single elements would only mimic echoes.
_SPREAD_LIMITS_WL = (1e-4, np.array([0.25, 1.0]))
# Shifts of the whole array that are tried as starts, along each axis, and on how many runs.
_TRIED_SHIFTS_WL, _TRIAL_RUNS = (-1.0, -0.5, 0.0, 0.5, 1.0), 48
_CLEARLY_BETTER = 0.8


def fit_gains(measured: MeasuredSteering, nominal: CalibratedResponse) -> CalibratedResponse:
    """Gains and each run's amplitude in turn. An element that no run has gets a gain of zero."""
    waves = nominal.wave(measured.points_wl)
    gains = np.linalg.svd(unit(measured.vectors / waves), full_matrices=False)[2][0]
    for _ in range(_MAX_ROUNDS):
        responses = gains * waves
        driven = measured.amplitudes(responses) * waves * measured.live
        weighted = measured.weights(responses)[:, None] * driven.conj()
        before = gains
        gains = unit(
            (weighted * measured.vectors).sum(0) / ((weighted * driven).sum(0).real + 1e-300)
        )
        if squared_norm(gains - before) < 1e-14:
            break
    return replace(nominal, mixing=gains * np.sqrt(len(gains)))


def fit_positions(measured: MeasuredSteering, start: CalibratedResponse) -> CalibratedResponse:
    """Gains and positions together, by Gauss-Newton.

    A Gaussian prior holds what the runs cannot tell. Its two spreads follow the evidence, as in
    MacKay (1992), so an array that is where it should be is left there.
    """
    nominal_wl, size = start.elements_wl, len(start.elements_wl)
    # In a line's local frame everything lies at z = 0, and no run tells of a shift out of that
    # plane.
    dimensions = 3 if measured.points_wl[:, 2].any() or nominal_wl[:, 2].any() else 2
    model, spreads_wl = _best_start(measured, start, dimensions), _FIRST_SPREADS_WL
    is_shift = np.repeat(np.arange(2 + dimensions) >= 2, size)
    of_shifts = np.ix_(is_shift, is_shift)
    # Projectors onto the elements' own shifts, and onto their common one.
    common = np.kron(np.eye(dimensions), np.full((size, size), 1 / size))
    parts = np.array([np.eye(len(common)) - common, common])
    freedom = max(2 * (measured.live.sum() - len(measured)) - len(is_shift), len(measured))

    def shifts_of(moved: CalibratedResponse) -> np.ndarray:
        return (moved.elements_wl - nominal_wl).T[:dimensions].ravel()

    for _ in range(_MAX_ROUNDS):
        weights = measured.weights(model.at(measured.points_wl))
        misfit = weights @ measured.misfits(model.at(measured.points_wl)) ** 2
        precisions = max(misfit / freedom, LEAST_MISFIT**2) / (spreads_wl**2 * [1, size])
        prior = np.tensordot(precisions, parts, 1)

        hessian, descent = _normal_equations(measured, model, weights, dimensions)
        hessian[of_shifts] += prior
        descent[is_shift] -= prior @ shifts_of(model)
        # The gains' common scale is free.
        inverse = np.linalg.inv(hessian + 1e-11 * hessian.max() * np.eye(len(hessian)))
        cost, step = misfit + shifts_of(model) @ prior @ shifts_of(model), inverse @ descent
        for share in (1, 0.3, 0.1, 0.01):
            trial = _moved(model, share * step.reshape(-1, size))
            shifts_wl = shifts_of(trial)
            new_cost = weights @ measured.misfits(trial.at(measured.points_wl)) ** 2
            if (new_cost := new_cost + shifts_wl @ prior @ shifts_wl) < cost:
                model = trial
                break
        if not new_cost < (1 - _CONVERGED) * cost:
            break
        effective_parameters = np.einsum("kii->k", parts) - precisions * (
            parts * inverse[of_shifts]
        ).sum((1, 2))
        variances = (
            squared_norm(parts @ shifts_wl) / np.maximum(effective_parameters, 1e-3) / [1, size]
        )
        # One round's shifts may be far from settled, so a spread falls by half at most.
        spreads_wl = np.clip(np.maximum(np.sqrt(variances), spreads_wl / 2), *_SPREAD_LIMITS_WL)
    return model


def _best_start(
    measured: MeasuredSteering, start: CalibratedResponse, dimensions: int
) -> CalibratedResponse:
    """An array that was surveyed from another origin than its sources can be a wavelength off."""
    few = measured.take(np.unique(np.linspace(0, len(measured) - 1, _TRIAL_RUNS).astype(int)))
    shifts_wl = np.array(list(product(_TRIED_SHIFTS_WL, repeat=dimensions)))
    shifts_wl = np.pad(shifts_wl, ((0, 0), (0, 3 - dimensions)))
    gains = unit(
        few.vectors / start.wave(few.points_wl - shifts_wl[:, None], in_single_precision=True)
    )
    disagreement = len(few) - np.linalg.svd(gains, compute_uv=False)[:, 0] ** 2
    if not disagreement.min() < _CLEARLY_BETTER * disagreement[len(shifts_wl) // 2]:
        return start
    moved_wl = start.elements_wl + shifts_wl[disagreement.argmin()]
    return fit_gains(measured, replace(start, elements_wl=moved_wl))


def _normal_equations(
    measured: MeasuredSteering, model: CalibratedResponse, weights: np.ndarray, dimensions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Over log gain, phase and shifts, each for all elements, with the amplitudes solved out."""
    responses, root = model.at(measured.points_wl), np.sqrt(weights)[:, None]
    fitted = (root * measured.amplitudes(responses) * responses * measured.live)[:, None]
    moves = fitted * model.log_jacobian(measured.points_wl)[:, :dimensions]
    jacobian = np.concatenate([fitted, 1j * fitted, moves], axis=1)
    _, kinds, size = jacobian.shape
    absorbed = (unit(fitted).conj() * jacobian).reshape(len(measured), -1)
    hessian = -(absorbed.conj().T @ absorbed).real.reshape(kinds, size, kinds, size)
    every = np.arange(size)
    hessian[:, every, :, every] += np.einsum("rke,rle->ekl", jacobian.conj(), jacobian).real
    descent = np.einsum("rke,re->ke", jacobian.conj(), root * measured.residual(responses)).real
    return hessian.reshape(kinds * size, -1), descent.ravel()


def _moved(model: CalibratedResponse, step: np.ndarray) -> CalibratedResponse:
    """`step` is `(log gain, phase and shifts; element)`."""
    gains = model.mixing * np.exp(np.clip(step[0], -1, 1) + 1j * step[1])
    shifts_wl = np.pad(step[2:], ((0, 5 - len(step)), (0, 0))).T
    return replace(
        model, mixing=unit(gains) * np.sqrt(len(gains)), elements_wl=model.elements_wl + shifts_wl
    )
