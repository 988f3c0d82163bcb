"""`crlb`: the Cramér-Rao bound in a user's units."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfpipe.errors import NfpipeError
from nfpipe.estimators.receiver import Receiver, numbers, whole
from nfpipe.model.bound import standard_errors
from nfpipe.model.coupling import coupling_model


def crlb(
    angle_deg: ArrayLike,
    range_m: ArrayLike,
    *,
    positions: ArrayLike,
    frequency: float,
    snr_db: ArrayLike,
    snapshots: int = 200,
    coupling: str = "none",
    coefficients: ArrayLike | None = None,
    coupling_known: bool = False,
    s_matrix: ArrayLike | None = None,
    coupling_matrix: ArrayLike | None = None,
) -> xr.Dataset:
    """The joint stochastic bound on angle, range and coupling, for uncorrelated sources.

    Source powers and the noise power are unknown too. Array arguments are those of `localize`.

    Parameters
    ----------
    angle_deg, range_m
        `(source,)` true positions.
    snr_db
        One value, or `(source,)`: a source's power at the array's centre, before coupling, over the
        noise power of one element.
    coupling
        `none`, `toeplitz`, `s-matrix`, `dipole` or `known`.
    coefficients
        The model's true values: c2..cQ as `(source, Q - 1)` for `toeplitz`, else its one k or g.
        The default is the model's typical value.
    coupling_known
        Take the coefficients as known, and not as unknowns to estimate.

    Returns
    -------
    `angle_std_deg` and `range_std_m` over `source`, in the order given, and `coupling_std` over
    `(source, coefficient)`. What the data cannot determine is infinite.
    """
    angles = np.atleast_1d(numbers("angle_deg", angle_deg, float))
    ranges = np.atleast_1d(numbers("range_m", range_m, float))
    levels_db = numbers("snr_db", snr_db, float)
    if angles.ndim != 1 or ranges.shape != angles.shape or levels_db.size not in (1, angles.size):
        raise NfpipeError("give one angle and one range for each source, and one SNR or one each.")
    inside = (angles >= 0) & (angles <= 180) & (ranges > 0) & np.isfinite(ranges)
    if not (angles.size and inside.all() and (np.abs(levels_db) <= 120).all()):
        raise NfpipeError("angles must be 0 to 180 deg, ranges positive and SNR within 120 dB.")

    given = None if coefficients is None else numbers("coefficients", coefficients, complex)
    band = 3 if given is None else 1 + np.atleast_1d(given).shape[-1]
    receiver = Receiver.build(positions, frequency, band, s_matrix, coupling_matrix)
    model = coupling_model(coupling, receiver.hardware)
    count = model.typical.size
    values = model.typical if given is None else np.atleast_1d(given)
    shapes = [(count,)] if model.shared else [(count,), (angles.size, count)]
    if values.shape not in shapes or not np.isfinite(values).all():
        raise NfpipeError(
            f"coupling '{coupling}' takes finite coefficients of shape {shapes[-1]}, "
            f"not {values.shape}."
        )
    angle_std_deg, range_std_wl, coupling_std = standard_errors(
        receiver.hardware.array,
        model,
        angles,
        ranges / receiver.wavelength_m,
        values,
        np.broadcast_to(10 ** (levels_db.ravel() / 10), angles.shape),
        whole("snapshots", snapshots),
        coupling_known,
    )
    return xr.Dataset(
        {
            "angle_std_deg": ("source", angle_std_deg, {"units": "degree"}),
            "range_std_m": ("source", range_std_wl * receiver.wavelength_m, {"units": "m"}),
            "range_std_wavelengths": ("source", range_std_wl),
            "coupling_std": (("source", "coefficient"), coupling_std),
        },
        {"source": np.arange(1, angles.size + 1), "coefficient": np.arange(1, count + 1)},
    )
