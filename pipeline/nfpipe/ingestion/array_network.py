"""The array's own S-matrix: its ports in a file, and its values at the working frequencies.

Array ports with unequal reference impedances are renormalized to one, z_new: the median of their
real parts at each frequency. The impedance matrix Z does not depend on the reference, so
scikit-rf converts s to Z at the old impedances and back at the new ones. For power waves,

    s = F (Z - conj(z)) (Z + z)^-1 F^-1,    F = 1 / (2 sqrt(Re z)),

with z the diagonal matrix of reference impedances. Pseudo-waves and travelling waves give another
result only where z is complex.

K. Kurokawa, "Power waves and the scattering matrix", IEEE Trans. Microwave Theory Tech., 1965.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from nfpipe import units
from nfpipe.errors import file_error
from nfpipe.exports.run_files import natural_key
from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.frequencies import nearest
from nfpipe.ingestion.layout import missing_text
from nfpipe.ingestion.responses.interface import Response
from nfpipe.ingestion.responses.ports import fundamental_modes, named_ports, port_indices
from nfpipe.readers.touchstone import Network
from nfpipe.schemas.cube import ArrayNetwork

# A port outside the array gets a warning if it couples to an element by more than this fraction of
# the typical coupling between neighbours. A judgement.
_STRONG_COUPLING_RATIO = 0.3
# Impedances within this relative difference are not renormalized. The reflection between two such
# impedances is under -66 dB, which is judged negligible.
_SAME_IMPEDANCE = 1e-3


@dataclass(frozen=True)
class ArrayCoupling:
    """What is known of the array's S-matrix, with the elements in the cube's order."""

    ports: list[str] = field(default_factory=list)
    #: The S-matrix over the whole sweep of its file.
    network: ArrayNetwork | None = None
    #: `(frequency, element, element)`, if every port was driven; and the samples it was taken at.
    s_matrix: np.ndarray | None = None
    sample_hz: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: Ports that couple strongly to the array, but are not its elements.
    left_out: list[str] = field(default_factory=list)


def coupling_of(
    context: BuildContext, response: Response, elements: np.ndarray, frequency_hz: np.ndarray
) -> ArrayCoupling:
    network = context.network or response.network
    if network is None or not (ports := _element_ports(context, network, response)):
        return ArrayCoupling()
    rows = port_indices(context, network, ports)
    s = _submatrix(network.s, rows)
    # The column of a port that was not driven is NaN at every frequency.
    unknown = np.isnan(s[0])
    coupling = ArrayCoupling(
        ports, left_out=_coupled_non_elements(network, rows, response.sources or [])
    )
    if unknown.all():
        return coupling
    full_sweep = ArrayNetwork(
        sweep_frequency=network.frequency_hz,
        element=elements,
        s_matrix=s,
        reference_impedance=None
        if network.impedance_ohm is None
        else network.impedance_ohm[:, rows],
    )
    if unknown.any():
        context.note("not every array port was driven, so the array's S-matrix is not used")
        return replace(coupling, network=full_sweep)
    samples = _nearest_samples(network, frequency_hz)
    return replace(
        coupling, network=full_sweep, s_matrix=s[samples], sample_hz=network.frequency_hz[samples]
    )


def _submatrix(s: np.ndarray, rows: list[int]) -> np.ndarray:
    """Some rows and columns of `(frequency, port, port)`; a view if they are consecutive."""
    if rows == list(range(rows[0], rows[-1] + 1)):
        return s[:, rows[0] : rows[-1] + 1, rows[0] : rows[-1] + 1]
    return s[:, np.array(rows)[:, None], rows]


def _nearest_samples(network: Network, frequency_hz: np.ndarray) -> np.ndarray:
    """The S-matrix varies slowly with frequency, so the nearest sample will do."""
    samples = nearest(network.frequency_hz, frequency_hz)
    offset = np.abs(network.frequency_hz[samples] / frequency_hz - 1)
    if offset.max() > units.NEAR_FREQUENCY:
        raise file_error(
            network.path,
            f"has no sample near {units.hertz_text(frequency_hz[offset.argmax()])}; its nearest is "
            f"{units.hertz_text(network.frequency_hz[samples[offset.argmax()]])}. "
            "The frequency grids must match: export it over the same sweep, or remove it.",
        )
    return samples


def _element_ports(context: BuildContext, network: Network, response: Response) -> list[str]:
    """The network's port of each element in the cube's order, or none if they cannot be matched."""
    array, placement = context.manifest.array, response.placement
    # Channels and element files have numbers of their own, which need not be the model's.
    has_separate_numbering = response.sources is None or bool(context.files.element_files)
    if response.ports and (array.ports or not has_separate_numbering):
        listed = _renumbered(context, network, named_ports(response.ports, network))
    else:
        listed = named_ports(array.ports, network) or _default_ports(context, network, response)
    _check_count(context, network, response, len(listed))
    if response.ports or (array.positions and (array.ports or not placement.is_line)):
        return [listed[index] for index in placement.order]
    if placement.is_line:
        return listed
    context.note(
        "nothing says which port belongs to which point, so the array's S-matrix is not used; "
        "list array.positions in the order of the ports"
    )
    return []


def _renumbered(context: BuildContext, network: Network, own: list[str]) -> list[str]:
    """The network's name for each port in `own`.

    If the two have equally many ports under different names, they are paired in ascending order.
    """
    if len(network.ports) != len(own) or set(own) == set(network.ports):
        return own
    context.note(
        "the array's Touchstone file numbers its ports differently, so they are matched in "
        "ascending order"
    )
    ascending = (sorted(names, key=natural_key) for names in (own, network.ports))
    number_of = dict(zip(*ascending, strict=True))
    return [number_of[port] for port in own]


def _default_ports(context: BuildContext, network: Network, response: Response) -> list[str]:
    """The array's ports when the manifest lists none: all but the sources, ascending."""
    ports = sorted(network.ports, key=natural_key)
    if len(ports) == len(response.elements):
        return ports
    return [port for port in ports if port not in named_ports(context.source_ports, network)]


