"""Histograms of the time that searched CPIs spend in a node."""

import threading
from bisect import bisect_left
from itertools import accumulate

EDGES_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
_STAGES = ("queue", "compute", "total")


class Latencies:
    """Kept apart from the metrics, so that a node without a monitoring port never loads them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = {stage: [0] * (len(EDGES_S) + 1) for stage in _STAGES}
        self._sums_s = dict.fromkeys(_STAGES, 0.0)

    def add(self, queue_s: float, compute_s: float) -> None:
        with self._lock:
            for stage, seconds in zip(_STAGES, (queue_s, compute_s, queue_s + compute_s), strict=True):
                self._counts[stage][bisect_left(EDGES_S, seconds)] += 1
                self._sums_s[stage] += seconds

    def cumulative(self) -> dict[str, tuple[list[int], float]]:
        """Return each stage's counts up to each edge and in all, and its total time."""
        with self._lock:
            return {stage: (list(accumulate(self._counts[stage])), self._sums_s[stage]) for stage in _STAGES}
