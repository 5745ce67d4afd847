"""From the timings of a trial to its figures, and the stored form of those. No socket or clock is here."""

from collections import Counter
from typing import Literal

import numpy as np
from msgspec import Struct

from streamstap.evaluation.latency.load import LoadName, Shape
from streamstap.evaluation.latency.schedule import Schedule
from streamstap.model.arrays import FloatArray
from streamstap.model.reports import Report

STAGES = ("total", "sender", "transport", "queue", "compute")
# Each statistic's quantile, and the samples that it needs. With 3 / (1 − quantile) of them, there is a
# 95% chance that at least one lies beyond the true value.
STATISTICS = {"p50": (0.5, 6), "p99": (0.99, 300), "p99.9": (0.999, 3000), "max": (1.0, 1)}
# A node that is short by this fraction of the rate falls behind by as many seconds each second.
MAX_GROWTH = 0.02

Spread = dict[str, float | None]
Limit = Literal["loss", "backlog", "sender"]


class Trial(Struct, frozen=True, kw_only=True):
    """The figures of one run at one speed. docs/guide/testing.md lists the keys."""

    speed: float
    samples_per_s: float
    warm_up_cpis: int
    warm_up_s: float
    cpis: int
    seconds: float
    timed_cpis: int
    partial_cpis: int
    lost_cpis: dict[str, int]
    unsent_blocks: int
    growth: float | None
    limited_by: Limit | None
    latency_ms: dict[str, Spread]
    factor_age_cpis: Spread

    @property
    def lost(self) -> int:
        return self.cpis - self.timed_cpis


class Search(Struct, frozen=True, kw_only=True):
    """The highest speed that held and the lowest that did not. Either is None if no trial was so."""

    held_speed: float | None
    failed_speed: float | None
    trials: tuple[Trial, ...]


class Verdict(Struct, frozen=True, kw_only=True):
    name: str
    limit: float
    value: float | None
    met: bool


class Result(Struct, frozen=True, kw_only=True):
    """All that ``streamstap latency`` found, as its JSON file holds it."""

    v: Literal[1] = 1
    streamstap: str
    node: Literal["own", "running"]
    shape: Shape
    load: LoadName = "calm"
    trial: Trial
    search: Search | None
    budget: tuple[Verdict, ...]


class Timings:
    """One entry for each CPI after the warm-up. A CPI that was not searched keeps NaN."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.ms = {stage: np.full(schedule.cpis, np.nan) for stage in STAGES}
        self.factor_age_cpis = np.full(schedule.cpis, np.nan)
        self.skipped: Counter[str] = Counter()
        self.partial_cpis = 0
        self.unsent_blocks = 0

    def add(self, report: Report, sent_s: float, received_s: float) -> None:
        """Enter a report. The times are those of its last block and of itself, from the schedule's start."""
        cpis = self.schedule.measured(report.first_pulse, report.pulses)
        if not cpis:
            return
        if report.status == "skipped":
            self.skipped[report.reason or "skipped"] += len(cpis)
            return
        due_s = self.schedule.due_s(report.first_pulse + report.pulses - 1)
        queue_ms, compute_ms = report.latency.queue_ms or 0.0, report.latency.compute_ms or 0.0
        transport_ms = 1e3 * (received_s - sent_s) - queue_ms - compute_ms
        parts = 1e3 * (received_s - due_s), 1e3 * (sent_s - due_s), transport_ms, queue_ms, compute_ms
        for stage, part_ms in zip(STAGES, parts, strict=True):
            self.ms[stage][cpis[0]] = part_ms
        self.partial_cpis += report.status == "partial"
        if report.clutter is not None:
            self.factor_age_cpis[cpis[0]] = report.clutter.factor_age_cpis


def spread(values: FloatArray) -> Spread:
    """Return each statistic of the values that are not NaN: a value that occurred, or None if too few did."""
    known = values[~np.isnan(values)]
    return {
        name: round(float(np.quantile(known, level, method="inverted_cdf")), 3)
        if len(known) >= needed
        else None
        for name, (level, needed) in STATISTICS.items()
    }


def growth(latency_ms: FloatArray, period_s: float) -> float | None:
    """Return the seconds of latency gained each second, from the first third of a run to the last.

    Medians, so that a passing stall does not count as a backlog.
    """
    cpis = np.flatnonzero(~np.isnan(latency_ms))
    if len(cpis) < STATISTICS["p50"][1]:
        return None
    early, _, late = np.array_split(cpis, 3)
    gained_s = (np.median(latency_ms[late]) - np.median(latency_ms[early])) / 1e3
    return round(float(gained_s / (period_s * (np.median(late) - np.median(early)))), 5)


def summarise(timings: Timings) -> Trial:
    schedule = timings.schedule
    timed = int(np.count_nonzero(~np.isnan(timings.ms["total"])))
    lost = timings.skipped + Counter(no_report=schedule.cpis - timed - timings.skipped.total())
    gained = growth(timings.ms["total"], schedule.period_s)
    limited_by: Limit | None = None
    if lost or timings.unsent_blocks:
        limited_by = "loss"
    elif (gained or 0.0) > MAX_GROWTH:
        # The sender is to blame only if the node kept up with what it did send.
        by_sender = growth(timings.ms["sender"], schedule.period_s) or 0.0
        limited_by = "sender" if by_sender > MAX_GROWTH >= (gained or 0.0) - by_sender else "backlog"
    return Trial(
        speed=schedule.speed,
        samples_per_s=schedule.shape.samples_per_s(schedule.speed),
        warm_up_cpis=schedule.warm_up_cpis,
        warm_up_s=round(schedule.warm_up_cpis * schedule.period_s, 3),
        cpis=schedule.cpis,
        seconds=round(schedule.cpis * schedule.period_s, 3),
        timed_cpis=timed,
        partial_cpis=timings.partial_cpis,
        lost_cpis=dict(lost),
        unsent_blocks=timings.unsent_blocks,
        growth=gained,
        limited_by=limited_by,
        latency_ms={stage: spread(values) for stage, values in timings.ms.items()},
        factor_age_cpis=spread(timings.factor_age_cpis),
    )
