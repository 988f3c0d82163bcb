"""`crlb`: the Cramér-Rao bound in a user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfpipe.api.inputs import described_arrays
from nfpipe.errors import NfpipeError, suggestion, warn
from nfpipe.localization import arguments, driver
from nfpipe.localization.truths import sources_at
from nfpipe.model.array import ArrayModel
from nfpipe.model.bound import standard_errors
from nfpipe.vocabulary import COUPLINGS, SPEED_OF_LIGHT_M_S


def crlb(
    angle_deg: ArrayLike | None = None,
    range_m: ArrayLike | None = None,
    *,
    positions: ArrayLike,
    frequency: ArrayLike,
    snr_db: ArrayLike,
    snapshots: int = 200,
    coupling: str = "none",
    coefficients: ArrayLike | None = None,
    coupling_known: bool = False,
    s_matrix: ArrayLike | None = None,
    coupling_matrix: ArrayLike | None = None,
    position_m: ArrayLike | None = None,
    facing: str | ArrayLike | None = None,
    axis: str | ArrayLike | None = None,
    region: Mapping[str, ArrayLike] | None = None,
    patterns: Any = None,
    polarization: str | ArrayLike | None = None,
    wideband: bool = False,
) -> xr.Dataset:
    """The joint stochastic bound on position and coupling, for uncorrelated sources.

    Source powers and the noise power are unknown too.

    Parameters
    ----------
    angle_deg, range_m
        `(source,)` true places. They lie in the plane of the axis and `facing`, or else of +y.
    position_m
        `(source, 3)` true places, in place of `angle_deg` and `range_m`.
    frequency
        Hertz. Several give the joint bound of a wideband fit, with all else free at each.
    snr_db
        One value, or `(source,)`: a source's power at the array's centre, before coupling, over the
        noise power of one element. With patterns it is the source's mean power at the ports.
    snapshots
        At each frequency.
    coupling
        `none`, `toeplitz`, `s-matrix`, `dipole`, `known` or `patterns`. Given patterns are used.
    coefficients
        The model's true values: c2..cQ as `(source, Q - 1)` for `toeplitz`, else its one k or g.
        The default is the model's initial_nuisances value.
    coupling_known
        Take the coefficients as known, and not as unknowns to estimate.
    polarization
        An axis or a vector is true and known. With "linear" (the default) it is unknown, and
        truly the one that the array receives best. With "elliptical" it is unknown, and circular.
    positions, s_matrix, coupling_matrix, facing, axis, region, patterns
        As for `localize`. Of the region, only fixed coordinates change the bound.
    wideband
        May be given as for `localize`. Several frequencies imply it.

    Returns
    -------
    xarray.Dataset
        `angle_std_deg`, `range_std_m`, `range_std_wavelengths` and `position_std_m` over `source`,
        in the order given, and `coupling_std` over `(source, coefficient)`. What the data cannot
        determine is infinite. A line's `position_std_m` is NaN.

    Raises
    ------
    NfpipeError
        For bad arguments, or a coupling that does not suit the array.

    Examples
    --------
    >>> import numpy as np, nfpipe
    >>> bound = nfpipe.crlb(60, 1.0, positions=0.03 * np.arange(11), frequency=5e9, snr_db=10)
    >>> round(bound.angle_std_deg.item(), 3)
    0.033
    """
    frequency_hz = np.sort(arguments.band_hz(frequency))
    placement = arguments.placement(
        positions, SPEED_OF_LIGHT_M_S / frequency_hz[-1], axis, patterns is not None
    )
    arrays = described_arrays(
        *(placement, frequency_hz, {}),
        s_matrix=s_matrix,
        facing=facing,
        region=region,
        patterns=patterns,
        polarization=polarization,
    )
    points_m = _points_m(arrays[0], angle_deg, range_m, position_m)
    _check_fixed(arrays[0], points_m)
    levels_db = arguments.numbers("snr_db", snr_db, float)
    if levels_db.size not in (1, len(points_m)) or not (np.abs(levels_db) <= 120).all():
        raise NfpipeError("give one SNR, or one for each source, within 120 dB.")
    snr = np.broadcast_to(10 ** (levels_db.ravel() / 10), len(points_m))

    coupling = str(coupling).lower()
    coupling = "patterns" if patterns is not None and coupling == "none" else coupling
    if coupling not in COUPLINGS[1:]:
        raise NfpipeError(
            f"unknown coupling '{coupling}'. {suggestion(str(coupling), COUPLINGS[1:])}"
        )
    if coupling != "patterns" and not (patterns is None and polarization is None):
        raise NfpipeError("patterns and polarization belong to coupling 'patterns'. Leave one out.")
    for name, matrix, user in (
        ("s_matrix", s_matrix, "s-matrix"),
        ("coupling_matrix", coupling_matrix, "known"),
    ):
        if matrix is not None and coupling != user:
            warn(f"{name} has no effect on the bound unless coupling is '{user}'")
    true = (
        None
        if coefficients is None
        else np.atleast_1d(arguments.numbers("coefficients", coefficients, complex))
    )
    options, _ = driver.parse_options(
        {
            "coupling": coupling,
            "band": None if true is None else 1 + true.shape[-1],
            "coupling_matrix": coupling_matrix,
        }
    )
    band = [
        sources_at(array, options, points_m, snr, true)
        for array in driver.configured(arrays, options)
    ]
    errors, variances = standard_errors(
        band, arguments.whole("snapshots", snapshots), coupling_known
    )

    middle = band[len(band) // 2]
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz[len(band) // 2]
    centre_wavelength_m = 2 * SPEED_OF_LIGHT_M_S / (frequency_hz[0] + frequency_hz[-1])
    count = middle.manifold.coefficients(middle.parameters).shape[-1]
    coupling_std = np.sqrt(variances[:, :count] + variances[:, count : 2 * count])
    return xr.Dataset(
        {
            "angle_std_deg": ("source", errors.angle_deg, {"units": "degree"}),
            "range_std_m": ("source", errors.range_wl * wavelength_m, {"units": "m"}),
            "range_std_wavelengths": (
                "source",
                errors.range_wl * wavelength_m / centre_wavelength_m,
            ),
            "position_std_m": ("source", errors.position_wl * wavelength_m, {"units": "m"}),
            "coupling_std": (("source", "coefficient"), coupling_std),
        },
        {"source": np.arange(1, len(points_m) + 1), "coefficient": np.arange(1, count + 1)},
    )


def _points_m(array: ArrayModel, angle_deg: Any, range_m: Any, position_m: Any) -> np.ndarray:
    """`(source, 3)`."""
    if (position_m is None) == (angle_deg is None) or (angle_deg is None) != (range_m is None):
        raise NfpipeError("give angle_deg and range_m, or else position_m.")
    if position_m is not None:
        points_m = np.atleast_2d(arguments.numbers("position_m", position_m, float))
        if points_m.shape[1:] != (3,) or not points_m.size or not np.isfinite(points_m).all():
            raise NfpipeError("position_m must hold a finite x, y and z for each source.")
        if (points_m == array.placement.centre_m).all(axis=1).any():
            raise NfpipeError("position_m holds the array's own centre, which has no angle.")
        return points_m
    angles = np.atleast_1d(arguments.numbers("angle_deg", angle_deg, float))
    ranges = np.atleast_1d(arguments.numbers("range_m", range_m, float))
    if angles.ndim != 1 or ranges.shape != angles.shape:
        raise NfpipeError("give one angle and one range for each source.")
    if not (
        angles.size and ((angles >= 0) & (angles <= 180) & (ranges > 0) & np.isfinite(ranges)).all()
    ):
        raise NfpipeError("angles must be 0 to 180 deg, and ranges positive.")
    return array.placement.point_at(angles, ranges, array.facing)


def _check_fixed(array: ArrayModel, points_m: np.ndarray) -> None:
    range_m = np.linalg.norm(points_m - array.placement.centre_m, axis=1)
    true_m = dict(zip(("x_m", "y_m", "z_m", "range_m"), (*points_m.T, range_m), strict=True))
    for name, ends in zip(true_m, (*array.box_m, array.range_m), strict=True):
        if ends and ends[0] == ends[1] and (np.abs(true_m[name] - ends[0]) > 0.01 * range_m).any():
            raise NfpipeError(f"region fixes {name} at {ends[0]:g}, but a source is not there.")
