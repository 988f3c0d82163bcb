"""From what a cube or a caller says of an array to its model at each frequency."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfpipe.model.array import ArrayModel, Polarization
from nfpipe.model.expansion import Expansion, cached_expansion
from nfpipe.model.geometry.choice import UNBOXED
from nfpipe.model.placement import Placement
from nfpipe.schemas.patterns import Patterns
from nfpipe.schemas.region import Region
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

if TYPE_CHECKING:
    from nfpipe.schemas.cube import Observation


def array_models(
    placement: Placement,
    frequency_hz: np.ndarray,
    *,
    facing: np.ndarray | None = None,
    region: Region | None = None,
    polarization: Polarization = None,
    s_matrix: np.ndarray | None = None,
    patterns: Patterns | None = None,
    patterns_problem: str | None = None,
    has_ports_left_out: bool = False,
) -> list[ArrayModel]:
    """One for each of `(frequency,)`. `s_matrix` is `(frequency, [scene,] element, element)`."""
    models = []
    for index, hertz in enumerate(frequency_hz.tolist()):
        expansion = _expansion(patterns, placement, hertz) if patterns else None
        models.append(
            ArrayModel(
                placement,
                hertz,
                facing=facing,
                range_m=region.range_m if region else None,
                box_m=(region.x_m, region.y_m, region.z_m) if region else UNBOXED,
                polarization=polarization,
                s_matrix=None if s_matrix is None else s_matrix[index],
                patterns=expansion,
                patterns_problem=patterns_problem,
                lacks_patterns_at_hz=hertz if patterns and not expansion else None,
                has_ports_left_out=has_ports_left_out,
            )
        )
    return models


def array_models_of(observation: "Observation", s_matrix: np.ndarray | None) -> list[ArrayModel]:
    """At each of a cube's frequencies, with the S-matrices of the runs that share its array."""
    return array_models(
        observation.placement(),
        observation.frequency,
        facing=observation.facing,
        region=observation.search,
        polarization=observation.polarization,
        s_matrix=s_matrix,
        patterns=observation.patterns,
        patterns_problem=observation.patterns_problem,
        has_ports_left_out=bool(observation.ports_left_out),
    )


def with_gate_error(arrays: list[ArrayModel], error: np.ndarray) -> list[ArrayModel]:
    """From `(scene, source)`. A scene has the greatest of its sources'."""
    return [replace(each, gate_error=error.max(axis=1)) for each in arrays]


def _expansion(patterns: Patterns, placement: Placement, frequency_hz: float) -> Expansion | None:
    matches = np.flatnonzero(np.abs(patterns.pattern_frequency / frequency_hz - 1) < 1e-9)
    if not matches.size:
        return None
    index, centre_m = int(matches[0]), placement.centre_m - patterns.pattern_centre_m
    return cached_expansion(
        patterns.pattern_coefficients[index],
        patterns.pattern_frame,
        centre_m * frequency_hz / SPEED_OF_LIGHT_M_S,
        key=(patterns.sha256, index, centre_m.tobytes()),
    )
