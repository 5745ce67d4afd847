"""A node on a real Dask scheduler with two worker processes, fed simulated pulses over loopback."""

import os
import signal

import numpy as np
import pytest
import zmq
from distributed import Client, LocalCluster
from msgspec import structs
from processes import PATIENCE_S, RunningNode, reports_until
from scene_runs import mover, scene

from streamstap import Config, InputError, Processor, Publisher, Subscriber
from streamstap.evaluation.simulator import Simulator
from streamstap.io.wire.certificates import write_pair
from streamstap.io.wire.codec import encode_block
from streamstap.model.shards import plan_shards

CPI, BINS = 64, 790
CONFIG = Config.load(None, {"cpi.pulses": CPI})
OPTIONS = ("--lossless", "--metrics", 0, "--set", f"cpi.pulses={CPI}")
SHARDS = plan_shards(CONFIG, BINS, 2)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def node(client):
    with RunningNode("--cluster", client.scheduler.address, *OPTIONS) as node:
        assert node.event("ready")["lanes"] == 2
        yield node
        assert "errors" not in node.stop()


@pytest.fixture(scope="module")
def subscriber(node):
    with Subscriber(node.output) as subscriber:
        yield subscriber


def simulator(stream, bins=BINS):
    border = SHARDS[1].own_bins[0]
    movers = tuple(mover(at, 3, 35) for at in (20, border - 0.5, border + 7, BINS - 30) if at < bins)
    return Simulator(
        scene("town", range_bins=bins, cpi_pulses=CPI, movers=10, scripted=movers), 0, stream=stream
    )


def flight(stream, bins=BINS):
    source = simulator(stream, bins)
    return [source.block(50, last=place == 5) for place in range(6)]


def findings(reports):
    return [
        (r.first_pulse, r.pulses, r.time_ns, r.status, r.reason, r.searched_bins, r.detections)
        for r in reports
    ]


def alone(blocks):
    processor = Processor(CONFIG)
    reports = [report for block in blocks for report in processor.process(block)]
    assert [bool(report.detections) for report in reports] == [True] * 4 + [False]
    return findings(reports)


def dechirped(block):
    return structs.replace(block, samples=np.fft.fft(block.samples, norm="ortho"), domain="frequency")


def forwarded(node):
    return node.metrics()["blocks_forwarded_total", "whole"]


@pytest.mark.parametrize("kind", ["wide", "narrow", "dechirped"])
def test_our_publisher_feeds_the_workers_itself_and_gets_what_one_process_gives(node, subscriber, kind):
    blocks = flight(kind, 100 if kind == "narrow" else BINS)
    blocks = list(map(dechirped, blocks)) if kind == "dechirped" else blocks
    before = forwarded(node)
    with Publisher(node.input) as publisher:
        for block in blocks:
            publisher.send(block)
    assert findings(reports_until(subscriber, 300)) == alone(blocks)
    assert forwarded(node) == before
    assert publisher.dropped_blocks == 0


@pytest.mark.parametrize("change", [lambda block: block, dechirped], ids=["range", "dechirped"])
def test_the_node_splits_for_a_plain_producer(node, subscriber, change, request):
    blocks = list(map(change, flight(request.node.name)))
    before = forwarded(node)
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.rcvtimeo = PATIENCE_S * 1000
        socket.connect(node.input)
        assert socket.recv() == b"\x01pulses/"
        for block in blocks:
            socket.send_multipart(encode_block(block))
        assert findings(reports_until(subscriber, 300)) == alone(blocks)
    node.metrics(lambda metrics: metrics["blocks_forwarded_total", "whole"] == before + len(blocks))


def test_the_workers_counters_reach_the_nodes_metrics(node, subscriber):
    def repeats(metrics):
        return [metrics.get(("lane_pulses_total", "repeated", lane)) for lane in "01"]

    blocks, before = flight("counted"), node.metrics()
    with Publisher(node.input) as publisher:
        for block in [blocks[0], *blocks]:
            publisher.send(block)
        reports_until(subscriber, 300)
    unfinished = "reports_skipped_total", "unfinished"
    after = node.metrics(lambda now: repeats(now) == [50, 50] and now[unfinished] > before[unfinished])
    assert after["pulses_processed_total",] - before["pulses_processed_total",] == 4 * CPI
    assert after["lane_up", "0"] == after["lane_up", "1"] == 1
    assert node.get("/health") == (200, "ok\n")


def test_pulses_that_reach_no_lane_are_counted_once(node, subscriber):
    blocks, before = flight("holed"), node.metrics()["pulses_lost",]
    with Publisher(node.input) as publisher:
        for block in blocks[:2] + blocks[3:]:
            publisher.send(block)
        reports_until(subscriber, 300)
    assert node.metrics(lambda now: now["pulses_lost",] > before)["pulses_lost",] == before + 50


@pytest.mark.slow
def test_keys_cover_the_workers_sockets(client, tmp_path):
    (node_key, node_secret), (radar_key, radar_secret) = (write_pair(tmp_path / name) for name in ("n", "r"))
    stranger_secret = write_pair(tmp_path / "stranger")[1]
    keys, blocks = {"key": radar_secret, "server_key": node_key}, flight("keyed")
    options = "--cluster", client.scheduler.address, "--key", node_secret, "--allow", radar_key, *OPTIONS
    with RunningNode(*options) as node, Subscriber(node.output, **keys) as subscriber:
        with Publisher(node.input, **keys) as publisher:
            for block in blocks:
                publisher.send(block)
            lane = publisher._routes().lanes[0]
        assert findings(reports_until(subscriber, 300)) == alone(blocks)
        assert forwarded(node) == 0
        (tmp_path / "lane.key").write_text(f'curve\n    public-key = "{lane.key}"\n')
        for others, refusal in (
            ({"key": stranger_secret, "server_key": tmp_path / "lane.key"}, "does not allow"),
            ({}, "needs keys"),
        ):
            with pytest.raises(InputError, match=refusal), Publisher(lane.endpoint, **others) as stranger:
                stranger.wait(PATIENCE_S)
        assert node.stop()["clients"]["key_not_allowed"] >= 1


@pytest.mark.slow
def test_a_killed_workers_shard_moves_and_no_report_is_lost_or_repeated(client, node, subscriber):
    source, reports = simulator("killed"), []
    with Publisher(node.input) as publisher:

        def step():
            publisher.send(source.block(CPI))
            reports.extend(reports_until(subscriber, source.next_pulse))
            return reports[-1]

        assert step().status == step().status == "ok"
        routes, worker = publisher._routes(), node.event("lane up", lane=0)["worker"]
        pid = client.run(os.getpid, workers=[worker])[worker]
        os.kill(pid, signal.SIGSTOP)  # so that it dies with a CPI in hand
        publisher.send(source.block(CPI))
        os.kill(pid, signal.SIGKILL)
        node.event("lane lost", lane=0)
        step()
        assert node.event("lane up", lane=0, total=3)["worker"] != worker
        step()
        back = step()
    kept, lost = (routes.places("killed", BINS)[lane].own_bins for lane in (1, 0))
    assert [report.first_pulse for report in reports] == list(range(0, 6 * CPI, CPI))
    assert (reports[2].status, reports[2].reason) == ("partial", "missing_shard")
    for report in reports:
        assert report.searched_bins == ((0, BINS) if report.status == "ok" else kept,)
    assert back.status == "ok"
    assert any(lost[0] <= found.range_bin < lost[1] for found in back.detections)
    assert node.metrics()["lane_events_total", "lost"] == 1
