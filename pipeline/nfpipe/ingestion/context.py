"""The state of one run's ingestion, shared by all readers of a response."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from nfpipe import units
from nfpipe.errors import NfpipeError, file_error, listing
from nfpipe.exports.run_files import MANIFEST_NAME, RunFiles
from nfpipe.ingestion.frequencies import FrequencyRequest
from nfpipe.options import IngestOptions
from nfpipe.readers.curves import CurvePart
from nfpipe.readers.labels import port_name
from nfpipe.readers.touchstone import Network
from nfpipe.schemas.fields import Context
from nfpipe.schemas.manifest import Manifest
from nfpipe.vocabulary import SPEED_OF_LIGHT_M_S

# A field component with this fraction of the power is used without being named. A judgement: the
# others together are then 20 dB down.
_DOMINANT_SHARE = 0.99


@dataclass
class BuildContext:
    files: RunFiles
    manifest: Manifest
    #: Ascending, as asked for. The samples used may differ a little, and a band has more.
    frequency_hz: tuple[float, ...]
    wanted: FrequencyRequest
    #: The run's parameters, and the units that the manifest gives them.
    scope: Context
    #: The run's Touchstone file, and its curves.
    network: Network | None
    pieces: list[CurvePart]
    notes: list[str]
    settings: IngestOptions
    #: The optional manifest keys that were consulted, so that unused ones can be reported.
    used_keys: set[str] = field(default_factory=set)

    @property
    def network_ports(self) -> tuple[str, ...]:
        return self.network.ports if self.network else ()

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / max(self.frequency_hz)

    @property
    def source_ports(self) -> list[str]:
        return [port_name(source.port) for source in self.manifest.sources if source.port]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def setting_error(self, problem: str, setting: str, path: Path | None = None) -> NfpipeError:
        return setting_error(self.files, problem, setting, path)

    def excitations(self, found: Iterable[str | None], path: Path) -> list[str | None]:
        """Pick the sources from the excitations that the files name. None is an unnamed one."""
        available = list(dict.fromkeys(found))
        if available == [None] and len(self.manifest.sources) <= 1:
            if self.source_ports:
                self.note(f"the files name no excitation, so it is taken as {self.source_ports[0]}")
            return [None]
        if missing := [port for port in self.source_ports if port not in available]:
            raise self.setting_error(
                f"has no excitation [{missing[0]}]; it has: {listing(filter(None, available))}.",
                "port under [[sources]] to one of those",
                path,
            )
        sources: list[str | None] = [*self.source_ports]
        if not sources:
            # If every port was excited, the array's own ports are not sources.
            sources = [name for name in available if name and name not in self.network_ports]
            sources = sources or [name for name in available if name] or available
        self.check_source_count(sources, path)
        return sources

    def check_source_count(self, sources: list, path: Path) -> None:
        if len(self.manifest.sources) not in (0, len(sources)):
            problem = f"has {len(sources)} source(s), {listing(sources)}, "
            problem += f"but the manifest lists {len(self.manifest.sources)}."
            raise self.setting_error(problem, "port in each [[sources]]", path)

    def component(self, power: dict[str, float], path: Path) -> str:
        """The manifest's field component, or else the one that carries nearly all the power."""
        present = [name for name, value in power.items() if value > 0]
        if wanted := self.manifest.array.component:
            if wanted in present:
                return wanted
            problem = f"has no {wanted} field; it has: {listing(present)}."
            raise self.setting_error(problem, "array.component to one of those", path)
        strongest = max(present, key=power.__getitem__, default=None)
        kinds = {name[0] for name in present}
        if (
            not strongest
            or len(kinds) > 1
            or power[strongest] < _DOMINANT_SHARE * sum(power.values())
        ):
            problem = f"holds these field components: {listing(present)}."
            raise self.setting_error(
                problem, 'the one that the array receives, as component = "Ez" under [array],', path
            )
        self.note(f"assumed component {strongest}, which carries nearly all of the field")
        return strongest

    def stated_hertz_per_unit(self) -> float | None:
        """The manifest's `frequency_unit`, for numbers that have none."""
        self.used_keys.add("frequency_unit")
        unit = self.manifest.frequency_unit
        return units.quantity(1, units.FREQUENCY_HZ, unit) if unit else None

    def hertz_per_unit(self, low: float, high: float, path: Path) -> float:
        """For a span with no unit: the manifest's, or the only one that fits the frequency."""
        if stated := self.stated_hertz_per_unit():
            return stated
        margin = units.NEAR_FREQUENCY
        candidates = [
            name
            for name, size in units.FREQUENCY_HZ.items()
            if (1 - margin) * low * size <= self.frequency_hz[0] <= (1 + margin) * high * size
        ]
        if len(candidates) != 1:
            raise self.setting_error(
                f"runs from {low:g} to {high:g} in an unknown frequency unit.",
                'frequency_unit, such as "GHz",',
                path,
            )
        self.note(f"assumed {candidates[0]} for curves with no unit; frequency_unit sets it")
        return units.FREQUENCY_HZ[candidates[0]]


def setting_error(
    files: RunFiles, problem: str, setting: str, path: Path | None = None
) -> NfpipeError:
    """An error that tells the user which manifest setting resolves it."""
    where = (
        f"{files.manifests[-1].path}."
        if files.manifests
        else f"{MANIFEST_NAME}; 'nfpipe init' writes one."
    )
    return file_error(path or files.place, f"{problem} Set {setting} in {where}")