def _check_count(context: BuildContext, network: Network, response: Response, ports: int) -> None:
    if ports > (count := len(response.elements)):
        raise context.setting_error(
            f"has {ports} array ports, but only {count} elements were exported. "
            f"{missing_text(response.placement)}Export them, or say which ports have one.",
            "array.ports",
            network.path,
        )
    if ports < count:
        problem = f"has {ports} array ports, but there are {count} elements."
        raise context.setting_error(problem, "array.positions to pick the elements", network.path)


def renormalized(context: BuildContext, network: Network) -> Network:
    """Refer all array ports to one impedance. Unequal loads would look like unequal gains."""
    if network.impedance_ohm is None:
        context.note(
            "the reference impedance is unknown (R 0), so the array's ports are taken as alike"
        )
        return network
    if (network.impedance_ohm == network.impedance_ohm[:, :1]).all():
        return network
    sources = named_ports(context.source_ports, network)
    ports = set(named_ports(context.manifest.array.ports, network))
    if not ports or not ports <= set(network.ports):
        ports = set(network.ports) - set(sources)
    rows = [index for index, port in enumerate(network.ports) if port in ports]
    own = network.impedance_ohm[:, rows]
    if not rows or (np.abs(own / own[:, :1] - 1) < _SAME_IMPEDANCE).all():
        return network
    if np.isnan(network.s[:, :, rows]).any():
        context.note(
            "the array's ports differ in reference impedance, which biases the estimates; export "
            "with renormalization"
        )
        return network
    from skrf.network import renormalize_s

    definition = _wave_definition(context, network)
    z_new = network.impedance_ohm.copy()
    z_new[:, rows] = np.median(own.real, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        s = renormalize_s(np.nan_to_num(network.s), network.impedance_ohm.copy(), z_new, definition)
    context.note(
        "the array's ports differ in reference impedance, so they were renormalized to one"
    )
    return replace(network, s=np.where(np.isnan(network.s), np.nan, s), impedance_ohm=z_new)


def _wave_definition(context: BuildContext, network: Network) -> str:
    """The manifest's, or else the file's. It matters only for complex reference impedances."""
    stated, own = context.manifest.wave_definition, network.wave_definition
    is_complex = network.impedance_ohm is not None and network.impedance_ohm.imag.any()
    context.used_keys.add("wave_definition")
    if stated and network.is_wave_definition_stated and stated != own:
        context.note(f'wave_definition = "{stated}" overrides the {own} waves that the file states')
    elif not (stated or network.is_wave_definition_stated) and is_complex:
        context.note(
            "the file does not state the wave definition for its complex reference impedances, so "
            f'{own} waves are assumed; wave_definition = "power", "pseudo" or "traveling" sets it'
        )
    return stated or own


def _coupled_non_elements(network: Network, rows: list[int], sources: list[str]) -> list[str]:
    """Ports that couple strongly to the array but are neither elements nor sources.

    Such a port still scatters, and no coupling model accounts for it.
    """
    ports = [network.ports[row] for row in rows]
    if not (others := fundamental_modes(set(network.ports) - {*ports, *sources})):
        return []
    to_array = dict(zip(network.ports, coupling_strength(network)[rows].max(axis=0), strict=True))
    strong = _STRONG_COUPLING_RATIO * np.median([to_array[port] for port in ports])
    return [port for port in others if to_array[port] > strong]


def coupling_strength(network: Network) -> np.ndarray:
    """|S| `(port, port)` at mid-band, in whichever direction is known, with a zero diagonal."""
    strength = np.nan_to_num(np.abs(network.s[len(network.s) // 2]))
    np.fill_diagonal(strength, 0)
    return np.maximum(strength, strength.T)
