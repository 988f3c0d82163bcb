"""An array of Hertzian dipoles and their images, whose near and far fields are known exactly."""

from dataclasses import dataclass, field, replace

import numpy as np

import scenes
from scenes import WAVELENGTH_M

Z = np.array([0.0, 0.0, 1.0])
LINE_WL = np.outer(scenes.offsets_wl(7), [1, 0, 0])
PANEL_WL = scenes.panel_wl(3)


@dataclass(frozen=True)
class Dipoles:
    """Each port drives its own dipole, an image behind it, and a little of the next."""

    elements_wl: np.ndarray
    moments: np.ndarray = field(default_factory=lambda: Z)
    behind_wl: np.ndarray = field(default_factory=lambda: np.array([0, -0.5, 0]))

    def currents(self, port):
        moments = np.broadcast_to(self.moments, self.elements_wl.shape)
        own, other = self.elements_wl[port], abs(port - 1)
        places = np.array([own, own + self.behind_wl, self.elements_wl[other]])
        return places, np.array([moments[port], -0.8 * moments[port], 0.2j * moments[other]])

    def field(self, point_wl):
        """`(element, 3)`."""
        ports = range(len(self.elements_wl))
        return np.array([scenes.hertzian_field(*self.currents(port), point_wl) for port in ports])

    def snapshots(self, points_wl, moment=Z, snr_db=300, trials=1):
        responses = np.array([self.field(point) @ moment for point in np.atleast_2d(points_wl)])
        return scenes.observe(responses / scenes.rms(responses), snr_db, trials, length=40)

    def write(self, folder, step_deg=10, **options):
        folder.mkdir(exist_ok=True)
        for port in range(len(self.elements_wl)):
            text = scenes.farfield_text(*self.currents(port), step_deg, **options)
            (folder / f"farfield (f=5) [{port + 1}].ffs").write_text(text)
        return folder

    def moved(self, turn, shift_wl):
        elements_wl = self.elements_wl @ turn.T + shift_wl
        moments, behind_wl = self.moments @ turn.T, turn @ self.behind_wl
        return replace(self, elements_wl=elements_wl, moments=moments, behind_wl=behind_wl)

    @property
    def receiver(self):
        return {"positions": self.elements_wl * WAVELENGTH_M, "frequency": scenes.FREQUENCY_HZ}
