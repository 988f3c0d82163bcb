"""Two other near-field MUSIC searches, on the paper's grid of 1801 angles by 432 ranges."""

import numpy as np
from scipy.ndimage import maximum_filter

import scenes

ANGLE_DEG = np.linspace(0, 180, 1801)
RANGE_WL = np.linspace(6.9, 50, 432)


def pick_peaks(power: np.ndarray, sources: int) -> np.ndarray:
    """Angles of the highest local maxima of `(angle * range,)`."""
    plane = power.reshape(len(ANGLE_DEG), len(RANGE_WL))
    peaks = np.flatnonzero(maximum_filter(plane, size=3) == plane)
    return np.sort(ANGLE_DEG[peaks[np.argsort(power[peaks])[-sources:]] // len(RANGE_WL)])


class Baseline:
    """NumPy 2D-MUSIC with the complex128 steering matrix made in advance, as doatools works."""

    def __init__(self) -> None:
        vectors = scenes.steering(scenes.offsets_wl(), ANGLE_DEG[:, None], RANGE_WL)
        self.steering = np.ascontiguousarray(vectors.reshape(-1, vectors.shape[-1]).T)

    def locate(self, covariance: np.ndarray, sources: int) -> np.ndarray:
        noise = np.linalg.eigh(covariance)[1][:, :-sources]
        projection = noise.conj().T @ self.steering
        return pick_peaks(1 / (projection.real**2 + projection.imag**2).sum(axis=0), sources)


class Acoular:
    """Acoular's MUSIC beamformer, with lengths in wavelengths and a wave speed of one."""

    def __init__(
        self, elements_wl: np.ndarray | None = None, grid_wl: np.ndarray | None = None
    ) -> None:
        """Both are `(point, 3)`. The default is the paper's line and grid."""
        import acoular

        acoular.config.global_caching = "none"
        if elements_wl is None or grid_wl is None:
            points = (np.exp(1j * np.radians(ANGLE_DEG))[:, None] * RANGE_WL).ravel()
            grid_wl = np.column_stack([points.real, points.imag, 0 * points.real])
            elements_wl = np.outer(scenes.offsets_wl(), [1, 0, 0])
        self.acoular = acoular
        self.steering = acoular.SteeringVector(
            grid=acoular.ImportGrid(pos=grid_wl.T.copy()),
            mics=acoular.MicGeom(pos_total=elements_wl.T.copy()),
            env=acoular.Environment(c=1.0),
            steer_type="true location",
        )

    def locate(self, covariance: np.ndarray, sources: int) -> np.ndarray:
        return pick_peaks(self.power(covariance, sources), sources)

    def power(self, covariance: np.ndarray, sources: int) -> np.ndarray:
        return self.spectrum("BeamformerMusic", covariance, n=sources)

    def spectrum(self, beamformer: str, covariance: np.ndarray, **options: object) -> np.ndarray:
        """`(point,)` by the Acoular class of this name."""
        spectra = self.acoular.PowerSpectraImport(csm=covariance[None], frequencies=1.0)
        kind = getattr(self.acoular, beamformer)
        return np.ravel(kind(freq_data=spectra, steer=self.steering, **options).synthetic(1.0, 0))
