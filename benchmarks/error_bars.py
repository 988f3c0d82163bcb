"""How often 95% intervals cover the truth on noise-free solver data."""

import shutil
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import nfpipe
import wire_arrays
from measuring import show
from scenes import FREQUENCY_HZ, WAVELENGTH_M

SHARED = Path(__file__).parents[2] / "shared"
OTHER_LINES = ("reflector", "collinear", "one_project", "circular_source", "patch")
# The error bars' sizes were settled with seed 1 in view, so this one is held out.
SEED = 2


def exports(folders: list[Path], scratch: Path, patterns: bool = True) -> pd.DataFrame:
    tables = []
    for folder in folders:
        copy, ignore = scratch / f"{folder.name}-{patterns}", shutil.ignore_patterns("*.ffs")
        shutil.copytree(folder, copy, ignore=None if patterns else ignore)
        table = nfpipe.run(copy, f"{copy}-out", method="ml", html=False)
        tables.append(table.assign(export=folder.name))
    return pd.concat(tables)


def wires(scratch: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Without patterns and with them."""
    tables: tuple[list[pd.DataFrame], ...] = ([], [])
    for number, array in enumerate(wire_arrays.draw_many(SEED, each=3, sources=5)):
        (folder := scratch / f"wires-{number}").mkdir()
        wire_arrays.write_patterns(folder, array)
        range_m = np.linalg.norm(array.sources_wl, axis=1) * WAVELENGTH_M
        angle_deg = np.degrees(np.arccos(array.sources_wl[:, 0] * WAVELENGTH_M / range_m))
        # Silent snapshots say that there is no noise.
        snapshots = np.pad(array.responses[..., None], ((0, 0), (0, 0), (0, 19)))
        for own, patterns in zip(tables, (None, nfpipe.read_patterns(folder)), strict=True):
            found = nfpipe.localize(
                snapshots,
                array.positions_wl * WAVELENGTH_M,
                FREQUENCY_HZ,
                1,
                s_matrix=array.s_matrix,
                patterns=patterns,
            )
            table = found.drop_dims("coefficient").to_dataframe()
            errors = {
                "angle_error_deg": table.angle_deg - angle_deg,
                "range_error_m": table.range_m - range_m,
            }
            own.append(table.assign(true_range_m=range_m, **errors))
    return pd.concat(tables[0]), pd.concat(tables[1])


def coverage(name: str, table: pd.DataFrame) -> list[object]:
    pairs = [
        (table.angle_error_deg.abs(), table.angle_std_deg),
        (table.range_error_m.abs() / table.true_range_m, table.range_std_m / table.true_range_m),
    ]
    return [
        name,
        len(table),
        f"{pairs[0][0].median():.3f} deg, {pairs[1][0].median():.2%}",
        ", ".join(f"{(error < 1.96 * std).mean():.0%}" for error, std in pairs),
        ", ".join(f"{std.median() / error.median():.1f}" for error, std in pairs),
    ]


def worst(tables: list[pd.DataFrame]) -> list[list[str]]:
    rows: dict[str, list[str]] = {}
    for table in tables:
        for name, own in table.groupby("export"):
            angle_deg, share = (
                own.angle_error_deg.abs().max(),
                (own.range_error_m / own.true_range_m).abs().max(),
            )
            position = (own.position_error_m / own.true_range_m).max()
            rows.setdefault(str(name), [str(name)]).append(
                f"{angle_deg:.3f} deg, {share:.2%}, {position:.2%}"
            )
    return list(rows.values())


def main(scratch: Path) -> None:
    warnings.simplefilter("ignore", nfpipe.NfpipeWarning)
    groups = {}
    if SHARED.is_dir():
        folders = sorted(path for path in (SHARED / "arrays").iterdir() if path.is_dir())
        both = [exports(folders, scratch, patterns) for patterns in (False, True)]
        show(
            "Worst angle, range and position errors",
            ["Array", "Without patterns", "With"],
            worst(both),
        )
        bare, patterned = (table[table.export.isin(OTHER_LINES)] for table in both)
        dipoles = exports(
            [path for path in (SHARED / "exports").iterdir() if path.is_dir()], scratch
        )
        groups = {
            "The paper's line": dipoles,
            "Other lines": bare,
            "Other lines, patterns": patterned,
        }
        groups["Those three together"] = pd.concat(groups.values())
        groups["Panel and ring, patterns"] = both[1][~both[1].export.isin(OTHER_LINES)]
    if find_spec("PyNEC"):
        groups["Random wire lines"], groups["Random wire lines, patterns"] = wires(scratch)
    header = ["Data", "Estimates", "Median error", "Covered", "Median s.e. over median error"]
    show("Angle and range", header, [coverage(*pair) for pair in groups.items()])
