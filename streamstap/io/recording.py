"""The one interface behind which every file format is read."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from msgspec import Struct, structs

from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import Domain, Platform, PulseBlock, Radar, Reference, Shard, Waveform


class Description(Struct, frozen=True, kw_only=True):
    """What a recording holds. ``start_time_ns`` and ``platform`` are at its first pulse."""

    pulses: int
    channels: int
    samples_per_pulse: int
    radar: Radar
    domain: Domain
    waveform: Waveform
    platform: Platform | None
    start_time_ns: int
    reference: Reference | None = None
    # Set for a recorded feed, which also keeps its own runs: ``blocks`` puts any ``run`` before their names.
    stream: str | None = None


class Recording(Protocol):
    """A file of pulses. It holds nothing open between reads, so it needs no closing."""

    @property
    def description(self) -> Description: ...

    def blocks(self, block_pulses: int, *, stream: str, run: str) -> Iterator[PulseBlock]:
        """Yield every pulse in order, at most ``block_pulses`` at a time, with ``last`` on the final block.

        Samples may be read-only views of the file. They stay valid for as long as they are held.
        """
        ...


@runtime_checkable
class SplittableRecording(Recording, Protocol):
    """A format that can read a span of range bins and leave the rest on disk."""

    @property
    def splittable(self) -> bool:
        """Whether this file can: all its pulses are compressed in range, and of one width."""
        ...

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        """With ``shard``, yield only its part of each block."""
        ...


def describe(name: str, shape: tuple[int, int, int], config: Config) -> Description:
    """Describe a (pulse, channel, range) cube from the config alone, for formats that carry no metadata."""
    given = {key: value for key, value in structs.asdict(config.radar).items() if value is not None}
    if missing := [f.name for f in structs.fields(Radar) if f.required and f.name not in given]:
        raise InputError(
            f"{name} does not describe its radar; add {', '.join(missing)} under [radar] in a --config file,"
            f" or give each as --set radar.{missing[0]}=VALUE"
        )
    return Description(
        pulses=shape[0],
        channels=shape[1],
        samples_per_pulse=shape[2],
        radar=Radar(**given),
        domain=config.file.domain or "range",
        waveform=config.waveform or Waveform(),
        platform=config.platform,
        reference=config.reference,
        start_time_ns=config.file.start_time_ns,
    )
