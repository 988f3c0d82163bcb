"""What a file or a folder holds, as nfpipe understands it."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.curve_runs import blocks_of
from nfpipe.exports.discovery import discover
from nfpipe.exports.grouping import data_paths
from nfpipe.ingestion.build import build_cube, provenance_of
from nfpipe.localization.calibrations.opening import open_calibration
from nfpipe.model.placement import diameter, is_flat, point_text
from nfpipe.options import IngestOptions
from nfpipe.readers.farfield import port_of, read_farfield
from nfpipe.readers.matrices import list_matrices, read_scalars
from nfpipe.readers.navigator import read_navigator, read_run_table
from nfpipe.readers.patterns.side_files import read_side_file
from nfpipe.readers.registry import (
    CST_SOURCE,
    MAYBE_BARE,
    RUN_TABLE,
    SIDE_FILE,
    identify,
    read_field,
)
from nfpipe.readers.touchstone import read_touchstone
from nfpipe.schemas.cube import Cube
from nfpipe.store.cubes import load_cube
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

Facts = dict[str, Any]
# Runs of a campaign are alike, so only the files of the first few are read.
_RUNS_READ = 3


def describe_file(path: Path) -> Facts:
    if not path.is_file():
        raise file_error(path, "no such file or folder. Check the path.")
    format = identify(path)
    facts: Facts = {"file": path.name, "kind": format.kind}
    if format.kind == "runs":
        runs = _rows(path) if format == RUN_TABLE else read_navigator(path)
        names = list(dict.fromkeys(name for run in runs.values() for name in run))
        reason = "a list of runs: it gives parameters to the exports beside it, and holds no data"
        return facts | {
            "kind": "unsupported",
            "reason": reason,
            "runs": len(runs),
            "parameters": names,
        }
    if format.kind not in _DESCRIBERS:
        return facts | {"reason": format.description}
    try:
        return facts | _DESCRIBERS[format.kind](path)
    except NfpipeError as error:
        # Solvers also write these formats for plots, so a cut or a directivity is no damage.
        if format.kind == "patterns" and format != CST_SOURCE:
            return facts | {
                "kind": "unsupported",
                "reason": str(error).removeprefix(str(path)).lstrip(",: "),
            }
        raise


def _rows(path: Path) -> dict[str, dict[str, str]]:
    return {row.run: row.values for row in read_run_table(path).rows.values()}


def _span(values: np.ndarray, scale: float = 1.0) -> list[float]:
    return [float(values.min() * scale), float(values.max() * scale)]


def _touchstone(path: Path) -> Facts:
    network = read_touchstone(path)
    impedance = network.impedance_ohm
    return {
        "ports": len(network.ports),
        "port_names": list(network.ports),
        "undriven_ports": [port for port in network.ports if port not in network.driven],
        "frequencies": len(network.frequency_hz),
        "frequency_hz": _span(network.frequency_hz),
        "reference_ohm": None if impedance is None else impedance[0].real.tolist(),
        "parameters": network.parameters,
        "warnings": list(network.notes),
    }


def _curves(path: Path) -> Facts:
    blocks = blocks_of(path)
    axes = [block.table()[:, 0] for block in blocks]
    columns = [column for block in blocks for column in block.columns]
    facts = {
        "curves": list(dict.fromkeys(column.text for column in columns)),
        "views": list(dict.fromkeys(column.view for column in columns)),
        "points": len(axes[0]),
        "parameters": blocks[0].parameters,
    }
    scale, key = blocks[0].si_per_unit(), "time_s" if blocks[0].axis == "time" else "frequency_hz"
    return facts | (
        {key: _span(axes[0], scale)} if scale else {key: None, "span_without_unit": _span(axes[0])}
    )


def _field(path: Path) -> Facts:
    field = read_field(path)
    return {
        "points": len(field.points_m),
        "components": list(field.components),
        "other_columns": list(field.others),
        "points_without_field": int(np.isnan(next(iter(field.components.values()), [])).sum()),
        **{f"{name}_m": _span(axis) for name, axis in zip("xyz", field.points_m.T, strict=True)},
        "frequency_without_unit": field.frequency,
        "excitation": field.excitation,
    }


def _snapshots(path: Path) -> Facts:
    shapes = {name: list(shape) for name, shape in list_matrices(path).items()}
    return {"variables": shapes, "parameters": read_scalars(path)}


def _patterns(path: Path) -> Facts:
    if (format := identify(path)) == SIDE_FILE:
        listed = read_side_file(path)
        return {
            "format": format.description,
            "port_names": [each.port for each in listed],
            "positions": [point_text(each.position_m) for each in listed],
        }
    file = read_farfield(path)
    stated_hz, origin = file.frequency_hz[~np.isnan(file.frequency_hz)], file.origin
    named, power_w = file.frequency_without_unit, file.blocks[0].samples().power_w
    # Reading the sphere refuses a cut, as an ingest would.
    thetas, phis, _ = file.sphere(0).shape
    return {
        "format": format.description,
        "port": port_of(path),
        "frequencies": len(file.frequency_hz),
        "frequency_hz": _span(stated_hz) if len(stated_hz) else None,
        **({"frequency_without_unit": named} if named else {}),
        **({"power_w": power_w} if power_w else {}),
        "theta_step_deg": 180 / (thetas - 1),
        "phi_step_deg": 360 / phis,
        "phase_reference": point_text(origin) if isinstance(origin, np.ndarray) else origin,
    }


def _calibration(path: Path) -> Facts:
    calibration = open_calibration(path)
    stored = calibration.stored
    return {
        "model": calibration.model,
        "elements": stored.element.tolist(),
        "frequency_hz": _span(stored.frequency),
        "runs": stored.run.size,
    }


def _shape(cube: Cube) -> str:
    """A line if ingestion placed it as one. Flatness is judged at mid-band, as in the report."""
    if cube.placement().is_line:
        return "line"
    wavelength_m = 2 * SPEED_OF_LIGHT_M_S / (cube.frequency.min() + cube.frequency.max())
    return "flat" if is_flat(cube.element_position_m, wavelength_m) else "3-D"


def _cube_facts(cube: Cube) -> Facts:
    points_m = cube.element_position_m
    return {
        "run": cube.run,
        "elements": cube.element.tolist(),
        "shape": _shape(cube),
        "centre": point_text(cube.placement().centre_m),
        "aperture_m": diameter(points_m),
        "geometry_origin": cube.geometry_origin,
        "frequency_hz": _span(cube.frequency),
        "snapshots": cube.condensed_from or cube.snapshots.shape[-1],
        "snapshot_origin": cube.snapshot_origin,
        "sources": cube.source_count,
        "has_s_matrix": cube.s_matrix is not None,
        "has_patterns": cube.patterns_sha256 is not None,
        "has_truth": cube.truth is not None,
        "warnings": cube.provenance.notes,
    }


_DESCRIBERS: dict[str, Callable[[Path], Facts]] = {
    "touchstone": _touchstone,
    "curves": _curves,
    "field": _field,
    "snapshots": _snapshots,
    "patterns": _patterns,
    "calibration": _calibration,
    "cube": lambda path: _cube_facts(load_cube(path)),
}


def describe_folder(folder: Path, manifest: Path | None = None) -> Facts:
    """Its runs and files, and how the first run would be ingested, or why it would not."""
    facts: Facts = {"folder": str(folder), "kind": "folder", "runs": []}
    root, paths = (
        folder,
        sorted(path for path in folder.iterdir() if path.is_file() and path.suffix != ".toml"),
    )
    bare: list[Path] = []
    try:
        export = discover(folder, manifest)
        root, facts["runs"] = export.root, [run.name for run in export.runs]
        first_runs = export.runs[:_RUNS_READ]
        paths = list(dict.fromkeys([*data_paths(first_runs), *first_runs[0].patterns[:1]]))
        recordings = [path for run in first_runs for path in run.recordings()]
        bare = [path for path in recordings if identify(path) in MAYBE_BARE]
        facts["patterns"] = [path.name for path in first_runs[0].patterns]
        facts["warnings"] = [note for note in export.notes if not note.startswith("skipped ")]
        facts["skipped"] = {
            path.relative_to(root).as_posix(): why for path, why in export.skipped.items()
        }
        first = export.runs[0]
        facts["first_run"] = _cube_facts(build_cube(first, provenance_of(first, IngestOptions())))
    except NfpipeError as error:
        facts["problem"] = str(error)
    facts["files"] = [
        (_bare_samples(path) if path in bare else _description_or_error(path))
        | {"file": Path(os.path.relpath(path, root)).as_posix()}
        for path in paths
    ]
    return facts


def _bare_samples(path: Path) -> Facts:
    """Only the manifest makes such a file a recording."""
    return {"file": path.name, "kind": "snapshots", "bytes": path.stat().st_size}


def _description_or_error(path: Path) -> Facts:
    try:
        return describe_file(path)
    except NfpipeError as error:
        return {"file": path.name, "kind": identify(path).kind, "problem": str(error)}


def as_lines(facts: Facts, indent: str = "") -> Iterator[str]:
    last = ("first_run", "problem")
    for key, value in sorted(facts.items(), key=lambda item: item[0] in last):
        label = f"{indent}{key.replace('_hz', '').replace('_', ' ')}:"
        if key in ("files", "first_run"):
            yield from ("", "first run:" if key == "first_run" else "files:")
            for index, part in enumerate(value if key == "files" else [value]):
                yield from (*[""] * bool(index), *as_lines(part, indent + "  "))
        elif key == "warnings":
            yield from (f"{indent + 'warning:':<24}{note}" for note in value)
        elif value not in ([], {}):
            yield from [""] * (key == "problem" and not indent)
            yield f"{label:<24}{_as_text(key, value)}"


def _as_text(key: str, value: Any) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return listing((f"{name} = {item}" for name, item in value.items()), 8)
    if not isinstance(value, list):
        return f"{value:g}" if isinstance(value, float) else str(value)
    texts = [
        units.hertz_text(item) if key == "frequency_hz" else _as_text("", item) for item in value
    ]
    is_span = key.endswith(("_hz", "_m", "_s", "_unit"))
    return (
        " to ".join(dict.fromkeys(texts))
        if is_span
        else listing(dict.fromkeys(texts), 16 if len(texts[0]) < 9 else 3)
    )
