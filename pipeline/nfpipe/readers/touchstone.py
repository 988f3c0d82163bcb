"""Touchstone 1 and 2, as S-parameters between named ports.

The numbers are read here, which is several times faster than scikit-rf and can name a faulty line.
scikit-rf is imported only to convert Z-parameters, or Y = Z^-1, to power waves:

    s = F (Z - conj(ohm)) (Z + ohm)^-1 F^-1,    F = 1 / (2 sqrt(Re ohm)),

with `ohm` the diagonal matrix of reference impedances.

IBIS Open Forum, Touchstone File Format Specification, version 2.0, 2009. K. Kurokawa, "Power waves
and the scattering matrix", IEEE Trans. Microwave Theory Tech., 1965.
"""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.readers import touchstone_comments as comments
from nfpipe.readers.numbers import LARGEST_NUMBER
from nfpipe.readers.sweeps import in_order
from nfpipe.readers.text import read_chunks
from nfpipe.readers.touchstone_body import Body, read_body
from nfpipe.readers.touchstone_header import Header, read_header

#: CST writes -200 dB, or 1e-10, for a port that was not driven. The margin covers rounding.
FILLER_MAGNITUDE = 1.001e-10
_DEFAULT_OHM = 50.0


@dataclass(frozen=True)
class Network:
    path: Path
    frequency_hz: np.ndarray  # (frequency,) ascending
    s: np.ndarray  # (frequency, port, driven port), NaN where a port was not driven
    #: The solver's own names, which need not be the Touchstone indices.
    ports: tuple[str, ...]
    impedance_ohm: np.ndarray | None = None  # (frequency, port), None when unknown
    wave_definition: str = "power"
    #: Ports by the labels that the user gave them.
    aliases: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    #: If not, `wave_definition` is a guess, which matters only with complex impedances.
    is_wave_definition_stated: bool = False
    #: What was assumed or skipped in reading.
    notes: tuple[str, ...] = ()

    @property
    def driven(self) -> list[str]:
        known = ~np.isnan(self.s[0]).all(axis=0)
        return [port for port, is_known in zip(self.ports, known, strict=True) if is_known]


def read_touchstone(path: Path) -> Network:
    chunks = read_chunks(path)
    header, first = read_header(chunks, path)
    body = read_body(header, first, chunks, path)
    names = comments.port_names(header.comments, body.ports, path)
    axis, s = _axis(header, body, path), _matrices(header, body, path)

    listed_ohm = comments.port_impedances(header.comments, body.comments, s.shape[:2], path)
    reference_ohm = _references(header, s.shape[:2], path)
    impedance = reference_ohm if listed_ohm is None else listed_ohm
    waves = comments.wave_definition(header.comments)
    if header.parameter != "s":
        scale_ohm = reference_ohm if header.reference_ohm else impedance
        s, waves = _as_scattering(header, s, scale_ohm, impedance, path), "power"

    sweep = in_order(axis, s, path)
    s, impedance = sweep.values, impedance[np.unique(axis, return_index=True)[1]]
    s[:, :, _filler_columns(s)] = np.nan
    frequency_hz = sweep.axis * (header.hertz_per_unit or 1)
    notes = [*header.notes, *body.notes, *names.notes]
    if header.hertz_per_unit:
        notes += sweep._replace(averaged=sweep.averaged * header.hertz_per_unit).notes()
    else:
        notes.append(f"it sweeps time or power at {units.hertz_text(axis[0])}; took the mean")
    is_known = np.isfinite(impedance).all() and (impedance.real > 0).all()
    return Network(
        path,
        frequency_hz,
        s,
        names.ports,
        impedance if is_known else None,
        # Only HFSS lists impedances in comments, and its waves are travelling waves.
        waves or ("power" if listed_ohm is None else "traveling"),
        names.aliases,
        comments.parameters(header.comments),
        is_wave_definition_stated=waves is not None,
        notes=tuple(f"{path.name}: {note}" for note in notes),
    )


