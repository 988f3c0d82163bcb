"""The array's own S-matrix: finding it, and what it says about the declared port order."""

from dataclasses import replace

import numpy as np

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.plan import natural_key
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.line import Line, points_text
from nfpipe.ingestion.responses.ports import by_ports, first_modes, named_ports, port_indices
from nfpipe.ingestion.traces import Assembler
from nfpipe.readers.touchstone import Network
from nfpipe.schemas.cube import ArrayNetwork

# How much weaker than a true neighbour a declared one must couple to raise a warning.
_CLEARLY_WEAKER = 0.8
# Of the coupling between neighbouring elements.
_STRONG_SHARE = 0.3


def ports_beside(
    run: BuildContext, network: Network, line: Line, own: list[str] | None
) -> list[str]:
    """The array's ports in a Touchstone file, along the axis. `own` are those of the response."""
    count = len(line.order)
    if own and len(network.ports) == count and set(own) != set(network.ports):
        run.note(
            "the array's Touchstone file numbers its ports differently, so they are matched in "
            "ascending order"
        )
        renumbered = dict(
            zip(*(sorted(names, key=natural_key) for names in (own, network.ports)), strict=True)
        )
        return [renumbered[port] for port in own]
    ports = own or named_ports(run.manifest.array.ports, network)
    if not ports:
        ports = sorted(network.ports, key=natural_key)
        if len(ports) != count:
            ports = [port for port in ports if port not in named_ports(run.source_ports, network)]
    if len(ports) > count:
        raise run.ask(
            f"has {len(ports)} array ports, but only {count} elements were exported. "
            f"{missing_text(line)} Export them, or say which ports have one.",
            "array.ports",
            network.path,
        )
    if len(ports) < count:
        problem = f"has {len(ports)} array ports, but there are {count} elements."
        raise run.ask(problem, "array.positions to pick the elements", network.path)
    return ports


def missing_text(line: Line) -> str:
    if len(gaps := line.gaps()):
        return f"Elements are missing at {points_text(gaps)}."
    ends = 2 * line.offsets_m[[0, -1]] - line.offsets_m[[1, -2]]
    return f"One may be missing at either end: {points_text(line.at(ends))}."


def network_of_curves(run: BuildContext, assembler: Assembler, ports: list[str]) -> Network | None:
    """The array's matrix from S-parameter curves, if they are all there."""
    pairs = by_ports([piece for piece in assembler.pieces if piece[0].axis == "frequency"])
    wanted = [(port, driven) for port in ports for driven in ports]
    found = sum(pair in pairs for pair in wanted)
    if found < len(wanted):
        if found > len(ports):
            run.note(
                f"only {found} of the array's {len(wanted)} S-parameter curves are there, so its "
                "S-matrix is not used"
            )
        return None
    try:
        frequency_hz, s = assembler.matrix((pairs[pair] for pair in wanted), len(ports))
    except NfpipeError as error:
        run.note(f"the array's S-matrix is not used: {error}")
        return None
    return Network(pairs[wanted[0]][0][0].path, frequency_hz, s, tuple(ports))


