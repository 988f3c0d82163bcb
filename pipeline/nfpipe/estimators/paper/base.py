"""What the paper's four methods declare alike."""

from nfpipe.estimators.batches import check_array_size, check_scan_size
from nfpipe.estimators.contract import Estimator
from nfpipe.estimators.known_coupling import GRID_STEP_OPTIONS, ignored_with_known_coupling
from nfpipe.model.array import ArrayModel
from nfpipe.model.manifolds.coupled import ToeplitzCoupling
from nfpipe.options import Options

_GRID_OPTIONS = (*GRID_STEP_OPTIONS, "exhaustive")


class ToeplitzMethod(Estimator):
    """A grid search on a line, which estimates a banded Toeplitz coupling for each source."""

    is_default = wants_equalized_gains = True
    needs = ("line",)
    option_names: tuple[str, ...] = (*_GRID_OPTIONS, "band", "coupling")

    def max_sources(self, array: ArrayModel, options: Options) -> int:
        check_array_size(array, options, self.name)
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
        check_array_size(array, options, self.name)
        if array.geometry.resolves_xyz:
            check_scan_size(array)
        return super().max_sources(array, options)

    def ignored_options(self, array: ArrayModel, options: Options) -> dict[str, str]:
        return ignored_with_known_coupling(self.name, array, options)
