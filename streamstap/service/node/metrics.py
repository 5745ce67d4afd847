"""A node's state as Prometheus metrics. docs/guide/live-feed.md names the main ones."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from streamstap.model.warning_codes import Code
from streamstap.service.node.backlog import Backlog
from streamstap.service.node.latencies import EDGES_S, Latencies
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.streams import StreamTable

_DAMAGE = "non_finite_samples huge_samples zero_samples dead_channel"
_OUTAGES = f"gap late_join layout_change unfinished missing_channel overload {_DAMAGE} config internal_error"

# Ledger family: name, label, help, and the causes shown from the start, so that a rate sees the first one.
_COUNTERS = {
    "pulses": (
        "pulses_dropped",
        "reason",
        "Pulses not searched",
        f"repeated late old_run stray refused {_OUTAGES}",
    ),
    "reports": ("reports", "status", "Reports made", "ok partial skipped"),
    "skipped": ("reports_skipped", "reason", "Reports of pulses not searched", _OUTAGES),
    "partial": (
        "reports_partial",
        "reason",
        "CPIs searched in part",
        f"{_DAMAGE} too_many_detections gate_moved",
    ),
    "detections": ("detections", "fate", "Detections", "reported over_limit"),
    "explained": (
        "peaks_explained",
        "cause",
        "Peaks with another cause than a mover",
        "static_point ambiguous_point sidelobe",
    ),
    "conditioned": (
        "reports_conditioned",
        "step",
        "CPIs whose samples needed a step",
        "equalized repaired_pulses narrowband_modes",
    ),
    "warned": ("reports_warned", "code", "Reports with a warning", " ".join(Code)),
    "feed": (
        "feed_events",
        "event",
        "Events in feeds",
        "reordered restart rewind layout_change two_producers quiet ended",
    ),
    "malformed": (
        "messages_malformed",
        "cause",
        "Messages not decoded",
        "frames topic header version requires size limit",
    ),
    "refused": ("blocks_refused", "cause", "Blocks turned away", "channels streams memory"),
    "streams": ("stream_events", "event", "Streams opened and forgotten", "opened idle displaced"),
    "undelivered": (
        "reports_undelivered",
        "cause",
        "Reports that a subscriber, or anyone, did not get",
        "no_subscriber stopping slow_subscriber connection_closed",
    ),
    "connections": ("connections_failed", "cause", "Connections that did not end well", "handshake unread"),
    "subscribers": (
        "subscriber_events",
        "event",
        "Waits for a subscriber, and full queues",
        "awaited overflow",
    ),
    "previews": ("previews", "fate", "Previews made for viewers", "sent overflow"),
    "clients": ("clients_refused", "cause", "Handshakes refused", "key_not_allowed"),
    "errors": ("errors", "cause", "Searches that raised an error", "config internal_error"),
}
_CLUTTER = {
    "cancellation_db": "Median clutter cancellation over the regions",
    "spatial_rank": "Largest spatial rank",
    "temporal_rank": "Largest rank of a temporal notch",
    "fit_iterations": "Most iterations in a region's latest fit",
    "factor_age_cpis": "CPIs since the oldest factors were fitted",
    "terms": "Most Kronecker terms in a region",
    "jammer_rank": "Most spatial modes that jammers fill in a region",
}


class Metrics(Collector):
    """Reads the node when asked. Only streams now in the table have labels, so their number is bounded."""

    def __init__(self, ledger: Ledger, streams: StreamTable, backlog: Backlog, latencies: Latencies) -> None:
        self._ledger, self._streams, self._backlog, self._latencies = ledger, streams, backlog, latencies
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._counters()
        yield from self._levels()
        yield self._lost()
        yield from self._each_stream()
        yield from self._sight()
        histogram = HistogramMetricFamily(
            "streamstap_latency_seconds", "From a searched CPI's last block to its report", labels=["stage"]
        )
        for stage, (counts, sum_s) in self._latencies.cumulative().items():
            histogram.add_metric([stage], list(zip([*map(str, EDGES_S), "+Inf"], counts, strict=True)), sum_s)
        yield histogram

    def _counters(self) -> Iterator[Metric]:
        totals = self._ledger.totals()
        for fate, text in (("received", "Pulses in well-formed blocks"), ("processed", "Pulses searched")):
            yield CounterMetricFamily(
                f"streamstap_pulses_{fate}", text, totals.get("pulses", {}).pop(fate, 0)
            )
        for family, (name, label, text, causes) in _COUNTERS.items():
            counter = CounterMetricFamily(f"streamstap_{name}", text, labels=[label])
            for cause, total in (dict.fromkeys(causes.split(), 0) | totals.get(family, {})).items():
                counter.add_metric([cause], total)
            yield counter

    def _levels(self) -> Iterator[Metric]:
        streams = self._streams.streams()
        pending = self._backlog.pulses + sum(stream.pending_pulses for stream in streams)
        for name, text, value in (
            ("pulses_pending", "Pulses in assembly, in the backlog or being searched", pending),
            ("streams", "Streams known", len(streams)),
            ("backlog_bytes", "Bytes that wait to be searched", self._backlog.nbytes),
            ("reserved_bytes", "Memory set aside for streams", self._streams.reserved_bytes),
        ):
            yield GaugeMetricFamily(f"streamstap_{name}", text, value)

    def _lost(self) -> Metric:
        """A producer numbered the pulses received, less the repeated and stray ones, plus these."""
        pulses = self._ledger.totals().get("lost", {}).get("pulses", 0)
        return GaugeMetricFamily("streamstap_pulses_lost", "Pulses that never came", pulses)

    def _each_stream(self) -> Iterator[Metric]:
        pulses = CounterMetricFamily("streamstap_stream_pulses", "Pulses accepted", labels=["stream"])
        reports = CounterMetricFamily(
            "streamstap_stream_reports", "Reports made", labels=["stream", "status"]
        )
        gauges = {
            name: GaugeMetricFamily(f"streamstap_{name}", text, labels=["stream"])
            for name, text in _CLUTTER.items()
        }
        for stream in self._streams.streams():
            pulses.add_metric([stream.name], stream.assembler.counters.received)
            for status, total in stream.reports.items():
                reports.add_metric([stream.name, status], total)
            if (latest := stream.latest) is not None and latest.clutter is not None:
                for name, gauge in gauges.items():
                    gauge.add_metric([stream.name], getattr(latest.clutter, name))
        yield from (pulses, reports, *gauges.values())

    def _sight(self) -> Iterator[Metric]:
        loss = GaugeMetricFamily(
            "streamstap_sinr_loss_db", "Median SINR that a mover loses", labels=["stream"]
        )
        speed = GaugeMetricFamily(
            "streamstap_min_velocity_mps", "Least speed that loses under 6 dB", labels=["stream"]
        )
        warned = GaugeMetricFamily("streamstap_warning", "1 while a warning holds", labels=["stream", "code"])
        for stream in self._streams.streams():
            for code in Code:
                warned.add_metric([stream.name, code.value], code in stream.warning_codes)
            if (latest := stream.latest) is None or latest.sensitivity is None:
                continue
            loss.add_metric([stream.name], latest.sensitivity.loss_db)
            if latest.sensitivity.min_velocity_mps is not None:
                speed.add_metric([stream.name], latest.sensitivity.min_velocity_mps)
        yield from (loss, speed, warned)
