"""All the regions of one stream, searched side by side."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamstap._native.threads import share
from streamstap.detect import sensitivity
from streamstap.detect.detections import detections
from streamstap.detect.inputs import CANDIDATE
from streamstap.dsp.compensation import Compensation
from streamstap.dsp.doppler import Samples
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.geometry import Geometry
from streamstap.ingest import damage
from streamstap.model import shards
from streamstap.model.arrays import AnyArray, FloatArray, IntArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import Shard
from streamstap.model.reports import (
    ClutterState,
    Conditioning,
    Detection,
    Explained,
    Sensitivity,
)
from streamstap.model.warning_codes import ReportWarning, join_warnings
from streamstap.pipeline import health
from streamstap.pipeline.region import Region, Regions, Span
from streamstap.pipeline.workspace import Workspace, swath_bytes

# An eigendecomposition of this size takes seconds, and every region needs its own.
_DENSE_SIZE, _BASELINE_BYTES = 2048, 4 << 30
# Each batch is this share of one thread's part of the regions left, so that the threads end together.
_BATCH_SHARE = 1 / 3


class Findings(NamedTuple):
    """A swath's part of a report. ``reason`` says why some bins were not searched."""

    reason: str | None
    detections: tuple[Detection, ...] = ()
    searched_bins: tuple[tuple[int, int], ...] = ()
    clutter: ClutterState | None = None
    sensitivity: Sensitivity | None = None
    warnings: tuple[ReportWarning, ...] = ()
    conditioning: Conditioning | None = None
    explained: Explained | None = None

    def within(self, first: int, stop: int, reason: str) -> "Findings":
        """Return them as if only a half-open span of bins had been searched."""
        spans = ((max(start, first), min(end, stop)) for start, end in self.searched_bins)
        kept = tuple((start, end) for start, end in spans if start < end)
        found = tuple(each for each in self.detections if first - 0.5 <= each.range_bin < stop - 0.5)
        reason_now = self.reason or (None if kept == self.searched_bins else reason)
        return self._replace(reason=reason_now, searched_bins=kept, detections=found)


class SinrShares(NamedTuple):
    """What a report's sensitivity is made from. Those of shards join exactly, as the medians do not."""

    shares: FloatArray  # (region, velocity)
    row_mps: float | None

    @classmethod
    def joined(cls, parts: list["SinrShares"]) -> "SinrShares":
        row_mps = next((part.row_mps for part in parts if part.row_mps is not None), None)
        return cls(np.concatenate([part.shares for part in parts]), row_mps)

    def sensitivity(self) -> Sensitivity | None:
        """Return None for samples with no noise, against which there is no loss to state."""
        found = sensitivity.summarise(*self)
        return found if math.isfinite(found.loss_db) else None


