"""Names of coupling models and flags. Free of imports, so that `--help` stays quick."""

from enum import IntFlag, auto
from functools import cache

SPEED_OF_LIGHT_M_S = 299_792_458.0

#: What `--coupling` takes.
COUPLINGS = ("auto", "none", "known", "s-matrix", "dipole", "toeplitz", "patterns")
#: What a study's rows call the Cramér-Rao bounds, in place of a method's name.
BOUND_NAMES = ("bound", "bound_if_known", "bound_known")


class Flag(IntFlag):
    """What a user should know about one estimate."""

    range_at_limit = auto()
    poor_fit = auto()
    unresolved = auto()
    not_converged = auto()
    ambiguous = auto()
    near_endfire = auto()
    range_uncertain = auto()
    weak_source = auto()
    few_snapshots = auto()
    dead_element = auto()
    count_uncertain = auto()
    bad_data = auto()
    absent = auto()
    at_search_limit = auto()
    too_far = auto()
    mirror_image = auto()
    inside_array = auto()
    patterns_rejected = auto()
    ports_left_out = auto()
    outside_calibration = auto()
    failed = auto()


# The report's own flags: for a true source that has no estimate, and for an imported estimate
# whose cube has changed.
MISSED, STALE_IMPORT = "missed", "stale"

#: Each holds wherever its flag is raised, and is fit to print in a paper.
FLAG_MEANINGS = {
    "range_at_limit": "The range is at or beyond an end of the search interval.",
    "poor_fit": "The model leaves more of the signal unexplained than noise accounts for, so the "
    "estimate may be biased.",
    "unresolved": "This source cannot be told apart from another.",
    "not_converged": "The iteration stopped at its cap before it settled.",
    "ambiguous": "Another position fits the data almost as well.",
    "near_endfire": "The source is close to a line's axis or to a flat array's plane, where its "
    "position is poorly determined.",
    "range_uncertain": "The standard error of the range exceeds a quarter of the range, or "
    "two estimates of the range disagree.",
    "weak_source": "This source barely stands out of the noise and misfit, and may not be real.",
    "few_snapshots": "There are fewer independent snapshots than sources, so the sources are hard "
    "to tell apart.",
    "dead_element": "An element recorded nothing, or only noise.",
    "count_uncertain": "The data suggest more sources than the method can fit, or no clear number.",
    "at_search_limit": "The position is on a face of the search region.",
    "too_far": "The wavefront is too flat to tell the range from infinity.",
    "mirror_image": "The source may as well be at its mirror image in the array's plane.",
    "inside_array": "The source is within the sphere around the array, where patterns give no "
    "field.",
    "patterns_rejected": "The embedded patterns were not used.",
    "ports_left_out": "Strongly coupled ports are missing from the array, which can bias the range "
    "by tens of percent.",
    "outside_calibration": "The estimate lies outside the region that was calibrated.",
    "bad_data": "The scene holds NaN or infinity, or only zeros. Nothing was estimated.",
    "absent": "No source was found to fill this place.",
    "failed": "The method gave no usable result for this scene.",
    STALE_IMPORT: "This estimate was imported, and its data have changed since.",
    MISSED: "No estimate was found for this true source.",
}
#: What the terminal and the page add to a meaning.
FLAG_ADVICE = {
    "range_at_limit": "The source may lie outside the interval, which --range sets.",
    "unresolved": "There may be fewer sources than were fitted.",
    "dead_element": "Only ml leaves it out.",
    "count_uncertain": "--sources gives the number.",
    "at_search_limit": "The source may lie outside the region, which [search] and facing bound.",
    "mirror_image": "To choose a side, facing must point out of that plane, or [search] must lie "
    "on one side of it.",
    "patterns_rejected": "The warnings say why.",
    "ports_left_out": "List every element, or export patterns.",
    "failed": "The warnings say why.",
}


@cache
def flag_text(bits: int) -> str:
    """Comma-separated names of the flags in `bits`."""
    return ",".join(str(flag.name) for flag in Flag if bits & flag)
