"""A recording made of a bare array and the config that describes it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.ingest.grid import spans_within_frames
from streamstap.io.files.layout import ALL_BINS, Layout
from streamstap.io.files.stored import StoredArray
from streamstap.io.recording import Description, describe
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock, Shard, as_complex
from streamstap.model.warning_codes import ReportWarning

# Small blocks are cut from pieces of about this many samples (8 MB), to share the cost of a read.
PIECE_SAMPLES = 1 << 20


class JoinedChannels(Struct, frozen=True, kw_only=True):
    """Several stored arrays, seen as one complex (pulse, channel, range) cube."""

    parts: tuple[tuple[StoredArray, Layout], ...]
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex64)

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        pulses, channels, bins = index
        first, end, _ = pulses.indices(self.shape[0])
        pieces = [as_complex(layout.read(array, first, end, bins)) for array, layout in self.parts]
        turns = self.parts[0][1].size.get("tx", 1)  # each part holds its receivers in every turn
        joined = np.concatenate([piece.reshape(len(piece), turns, -1, piece.shape[2]) for piece in pieces], 2)
        return joined.reshape(len(joined), self.shape[1], -1)[:, channels]


class BareRecording(Struct, frozen=True, kw_only=True):
    """Evenly spaced pulses with no gaps but those between frames, from a platform that flies straight on.

    The ``inverted`` channels have antennas that are fed in opposite phase to the rest.
    """

    description: Description
    array: StoredArray
    layout: Layout
    warnings: tuple[ReportWarning, ...] = ()
    inverted: tuple[int, ...] = ()

    def read(self, first_pulse: int, end_pulse: int, bins: slice = ALL_BINS) -> AnyArray:
        """Return a span of range bins of those pulses. Where the format allows, the rest is not read."""
        piece = self.layout.read(self.array, first_pulse, min(end_pulse, self.description.pulses), bins)
        if self.inverted:
            piece = as_complex(piece).copy()
            piece[:, self.inverted] *= -1
        return piece

    @property
    def splittable(self) -> bool:
        return self.description.domain == "range"

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        whole = self.description
        block_samples = block_pulses * whole.channels * whole.samples_per_pulse
        piece_pulses = block_pulses * max(1, PIECE_SAMPLES // block_samples)
        bins = slice(*shard.held_bins) if shard else ALL_BINS
        # A view of the mapped file costs nothing until it is touched, whereas reading a span would copy it.
        in_place = shard is not None and not self.read(0, 2).flags.writeable
        read, kept = (ALL_BINS, bins) if in_place else (bins, ALL_BINS)
        piece_first = piece_end = 0
        for span in spans_within_frames(range(whole.pulses), block_pulses, whole.radar.frame_pulses):
            first, end = span.start, span.stop
            if end > piece_end:
                piece_first, piece_end = first, first + piece_pulses
                piece = self.read(piece_first, piece_end, read)[:, :, kept]
            elapsed_s = pulse_time_s(whole.radar, first)
            yield PulseBlock(
                samples=piece[first - piece_first : end - piece_first],
                radar=whole.radar,
                first_pulse=first,
                time_ns=whole.start_time_ns + round(elapsed_s * 10**9),
                stream=stream,
                run=run,
                domain=whole.domain,
                waveform=whole.waveform,
                platform=whole.platform and whole.platform.after(float(elapsed_s)),
                reference=whole.reference and whole.reference.after(float(elapsed_s)),
                last=end == whole.pulses,
                shard=shard,
                warnings=self.warnings,
            )


def bare_recording(
    name: str,
    array: StoredArray,
    layout: Layout,
    config: Config,
    warnings: tuple[ReportWarning, ...],
    pulses: int,
) -> BareRecording:
    """Return the first ``pulses`` of ``array``, if the config fits them."""
    description = describe(name, (pulses, layout.channels, layout.samples_per_pulse), config)
    recording = BareRecording(description=description, array=array, layout=layout, warnings=warnings)
    # Making a block runs its checks now, before a command compiles kernels or waits for a node.
    next(recording.blocks(1, stream=name, run=""))
    return recording