def with_one_impedance(run: BuildContext, network: Network) -> Network:
    """Refer all array ports to one impedance. Unequal loads would look like unequal gains."""
    if network.impedance_ohm is None:
        run.note(
            "the reference impedance is unknown (R 0), so the array's ports are taken as alike"
        )
        return network
    sources = named_ports(run.source_ports, network)
    ports = named_ports(run.manifest.array.ports, network) or set(network.ports) - set(sources)
    rows = [index for index, port in enumerate(network.ports) if port in ports]
    own = network.impedance_ohm[:, rows]
    if not rows or (np.abs(own / own[:, :1] - 1) < 1e-3).all():
        return network
    if np.isnan(network.s[:, :, rows]).any():
        run.note(
            "the array's ports differ in reference impedance, which biases the estimates; export "
            "with renormalization"
        )
        return network
    from skrf.network import renormalize_s

    common = network.impedance_ohm.copy()
    common[:, rows] = np.median(own.real, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        s = renormalize_s(
            np.nan_to_num(network.s), network.impedance_ohm.copy(), common, network.wave_definition
        )
    run.note("the array's ports differ in reference impedance, so they were renormalized to one")
    return replace(network, s=np.where(np.isnan(network.s), np.nan, s), impedance_ohm=common)


def note_left_out(
    run: BuildContext, network: Network, ports: list[str], sources: list[str]
) -> None:
    """An element that is left out still scatters, and no coupling model knows that it is there."""
    rows = port_indices(run, network, ports)
    to_array = dict(zip(network.ports, coupling_strength(network)[rows].max(axis=0), strict=True))
    strong = _STRONG_SHARE * np.median([to_array[port] for port in ports])
    others = first_modes(set(network.ports) - {*ports, *sources})
    if left := [port for port in others if to_array[port] > strong]:
        run.note(
            f"left out port(s) {listing(left)}, whose strong coupling to the array can bias the "
            "range; list every element in array.ports"
        )


def coupling_strength(network: Network) -> np.ndarray:
    """|S| `(port, port)` at mid-band, in whichever direction is known, with a zero diagonal."""
    strength = np.nan_to_num(np.abs(network.s[len(network.s) // 2]))
    np.fill_diagonal(strength, 0)
    return np.maximum(strength, strength.T)


def array_part(
    run: BuildContext, network: Network, ports: list[str], elements: list[str]
) -> ArrayNetwork | None:
    """The rows and columns of `ports`, which run along the axis."""
    rows = port_indices(run, network, ports)
    s = network.s[:, rows][:, :, rows]
    if np.isnan(s).all():
        return None
    impedance = None if network.impedance_ohm is None else network.impedance_ohm[:, rows]
    return ArrayNetwork(
        sweep_frequency=network.frequency_hz,
        element=np.array(elements),
        s_matrix=s,
        reference_impedance=impedance,
    )


def working_matrices(
    run: BuildContext,
    array: ArrayNetwork,
    network: Network,
    ports: list[str],
    frequency_hz: np.ndarray,
) -> np.ndarray | None:
    """S `(frequency, element, element)` at the working frequencies, if every port was driven."""
    if np.isnan(array.s_matrix).any():
        run.note("not every array port was driven, so the array's S-matrix is not used")
        return None
    nearest = np.abs(array.sweep_frequency - frequency_hz[:, None]).argmin(axis=1)
    miss = np.abs(array.sweep_frequency[nearest] / frequency_hz - 1)
    # The S-matrix turns slowly with frequency, so a near sample will do.
    if miss.max() > units.NEAR_FREQUENCY:
        raise file_error(
            network.path,
            f"has no sample near {units.hertz_text(frequency_hz[miss.argmax()])}; its nearest is "
            f"{units.hertz_text(array.sweep_frequency[nearest[miss.argmax()]])}. "
            "The frequency grids must match: "
            "export it over the same sweep, or remove it.",
        )
    if physical := physical_order(array.s_matrix[nearest[0]]):
        run.note(
            "the S-matrix shows that the declared port order is not the physical one. By their "
            f"coupling the ports run {listing((ports[k] for k in physical), 300)}. "
            "Check array.ports."
        )
    return array.s_matrix[nearest]


def physical_order(s_matrix: np.ndarray) -> list[int] | None:
    """The chain of strongest couplings, if it clearly differs from the matrix's own order."""
    strength = np.abs(s_matrix) + np.abs(s_matrix.T)
    np.fill_diagonal(strength, 0)
    chain = [int(index) for index in np.unravel_index(strength.argmax(), strength.shape)]
    if chain[0] == chain[1]:
        return None
    while len(chain) < len(strength):
        ends = strength[[chain[0], chain[-1]]]
        ends[:, chain] = -1
        end, port = np.unravel_index(ends.argmax(), ends.shape)
        chain.insert(len(chain) if end else 0, int(port))
    if np.diag(strength, 1).min() >= _CLEARLY_WEAKER * strength[chain[:-1], chain[1:]].min():
        return None
    return chain if chain[0] < chain[-1] else chain[::-1]
