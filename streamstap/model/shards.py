"""Splitting a swath into shards whose reports join into the one that a single process would give."""

import itertools
import math
from collections.abc import Iterable, Sequence
from statistics import median_high
from typing import Any

from msgspec import structs

from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock, Shard
from streamstap.model.reports import ClutterState, Conditioning, Explained, Report, Sensitivity
from streamstap.model.warning_codes import join_warnings

# A vehicle's peaks are merged over at most so many range bins.
MERGE_BINS = 60
# A region's window is at least this wide, so that even a small one has cells for its CFAR.
_LEAST_WINDOW_BINS, _LEAST_HALO_BINS = 48, 8


def region_edges(range_bins: int, region_bins: int) -> list[int]:
    """Return where the regions start, and the end. A last region under half size joins its neighbour."""
    count = max((range_bins + region_bins // 2) // region_bins, 1)
    return [*range(0, count * region_bins, region_bins), range_bins]


def halo_bins(config: Config) -> int:
    """Return how many bins a region reads beyond its own, on either side."""
    spare = (_LEAST_WINDOW_BINS - config.clutter.region_bins) // 2
    return max(_LEAST_HALO_BINS, config.detector.guard_bins + 4, spare)


def overlap_regions(config: Config) -> int:
    """Return how many regions a shard needs beyond its own, on either side.

    A peak may merge into one up to MERGE_BINS away, whose region must have its whole halo.
    """
    size = config.clutter.region_bins
    return -(-(MERGE_BINS + 2) // size) + -(-halo_bins(config) // size)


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

    ``missing`` is the reason to give if some shard's report is not among them. The cancellation and the
    sensitivity are medians of the shards' own; all else but the latency equals what one process reports.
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
        sensitivity=_join_sensitivities([part.sensitivity for part in parts if part.sensitivity]),
        warnings=join_warnings(warning for part in ordered for warning in part.warnings),
        conditioning=join_conditioning([part.conditioning for part in parts if part.conditioning]),
        explained=join_explained([part.explained for part in parts if part.explained]),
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
    largest: dict[str, Any] = {
        name: max(getattr(state, name) for state in states) for name in ClutterState.__struct_fields__
    }
    largest["cancellation_db"] = median_high(state.cancellation_db for state in states)
    return ClutterState(**largest)


def join_conditioning(parts: list[Conditioning]) -> Conditioning | None:
    names = Conditioning.__struct_fields__
    return (
        Conditioning(**{name: max(getattr(part, name) for part in parts) for name in names})
        if parts
        else None
    )


def join_explained(parts: list[Explained]) -> Explained | None:
    names = Explained.__struct_fields__
    return (
        Explained(**{name: sum(getattr(part, name) for part in parts) for name in names}) if parts else None
    )


def _join_sensitivities(parts: list[Sensitivity]) -> Sensitivity | None:
    if not parts:
        return None
    speed = median_high(
        math.inf if part.min_velocity_mps is None else part.min_velocity_mps for part in parts
    )
    loss_db = median_high(part.loss_db for part in parts)
    return Sensitivity(min_velocity_mps=speed if speed < math.inf else None, loss_db=loss_db)
