"""A recording made of a bare array and the config that describes it."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import structlog
from msgspec import Struct

from streamstap.io.files.layout import ALL_BINS, Layout, StoredArray
from streamstap.io.recording import Description, describe
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock, Shard

# Small blocks are cut from pieces of about this many samples (8 MB), to share the cost of a read.
PIECE_SAMPLES = 1 << 20


class BareRecording(Struct, frozen=True, kw_only=True):
    """Evenly spaced pulses with no gaps, from a platform that flies straight on."""

    description: Description
    array: StoredArray
    layout: Layout

    def read(self, first_pulse: int, end_pulse: int, bins: slice = ALL_BINS) -> AnyArray:
        """Return a span of range bins of those pulses. Where the format allows, the rest is not read."""
        return self.layout.read(self.array, first_pulse, min(end_pulse, self.description.pulses), bins)

    @property
    def splittable(self) -> bool:
        return self.description.domain == "range"

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        whole = self.description
        block_samples = block_pulses * whole.channels * whole.samples_per_pulse
        piece_pulses = block_pulses * max(1, PIECE_SAMPLES // block_samples)
        pulse_period_s = 1 / Fraction(whole.radar.prf_hz)  # exact, so times do not depend on the cut
        bins = slice(*shard.held_bins) if shard else ALL_BINS
        # A view of the mapped file costs nothing until it is touched, whereas reading a span would copy it.
        in_place = shard is not None and not self.read(0, 2).flags.writeable
        read, kept = (ALL_BINS, bins) if in_place else (bins, ALL_BINS)
        for first in range(0, whole.pulses, block_pulses):
            within = first % piece_pulses
            if within == 0:
                piece = self.read(first, first + piece_pulses, read)[:, :, kept]
            elapsed_s = first * pulse_period_s
            yield PulseBlock(
                samples=piece[within : within + block_pulses],
                radar=whole.radar,
                first_pulse=first,
                time_ns=whole.start_time_ns + round(elapsed_s * 10**9),
                stream=stream,
                run=run,
                domain=whole.domain,
                waveform=whole.waveform,
                platform=whole.platform and whole.platform.after(float(elapsed_s)),
                reference=whole.reference and whole.reference.after(float(elapsed_s)),
                last=first + block_pulses >= whole.pulses,
                shard=shard,
            )


def bare_recording(
    name: str, array: StoredArray, layout: Layout, config: Config, *, pulses: int | None = None
) -> BareRecording:
    """Return the whole pulses of ``array``, or its first ``pulses``, if the config fits them."""
    if pulses is None:
        pulses = array.shape[layout.axes.index("pulse")] // layout.rows_per_pulse
    if pulses == 0:
        raise InputError(f"{name} ends before its first whole pulse")
    description = describe(name, (pulses, layout.channels, layout.samples_per_pulse), config)
    recording = BareRecording(description=description, array=array, layout=layout)
    # Making a block runs its checks now, before a command compiles kernels or waits for a node.
    first_pulse = next(recording.blocks(1, stream=name, run="")).samples[0]
    if first_pulse.dtype.kind == "c":
        parts = first_pulse.view(np.float32)
        if parts.min() >= 0 and 2**15 <= parts.max() < 2**16:
            structlog.get_logger().warning(
                "I and Q look like unsigned 16-bit values; if so, set file.unsigned", file=name
            )
    return recording
