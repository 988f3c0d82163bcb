"""Which options have no effect on a method that takes the coupling as known."""

from nfpipe.model.array import ArrayModel
from nfpipe.options import Options

#: The options that set a line's search grid, and whether peaks are refined off it.
GRID_STEP_OPTIONS = ("angle_step_deg", "range_step", "refine")


def ignored_with_known_coupling(name: str, array: ArrayModel, options: Options) -> dict[str, str]:
    """As `Estimator.ignored_options`, for the method of this name."""
    ignored = {}
    if array.geometry.resolves_xyz:
        reason = "only a line array is searched on a grid"
        ignored = dict.fromkeys((*GRID_STEP_OPTIONS, "exhaustive"), reason)
    if array.calibration:
        reason = "a calibration replaces the coupling model"
        return ignored | {"coupling": reason, "coupling_matrix": reason}
    if options.coupling == "none":
        return ignored | {"coupling_matrix": "coupling is 'none'"}
    assumed = "known" if array.coupling_matrix is not None else "s-matrix"
    if options.coupling != assumed or (assumed == "s-matrix" and array.s_matrix is None):
        ignored["coupling"] = f"nfpipe fits no coupling model for {name}"
    return ignored
