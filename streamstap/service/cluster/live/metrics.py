"""A cluster node's metrics: the usual counters, and each lane's own.

Pulses, reports, detections and latency come from the joined reports, so ``pulses_received`` counts the pulses
that those cover. A killed worker takes the last quarter of a second of its lane's counts with it.
"""

from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamstap.service.cluster.live.placement import Placement
from streamstap.service.node.metrics import Metrics

_OWN = {
    "lanes": ("lane_events", "event", "Lanes started and lost", "started lost failed late_report"),
    "forwarded": ("blocks_forwarded", "fate", "Blocks that the node itself split", "whole incomplete"),
}


class ClusterMetrics(Metrics):
    def __init__(self, placement: Placement, *sources: Any) -> None:
        self.placement = placement
        super().__init__(*sources)

    def _levels(self) -> Iterator[Metric]:
        totals = self._ledger.totals()
        for family, (name, label, text, causes) in _OWN.items():
            counter = CounterMetricFamily(f"streamstap_{name}", text, labels=[label])
            for cause in causes.split():
                counter.add_metric([cause], totals.get(family, {}).get(cause, 0))
            yield counter
        up = GaugeMetricFamily("streamstap_lane_up", "Whether a worker serves the lane", labels=["lane"])
        pulses = CounterMetricFamily("streamstap_lane_pulses", "Pulses in a lane", labels=["lane", "fate"])
        reports = CounterMetricFamily("streamstap_lane_reports", "Shards' reports", labels=["lane", "status"])
        for index, place in enumerate(self.placement.places):
            up.add_metric([str(index)], place.up is not None)
            for (family, cause), total in self.placement.totals(place).items():
                if family in ("pulses", "reports"):
                    (pulses if family == "pulses" else reports).add_metric([str(index), cause], total)
        yield from (up, pulses, reports)

    def _each_stream(self) -> Iterator[Metric]:
        """The streams' state is in the lanes."""
        return iter(())
