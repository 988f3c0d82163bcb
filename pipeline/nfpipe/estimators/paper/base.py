"""What the paper's four methods declare alike."""

from nfpipe.estimators.batches import check_array_size, check_scan_size
from nfpipe.estimators.contract import Estimator
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.coupled import ToeplitzCoupling
from nfpipe.options import Options

_GRID_OPTIONS = ("angle_step_deg", "range_step", "exhaustive", "refine")
# A scene takes several seconds at these numbers of elements, and time grows about as their cube.
_MAX_ON_A_LINE, _MAX_IN_SPACE = 512, 1024


class ToeplitzMethod(Estimator):
    """A grid search on a line, which estimates a banded Toeplitz coupling for each source."""

    is_default = wants_equalized_gains = True
    needs = ("line",)
    option_names: tuple[str, ...] = (*_GRID_OPTIONS, "band", "coupling")

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        check_array_size(array, options, self.name, _MAX_ON_A_LINE)
        return ToeplitzCoupling(array, options).max_sources

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        if options.coupling == ToeplitzCoupling.name:
            return {}
        return {"coupling": f"{self.name} always estimates Toeplitz coupling"}


class KnownCouplingMethod(Estimator):
    """A search with the coupling taken as known. On a line it uses the grid."""

    is_default = assumes_known_coupling = True
    option_names: tuple[str, ...] = (*_GRID_OPTIONS, "coupling", "coupling_matrix")

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        is_in_space = array.geometry.resolves_xyz
        most = _MAX_IN_SPACE if is_in_space else _MAX_ON_A_LINE
        check_array_size(array, options, self.name, most)
        if is_in_space:
            check_scan_size(array)
        return super().max_sources(array, options)

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        ignored = {}
        if array.geometry.resolves_xyz:
            ignored = dict.fromkeys(_GRID_OPTIONS, "only a line array is searched on a grid")
        if array.calibration:
            reason = "a calibration replaces the coupling model"
            return ignored | {"coupling": reason, "coupling_matrix": reason}
        if options.coupling == "none":
            return ignored | {"coupling_matrix": "coupling is 'none'"}
        assumed = "known" if array.coupling_matrix is not None else "s-matrix"
        if options.coupling != assumed or (assumed == "s-matrix" and array.s_matrix is None):
            ignored["coupling"] = f"{self.name} takes the coupling as known, and fits no model"
        return ignored