def _axis(header: Header, body: Body, path: Path) -> np.ndarray:
    """The frequency of each record: in the file's unit, or in hertz if it sweeps something else."""
    axis = body.records[:, 0].copy()
    if header.frequencies not in (None, len(axis)):
        raise file_error(
            path,
            f"announces {header.frequencies} frequencies but holds {len(axis)}. "
            "It is cut short or damaged: export it again.",
        )
    if header.hertz_per_unit is None:
        if hertz := comments.continuous_wave_hz(header.comments):
            return np.full(len(axis), hertz)
        raise file_error(
            path,
            "is a CW time or power sweep, and does not name its frequency. Save a frequency "
            "sweep, or add a comment such as '! CW Freq: 5 GHz' at the top.",
        )
    if (axis < 0).any():
        raise file_error(path, f"holds the negative frequency {axis.min():g}. Export it again.")
    return axis


def _matrices(header: Header, body: Body, path: Path) -> np.ndarray:
    """`(frequency, port, driven port)`."""
    first, second, ports = body.records[:, 1::2], body.records[:, 2::2], body.ports
    values = np.empty(first.shape, complex)
    if header.number_format == "ri":
        values.real, values.imag = first, second
    else:
        if header.number_format == "db":
            if first.max() > 20 * np.log10(LARGEST_NUMBER):
                raise file_error(path, f"holds {first.max():g} dB. Check its option line.")
            first = 10 ** (first / 20)
        angle_rad = np.radians(second)
        np.cos(angle_rad, out=values.real)
        np.sin(angle_rad, out=values.imag)
        values *= first
    if header.matrix_format == "full":
        matrices = values.reshape(-1, ports, ports)
        is_column_first = ports == 2 and header.two_port_order == "21_12"
        return matrices.swapaxes(1, 2).copy() if is_column_first else matrices
    rows, columns = (np.triu_indices if header.matrix_format == "upper" else np.tril_indices)(ports)
    matrices = np.empty((len(values), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _references(header: Header, shape: tuple[int, int], path: Path) -> np.ndarray:
    """`(frequency, port)` in ohms."""
    if len(header.reference_ohm) not in (0, 1, shape[1]):
        raise file_error(
            path,
            f"gives {len(header.reference_ohm)} reference impedances for {shape[1]} ports. "
            "Give one, or one for each port.",
        )
    return np.broadcast_to(np.array(header.reference_ohm or _DEFAULT_OHM, complex), shape)


def _as_scattering(
    header: Header, matrices: np.ndarray, scale_ohm: np.ndarray, ohm: np.ndarray, path: Path
) -> np.ndarray:
    """Power waves at the impedances `ohm`, from Z or Y.

    Version 2 gives ohms or siemens. Version 1 divides Z(i, j) by the root of R(i) R(j), which keeps
    a reciprocal matrix symmetric, and multiplies Y by it.
    """
    from skrf.network import y2s, z2s

    name = f"{header.parameter.upper()}-parameters"
    if not all((np.isfinite(each) & (each.real > 0)).all() for each in (ohm, scale_ohm)):
        raise file_error(path, f"holds {name} with no reference impedance. Export S-parameters.")
    if not header.is_version_2:
        pair_ohm = np.sqrt(scale_ohm[:, :, None] * scale_ohm[:, None, :])
        matrices = matrices * pair_ohm if header.parameter == "z" else matrices / pair_ohm
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            s = (z2s if header.parameter == "z" else y2s)(matrices, ohm.copy(), "power")
    except np.linalg.LinAlgError:
        s = np.full(matrices.shape, np.nan)
    if not np.isfinite(s).all():
        raise file_error(path, f"its {name} have no S-matrix. Export S-parameters.")
    return s


def _filler_columns(s: np.ndarray) -> list[int]:
    """The ports that were not driven. The last frequency is tested first, for speed."""
    suspects = np.flatnonzero((np.abs(s[-1]) <= FILLER_MAGNITUDE).all(axis=0)).tolist()
    return [port for port in suspects if (np.abs(s[:, :, port]) <= FILLER_MAGNITUDE).all()]
