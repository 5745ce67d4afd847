"""All the regions of one stream, searched side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap.detect.detections import Candidates, select
from streamstap.dsp import doppler
from streamstap.dsp.focus import Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import Shard
from streamstap.model.reports import ClutterState, Detection
from streamstap.model.shards import check_shard, join_states, merge_spans, region_edges
from streamstap.pipeline.baseline_region import BaselineRegion
from streamstap.pipeline.buffers import Maps, Workspace, swath_bytes
from streamstap.pipeline.region import Region
from streamstap.pipeline.sweep import Sweep

# An eigendecomposition of this size takes seconds, and every region needs its own.
_DENSE_SIZE, _BASELINE_BYTES = 2048, 4 << 30


class Findings(NamedTuple):
    """``reason`` says why some bins were not searched."""

    detections: list[Detection]
    searched_bins: tuple[tuple[int, int], ...]
    reason: str | None
    clutter: ClutterState | None


class Swath:
    """Some channels of a shard, which may be the whole swath."""

    def __init__(self, config: Config, geometry: Geometry, channels: tuple[int, ...], shard: Shard) -> None:
        origin, range_bins = shard.held_bins[0], shard.held_bins[1] - shard.held_bins[0]
        _check_fit(config, len(channels), range_bins)
        check_shard(shard, config)
        self._config, self.channels, self.range_bins, self.shard = config, channels, range_bins, shard
        self._origin = origin
        self._geometry = geometry
        banked = _wants_bank(config, geometry, len(channels))
        edges = region_edges(range_bins, config.clutter.region_bins)
        self.maps = Maps(config, edges, len(channels), banked or config.filter.is_baseline)
        kind = BaselineRegion if config.filter.is_baseline else Region
        self.regions = [kind(config, geometry, self.maps, at, edges, origin) for at in range(len(edges) - 1)]
        self._own = [
            it for it in self.regions if shard.own_bins[0] <= origin + it.first_bin < shard.own_bins[1]
        ]
        threads, widest = min(config.runtime.threads, len(self.regions)), int(np.diff(edges).max())
        self._workspaces = [Workspace(config, self.maps.rows, len(channels), widest) for _ in range(threads)]
        reach = -(-(config.detector.guard_bins + config.detector.training_bins) // config.clutter.region_bins)
        count = len(self.regions)
        self._neighbours = [range(max(at - reach, 0), min(at + reach + 1, count)) for at in range(count)]

    def suits(self, geometry: Geometry, channels: tuple[int, ...], shard: Shard) -> bool:
        """Say whether what has been learned applies to a CPI of this shape and geometry."""
        return (channels, shard, geometry.kind) == (self.channels, self.shard, self._geometry.kind)

    def search(self, pieces: tuple[AnyArray, ...], geometry: Geometry, cpi_count: int) -> Findings:
        """Filter and search one CPI of range-compressed pieces."""
        if not self._geometry.near(geometry):
            self._geometry = geometry
            for region in self.regions:
                region.retune(geometry, self._workspaces[0])
        table = doppler.pulse_table(pieces, self.channels)
        sweep, found = Sweep(self._neighbours, len(self._workspaces)), dict[int, Candidates]()

        def walk(thread: int, work: Workspace) -> None:
            while (index := sweep.take(thread)) is not None:
                self.regions[index].filter_cpi(table, cpi_count, work)
                for ready in sweep.finish(index):
                    if (candidates := self.regions[ready].candidates(work)) is not None:
                        found[ready] = candidates

        self._on_every_thread(walk)
        detections = []
        if found:
            joined = Candidates(*map(np.concatenate, zip(*(found[at] for at in sorted(found)), strict=True)))
            pulses, column = self._config.cpi.pulses, self.maps.margin - self._origin
            detections = select(
                joined,
                self.maps.statistic,
                geometry.radar,
                geometry.offset,
                pulses,
                column,
                self.shard.own_bins,
            )
        verdicts = [region.verdict for region in self._own if region.verdict != damage.SOUND]
        return Findings(detections, self._searched(), damage.REASONS[min(verdicts, default=0)], self._state())

    def learn(self) -> None:
        """Train on the CPI just searched, and refit the regions whose turn it is."""
        for region in self.regions:
            region.learn(self._workspaces[0])

    @property
    def any_sound(self) -> bool:
        """Whether any region of the CPI just searched, the overlap's included, had usable samples."""
        return any(region.verdict == damage.SOUND for region in self.regions)

    def live_channels(self) -> tuple[int, ...]:
        """Return the channels that had something in every pulse of the CPI just searched."""
        energy = sum(region.focus.energy.astype(float) for region in self.regions)
        alive = np.all(energy != 0, axis=1)  # a NaN spoils its region, not its channel
        return tuple(channel for channel, lives in zip(self.channels, alive, strict=True) if lives)

    def _on_every_thread(self, walk: Callable[[int, Workspace], None]) -> None:
        (_, mine), *others = enumerate(self._workspaces)
        running = [_pool(self._config.runtime.threads - 1).submit(walk, *other) for other in others]
        try:
            walk(0, mine)
        finally:
            for future in running:
                future.result()

    def _searched(self) -> tuple[tuple[int, int], ...]:
        sound = (region for region in self._own if region.verdict == damage.SOUND)
        return merge_spans((first := self._origin + it.first_bin, first + it.bins) for it in sound)

    def _state(self) -> ClutterState | None:
        return join_states([region.state for region in self._own if region.verdict == damage.SOUND])


@lru_cache(maxsize=4)
def _pool(threads: int) -> ThreadPoolExecutor:
    """Streams share their threads."""
    return ThreadPoolExecutor(threads, "streamstap")


def _wants_bank(config: Config, geometry: Geometry, channels: int) -> bool:
    """With three channels a bank gains only a little, so the paper's notch filters keep the paper's norm."""
    if config.detector.steering != "auto":
        return config.detector.steering == "bank"
    along_track = geometry.delays is not None or config.alignment.estimate
    return along_track and channels >= (3 if config.filter.kind in ("adaptive", "spatial") else 4)


def _check_fit(config: Config, channels: int, range_bins: int) -> None:
    rank, kind, guard = config.clutter.spatial_rank, config.filter.kind, config.detector.guard_bins
    if rank != "auto" and rank >= channels and kind in ("adaptive", "kron", "spatial"):
        raise InputError(
            f"clutter.spatial_rank is {rank}, which leaves the {kind} filter nothing of {channels} channels;"
            f' set it below {channels}, or to "auto"'
        )
    size = channels * doppler.doppler_rows(config.cpi.pulses)
    if kind in ("lr_stap", "smi") and size > _DENSE_SIZE:
        raise InputError(
            f"the {kind} filter would need a {size} × {size} covariance for each region, and its limit is"
            f" {_DENSE_SIZE}; lower cpi.pulses, or choose another filter.kind"
        )
    if config.filter.is_baseline and (needed := swath_bytes(config, channels, range_bins)) > _BASELINE_BYTES:
        raise InputError(
            f"the {kind} filter would need {needed >> 20} MiB for {range_bins} range bins, and its limit is"
            f" {_BASELINE_BYTES >> 20}; raise clutter.region_bins, or lower baseline.training_snapshots"
        )
    if range_bins < 2 * guard + 2:
        raise InputError(
            f"{range_bins} range bins leave the CFAR no training cells; it needs {2 * guard + 2} with"
            f" detector.guard_bins = {guard}"
        )
