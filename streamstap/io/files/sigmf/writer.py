"""One SigMF recording, written so that both of its files are valid at every moment.

A block's samples go first, and count only once a small write to the metadata says so. That write replaces
blanks that are already on disk, within one page, so neither a signal nor a full disk can tear it.
"""

import os
import secrets
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from streamstap.io.files.sigmf.container import DATA, META
from streamstap.io.files.sigmf.extension import NAME, VERSION, advanced
from streamstap.io.wire.codec import encode_block
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, PulseBlock

SIGMF_VERSION = "1.2.0"
SIGMF_MAX_HZ = 1e12  # the schema's bound on a frequency and on a sample rate
PAGE_BYTES = 4096
MAX_CAPTURES = 20_000  # about 15 MB of metadata, which is also held in memory
_COUNT_END = b"%-19d}"  # of a fixed width, so that it can be raised in place
_TAIL = b"\n]}\n"


class SigmfWriter:
    """Blocks with the channels and sample type of ``first``, which the caller then appends."""

    def __init__(self, base: Path, first: PulseBlock, recording: str) -> None:
        self.meta_path, self._data_path = Path(f"{base}{META}"), Path(f"{base}{DATA}")
        self._kind = (first.channels, first.samples.dtype)
        self._head = b'{"global":%s,\n"annotations":[],\n"captures":[' % _global_keys(first, recording)
        self._captures: list[bytes] = []
        self._opening = first  # of the latest capture; all that follows counts within that capture
        self._block_pulses = self._blocks = 0
        self._data_bytes = self._meta_end = self._meta_room = 0
        self._meta: int | None = None
        if os.path.lexists(self.meta_path):
            raise InputError(f"{self.meta_path} has appeared since the start, and is not replaced")
        self._data = os.open(self._data_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)

    def takes(self, block: PulseBlock) -> bool:
        """Say whether a block can go here: SigMF gives a recording one type and one number of channels."""
        if not block.pulses:
            return len(self._captures) < 2 * MAX_CAPTURES
        return (block.channels, block.samples.dtype) == self._kind and len(self._captures) < MAX_CAPTURES

    def append(self, block: PulseBlock) -> None:
        """Store all of a block or, raising OSError, none of it."""
        stored = np.ascontiguousarray(block.samples.swapaxes(1, 2), block.samples.dtype.newbyteorder("<"))
        try:
            # Sized first, so that a write cut short leaves no part of a sample, which other readers refuse.
            os.ftruncate(self._data, self._data_bytes + stored.nbytes)
            _write_at(self._data, stored.reshape(-1).view(np.uint8).data, self._data_bytes)
            if self._continues(block):
                self._count_block()
            else:
                self._add_capture(block)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._data, self._data_bytes)
            raise
        self._data_bytes += stored.nbytes

    def close(self) -> None:
        try:
            if self._meta is None:
                self._data_path.unlink()
            else:
                os.fsync(self._data)
                with suppress(OSError):  # with no room for a tidy copy, the padded one is just as valid
                    self._rewrite(self._captures, padded=False)
                os.fsync(self._meta)
        finally:
            os.close(self._data)
            if self._meta is not None:
                os.close(self._meta)

    def _continues(self, block: PulseBlock) -> bool:
        """Say whether a reader would work out exactly this block's header from the capture's."""
        if not self._blocks or block.last or not 0 < block.pulses == self._block_pulses:
            return False
        if block.radar.frame_pulses and not block.first_pulse % block.radar.frame_pulses:
            return False  # other readers take a capture's samples to have no pause
        if block.samples.shape[1:] != self._opening.samples.shape[1:]:
            return False
        try:
            expected = advanced(self._opening, self._blocks * block.pulses, block.samples)
        except InputError:  # beyond the limits of a time or a position
            return False
        fields = set(block.__struct_fields__) - {"samples", "sent_ns"}
        return all(getattr(block, name) == getattr(expected, name) for name in fields)

    def _count_block(self) -> None:
        assert self._meta is not None
        count = _COUNT_END % (self._blocks + 1)
        captures = self._captures
        raised = captures[-1][: -len(count)] + count
        if _in_one_page(self._meta_end - len(count), len(count)):
            _write_at(self._meta, count, self._meta_end - len(count))
        else:
            self._rewrite([*captures[:-1], raised], padded=True)
        captures[-1] = raised
        self._blocks += 1

    def _add_capture(self, block: PulseBlock) -> None:
        frame_bytes = self._kind[0] * (8 if self._kind[1].kind == "c" else 4)
        keys = msgspec.json.encode(_capture_keys(block, self._data_bytes // frame_bytes))
        text = b'%s\n%s,"streamstap:blocks":' % (b"," if self._captures else b"", keys[:-1]) + _COUNT_END % 1
        at = self._meta_end
        if not _in_one_page(at, len(text)):
            at += -at % PAGE_BYTES
        if self._meta is not None and _in_one_page(at, len(text)) and at + len(text) <= self._meta_room:
            _write_at(self._meta, text, at)
            self._meta_end = at + len(text)
        else:
            self._rewrite([*self._captures, text], padded=True)
        self._captures.append(text)
        self._opening = structs.replace(block, samples=block.samples[:0].copy())
        self._block_pulses, self._blocks = block.pulses, 1

    def _rewrite(self, captures: list[bytes], *, padded: bool) -> None:
        """Replace the metadata at one stroke. Padding doubles its room, which keeps these rewrites rare."""
        body = self._head + b"".join(captures[:-1])
        if padded and not _in_one_page(len(body), len(captures[-1])):
            body += b" " * (-(len(body) + len(captures[-1])) % PAGE_BYTES)
        body += captures[-1]
        room = 2 * len(body) + PAGE_BYTES if padded else len(body)
        draft = self.meta_path.with_name(f".streamstap-{secrets.token_hex(8)}")
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            _write_at(descriptor, body.ljust(room) + _TAIL, 0)
            if self._meta is not None:
                os.fsync(descriptor)  # or a power cut could put an empty file in a good one's place
            draft.replace(self.meta_path)
        except OSError:
            os.close(descriptor)
            draft.unlink()
            raise
        if self._meta is not None:
            os.close(self._meta)
        self._meta, self._meta_end, self._meta_room = descriptor, len(body), room


def _in_one_page(offset: int, length: int) -> bool:
    return offset % PAGE_BYTES + length <= PAGE_BYTES


def _write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    os.lseek(descriptor, offset, os.SEEK_SET)
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def _global_keys(first: PulseBlock, recording: str) -> bytes:
    keys: dict[str, Any] = {
        "core:version": SIGMF_VERSION,
        "core:datatype": "cf32_le" if first.samples.dtype.kind == "c" else "ci16_le",
        "core:num_channels": first.channels,
        "core:recorder": "streamstap",
        "core:extensions": [{"name": NAME, "version": VERSION, "optional": True}],
        "streamstap:recording": recording,
    }
    rate_hz = SPEED_OF_LIGHT_MPS / (2 * first.radar.range_spacing_m)
    if first.domain != "frequency" and rate_hz <= SIGMF_MAX_HZ:
        keys["core:sample_rate"] = rate_hz
    return msgspec.json.encode(keys)


def _capture_keys(block: PulseBlock, sample_start: int) -> dict[str, Any]:
    seconds, nanoseconds = divmod(block.time_ns, 10**9)
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    keys: dict[str, Any] = {
        "core:sample_start": sample_start,
        "core:datetime": f"{moment:%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z",
    }
    if block.radar.carrier_hz <= SIGMF_MAX_HZ:
        keys["core:frequency"] = block.radar.carrier_hz
    header = encode_block(structs.replace(block, sent_ns=None))[1]
    return keys | {"streamstap:header": msgspec.Raw(header)}
