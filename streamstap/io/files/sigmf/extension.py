"""The ``streamstap:`` extension, which keeps a feed's blocks as they arrived.

docs/reference/file-formats.md specifies it. A replay prefixes each run's name, so that a node does not drop a
second replay as a repeat.
"""

from collections.abc import Iterator

import msgspec
import structlog
from msgspec import Struct, structs

from streamstap.ingest.grid import spans_within_frames
from streamstap.io.files.sigmf.container import META, Container
from streamstap.io.files.sigmf.metadata import Capture, Dataset, load_dataset
from streamstap.io.recording import Description
from streamstap.io.wire.codec import MAX_NAME_CHARACTERS, PULSES, decode_block, topic
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock, Shard
from streamstap.model.shards import cut

NAME, VERSION = "streamstap", "1.0.0"


def part_name(first: str, part: int) -> str:
    return first if part == 1 else f"{first}.part{part}"


def advanced(block: PulseBlock, pulses: int, samples: AnyArray) -> PulseBlock:
    """Return the block that starts ``pulses`` later in a steady feed from a platform flying straight on."""
    if not pulses:
        return structs.replace(block, samples=samples)
    elapsed_s = pulse_time_s(block.radar, block.first_pulse + pulses) - pulse_time_s(
        block.radar, block.first_pulse
    )
    return structs.replace(
        block,
        samples=samples,
        first_pulse=block.first_pulse + pulses,
        time_ns=block.time_ns + round(elapsed_s * 10**9),
        platform=block.platform and block.platform.after(float(elapsed_s)),
        reference=block.reference and block.reference.after(float(elapsed_s)),
    )


def split_at_frames(block: PulseBlock) -> Iterator[PulseBlock]:
    """Yield a block's part of each frame, so that each can be stored with its own time."""
    first, radar = block.first_pulse, block.radar
    if not block.pulses or radar.frame_period_s is None:
        yield block
        return
    for span in spans_within_frames(range(first, first + block.pulses), block.pulses, radar.frame_pulses):
        samples = block.samples[span.start - first : span.stop - first]
        try:
            part = advanced(block, span.start - first, samples)
        except InputError:  # beyond the limits of an index, a time or a position
            part = structs.replace(block, samples=samples, first_pulse=min(span.start, 2**62))
        yield structs.replace(part, last=block.last and span.stop == first + block.pulses)


class _Identity(Struct):
    stream: str
    shape: tuple[int, int, int]


class _Stretch(Struct, frozen=True, kw_only=True):
    """One capture: ``pulses`` in blocks of ``block_pulses``, the first described by the empty ``first``."""

    dataset: Dataset
    first: PulseBlock
    offset: int
    block_pulses: int
    pulses: int


class RecordedFeed(Struct, frozen=True, kw_only=True):
    """One stream's blocks in their order of arrival, with their gaps, repeats and runs."""

    description: Description
    stretches: list[_Stretch]

    @property
    def splittable(self) -> bool:
        kinds = {(s.first.domain, s.first.samples.shape[2], s.first.shard) for s in self.stretches}
        return kinds == {("range", self.description.samples_per_pulse, None)}

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        """Recorded blocks are cut if too long, and never joined. ``run`` goes before each recorded name."""
        final = self.stretches[-1].first.run
        ended = any(stretch.first.last and stretch.first.run == final for stretch in self.stretches)
        held = None
        for block in self._pieces(block_pulses, shard):
            if held is not None:
                yield held
            name = f"{run}-{block.run}"[:MAX_NAME_CHARACTERS] if run else block.run
            held = structs.replace(block, stream=stream, run=name)
        if held is not None:
            yield held if ended else structs.replace(held, last=True)

    def _pieces(self, limit: int, shard: Shard | None) -> Iterator[PulseBlock]:
        for name, dataset in {s.dataset.name: s.dataset for s in self.stretches}.items():
            with dataset.container.open(dataset.data_name) as file:
                for stretch in (s for s in self.stretches if s.dataset.name == name):
                    width = stretch.first.samples.shape[2]
                    first = cut(stretch.first, shard) if shard else stretch.first
                    if not stretch.pulses:
                        yield first
                    for start in range(0, stretch.pulses, stretch.block_pulses or 1):
                        whole = advanced(first, start, first.samples)
                        length = min(stretch.block_pulses, stretch.pulses - start)
                        for within in range(0, length, limit):
                            count = min(limit, length - within)
                            offset = stretch.offset + (start + within) * width * dataset.frame_bytes
                            samples = dataset.read(file, [(offset, count * width)], width, shard)
                            last = whole.last and start + within + count == stretch.pulses
                            yield structs.replace(advanced(whole, within, samples), last=last)


