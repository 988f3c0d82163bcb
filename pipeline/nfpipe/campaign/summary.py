"""A cube in one line, as `nfpipe ingest` prints it."""

from nfpipe import units
from nfpipe.model.placement import is_flat
from nfpipe.schemas.cube import Cube
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S


def summary_of(cube: Cube) -> str:
    _, elements, snapshots = cube.snapshots.shape
    ends = " to ".join(dict.fromkeys(map(units.hertz_text, cube.frequency[[0, -1]])))
    no_patterns = "unusable patterns" if cube.patterns_problem else "no patterns"
    parts = (
        f"{elements} elements {_shape_of(cube)}",
        f"{cube.condensed_from or snapshots} snapshots at {ends}",
        f"{cube.source_count} source(s)" if cube.source_count else "source count unknown",
        "no S-matrix" if cube.s_matrix is None else "S-matrix",
        "patterns" if cube.patterns_sha256 else no_patterns,
        "truth" if cube.truth else "no truth",
    )
    return ", ".join(parts)


def _shape_of(cube: Cube) -> str:
    if cube.position_m is not None:
        return "on a line"
    wavelength_m = SPEED_OF_LIGHT_M_S / cube.frequency.mean()
    return "in a plane" if is_flat(cube.element_position_m, wavelength_m) else "in space"
