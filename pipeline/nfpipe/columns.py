"""The table of result columns: every number that is given for an estimate.

The stored estimates, the dataset of `nfpipe.localize`, and the rows of JSON and CSV all follow from
this table. To add a column, list it here, and set `found.columns[NAME]` in the estimators that give
it. It is NaN for the others, and in files from before the format version that it names.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Column:
    name: str
    units: str | None
    description: str
    #: Whether each source has a value. Otherwise there is one for the whole scene.
    is_per_source: bool = True
    #: The first format version that stores it.
    since: int = 2


COLUMNS = (
    Column("angle_deg", "degree", "From the axis", since=1),
    Column("range_m", "m", "From the centre", since=1),
    Column("angle_std_deg", "degree", "Standard error", since=1),
    Column("range_std_m", "m", "Standard error", since=1),
    Column("x_m", "m", "In the export's coordinates"),
    Column("y_m", "m", "In the export's coordinates"),
    Column("z_m", "m", "In the export's coordinates"),
    Column("theta_deg", "degree", "From +z, about the centre"),
    Column("phi_deg", "degree", "From +x toward +y, about the centre"),
    Column("position_std_m", "m", "Root of the summed variances"),
    Column("angle_noise_std_deg", "degree", "Without model error"),
    Column("range_noise_std_m", "m", "Without model error"),
    Column("position_noise_std_m", "m", "Without model error"),
    Column("angle_step_deg", "degree", "Of the grid, if on one"),
    Column("range_step_m", "m", "Of the grid, if on one"),
    Column("misfit", None, "Share of the signal amplitude unexplained", False, since=1),
    Column("time_s", "s", "That a function took for the scene", False, since=3),
)
