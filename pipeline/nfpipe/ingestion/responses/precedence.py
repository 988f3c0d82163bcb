"""Which of a run's data are its response, when it has several kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from nfpipe.ingestion.context import BuildContext
from nfpipe.ingestion.responses import channels, monitors, ports, probes, two_ports
from nfpipe.ingestion.responses.interface import Response


class _RunContents:
    """What a run holds, and what its manifest points to."""

    def __init__(self, context: BuildContext) -> None:
        self.context, self.array = context, context.manifest.array
        labels = [piece.column.label for piece in context.pieces]
        sources = context.source_ports
        self.probe_points = {label.point for label in labels if label.point}
        self.receiving_ports = {
            label.port
            for label in labels
            if label.port and label.port != label.excitation and label.port not in sources
        }
        self.has_curves = bool(labels)
        self.has_monitors = bool(context.files.paths("field"))
        self.has_recordings = bool(context.files.recordings())
        self.has_element_files = bool(context.files.element_files)

    @cached_property
    def has_source_port(self) -> bool:
        """Whether a Touchstone file holds a source, and not the array alone."""
        elements = len(self.probe_points or self.receiving_ports)
        return ports.includes_source_port(self.context, elements)

    @property
    def wants_recordings(self) -> bool:
        is_requested = self.has_element_files or self.context.manifest.snapshots is not None
        return is_requested or not (self.has_source_port or self.context.source_ports)

    @property
    def wants_ports(self) -> bool:
        """Beside fields, ports count only if the manifest places them and names no component."""
        if not (self.probe_points or self.has_monitors):
            return True
        return bool(self.array.spacing or self.array.positions) and not self.array.component


@dataclass(frozen=True)
class ResponseKind:
    #: As messages name it.
    name: str
    read: Callable[[BuildContext], Response]
    #: Which of the optional keys in `unused_keys` this kind uses.
    keys: tuple[str, ...] = ()


RECORDING = ResponseKind("a recording", channels.from_recordings, ("snapshots", "array.ports"))
TWO_PORTS = ResponseKind(
    "a 2-port file for each element", two_ports.from_two_ports, ("magnitude", "reciprocal")
)
NAMED_CURVES = ResponseKind("named curves", probes.from_named_curves, ("magnitude", "array.probes"))
TOUCHSTONE = ResponseKind("a Touchstone file", ports.from_network, ("reciprocal", "array.ports"))
PORT_CURVES = ResponseKind(
    "S-parameter curves", ports.from_curves, ("magnitude", "reciprocal", "array.ports")
)
PROBES = ResponseKind("field probes", probes.from_probes, ("magnitude", "array.component"))
MONITORS = ResponseKind("field monitors", monitors.from_monitors, ("array.component",))

# The first that applies wins. The last three are fallbacks, whose readers report what is missing.
_PRECEDENCE: tuple[tuple[ResponseKind, Callable[[_RunContents], object]], ...] = (
    (RECORDING, lambda run: run.has_recordings and run.wants_recordings),
    (TWO_PORTS, lambda run: run.has_element_files),
    (NAMED_CURVES, lambda run: run.has_curves and run.array.probes),
    (TOUCHSTONE, lambda run: run.has_source_port and run.wants_ports),
    (PORT_CURVES, lambda run: run.receiving_ports and run.wants_ports),
    (PROBES, lambda run: run.probe_points),
    (MONITORS, lambda run: run.has_monitors),
    (TOUCHSTONE, lambda run: run.context.network),
    (RECORDING, lambda run: run.has_recordings),
    (PORT_CURVES, lambda run: True),
)


def kind_of(context: BuildContext) -> ResponseKind:
    """The kind of data that the manifest points to, with a note if others are passed over."""
    run = _RunContents(context)
    kind = next(kind for kind, applies in _PRECEDENCE if applies(run))
    is_requested = run.has_element_files or context.manifest.snapshots is not None
    if kind is RECORDING and context.network and not is_requested:
        context.note("used the recording, with the Touchstone file as its array's S-matrix")
    if kind is TOUCHSTONE and (run.has_curves or run.has_monitors or run.has_recordings):
        context.note(
            "used the Touchstone file, not the other data beside it; array.component "
            "picks fields, [snapshots] a recording"
        )
    if kind is PORT_CURVES and (run.probe_points or run.has_monitors):
        context.note(
            "used the S-parameters, not the fields beside them; array.component picks those"
        )
    if kind is PROBES and run.has_monitors:
        context.note("used the probes, not the monitors beside them; ignore = [...] changes that")
    return kind
