"""The keys of a ``.sigmf-meta`` file that we read, and the samples that they describe."""

import posixpath
import re
from collections.abc import Sequence
from typing import IO, Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct, field

from streamstap.io.files.layout import ALL_BINS, Layout
from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.samples.unsigned import Unsigned
from streamstap.io.files.sigmf.container import DATA, META, Container, base_name
from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import Shard

MAX_METADATA_BYTES = 1 << 29
# The extensions that we read, and those of the standard that only describe, so cannot change a sample.
KNOWN_EXTENSIONS = ("streamstap", "spatial", "radar", "antenna", "capture_details", "signal", "traceability")

Document = TypeVar("Document")
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class RadarKeys(Struct, kw_only=True):
    """Keys that are met in any of the three sections. Those of ``radar:`` are gr-plasma's."""

    carrier_hz: float | None = field(name="core:frequency", default=None)
    sample_rate_hz: float | None = field(name="core:sample_rate", default=None)
    prf_hz: float | None = field(name="radar:prf", default=None)
    bandwidth_hz: float | None = field(name="radar:bandwidth", default=None)
    duration_s: float | None = field(name="radar:duration", default=None)


class Extension(Struct):
    name: str
    version: str
    optional: bool = True


class Global(RadarKeys, kw_only=True):
    datatype: str = field(name="core:datatype")
    channels: Annotated[int, Meta(ge=1, le=2**16)] = field(name="core:num_channels", default=1)
    offset: _Count = field(name="core:offset", default=0)
    dataset: str | None = field(name="core:dataset", default=None)
    trailing_bytes: _Count = field(name="core:trailing_bytes", default=0)
    extensions: list[Extension] | dict[str, Any] = field(name="core:extensions", default_factory=list)
    recording: str | None = field(name="streamstap:recording", default=None)
    channel_index: _Count | None = field(name="spatial:channel_index", default=None)
    elements: _Count | None = field(name="spatial:num_elements", default=None)


class Capture(RadarKeys, kw_only=True):
    sample_start: _Count = field(name="core:sample_start", default=0)
    header_bytes: _Count = field(name="core:header_bytes", default=0)
    global_index: _Count | None = field(name="core:global_index", default=None)
    datetime: str | None = field(name="core:datetime", default=None)
    header: Raw = field(name="streamstap:header", default=Raw())
    blocks: Annotated[int, Meta(ge=1, le=2**63 - 1)] = field(name="streamstap:blocks", default=1)
    phase_offset_deg: float | list[float] | None = field(name="spatial:phase_offset", default=None)
    calibration: Any = field(name="spatial:calibration", default=None)


class Annotation(RadarKeys, kw_only=True):
    sample_start: _Count = field(name="core:sample_start", default=0)


class Metadata(Struct, kw_only=True):
    whole: Global = field(name="global")
    captures: list[Capture] | None = None
    annotations: list[Annotation] | None = None


class _Member(Struct):
    name: str


class _Members(Struct):
    streams: list[_Member | Annotated[list[str], Meta(min_length=1)]] = field(name="core:streams")
    extensions: list[Extension] | dict[str, Any] = field(name="core:extensions", default_factory=list)


class _Collection(Struct):
    collection: _Members


class Dataset(Struct, frozen=True, kw_only=True):
    """One recording. A frame is one sample of every channel, which is what SigMF's indices count."""

    name: str
    metadata: Metadata
    container: Container
    data_name: str
    data_bytes: int
    part_type: np.dtype[Any]  # of I, and of Q
    unsigned: Unsigned | None

    @property
    def channels(self) -> int:
        return self.metadata.whole.channels

    @property
    def frame_bytes(self) -> int:
        return 2 * self.part_type.itemsize * self.channels

    def read(
        self,
        file: IO[bytes],
        spans: Sequence[tuple[int, int]],
        samples_per_pulse: int,
        shard: Shard | None = None,
    ) -> AnyArray:
        """Return ``PulseBlock.samples`` from spans of (byte offset, frames). Integers keep their values."""
        pulses = sum(frames for _, frames in spans) // samples_per_pulse
        size = {"pulse": pulses, "range": samples_per_pulse, "channel": self.channels, "iq": 2}
        layout, shape = Layout.plain(size, self.unsigned), tuple(size.values())
        bins = slice(*shard.held_bins) if shard else ALL_BINS
        if shard and len(spans) == 1 and not self.container.archived:
            path = self.container.path / self.data_name
            mapped = MappedArray(path=path, offset=spans[0][0], shape=shape, dtype=self.part_type)
            return layout.read(mapped, 0, pulses, bins)
        chunks = []
        for offset, frames in spans:
            file.seek(offset)
            chunks.append(file.read(frames * self.frame_bytes))
            if len(chunks[-1]) < frames * self.frame_bytes:
                raise InputError(f"{self.data_name} became shorter while it was being read")
        return layout.read(np.frombuffer(b"".join(chunks), self.part_type).reshape(shape), 0, pulses, bins)


