"""Writes scenes, without their truth, as a MATLAB or NumPy file."""

import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from nfpipe.errors import NfpipeError, file_error
from nfpipe.estimators.contract import Batch
from nfpipe.estimators.counting import count_sources
from nfpipe.estimators.subspace import decompose
from nfpipe.localization.calibrations.base import array_difference
from nfpipe.store.atomic import keep_copy, write_atomic

SUFFIXES = (".mat", ".npz")
# A variable of a version 5 MAT-file holds under 2 GB.
_MAX_VALUES = 120_000_000


def check_target(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise file_error(path, "cannot hold scenes. Name a file that ends in .mat or .npz.")


def check_size(values: int) -> None:
    if values > _MAX_VALUES:
        raise NfpipeError(
            f"these scenes hold {values:,} complex values, and one file takes {_MAX_VALUES:,}. "
            "Use fewer snapshots or trials, or save some of the runs at a time with --run."
        )


def save_scenes(
    path: Path, batches: Iterable[tuple[list[str], Batch]], overwrite: bool
) -> tuple[int, Path | None]:
    """Each batch is at one frequency, and comes with the name of each scene's run.

    Returns the number of scenes, and where an earlier file was kept.
    """
    variables, content = _variables(_of_one_array(batches)), io.BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(content, **variables)  # type: ignore[arg-type]
    else:
        from scipy.io import savemat

        # MATLAB takes objects as a cell array, and computes badly with integers.
        as_matlab = {
            name: each.astype(float) for name, each in variables.items() if each.dtype == int
        }
        savemat(content, variables | as_matlab | {"run": variables["run"].astype(object)})
    kept = keep_copy(path) if path.exists() and not overwrite else None
    write_atomic(path, content.getbuffer())
    return len(variables["run"]), kept


def _of_one_array(batches: Iterable[tuple[list[str], Batch]]) -> list[tuple[list[str], Batch]]:
    parts, scenes, longest = [], 0, 0
    for runs, batch in batches:
        parts.append((runs, batch))
        (first_run, *_), first = parts[0]
        ours, theirs = first.array.placement, batch.array.placement
        difference = array_difference(ours, theirs, batch.array.wavelength_m)
        if not difference and not np.allclose(
            ours.points_m, theirs.points_m, atol=1e-3 * batch.array.wavelength_m
        ):
            difference = "it stands elsewhere"
        if difference:
            raise NfpipeError(
                f"run {first_run} has another array than run {runs[0]}: {difference}. One file "
                "holds one array, so choose its runs with --run."
            )
        scenes, longest = scenes + len(runs), max(longest, batch.snapshots.shape[-1])
        check_size(scenes * longest * len(ours.order))
    return parts


def _variables(parts: list[tuple[list[str], Batch]]) -> dict[str, np.ndarray]:
    batches = [batch for _, batch in parts]
    counts = [len(batch.snapshots) for batch in batches]
    lengths = [batch.snapshots.shape[-1] for batch in batches]
    placement = batches[0].array.placement
    size, ends = len(placement.order), np.cumsum(counts)
    # A scene with fewer snapshots than the others is filled up with zeros.
    snapshots = np.zeros((size, max(lengths), ends[-1]), complex, order="F")
    s_matrix = (
        np.full((size, size, ends[-1]), complex(np.nan, np.nan)) if _has_s_matrix(batches) else None
    )
    for batch, end, count, length in zip(batches, ends, counts, lengths, strict=True):
        snapshots[:, :length, end - count : end] = np.moveaxis(batch.snapshots[:, 0], 0, -1)
        if s_matrix is not None and (own := batch.array.s_matrix) is not None:
            s_matrix[..., end - count : end] = np.moveaxis(own.reshape(-1, size, size), 0, -1)
    ranges_m = [
        np.multiply(each.array.geometry.range_wl, each.array.wavelength_m) for each in batches
    ]
    return {
        "snapshots": snapshots,
        "snapshot_count": np.repeat(lengths, counts),
        "run": np.array([run for runs, _ in parts for run in runs]),
        "frequency_hz": np.repeat([batch.centre_hz for batch in batches], counts),
        "sources": np.concatenate([_sources(batch) for batch in batches]),
        "range_m": np.repeat(ranges_m, counts, axis=0),
        "positions_m": placement.points_m,
        "centre_m": placement.centre_m,
        "axis": placement.axis,
    } | ({} if s_matrix is None else {"s_matrix": s_matrix})


def _has_s_matrix(batches: list[Batch]) -> bool:
    return any(batch.array.s_matrix is not None for batch in batches)


def _sources(batch: Batch) -> np.ndarray:
    """`(scene,)`: as the export says, or else counted."""
    if batch.options.sources:
        return np.full(len(batch.snapshots), batch.options.sources)
    return count_sources(decompose(batch.snapshots[:, 0], 0, batch.condensed_from))
