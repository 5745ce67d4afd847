"""Every pulse that reaches a node has one fate, and the memory set aside for a stream is enough."""

import socket
import tracemalloc

import pytest
from blocks import numbered
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs
from processes import RunningNode, reports_until
from scene_runs import scene
from structlog.testing import capture_logs

from streamstap import Config, Processor, Publisher, Subscriber
from streamstap.evaluation.simulator import Simulator
from streamstap.pipeline.warm_up import warm_up
from streamstap.service.node.backlog import Backlog
from streamstap.service.node.jobs import serve
from streamstap.service.node.latencies import Latencies
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.limits import Limits, reserve_bytes
from streamstap.service.node.streams import StreamTable

TWISTS = ["none"] * 6 + ["lose", "repeat", "delay", "restart", "reshape", "last", "pause", "serve", "serve"]


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    st.lists(
        st.tuples(st.sampled_from("aaabbc"), st.integers(0, 40), st.sampled_from(TWISTS)),
        min_size=10,
        max_size=40,
    ),
    st.sampled_from([0, 0, 5, 12]),
)
def test_received_is_processed_plus_dropped_plus_pending(steps, overlap):
    config, ledger = Config.load(None, {"cpi.pulses": 16, "cpi.overlap_pulses": overlap}), Ledger()
    streams = StreamTable(config, Limits(streams=2, idle_s=5), ledger)
    now_s, sent, reports, delayed, places = 0.0, 0, [], [], {name: [0, 0] for name in "abc"}
    backlog = Backlog(1 << 20, 0.5, lossless=False, clock=lambda: now_s)

    def settle(jobs, serving):
        for job in jobs:
            backlog.put(job)
        while serving and (job := backlog.take(0)):
            backlog.done(job, serve(job, config, ledger, Latencies(), reports.append))
        fates = ledger.totals().get("pulses", {})
        pending = backlog.pulses + sum(stream.pending_pulses for stream in streams.streams())
        assert sent == fates.pop("received", 0) == sum(fates.values()) + pending
        return fates, pending

    with capture_logs():
        for name, pulses, twist in steps:
            now_s += 3 if twist == "pause" else 0.1
            if twist == "restart":
                places[name] = [places[name][0] + 1, 0]
            run, first = places[name]
            places[name][1] += pulses
            fields = {"stream": name, "run": str(run), "last": twist == "last"}
            block = numbered(first, first + pulses, bins=9 if twist == "reshape" else 8, **fields)
            due = [block] * {"lose": 0, "delay": 0, "repeat": 2}.get(twist, 1) + delayed
            delayed = [block] if twist == "delay" else []
            for block in due:
                sent += block.pulses
                settle(streams.push(block, now_s), False)
            settle(streams.sweep(now_s), twist == "serve")
        fates, pending = settle(streams.finish(now_s), True)
    assert (pending, backlog.nbytes) == (0, 0)
    assert "errors" not in ledger.totals()
    if not overlap:
        assert fates.get("processed", 0) == sum(each.pulses for each in reports if each.status != "skipped")
        assert fates.get("overload", 0) == sum(each.pulses for each in reports if each.reason == "overload")


def test_a_running_node_accounts_for_every_pulse_sent_and_every_message_that_it_refuses():
    blocks = [numbered(first, first + 8, bins=64, last=first == 392) for first in range(0, 400, 8)]
    late, wild = blocks[10], structs.replace(blocks[40], first_pulse=2**50)
    sent = [*blocks[:5], *blocks[6:10], *blocks[11:20], blocks[19], late, *blocks[23:40], wild, *blocks[41:]]
    with RunningNode("--lossless", "--metrics", 0, "--set", "cpi.pulses=16") as node:
        with Subscriber(node.output) as subscriber, Publisher(node.input) as publisher:
            for block in sent:
                publisher.send(block)
            reports = reports_until(subscriber, 400)
        with socket.create_connection(("127.0.0.1", int(node.input.rpartition(":")[2]))) as producer:
            greeting = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
            producer.sendall(greeting + b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB")
            node.metrics(), producer.recv(1)
            producer.sendall(b"\x02" + (2**30 + 1).to_bytes(8, "big"))
            metrics = node.metrics(lambda it: it["messages_malformed_total", "limit"])
        stopped = node.stop()
    fates, lost = stopped["pulses"], stopped["lost"]["pulses"]
    assert lost == metrics["pulses_lost",] == 8 * 5  # blocks 5, 20, 21, 22, and 40, which came as another
    assert (fates["repeated"], fates["late"], fates["stray"], stopped["malformed"]) == (8, 8, 8, {"limit": 1})
    assert fates.pop("received") == sum(fates.values()) == 8 * len(sent)
    assert sum(fates.values()) - fates["repeated"] - fates["stray"] + lost == 400
    assert fates["processed"] == sum(each.pulses for each in reports if each.status != "skipped") > 0


@pytest.mark.parametrize(
    ("channels", "bins", "pulses", "changes"),
    [
        (3, 512, 256, {}),
        (8, 100, 100, {"clutter.temporal_rank": 25}),
        (2, 256, 64, {"clutter.region_bins": 20}),
        (3, 128, 64, {"clutter.covariance": "dense"}),
    ],
)
def test_a_streams_reserve_covers_what_it_allocates_without_much_waste(channels, bins, pulses, changes):
    config = Config.load(None, {"cpi.pulses": pulses, **changes})
    centres = tuple(0.131 * index for index in range(channels))
    simulator = Simulator(scene(range_bins=bins, phase_centers_m=centres, movers=2))
    blocks = [simulator.block(pulses // 2) for _ in range(8)]
    for block in blocks[6:]:
        block.samples[:, 0] = 0
    warm_up(config)
    tracemalloc.start()
    try:
        processor = Processor(config)
        for block in blocks:
            processor.process(block)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < reserve_bytes(config, blocks[0]) < 4.5 * peak
