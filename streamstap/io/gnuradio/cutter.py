"""One sink's messages, which end anywhere, cut into numbered pulses."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from streamstap.io.gnuradio.tags import has_header, read_tagged
from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError

_MOST_BYTES = 2**62  # no sink gets this far, and pulse indices must stay below it


class ItemFormat(Struct, frozen=True, kw_only=True):
    """What one sink sends. ``short`` and ``vlen`` are its own Type and Vec Length."""

    samples_per_pulse: int
    short: bool = False
    vlen: int = 1
    channels: int = 1
    by_pulse: bool = False  # channels take turns by whole pulses, not by samples
    skip_samples: int = 0  # of each channel, before pulse 0
    tags: bool | None = None  # None: as the first message shows

    @property
    def item_bytes(self) -> int:
        return self.vlen * (2 if self.short else 8)

    @property
    def instant_bytes(self) -> int:
        """The size of one sample of every channel."""
        return self.channels * (4 if self.short else 8)

    @property
    def pulse_bytes(self) -> int:
        return self.samples_per_pulse * self.instant_bytes

    def cube(self, data: bytearray) -> AnyArray:
        """Return whole pulses laid out as ``PulseBlock.samples``."""
        values, parts = (np.frombuffer(data, "<i2"), (2,)) if self.short else (np.frombuffer(data, "<c8"), ())
        if self.by_pulse:
            return values.reshape(-1, self.channels, self.samples_per_pulse, *parts)
        return values.reshape(-1, self.samples_per_pulse, self.channels, *parts).swapaxes(1, 2)


class Pulses(NamedTuple):
    first_pulse: int
    samples: AnyArray


class Step(NamedTuple):
    """What one message brought. It spans ``start`` to ``stop``, in pulses from item 0.

    ``kind`` says whether it follows ``on`` from the previous one, or lies ``ahead`` of that or ``back`` from
    it. The first with tags lies ahead. ``before`` are pulses that were held from before such a break.
    """

    kind: Literal["on", "ahead", "back"]
    start: float
    stop: float
    before: list[Pulses]
    after: list[Pulses]


class Cutter:
    """Holds less than ``block_pulses`` pulses between calls, and none of a frame that is complete.

    In ``counts``, ``received_bytes`` is what was returned, plus ``dropped_bytes``, plus what is held.
    """

    def __init__(
        self, name: str, form: ItemFormat, block_pulses: int, frame_pulses: int | None = None
    ) -> None:
        self.name = name
        self.tags = form.tags
        self.counts: Counter[str] = Counter()
        self._form, self._block_pulses, self._frame_pulses = form, block_pulses, frame_pulses
        self._held = bytearray()  # starts at a pulse's first sample
        self._skip = form.skip_samples * form.instant_bytes
        self._previous: int | None = None  # the item offset of the latest message
        self._size_proven = False  # one message has followed another exactly
        self._position = 0  # bytes from item 0 to the end of that message

    def push(self, frame: memoryview) -> Step | None:
        """Return None for a message that is unusable. Raises InputError if the format cannot be right."""
        form = self._form
        if self.tags is None and frame:
            self.tags = has_header(frame)
        tagged = read_tagged(frame, form.item_bytes) if self.tags else None
        if self.tags and (tagged is None or tagged.offset * form.item_bytes > _MOST_BYTES):
            if self._previous is None and frame and not has_header(frame):
                raise InputError(f"{self.name} sends no tag header; set Pass Tags in the sink, or --no-tags")
            self.counts["malformed_messages"] += 1  # the next offset shows how many items it had
            return None
        if not frame:
            return None
        items = tagged.items if tagged else frame
        if len(items) % form.item_bytes:
            raise InputError(
                f"{self.name} sent {len(items)} bytes, which is no whole number of {form.item_bytes}-byte"
                " items; give --type, --vlen and --tags as they are in the sink"
            )
        before, first, expected = [], tagged and self._previous is None, self._position
        if tagged:
            before = self._seek(tagged.offset)
            self.counts["time_tags"] += tagged.time_tags
        start = self._position - self._skip
        unusable = 0 if self._held else min(len(items), -start if start < 0 else -start % form.pulse_bytes)
        self.counts.update(received_bytes=len(items), dropped_bytes=unusable)
        self._held += items[unusable:]
        at, self._position = self._position, self._position + len(items)
        return Step(
            "back" if at < expected else "ahead" if at > expected or first else "on",
            at / form.pulse_bytes,
            self._position / form.pulse_bytes,
            before,
            self._cut(self._block_pulses),
        )

    def flush(self) -> list[Pulses]:
        """Return the whole pulses that are held."""
        return self._cut(1)

    def finish(self) -> list[Pulses]:
        """The same, and drop the part of a pulse that follows them."""
        blocks = self.flush()
        self.counts["dropped_bytes"] += len(self._held)
        self._held.clear()
        return blocks

    def _seek(self, offset: int) -> list[Pulses]:
        form, previous = self._form, self._previous
        position, self._previous = offset * form.item_bytes, offset
        if position == self._position:
            self._size_proven = previous is not None
            return []
        if previous is not None and previous < offset and position < self._position:
            size, rest = divmod(self._position - previous * form.item_bytes, offset - previous)
            if not rest and not self._size_proven:
                raise InputError(
                    f"{self.name} counts items of {size} bytes, not {form.item_bytes};"
                    " give --type and --vlen as they are in the sink"
                )
        blocks = self.finish()
        if position < self._position:
            self.counts["restarts"] += 1
        elif previous is not None:
            self.counts["lost_items"] += (position - self._position) // form.item_bytes
        self._position = position
        return blocks

    def _cut(self, fewest: int) -> list[Pulses]:
        blocks, size = list[Pulses](), self._form.pulse_bytes
        while True:
            first, most = (self._position - self._skip - len(self._held)) // size, self._block_pulses
            if self._frame_pulses is not None:
                most = min(most, self._frame_pulses - first % self._frame_pulses)
            if (pulses := min(len(self._held) // size, most)) < min(fewest, most):
                return blocks
            samples = self._form.cube(self._held[: pulses * size])
            samples.flags.writeable = False  # nobody else has it, so it need not be copied again
            blocks.append(Pulses(first, samples))
            del self._held[: pulses * size]
