"""The scene of a study, from its description or from a cube."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error
from nfpipe.estimators import registry
from nfpipe.estimators.types import Setup
from nfpipe.ingestion.line import fit_line, layout_points
from nfpipe.localization import arguments
from nfpipe.localization.runs import batches_of
from nfpipe.localization.setups import Array, Options, setup_for
from nfpipe.model.bound import Sources, standard_errors
from nfpipe.model.manifolds.coupled import MODELS, CoupledWave, as_nuisances
from nfpipe.model.waveforms import noise_power_for
from nfpipe.report.scoring import assign
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.schemas.study import Study
from nfpipe.simulate.solvers.signal_model import REFERENCE_COUPLING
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
    model: CoupledWave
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
        parameters = _parameters(self.angle_deg, self.range_wl, self.coefficients)
        spread, variances = standard_errors([Sources(self.model, parameters, snr)], snapshots)
        return spread.angle_deg, spread.range_wl, np.sqrt(sum(np.split(variances, 2, axis=1)))


def _parameters(
    angle_deg: np.ndarray, range_wl: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    return np.column_stack(
        [np.cos(np.radians(angle_deg)), 1 / range_wl, as_nuisances(coefficients)]
    )


def _responses(
    setup: Setup,
    model: CoupledWave,
    angle_deg: np.ndarray,
    range_wl: np.ndarray,
    coefficients: np.ndarray,
) -> np.ndarray:
    return model.response(_parameters(angle_deg, range_wl, coefficients)[None])[0].T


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
    array = Array(arguments.placement(line.offsets_m, wavelength_m))
    setup = setup_for(array, Options(study.coupling, band, range=study.range), study.frequency)
    model = MODELS[name](setup.geometry, setup.receiver)
    coefficients = (
        listed
        if name == "toeplitz"
        else model.coefficients(model.start(np.ones((len(angle_deg), 2))))
    )

    def scene(setup: Setup, model: CoupledWave, coefficients: np.ndarray) -> Scene:
        responses = _responses(
            setup, model, angle_deg, range_m / wavelength_m, coefficients
        ) * 10 ** (power_db / 20)
        return Scene(
            setup, wavelength_m, responses, angle_deg, range_m / wavelength_m, model, coefficients
        )

    full = scene(setup, model, coefficients)
    if not study.known_coupling:
        return full
    matrix = model.couple(np.eye(setup.geometry.size, dtype=complex), coefficients[0]).T
    told = replace(
        setup, receiver=replace(setup.receiver, coupling_matrix=matrix), coupling="known"
    )
    return replace(
        full, told=scene(told, MODELS["known"](told.geometry, told.receiver), coefficients[:, :0])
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
    settings = LocalizeSettings(coupling=study.coupling, range=ends)
    setup = batches_of([cube.observation()], settings)[index].setup
    if setup.receiver.s_matrix is not None:
        setup = replace(
            setup, receiver=replace(setup.receiver, s_matrix=setup.receiver.s_matrix[0])
        )
    responses = cube.sweep.response[
        np.abs(cube.sweep.sweep_frequency - cube.frequency[index]).argmin()
    ]
    responses = responses / np.sqrt(noise_power_for(responses, 0))
    angle_deg, range_wl = cube.truth.angle_deg, cube.truth.range_m / wavelength_m

    # One orthogonal snapshot for each source, and silent ones to fill the count.
    clean = np.pad(responses, ((0, 0), (0, setup.geometry.size)))
    fit = registry.locate("ml", clean[None], len(angle_deg), setup)
    model = MODELS[fit.coupling_model[0]](setup.geometry, setup.receiver)
    matched = assign(fit.angle_deg[0], fit.range_wl[0], angle_deg, range_wl)
    coefficients = fit.coupling[0, [matched[k] for k in sorted(matched)], : model.typical.size // 2]
    return Scene(
        setup, wavelength_m, responses, angle_deg, range_wl, model, coefficients, is_synthetic=False
    )
