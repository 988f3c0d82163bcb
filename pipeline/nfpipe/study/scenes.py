"""The scene of a study, from its description or from a cube."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators import registry
from nfpipe.estimators.receiver import Receiver
from nfpipe.estimators.types import Setup
from nfpipe.ingestion.line import fit_line, layout_points
from nfpipe.localization.runs import setup_at
from nfpipe.model.bound import standard_errors
from nfpipe.model.coupling import CouplingModel, coupling_model
from nfpipe.model.response import pack, response
from nfpipe.model.waveforms import noise_power_for
from nfpipe.report.scoring import assign
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.schemas.study import Study
from nfpipe.simulate.solvers import REFERENCE_COUPLING
from nfpipe.store.cubes import load_cube
from nfpipe.units import NEAR_FREQUENCY
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

#: The methods that take coupling as known.
TOLD_METHODS = ("music2d", "tsrare")


@dataclass(frozen=True)
class Scene:
    setup: Setup
    wavelength_m: float
    #: `(element, source)`, scaled so that an SNR of 0 dB is noise of unit power.
    responses: np.ndarray
    angle_deg: np.ndarray  # (source,)
    range_wl: np.ndarray  # (source,)
    #: The coupling that the bound is worked out for.
    model: CouplingModel
    coefficients: np.ndarray  # (source, coefficient)
    #: Whether the data follow `model` exactly, so that its coefficients are a truth.
    is_synthetic: bool = True
    #: The scene of the `TOLD_METHODS`, if they have their own.
    told: "Scene | None" = None

    def seen_by(self, method: str) -> "Scene":
        return self.told if self.told and method in TOLD_METHODS else self

    def bound(self, snr_db: float, snapshots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `standard_errors` gives it."""
        modelled = _responses(
            self.setup, self.model, self.angle_deg, self.range_wl, self.coefficients
        )
        gain = np.linalg.norm(self.responses, axis=0) / np.linalg.norm(modelled, axis=0)
        snr = gain**2 * 10 ** (snr_db / 10)
        return standard_errors(
            self.setup.array,
            self.model,
            self.angle_deg,
            self.range_wl,
            self.coefficients,
            snr,
            snapshots,
        )


def _responses(
    setup: Setup,
    model: CouplingModel,
    angle_deg: np.ndarray,
    range_wl: np.ndarray,
    coefficients: np.ndarray,
) -> np.ndarray:
    return response(
        setup.array, model, pack(np.cos(np.radians(angle_deg)), 1 / range_wl, coefficients)
    ).T


def synthetic_scene(study: Study, path: Path, separation_deg: float | None = None) -> Scene:
    assert study.frequency and study.array
    wavelength_m = SPEED_OF_LIGHT_M_S / study.frequency
    line = fit_line(np.asarray(layout_points(study.array)), wavelength_m, path, listed=True)
    angle_deg, range_m, power_db = np.array(
        [(each.angle, each.range, each.power_db) for each in study.sources]
    ).T
    if separation_deg is not None:
        angle_deg[1] = angle_deg[0] + separation_deg
    name = study.true_coupling or (
        "toeplitz" if any(each.coefficients for each in study.sources) else "none"
    )
    listed = _toeplitz_coefficients(study)
    band = 1 + listed.shape[1] if name == "toeplitz" else 3
    setup = Receiver.build(line.offsets_m, study.frequency, band).setup(study.coupling, study.range)
    model = coupling_model(name, setup.hardware)
    coefficients = listed if name == "toeplitz" else np.tile(model.typical, (len(angle_deg), 1))

    def scene(setup: Setup, model: CouplingModel, coefficients: np.ndarray) -> Scene:
        responses = _responses(
            setup, model, angle_deg, range_m / wavelength_m, coefficients
        ) * 10 ** (power_db / 20)
        return Scene(
            setup, wavelength_m, responses, angle_deg, range_m / wavelength_m, model, coefficients
        )

    full = scene(setup, model, coefficients)
    if not study.known_coupling:
        return full
    matrix = model.apply(np.eye(setup.array.size, dtype=complex), coefficients[0]).T
    told = replace(
        setup, hardware=replace(setup.hardware, coupling_matrix=matrix), coupling="known"
    )
    return replace(
        full, told=scene(told, coupling_model("known", told.hardware), coefficients[:, :0])
    )


def _toeplitz_coefficients(study: Study) -> np.ndarray:
    """`(source, Q - 1)`. Sources that list none take the reference scene's."""
    rows = [
        [size * np.exp(1j * np.radians(phase_deg)) for size, phase_deg in source.coefficients or []]
        or list(REFERENCE_COUPLING[index % len(REFERENCE_COUPLING)])
        for index, source in enumerate(study.sources)
    ]
    width = max(map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], complex)


def cube_scene(study: Study, path: Path) -> Scene:
    """The cube's own responses. The bound uses the coupling that `ml` finds in them."""
    cube = load_cube(path)
    if cube.sweep is None or cube.truth is None or len(cube.truth.source) != len(cube.sweep.source):
        raise file_error(
            path,
            "a study needs a solver's cube, with the truth of every source. "
            "Add the truth to the manifest and ingest again.",
        )
    index = int(np.abs(cube.frequency - (study.frequency or 0)).argmin())
    if study.frequency and abs(cube.frequency[index] / study.frequency - 1) > NEAR_FREQUENCY:
        raise file_error(path, f"has no snapshots at {study.frequency:g} Hz. Ingest it there.")
    wavelength_m = SPEED_OF_LIGHT_M_S / float(cube.frequency[index])
    ends = study.range and (f"{study.range[0]} m", f"{study.range[1]} m")
    setup = setup_at(
        cube.observation(), index, LocalizeSettings(coupling=study.coupling, range=ends)
    )
    responses = cube.sweep.response[
        np.abs(cube.sweep.sweep_frequency - cube.frequency[index]).argmin()
    ]
    responses = responses / np.sqrt(noise_power_for(responses, 0))
    angle_deg, range_wl = cube.truth.angle_deg, cube.truth.range_m / wavelength_m

    # One orthogonal snapshot for each source, and silent ones to fill the count.
    clean = np.pad(responses, ((0, 0), (0, setup.array.size)))
    fit = registry.locate("ml", clean[None], len(angle_deg), setup)
    model = coupling_model(fit.coupling_model[0], setup.hardware)
    matched = assign(fit.angle_deg[0], fit.range_wl[0], angle_deg, range_wl)
    coefficients = fit.coupling[0, [matched[k] for k in sorted(matched)], : model.typical.size]
    return Scene(
        setup, wavelength_m, responses, angle_deg, range_wl, model, coefficients, is_synthetic=False
    )