def is_recorded(dataset: Dataset) -> bool:
    return _version(dataset) is not None


def open_recorded(container: Container, dataset: Dataset, config: Config) -> RecordedFeed:
    """Open a stream's first part together with the parts that continue it."""
    stretches, part = _stretches(dataset), 2
    while container.find((name := part_name(dataset.name, part)) + META):
        following = load_dataset(container, name)
        if following.metadata.whole.recording != dataset.metadata.whole.recording:
            structlog.get_logger().warning("leaving out a part of another recording", file=name + META)
            break
        stretches += _stretches(following)
        part += 1
    first = next((stretch.first for stretch in stretches if stretch.pulses), None)
    if first is None:
        raise InputError(f"{dataset.data_name} ends before its first whole pulse")
    stretches = [structs.replace(s, first=_filled(s.first, config, first.time_ns)) for s in stretches]
    first = _filled(first, config, first.time_ns)
    description = Description(
        pulses=sum(stretch.pulses for stretch in stretches),
        channels=first.channels,
        samples_per_pulse=first.samples.shape[2],
        radar=first.radar,
        domain=first.domain,
        waveform=first.waveform,
        platform=first.platform,
        start_time_ns=first.time_ns,
        reference=first.reference,
        stream=first.stream,
    )
    return RecordedFeed(description=description, stretches=stretches)


def _version(dataset: Dataset) -> str | None:
    extensions = dataset.metadata.whole.extensions
    if isinstance(extensions, dict):  # the form before SigMF 1.0, which we never wrote
        return None
    return next((extension.version for extension in extensions if extension.name == NAME), None)


def _stretches(dataset: Dataset) -> list[_Stretch]:
    version = _version(dataset) or "none"
    if version.partition(".")[0] != VERSION.partition(".")[0]:
        raise InputError(
            f"{dataset.name}{META} has version {version[:20]} of the streamstap extension, and this release"
            f" reads {VERSION}; upgrade streamstap"
        )
    stretches, lost, end = [], 0, 0
    for number, capture in enumerate(dataset.metadata.captures or ()):
        try:
            first, block_pulses = _first_block(capture, dataset)
        except (InputError, msgspec.DecodeError, RecursionError) as error:
            raise InputError(
                f"capture {number} of {dataset.name}{META} has no usable streamstap:header: {error}"
            ) from None
        offset = capture.sample_start * dataset.frame_bytes
        pulse_bytes = first.samples.shape[2] * dataset.frame_bytes
        expected = block_pulses * capture.blocks
        pulses = min(expected, max(0, dataset.data_bytes - offset) // pulse_bytes)
        lost, end = lost + expected - pulses, offset + expected * pulse_bytes
        if pulses or not expected:
            stretches.append(
                _Stretch(
                    dataset=dataset, first=first, offset=offset, block_pulses=block_pulses, pulses=pulses
                )
            )
    log = structlog.get_logger().bind(file=dataset.data_name)
    if lost:
        log.warning("the file is truncated; reading its whole pulses", lost_pulses=lost)
    elif end < dataset.data_bytes:
        log.warning("leaving out a block that was not fully recorded", bytes=dataset.data_bytes - end)
    return stretches


def _first_block(capture: Capture, dataset: Dataset) -> tuple[PulseBlock, int]:
    """Return a capture's first block without its pulses, checked as a node checks it, and their number."""
    identity = msgspec.json.decode(capture.header, type=_Identity)
    pulses, channels, width = identity.shape
    if pulses < 0 or (pulses and channels != dataset.channels):
        raise InputError(f"its shape {list(identity.shape)} does not fit core:num_channels")
    header = msgspec.json.decode(capture.header) | {"shape": [0, channels, width]}
    return decode_block([topic(PULSES, identity.stream), msgspec.json.encode(header), b""]), pulses


def _filled(block: PulseBlock, config: Config, start_time_ns: int) -> PulseBlock:
    """Add what the config knows and the feed did not say."""
    given = structs.asdict(config.radar)
    gaps = {key: value for key, value in given.items() if getattr(block.radar, key) is None}
    platform = block.platform
    if platform is None and config.platform is not None:
        platform = config.platform.after((block.time_ns - start_time_ns) / 1e9)
    stated = config.unplaced_platform
    if platform is not None and stated and stated.ground_height_m is not None:
        platform = structs.replace(platform, ground_height_m=stated.ground_height_m)
    return structs.replace(block, radar=structs.replace(block.radar, **gaps), platform=platform)
