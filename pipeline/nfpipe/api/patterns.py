"""`read_patterns` and `patterns_from_arrays`: embedded far fields, for `localize` and `crlb`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfpipe.api.pattern_arrays import PatternArrays, checked_origin, pattern_arrays
from nfpipe.errors import NfpipeError, file_error, listing, warn
from nfpipe.exports.folders import entries_of, is_system_file
from nfpipe.exports.name_patterns import picked_far_fields
from nfpipe.exports.pattern_files import files_by_port, files_of, is_side_file, listed_below
from nfpipe.exports.run_files import natural_key
from nfpipe.ingestion.far_fields import ArrayFarFields
from nfpipe.ingestion.patterns import embedded_patterns
from nfpipe.model.placement import Placement
from nfpipe.readers.farfield import format_of, read_farfield
from nfpipe.readers.labels import port_name
from nfpipe.readers.patterns.far_field import Origin
from nfpipe.schemas.patterns import Patterns


@dataclass(frozen=True)
class PatternFiles:
    """Far-field files, expanded when an array and a frequency are known, and then remembered."""

    paths: tuple[Path, ...]
    #: In the order of the elements. Any beyond the last element are the sources'.
    ports: tuple[str, ...]
    are_ports_given: bool
    #: The name patterns that picked the files, if any.
    picked_by: tuple[str, ...] = ()
    origin: Origin | None = None

    def __repr__(self) -> str:
        names = listing(self.ports) if self.ports else f"in {listing(self.picked_by)}"
        return f"<far fields of ports {names}>"

    def of(self, placement: Placement, frequency_hz: np.ndarray) -> Patterns:
        return patterns_for(self, placement, frequency_hz)

    def far_fields(self, placement: Placement) -> ArrayFarFields:
        count, ports = len(placement.order), list(self.ports)
        if len(ports) < count and not self.are_ports_given:
            # Counting on from 1 lets the error name the ports that are missing.
            ports = [str(number) for number in range(1, count + 1)]
        if len(ports) != count and self.are_ports_given:
            raise NfpipeError(f"patterns name {len(ports)} ports, but there are {count} positions.")
        files = files_of(ports[:count], self.paths, {}, self.picked_by)
        in_order = [ports[index] for index in placement.order]
        return ArrayFarFields.of_files(files, in_order, self.origin)


def read_patterns(
    folder: str | PathLike[str],
    ports: Iterable[int | str] | None = None,
    *,
    files: str | Iterable[str] | None = None,
    origin_m: ArrayLike | str | None = None,
) -> PatternFiles:
    """Find the embedded patterns in a folder of far fields from CST, HFSS or FEKO.

    Parameters
    ----------
    folder
        Holds a `.ffs`, `.ffd` or `.ffe` file, or a far-field table of CST, for each array port.
        The port is the `[n]` in a file's name, or comes from HFSS's side file.
    ports
        The port of each element, in the order of `positions`. The default is the ports in
        ascending order, or in that of the side file, as many as there are elements. That leaves
        out a source whose port comes last.
    files
        A pattern such as "port*.ffe", or names in order, where nothing else gives the ports. It is
        the manifest's `array.patterns`.
    origin_m
        What the phase refers to: a point, or "element" for each port's own position. It overrides
        the files, and CST's tables need it. It is the manifest's `array.pattern_origin`.

    Returns
    -------
    PatternFiles
        For the `patterns` argument of `localize` and `crlb`. Their `positions` must then be in
        the model's own coordinates.

    Raises
    ------
    NfpipeError
        If the folder holds no such files, or one of them cannot be read.

    See Also
    --------
    patterns_from_arrays : For other solvers, and for measured patterns.

    Examples
    --------
    >>> import nfpipe
    >>> nfpipe.read_patterns("demo")
    Traceback (most recent call last):
    nfpipe.errors.NfpipeError: demo: holds no .ffs file ...
    """
    path = Path(folder)
    if not path.is_dir():
        raise file_error(path, "is no folder. Give the one that holds the far-field files.")
    if isinstance(ports, str) or not isinstance(ports, Iterable | None):
        raise NfpipeError("ports must list each element's port, as range(1, 12) does.")
    if not isinstance(files, Iterable | None):
        raise NfpipeError('files must be a pattern such as "port*.ffe", or a list of names.')
    origin = None if origin_m is None else checked_origin(origin_m)
    picked_by = (files,) if isinstance(files, str) else tuple(map(str, files or ()))
    paths = (
        picked_far_fields(path.absolute(), list(picked_by)) if picked_by else _far_fields_in(path)
    )
    if picked_by and not paths:
        raise file_error(path, f"no file matches '{listing(picked_by, 3)}'. Correct files.")
    named = next((each.by_port for each in files_by_port(paths) if each.by_port), {})
    if not (named or picked_by):
        raise file_error(
            path,
            "holds no .ffs file or other far field with a port in its name, and no side file of "
            "HFSS. Export each port's far field, named like 'farfield (f=5) [1].ffs', or pick "
            'the files in order, as in files="port*.ffe".',
        )
    found = sorted(named, key=natural_key)
    read_farfield(named[found[0]][0] if found else paths[0])
    given = found if ports is None else [port_name(str(port)) for port in ports]
    return PatternFiles(paths, tuple(given), ports is not None, picked_by, origin)


def _far_fields_in(folder: Path) -> tuple[Path, ...]:
    paths = [
        each.absolute()
        for each in entries_of(folder)
        if each.is_file() and not is_system_file(each.name) and format_of(each).kind == "patterns"
    ]
    below = [path for side_file in filter(is_side_file, paths) for path in listed_below(side_file)]
    return tuple(dict.fromkeys(paths + below))


def patterns_from_arrays(
    theta_deg: ArrayLike,
    phi_deg: ArrayLike,
    e_theta: ArrayLike,
    e_phi: ArrayLike,
    frequency: float | str | ArrayLike,
    origin_m: ArrayLike | str,
) -> PatternArrays:
    """Take embedded patterns from arrays: those of openEMS or NEC, or those of a chamber.

    Parameters
    ----------
    theta_deg, phi_deg
        The two axes of the grid, with theta from z and phi from x toward y. They must cover the
        whole sphere in even steps, with both poles. Theta may also run over a full turn.
    e_theta, e_phi
        The complex far field, `(port, theta, phi)`, with the ports in the order of `positions`.
        Each port is driven by the same incident wave, with the others matched. The unit is free.
        The time convention is exp(+jwt), so conjugate fields that are for exp(-jwt).
    frequency
        In hertz, or as text such as "5 GHz". With a list of frequencies, the fields are
        `(frequency, port, theta, phi)`.
    origin_m
        The point `[x, y, z]` that the phase refers to, in the coordinates of `positions`. Give
        "element" if the phase of each port refers to its own position.

    Returns
    -------
    PatternArrays
        For the `patterns` argument of `localize` and `crlb`.

    Raises
    ------
    NfpipeError
        If the shapes do not agree, a value is not finite, or the grid is not the whole sphere.

    See Also
    --------
    read_patterns : For the files of CST, HFSS and FEKO.

    Examples
    --------
    Five short dipoles along z, 30 mm apart on the x axis:

    >>> import numpy as np
    >>> import nfpipe
    >>> theta_deg, phi_deg = np.arange(0, 181, 10), np.arange(0, 360, 10)
    >>> e_theta = np.sin(np.radians(theta_deg))[:, None] * np.ones((5, 1, len(phi_deg)))
    >>> patterns = nfpipe.patterns_from_arrays(
    ...     theta_deg, phi_deg, e_theta, 0 * e_theta, "5 GHz", origin_m="element"
    ... )
    >>> patterns
    <far fields of 5 ports at 5 GHz>
    >>> array = {"positions": 0.03 * np.arange(5), "frequency": 5e9, "patterns": patterns}
    >>> bound = nfpipe.crlb(70, 0.3, **array, polarization="z", snr_db=20)
    >>> bound.range_std_m.item() < 0.01
    True
    """
    return pattern_arrays(theta_deg, phi_deg, e_theta, e_phi, frequency, checked_origin(origin_m))


def patterns_for(given: Any, placement: Placement, frequency_hz: np.ndarray) -> Patterns:
    if not isinstance(given, PatternFiles | PatternArrays):
        raise NfpipeError(
            "patterns must come from nfpipe.read_patterns(folder) or nfpipe.patterns_from_arrays."
        )
    far_fields = replace(given.far_fields(placement), origin_setting="origin_m")
    patterns, notes = embedded_patterns(far_fields, placement, frequency_hz)
    for note in notes:
        warn(note)
    return patterns
