"""The scenario of a study: what the array receives, from where, and the bound on finding it."""

from dataclasses import dataclass, replace

import numpy as np

from nfpipe.estimators.contract import Batch
from nfpipe.localization import driver
from nfpipe.model.array import ArrayModel
from nfpipe.model.bound import Sources, standard_errors
from nfpipe.model.geometry.base import StandardErrors
from nfpipe.options import Options
from nfpipe.scoring import Positions


@dataclass(frozen=True)
class Scenario:
    #: The array and the options. It holds no snapshots until trials are drawn.
    batch: Batch
    #: `(frequency, element, source)`, scaled so that an SNR of 0 dB is noise of unit power.
    responses: np.ndarray
    #: x, y and z are NaN for a source of a cube that has only an angle and a range.
    truth: Positions
    #: The unit of the study's lengths.
    wavelength_m: float
    #: At each frequency, the sources at 0 dB as the bound takes them.
    modelled: list[Sources]
    #: Sentences on where the data come from.
    origin: str
    #: `(source, Q - 1)`, if the data have exactly this Toeplitz coupling.
    toeplitz: np.ndarray | None = None
    #: The scenario for the methods that assume a known coupling, if they have one of their own.
    with_known_coupling: "Scenario | None" = None

    @property
    def array(self) -> ArrayModel:
        return self.batch.array

    @property
    def range_wl(self) -> np.ndarray:
        return self.truth.range_m / self.wavelength_m

    @property
    def has_xyz(self) -> bool:
        """Whether both the truth and the estimates have x, y and z."""
        return bool(np.isfinite(self.truth.xyz_m).all()) and self.array.geometry.resolves_xyz

    def for_method(self, assumes_known_coupling: bool) -> "Scenario":
        return (assumes_known_coupling and self.with_known_coupling) or self

    def for_workers(self) -> "Scenario":
        """Without the manifolds of the bound, which trials do not need."""
        known = self.with_known_coupling and self.with_known_coupling.for_workers()
        return replace(self, modelled=[], with_known_coupling=known)

    def bound(
        self, snr_db: float, snapshots: int, is_coupling_known: bool = False
    ) -> tuple[StandardErrors, np.ndarray]:
        """In the study's wavelengths, with the nuisances' variances `(source, nuisance)`."""
        band = [replace(own, powers=own.powers * 10 ** (snr_db / 10)) for own in self.modelled]
        errors, variances = standard_errors(band, snapshots, is_coupling_known)
        scale = self.array.wavelength_m / self.wavelength_m
        scaled = StandardErrors(
            errors.angle_deg, errors.range_wl * scale, errors.position_wl * scale
        )
        return scaled, variances


def empty_batch(arrays: list[ArrayModel], options: Options) -> Batch:
    """Of one frequency, or of a band."""
    no_snapshots = np.zeros((0, len(arrays), len(arrays[0].placement.order), 0), complex)
    return driver.batches(arrays, no_snapshots, options.changed(wideband=len(arrays) > 1))[0]
