"""Splitting a swath into shards whose reports join into the one that a single process would give."""

import itertools
from collections.abc import Iterable, Sequence

from msgspec import structs

from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock, Shard
from streamstap.model.reports import ClutterState, Report

# Further than this in range, sidelobes are flat enough for the CFAR to take them as background.
SIDELOBE_BINS = 48


def region_edges(range_bins: int, region_bins: int) -> list[int]:
    """Return where the regions start, and the end. A last region under half size joins its neighbour."""
    count = max((range_bins + region_bins // 2) // region_bins, 1)
    return [*range(0, count * region_bins, region_bins), range_bins]


def overlap_regions(config: Config) -> int:
    """Return how many regions a shard needs beyond its own, on either side.

    A peak is judged by a source up to SIDELOBE_BINS away. That source has its own CFAR window, and the peak's
    twin lies as far again beyond it.
    """
    reach = config.detector.guard_bins + config.detector.training_bins
    return -(-(SIDELOBE_BINS + max(SIDELOBE_BINS, reach) + 16) // config.clutter.region_bins)


def plan_shards(config: Config, range_bins: int, count: int) -> list[Shard]:
    """Return up to ``count`` shards of whole regions that hold about as many bins each, overlaps included."""
    edges, overlap = region_edges(range_bins, config.clutter.region_bins), overlap_regions(config)
    regions = len(edges) - 1
    count = max(min(count, regions // max(overlap, 1)), 1)
    # The two outer shards overlap on one side only, so they own more.
    inner = max(regions - 2 * overlap, 0)
    cuts = sorted({0, regions, *(overlap + inner * place // count for place in range(1, count))})
    return [
        Shard(
            held_bins=(edges[max(first - overlap, 0)], edges[min(stop + overlap, regions)]),
            own_bins=(edges[first], edges[stop]),
            swath_bins=range_bins,
        )
        for first, stop in itertools.pairwise(cuts)
    ]


def check_shard(shard: Shard, config: Config) -> None:
    """Raise InputError unless the shard is made of this config's regions."""
    edges = region_edges(shard.swath_bins, config.clutter.region_bins)
    if not {*shard.held_bins, *shard.own_bins} <= set(edges):
        raise InputError(
            f"the shard of bins {list(shard.held_bins)} is not made of whole regions of"
            f" clutter.region_bins = {config.clutter.region_bins}"
        )


def cut(block: PulseBlock, shard: Shard) -> PulseBlock:
    """Return a shard's part of a range-compressed block, as a view."""
    return structs.replace(block, samples=block.samples[:, :, slice(*shard.held_bins)], shard=shard)


def join_reports(parts: Sequence[Report], config: Config, missing: str | None = None) -> Report:
    """Return one report from the shards' reports of the same pulses.

    ``missing`` is the reason to give if some shard's report is not among them. The clutter's cancellation is
    the median of the shards' own; all else but the latency equals what one process reports.
    """
    ordered = sorted(parts, key=lambda part: part.searched_bins)
    spans = merge_spans(span for part in ordered for span in part.searched_bins)
    found = sorted((each for part in ordered for each in part.detections), key=lambda each: -each.snr_db)
    kept = found[: config.detector.max_detections]
    dropped = len(found) - len(kept) + sum(part.dropped_detections for part in parts)
    reasons = [part.reason for part in ordered if part.reason not in (None, "too_many_detections")]
    reason = missing or next(iter(reasons), "too_many_detections" if dropped else None)
    return structs.replace(
        max(parts, key=lambda part: (part.latency.queue_ms or 0) + (part.latency.compute_ms or 0)),
        status="skipped" if not spans else "partial" if reason else "ok",
        reason=reason,
        searched_bins=spans,
        detections=tuple(kept),
        dropped_detections=dropped,
        clutter=join_states([part.clutter for part in parts if part.clutter is not None]),
    )


def merge_spans(spans: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Join ascending half-open spans of bins where they touch."""
    merged: list[tuple[int, int]] = []
    for first, stop in spans:
        merged.append((merged.pop()[0] if merged and merged[-1][1] == first else first, stop))
    return tuple(merged)


def join_states(states: list[ClutterState]) -> ClutterState | None:
    """Join the states of regions or shards: the median cancellation, and the largest of the rest."""
    if not states:
        return None
    return ClutterState(
        cancellation_db=sorted(state.cancellation_db for state in states)[len(states) // 2],
        spatial_rank=max(state.spatial_rank for state in states),
        temporal_rank=max(state.temporal_rank for state in states),
        fit_iterations=max(state.fit_iterations for state in states),
        factor_age_cpis=max(state.factor_age_cpis for state in states),
    )
