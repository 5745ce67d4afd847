"""Pulse blocks in, reports out. Nothing here or below knows a socket, a recording or the time of day."""

from msgspec import structs
from threadpoolctl import ThreadpoolController

from streamstap.checks.stream import StreamChecks
from streamstap.dsp.compression import Output, compress
from streamstap.dsp.geometry import Geometry
from streamstap.geometry.terrain_source import open_terrain
from streamstap.ingest.assembly import Assembler
from streamstap.ingest.cpi import Cpi
from streamstap.ingest.grid import grid_for
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.previews import Preview
from streamstap.model.pulses import PulseBlock, Shard
from streamstap.model.reports import Report
from streamstap.model.warning_codes import join_warnings
from streamstap.pipeline.placement import Placement
from streamstap.pipeline.preview import make_preview
from streamstap.pipeline.swath import Findings, SinrShares, Swath

# The matrices here are small, and BLAS's own threads would fight ours for them.
_BLAS = ThreadpoolController().select(user_api="blas")


class Processor:
    """The detector for one stream. Its results do not depend on how the pulses are cut into blocks."""

    def __init__(self, config: Config | None = None) -> None:
        self._stages = StagedProcessor(config or Config())

    def process(self, block: PulseBlock) -> list[Report]:
        """Return a report for each CPI that the block completes, or shows to be lost.

        Raises InputError if the config cannot fit the stream.
        """
        return self._reports(self._stages.assembler.push(block))

    def flush(self) -> list[Report]:
        """Wait no longer for late blocks, and report what is in hand."""
        return self._reports(self._stages.assembler.finish())

    def _reports(self, cpis: list[Cpi]) -> list[Report]:
        return [self._stages.search(cpi) for cpi in cpis]


class StagedProcessor:
    """The chain in two steps, assembly and search, so that a driver can queue between them."""

    def __init__(self, config: Config) -> None:
        self._given, self._threads = config, config.runtime.thread_count
        self._config = config  # as settled for the latest CPI's radar
        self.assembler = Assembler(config)
        # The second swath serves while a channel is dead, and leaves what the first has learned untouched.
        self._swaths: dict[bool, Swath] = {}
        self._compressed, self._checks = Output(), StreamChecks(config)
        self._run: str | None = None
        self._terrain = open_terrain(config.terrain)

    def search(self, cpi: Cpi) -> Report:
        """Return a CPI's report, with no latency. Raises InputError if the config cannot fit the stream."""
        if cpi.reason is not None:
            return cpi.skipped(cpi.reason)
        config = self._given.for_radar(cpi.radar)
        if config.cpi != self._config.cpi:
            self._swaths.clear()
            self._config, self._checks = config, StreamChecks(config)
        if cpi.run != self._run:
            self._swaths.clear()
            self._run = cpi.run
        pieces = compress(cpi, self._config.compression.window, self._threads, self._compressed)
        with _BLAS.limit(limits=1):
            placement = Placement(cpi, self._terrain, pieces[0].shape[2])
            findings = self._search(placement, pieces)
            advice = self._checks.check(placement.cpi, lambda: pieces, placement.motion)
        if cpi.edge_bins:
            swath_bins = cpi.shard.swath_bins if cpi.shard else pieces[0].shape[2]
            findings = findings.within(cpi.edge_bins, swath_bins - cpi.edge_bins, "gate_moved")
        # Causes before their effects.
        warnings = join_warnings((*cpi.warnings, *(each.warning for each in advice), *findings.warnings))
        report = cpi.skipped(findings.reason or "")
        if not findings.searched_bins:
            return structs.replace(report, warnings=warnings)
        kept = list(findings.detections[: self._config.detector.max_detections])
        dropped = len(findings.detections) - len(kept)
        reason = findings.reason or ("too_many_detections" if dropped else None)
        fields = findings._replace(reason=reason, detections=tuple(kept), warnings=warnings)._asdict()
        report = structs.replace(
            report, status="partial" if reason else "ok", dropped_detections=dropped, **fields
        )
        return placement.place(report, self.swath.centroid)

    @property
    def swath(self) -> Swath:
        """The one behind the last report that was not skipped."""
        return self._swaths.get(True) or self._swaths[False]

    def preview(self, report: Report) -> Preview | None:
        """Return a picture of the CPI just searched, which gave ``report``; None if it was skipped."""
        return None if not self._swaths or report.status == "skipped" else make_preview(self.swath, report)

    def sinr_shares(self, report: Report) -> SinrShares | None:
        """Return what lies behind the sensitivity of the CPI just searched, which gave ``report``."""
        return self.swath.sinr_shares if report.sensitivity else None

    def _search(self, placement: Placement, pieces: tuple[AnyArray, ...]) -> Findings:
        channels = pieces[0].shape[1]
        findings = self._search_channels(placement, pieces, tuple(range(channels)))
        if self._swaths[False].any_valid:
            self._swaths.pop(True, None)
            return findings
        live, rank = self._swaths[False].live_channels(), self._config.clutter.spatial_rank
        if not (1 if rank == "auto" else max(rank, 1)) < len(live) < channels:
            return findings
        return self._search_channels(placement, pieces, live)._replace(reason="dead_channel")

    def _search_channels(
        self, placement: Placement, pieces: tuple[AnyArray, ...], channels: tuple[int, ...]
    ) -> Findings:
        spare, range_bins = len(channels) < pieces[0].shape[1], pieces[0].shape[2]
        cpi, geometry = placement.cpi, Geometry.of(placement.cpi, channels)
        shard = cpi.shard or Shard(held_bins=(0, range_bins), own_bins=(0, range_bins), swath_bins=range_bins)
        if spare not in self._swaths or not self._swaths[spare].suits(geometry, channels, shard):
            self._swaths.pop(spare, None)
            self._swaths[spare] = Swath(self._config, geometry, channels, shard)
        number = grid_for(self._given, cpi.radar).number(cpi.first_pulse)
        compensation = placement.compensation(channels)
        return self._swaths[spare].search(pieces, geometry, compensation, number)