class Swath:
    """Some channels of a shard, which may be the whole swath."""

    def __init__(self, config: Config, geometry: Geometry, channels: tuple[int, ...], shard: Shard) -> None:
        origin, range_bins = shard.held_bins[0], shard.held_bins[1] - shard.held_bins[0]
        _check_fit(config, len(channels), range_bins)
        shards.check_shard(shard, config)
        self._config, self.channels, self.range_bins, self.shard = config, channels, range_bins, shard
        self._geometry, self.rows, halo = geometry, doppler_rows(config.cpi.pulses), shards.halo_bins(config)
        self.regions = [
            Region(
                config,
                geometry,
                len(channels),
                Span((first, stop), (max(first - halo, 0), min(stop + halo, range_bins)), origin),
            )
            for first, stop in itertools.pairwise(shards.region_edges(range_bins, config.clutter.region_bins))
        ]
        self._threads = config.runtime.thread_count
        threads, widest = min(self._threads, len(self.regions)), max(it.width for it in self.regions)
        by_beam = geometry.places is not None
        self.workspaces = [Workspace(self.rows, len(channels), widest, by_beam) for _ in range(threads)]
        self._compiled = Regions(self.regions)
        self.outcomes = self._compiled.outcomes
        self.sinr_shares: SinrShares | None = None  # of the last CPI that was searched
        self._batches = list(_batches(len(self.regions), threads))
        self._spans = origin + np.array([it.span.own for it in self.regions])
        self._own = np.flatnonzero(
            (self._spans[:, 0] >= shard.own_bins[0]) & (self._spans[:, 0] < shard.own_bins[1])
        )

    def suits(self, geometry: Geometry, channels: tuple[int, ...], shard: Shard) -> bool:
        """Say whether what has been learned applies to a CPI of this shape and geometry."""
        return (channels, shard) == (self.channels, self.shard) and self._geometry.same_kind(geometry)

    def search(
        self,
        pieces: tuple[AnyArray, ...],
        geometry: Geometry,
        compensation: Compensation,
        cpi_count: int,
    ) -> Findings:
        """Filter and search one CPI of range-compressed pieces."""
        if not self._geometry.near(geometry):
            self._geometry = geometry
            for region in self.regions:
                region.front_end.tune(geometry)
        samples = Samples(pieces, self.channels)
        for work in self.workspaces:
            work.begin(samples, compensation, cpi_count)
        share(
            self._batches,
            self._threads,
            lambda thread, batch: self._compiled.run(*batch, self.workspaces[thread]),
        )
        return self._findings(geometry)

    def remake_map(self, index: int) -> Workspace:
        """Return a workspace that holds a region's spectra and map for the CPI just searched."""
        work = self.workspaces[0]
        work.previewing = True
        try:
            self._compiled.run(index, index + 1, work)
        finally:
            work.previewing = False
        return work

    @property
    def centroid(self) -> float:
        """The ground's true Doppler in the middle of the swath, in cycles a pulse."""
        return self.regions[len(self.regions) // 2].front_end.beam.centroid + self._geometry.offset

    @property
    def any_valid(self) -> bool:
        """Whether any region of the CPI just searched, the overlap's included, had usable samples."""
        return bool((self.outcomes.records["verdict"] == damage.VALID).any())

    def live_channels(self) -> tuple[int, ...]:
        """Return the channels that had something in most pulses of the CPI just searched."""
        energy = sum(region.front_end.energy.astype(float) for region in self.regions)
        # A NaN spoils its region, not its channel.
        alive = np.mean(energy == 0, axis=1) <= damage.MOST_REPAIRED
        return tuple(channel for channel, lives in zip(self.channels, alive, strict=True) if lives)

    def _findings(self, geometry: Geometry) -> Findings:
        records, radar, (first, stop) = self.outcomes.records, geometry.radar, self.shard.own_bins
        verdicts = records["verdict"][self._own]
        own, reason = (
            self._own[verdicts == damage.VALID],
            damage.REASONS[min(set(verdicts.tolist()) - {damage.VALID}, default=0)],
        )
        if not len(own):
            return Findings(reason)
        # NumPy's own concatenation compares the records' fields once for each array.
        found = np.frombuffer(
            b"".join(it.candidates[: it.found].tobytes() for it in self.workspaces), CANDIDATE
        )
        reported = first - 0.5 if first else -np.inf, stop - 0.5 if stop < self.shard.swath_bins else np.inf
        knows_speed = geometry.standing or geometry.places or records["along_track"][own].any()
        row_mps = radar.wavelength_m * radar.prf_hz / (2 * self.rows) if knows_speed else None
        clutter, conditioning, explained = self.outcomes.summary(own)
        self.sinr_shares = SinrShares(self.outcomes.sinr_shares[own], row_mps)
        return Findings(
            reason,
            tuple(detections(found, self._config, geometry, reported)),
            shards.merge_spans(self._spans[own].tolist()) if reason else (self.shard.own_bins,),
            clutter,
            self.sinr_shares.sensitivity(),
            self._warnings(own),
            conditioning,
            explained,
        )

    def _warnings(self, regions: IntArray) -> tuple[ReportWarning, ...]:
        records = self.outcomes.records
        faulty = regions[records["fault"][regions] != health.SOUND]
        firsts = np.sort(np.unique(records["fault"][faulty], return_index=True)[1]) if len(faulty) else faulty
        return join_warnings(
            health.warning_for(
                health.Diagnosis(*(records[it][at] for it in health.Diagnosis._fields)), *self._spans[at]
            )
            for at in faulty[firsts]
        )


def _batches(regions: int, threads: int) -> Iterator[tuple[int, int]]:
    first = 0
    while first < regions:
        count = regions if threads == 1 else math.ceil(_BATCH_SHARE * (regions - first) / threads)
        yield first, first + count
        first += count


def _check_fit(config: Config, channels: int, range_bins: int) -> None:
    rank, kind, guard = config.clutter.spatial_rank, config.filter.kind, config.detector.guard_bins
    if rank != "auto" and rank >= channels and kind in ("adaptive", "kron", "spatial"):
        raise InputError(
            f"clutter.spatial_rank is {rank}, which leaves the {kind} filter nothing of {channels} channels;"
            f' set it below {channels}, or to "auto"'
        )
    size = channels * doppler_rows(config.cpi.pulses)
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
