"""A simulated export's manifest, and its Touchstone files in CST's layout."""

from collections.abc import Iterator

import numpy as np

from nfpipe.simulate import solvers
from nfpipe.simulate.positions import ANGLE_LIMITS_DEG, CARTESIAN, SourcePosition
from nfpipe.simulate.scene import REFERENCE_OHM, SimulatedScene


def _prefixed_sources(scene: SimulatedScene) -> Iterator[tuple[str, SourcePosition]]:
    """Each source, with the word that its parameters start with."""
    for number, source in enumerate(scene.sources, 1):
        yield ("src" if number == 1 else f"src{number}"), source


def manifest(scene: SimulatedScene, facing: str | None) -> str:
    antenna = scene.antenna
    lines = [f"# Computed with {solvers.title(scene)} by 'nfpipe simulate'."]
    lines += [f'frequency = "{antenna.frequency_hz / 1e9:.12g} GHz"']
    if antenna.shape == "line":
        lines += ["", "[array]", f"ports = {list(range(1, antenna.size + 1))}"]
        lines += ['spacing = "{d} mm"']
    else:
        points_mm = (antenna.points_wl() * 1e3 * antenna.wavelength_m).round(12) + 0
        lines += ['length_unit = "mm"', "", "[array]", f'ports = "1-{antenna.size}"']
        lines += [
            "positions = [",
            *(f"    [{x:.10g}, {y:.10g}, {z:.10g}]," for x, y, z in points_mm),
        ]
        lines += ["]"]
    lines += [f'facing = "{facing}"'] * bool(facing)
    for port, (prefix, source) in enumerate(_prefixed_sources(scene), antenna.size + 1):
        entries = {
            name: f'"{{{prefix}_{name}}} {"deg" if name in ANGLE_LIMITS_DEG else "mm"}"'
            for name in source.names
        }
        if source.names == CARTESIAN:
            entries = {"position": f"[{', '.join(entries.values())}]"}
        lines += ["", "[[sources]]", f"port = {port}"]
        lines += [f"{key} = {value}" for key, value in entries.items()]
    return "\n".join(lines) + "\n"


def touchstone(scene: SimulatedScene) -> str:
    parameters = [f"d={1e3 * scene.antenna.spacing_m:.10g}"] + [
        f"{prefix}_{name}={value * (1 if name in ANGLE_LIMITS_DEG else 1e3):.10g}"
        for prefix, source in _prefixed_sources(scene)
        for name, value in zip(source.names, source.values, strict=True)
    ]
    ports = scene.ports
    lines = [
        f"! Computed with {solvers.title(scene)}, laid out as CST Studio Suite writes Touchstone",
        f"! Parameters = {{{'; '.join(parameters)}}}",
        "! Touchstone port assignment:",
        *(f'! Touchstone port {port} = CST MWS port {port} ("")' for port in range(1, ports + 1)),
        f"# GHz S MA R {REFERENCE_OHM:g}",
    ]
    # Four pairs to a line, and each row of the matrix on a new line.
    row = "".join(
        "%16.9g %16.9g " + ("\n" + " " * 16) * (k % 4 == 0 or k == ports)
        for k in range(1, ports + 1)
    )
    for frequency_ratio in scene.frequency_ratios():
        s = solvers.s_matrix(scene, frequency_ratio)
        pairs = np.stack([np.abs(s), np.angle(s, deg=True)], axis=-1)
        numbers = (row * ports % tuple(pairs.ravel().tolist())).rstrip()
        lines.append(f"{scene.antenna.frequency_hz * frequency_ratio / 1e9:<15.12g} {numbers}")
    return "\n".join(lines) + "\n"