def load_dataset(container: Container, name: str) -> Dataset:
    """Read the metadata of the recording ``name``, and find its samples."""
    meta_name = container.find(name + META)
    if meta_name is None:
        raise InputError(f"{name}{META} is missing from {container.path}; a SigMF recording needs it")
    metadata = _load(container, meta_name, Metadata)
    whole = metadata.whole
    _check_extensions(meta_name, whole.extensions)
    wanted = _beside(meta_name, whole.dataset) if whole.dataset else name + DATA
    data_name = container.find(wanted) or container.find(name + DATA)
    if data_name is None:
        raise InputError(f"{wanted}, which holds the samples of {meta_name}, is missing; put them together")
    part_type = _part_type(meta_name, whole.datatype)
    return Dataset(
        name=name,
        metadata=metadata,
        container=container,
        data_name=data_name,
        data_bytes=container.size(data_name),
        part_type=part_type,
        unsigned=Unsigned("offset", 8 * part_type.itemsize) if part_type.kind == "u" else None,
    )


def collection_members(container: Container, name: str) -> list[str]:
    """Return the recordings of a collection, in its order."""
    collection = _load(container, name, _Collection).collection
    _check_extensions(name, collection.extensions)
    given = (stream.name if isinstance(stream, _Member) else stream[0] for stream in collection.streams)
    members = [_member(container, name, base_name(each)) for each in given]
    if len(set(members)) < len(members):
        raise InputError(f"{name} lists {max(members, key=members.count)!r} twice; correct its core:streams")
    return members


def _member(container: Container, collection: str, given: str) -> str:
    """Find a recording in the collection's folder or below it, or else anywhere in an archive."""
    steps = [step for step in re.split(r"[/\\]", given) if step not in ("", ".", "..")] or [""]
    folder, beside = posixpath.dirname(collection), _beside(collection, given)
    below = [posixpath.join(folder, *steps[at:]) for at in range(len(steps) - 1)]
    for name in (*below, f"{beside}/{steps[-1]}", beside):
        if container.find(name + META):
            return name
    names = [base_name(name) for name in container.ending(META)]
    found = [name for name in names if posixpath.basename(name).lower() == steps[-1].lower()]
    if len(found) > 1:
        raise InputError(f"{given!r} in {collection} could be any of {found}; put its folder before its name")
    return found[0] if found else beside


def _check_extensions(name: str, extensions: list[Extension] | dict[str, Any]) -> None:
    if isinstance(extensions, dict):  # before SigMF 1.0, each was "optional" or the version that is needed
        extensions = [Extension(key, str(value), value == "optional") for key, value in extensions.items()]
    for each in extensions:
        later = each.name == "spatial" and each.version.lstrip("v").partition(".")[0] not in ("0", "1")
        if not each.optional and (later or each.name not in KNOWN_EXTENSIONS):
            raise InputError(
                f"{name} requires the extension {each.name[:40]!r} (version {each.version[:20]!r}), which"
                " streamstap does not know; if it does not change what the samples mean, mark it optional in"
                " core:extensions"
            )


def _beside(anchor: str, name: str) -> str:
    """SigMF allows only a bare file name here, so metadata cannot point at files elsewhere."""
    return posixpath.join(posixpath.dirname(anchor), re.split(r"[/\\]", name)[-1])


def _load(container: Container, name: str, kind: type[Document]) -> Document:
    if container.size(name) > MAX_METADATA_BYTES:
        raise InputError(f"{name} is over {MAX_METADATA_BYTES >> 20} MiB, too large for SigMF metadata")
    with container.open(name) as file:
        text = file.read()
    try:
        encoding = "utf-16" if text[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return msgspec.json.decode(text.decode(encoding), type=kind, strict=False)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid SigMF metadata: {str(error)[:200]}") from None


def _part_type(name: str, datatype: str) -> np.dtype[Any]:
    match = re.fullmatch(r"([cr])(f16|f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", datatype)
    if match is None:
        raise InputError(f"{name} has core:datatype {datatype[:40]!r}, which is not one such as cf32_le")
    if match[1] == "r":
        raise InputError(f"{name} holds real samples ({datatype}); convert them to complex I and Q first")
    return np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
