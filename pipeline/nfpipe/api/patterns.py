"""`read_patterns`: an array's embedded far fields, for `localize` and `crlb`."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.run_files import natural_key
from nfpipe.ingestion.patterns import embedded_patterns
from nfpipe.model.placement import Placement
from nfpipe.readers.farfield import port_of, read_farfield
from nfpipe.readers.labels import port_name
from nfpipe.schemas.patterns import Patterns


@dataclass(frozen=True)
class PatternFiles:
    """Far-field files, expanded when an array and a frequency are known, and then remembered."""

    paths: tuple[Path, ...]
    #: In the order of the elements. Any beyond the last element are the sources'.
    ports: tuple[str, ...]
    are_ports_given: bool

    def __repr__(self) -> str:
        return f"<far fields of ports {listing(self.ports)}>"

    def of(self, placement: Placement, frequency_hz: np.ndarray) -> Patterns:
        count, ports = len(placement.order), list(self.ports)
        if len(ports) < count and not self.are_ports_given:
            # Counting on from 1 lets the error name the ports that are missing.
            ports = [str(number) for number in range(1, count + 1)]
        if len(ports) != count and self.are_ports_given:
            raise NfpipeError(f"patterns name {len(ports)} ports, but there are {count} positions.")
        in_order = [ports[index] for index in placement.order]
        return embedded_patterns(self.paths, in_order, placement, frequency_hz)


def read_patterns(
    folder: str | PathLike[str], ports: Iterable[int | str] | None = None
) -> PatternFiles:
    """Find the embedded patterns in a folder of CST Farfield Source files.

    Parameters
    ----------
    folder
        Holds a `.ffs` file for each array port, with the port as `[n]` in its name.
    ports
        The port of each element, in the order of `positions`. The default is the ports in
        ascending order, as many as there are elements, so that a source's own is left out.

    Returns
    -------
    PatternFiles
        For the `patterns` argument of `localize` and `crlb`. Their `positions` must then be in
        the model's own coordinates.

    Raises
    ------
    NfpipeError
        If the folder holds no such files, or one of them cannot be read.

    Examples
    --------
    >>> import nfpipe
    >>> nfpipe.read_patterns("demo")
    Traceback (most recent call last):
    nfpipe.errors.NfpipeError: demo: holds no .ffs file ...
    """
    path = Path(folder)
    if not path.is_dir():
        raise file_error(path, "is no folder. Give the one that holds the .ffs files.")
    paths = tuple(
        each.absolute()
        for each in sorted(path.iterdir())
        if each.suffix.lower() == ".ffs" and not each.name.startswith("._") and port_of(each)
    )
    if not paths:
        raise file_error(
            path,
            "holds no .ffs file with a port in its name. Export each port's far field as a "
            "Farfield Source, such as 'farfield (f=5) [1].ffs'.",
        )
    read_farfield(paths[0])
    if ports is not None:
        if isinstance(ports, str) or not isinstance(ports, Iterable):
            raise NfpipeError("ports must list each element's port, as range(1, 12) does.")
        return PatternFiles(paths, tuple(port_name(str(port)) for port in ports), True)
    return PatternFiles(
        paths, tuple(sorted({str(port_of(each)) for each in paths}, key=natural_key)), False
    )


def patterns_for(given: Any, placement: Placement, frequency_hz: np.ndarray) -> Patterns:
    if not isinstance(given, PatternFiles):
        raise NfpipeError("patterns must come from nfpipe.read_patterns(folder).")
    return given.of(placement, frequency_hz)
