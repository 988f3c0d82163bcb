"""Exports of arrays that are no line: ports, points and far fields of ideal elements."""

import io
from pathlib import Path

import numpy as np

import scenes
from helpers import SWEEP_GHZ, rows, touchstone
from nfpipe.exports.discovery import discover
from nfpipe.ingestion.build import build_cube, provenance_of
from nfpipe.options import IngestOptions

WAVELENGTH_MM = 1e3 * scenes.WAVELENGTH_M
SOURCE_MM = np.array([120.0, 400.0, 90.0])
#: Four by three in the x-z plane, row by row.
PANEL_MM = np.array([(x, 0, z) for z in (-36, 0, 36) for x in (-45, -15, 15, 45)], float)


def wave(points_mm, source_mm=SOURCE_MM):
    """The spherical wave `(frequency, point)`."""
    distance_wl = np.linalg.norm(points_mm - source_mm, axis=1) / WAVELENGTH_MM
    return 0.1 * np.exp(-2j * np.pi * np.outer(SWEEP_GHZ / 5, distance_wl)) / distance_wl


def network(points_mm, header=""):
    """A Touchstone file of ports that couple by their distance, with the source last."""
    count = len(points_mm)
    apart_wl = np.linalg.norm(points_mm[:, None] - points_mm, axis=-1) / WAVELENGTH_MM
    s = np.full((len(SWEEP_GHZ), count + 1, count + 1), 0.1 + 0j)
    s[:, :count, :count] = 0.04 * np.exp(-2j * np.pi * apart_wl) / (apart_wl + np.eye(count))
    s[:, :count, count] = s[:, count, :count] = 0.1 * wave(points_mm)
    return {f"a.s{count + 1}p": touchstone(s, header=header)}


def manifest(points_mm, array="", rest=""):
    top = 'frequency = "5 GHz"\nlength_unit = "mm"\n'
    return f"{top}[array]\npositions = {np.asarray(points_mm).tolist()}\n{array}\n{rest}\n"


def line_of(spacing_wl, count=11):
    return np.outer(np.arange(count) - (count - 1) / 2, [spacing_wl * WAVELENGTH_MM, 0, 0])


def far_fields(points_mm, folder="", step_deg=10):
    """The Farfield Source file of a short dipole along z at each point."""
    phi, theta = np.mgrid[0:361:step_deg, 0:181:step_deg]
    counts = f"{phi.shape[0]} {phi.shape[1]}"
    phi_rad, theta_rad = np.radians([phi.ravel(), theta.ravel()])
    across = np.sin(theta_rad)
    directions = np.stack([across * np.cos(phi_rad), across * np.sin(phi_rad), np.cos(theta_rad)])
    head = (
        "// CST Farfield Source File\n3.0\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n0.48\n0.48\n0.5\n5e9\n"
    )
    files = {}
    for port, point_mm in enumerate(points_mm, 1):
        field = across * np.exp(2j * np.pi * point_mm @ directions / WAVELENGTH_MM)
        table = rows(phi.ravel(), theta.ravel(), field.real, field.imag, 0 * across, 0 * across)
        files[f"{folder}farfield (f=5) [{port}].ffs"] = f"{head}{counts}\n{table}"
    return files


def built(path, **settings):
    """The whole cube of each run by its name, and all the warnings as one text."""
    export = discover(Path(path))
    chosen = IngestOptions.checked(**settings)
    cubes = {run.name: build_cube(run, provenance_of(run, chosen)) for run in export.runs}
    notes = [note for cube in cubes.values() for note in cube.provenance.notes]
    return cubes, "\n".join([*export.notes, *notes])


def cube_of(path, **settings):
    cubes, notes = built(path, **settings)
    (cube,) = cubes.values()
    return cube, notes


def npy(values):
    np.save(image := io.BytesIO(), values)
    return image.getvalue()
