"""The localize stage: from what a cube lets an estimator see, to estimates."""

from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe._version import __version__
from nfpipe.errors import InapplicableError, NfpipeError, file_error
from nfpipe.estimators import registry
from nfpipe.estimators.receiver import Receiver
from nfpipe.estimators.types import Located, Setup
from nfpipe.readers.matrices import read_matrix
from nfpipe.schemas.cube import Observation
from nfpipe.schemas.estimates import SINCE_VERSION_2, Estimates
from nfpipe.schemas.settings import LocalizeSettings
from nfpipe.vocabulary import METHOD_TITLES, SPEED_OF_LIGHT_M_S, flag_text


def read_coupling_matrix(path: Path) -> np.ndarray:
    name, matrix = read_matrix(path, real_too=True)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise file_error(path, f"'{name}' has shape {matrix.shape}. Give a square matrix.")
    return matrix


def setup_at(observation: Observation, index: int, settings: LocalizeSettings) -> Setup:
    """The estimators' set-up at one of the working frequencies."""
    known = settings.coupling_matrix
    receiver = Receiver.build(
        observation.position_m,
        observation.frequency[index],
        settings.band,
        None if observation.s_matrix is None else observation.s_matrix[index],
        None if known is None else np.array(known) @ [1, 1j],
    )

    def metres(length: str) -> float:
        return units.length_m(length, receiver.wavelength_m)

    return receiver.setup(
        settings.coupling,
        settings.range and [metres(end) for end in settings.range],
        settings.angle_step_deg,
        metres(settings.range_step) if settings.range_step else None,
        settings.exhaustive,
    )


def calibration_path(observation: Observation, settings: LocalizeSettings) -> Path | None:
    """The calibration that applies: the command's, or else the manifest's."""
    path = settings.calibration or observation.calibration
    return Path(path) if path else None


def localize_runs(
    observations: dict[str, Observation], settings: LocalizeSettings
) -> dict[str, Estimates | NfpipeError]:
    """Each run's estimates, or why it has none. No result depends on the other runs."""
    outcomes: dict[str, Estimates | NfpipeError] = {}
    for run, observation in observations.items():
        try:
            outcomes[run] = localize_run(run, observation, settings)
        except NfpipeError as error:
            outcomes[run] = error
    return outcomes


def localize_run(run: str, observation: Observation, settings: LocalizeSettings) -> Estimates:
    sources = settings.sources or observation.source_count
    setups = [setup_at(observation, k, settings) for k in range(len(observation.frequency))]
    found: dict[str, list[Located]] = {}
    notes = []
    for method in settings.method or METHOD_TITLES:
        try:
            found[method] = [
                registry.locate(method, scene[None], sources, setup)
                for scene, setup in zip(observation.snapshots, setups, strict=True)
            ]
        except NfpipeError as error:
            # Only a method that nobody asked for by name may be left out.
            if settings.method or method == "ml" or not isinstance(error, InapplicableError):
                raise
            notes.append(f"left out {METHOD_TITLES[method]}: {error}")

    parts = [part for by_frequency in zip(*found.values(), strict=True) for part in by_frequency]
    sizes = np.max([part.coupling.shape[1:] for part in parts] + [(1, 1)], axis=0)
    table = Located.blank(len(parts), *sizes)
    for row, part in enumerate(parts):
        table.fill(np.array([row]), part)

    def shaped(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(setups), len(found), *values.shape[1:])

    wavelength_m = SPEED_OF_LIGHT_M_S / observation.frequency[:, None, None]
    return Estimates(
        run=run,
        nfpipe_version=__version__,
        observation_sha256=observation.sha256(),
        settings=settings,
        notes=notes,
        frequency=observation.frequency,
        estimator=np.array(list(found)),
        angle_deg=shaped(table.angle_deg),
        range_m=shaped(table.range_wl) * wavelength_m,
        angle_std_deg=shaped(table.angle_std_deg),
        range_std_m=shaped(table.range_std_wl) * wavelength_m,
        flags=shaped(np.array([[flag_text(bits) for bits in row] for row in table.flags.tolist()])),
        coupling=shaped(table.coupling),
        coupling_model=shaped(table.coupling_model),
        misfit=shaped(table.misfit),
        **{name: shaped(table.angle_deg) * np.nan for name in SINCE_VERSION_2},
    )
