"""The bounds on what a node holds. docs/guide/live-feed.md states them for users."""

import os
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, structs

from streamstap.ingest.grid import grid_for
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock

MOST_BACKLOG_BYTES = 512 << 20
_UNKNOWN_MACHINE_BYTES = 8 << 30
# The objects around a block that is held, and its header.
_BLOCK_OVERHEAD_BYTES = 2048


class Limits(Struct, frozen=True, kw_only=True):
    memory_bytes: int = 4 << 30  # the backlog, and what all streams hold
    backlog_s: float = 1.0  # how long a CPI may wait once a newer one of its stream is whole
    streams: int = 256
    quiet_s: float = 1.0  # silence after which a stream's missing blocks are given up
    abandoned_s: float = 10.0  # silence after which a working stream may lose its place to a new one
    idle_s: float = 300.0  # silence after which a stream is forgotten
    stop_s: float = 2.0  # how long a stopping node waits for a subscriber, and reads what has already come
    stalled_s: float = 60.0  # a search that lasts longer makes the node unhealthy

    @property
    def backlog_bytes(self) -> int:
        return min(MOST_BACKLOG_BYTES, self.memory_bytes // 4)

    @property
    def stream_bytes(self) -> int:
        return self.memory_bytes - self.backlog_bytes


def machine_bytes() -> int:
    """Return the memory of the machine, or the limit of this process's control group if that is less."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):
                sizes.append(int(("/sys/fs/cgroup" / level / "memory.max").read_text()))
    return min((size for size in sizes if size > 0), default=_UNKNOWN_MACHINE_BYTES)


def reserve_bytes(config: Config, block: PulseBlock) -> int:
    """Return the most that a stream of blocks like this one holds, worked out before anything is made."""
    from streamstap.pipeline.workspace import swath_bytes  # imports Numba

    grid, channels, samples = grid_for(config, block.radar), block.array_channels, block.samples.shape[2]
    if grid.pulses != config.cpi.pulses:
        config = structs.replace(
            config, cpi=structs.replace(config.cpi, pulses=grid.pulses, overlap_pulses=0)
        )
    cpi = config.cpi
    # One CPI fills, one is searched, and the last is kept for its preview. Compression makes two more.
    compressed = block.domain != "range" or block.waveform.phase_sign != -1
    pulses = (5 if compressed else 3) * grid.pulses + grid.reorder_pulses
    assembly = pulses * (8 * channels * samples + _BLOCK_OVERHEAD_BYTES) + 2 * block.samples.nbytes
    if block.channel_indices is not None:
        lead = max(cpi.join_pulses, 2 * block.pulses)
        assembly += min(cpi.join_mib << 20, lead * channels * (8 * samples + _BLOCK_OVERHEAD_BYTES))
    # A second swath serves while a channel is dead.
    spare = swath_bytes(config, channels - 1, block.range_bins) if channels > 2 else 0
    return int(assembly + swath_bytes(config, channels, block.range_bins) + spare)
