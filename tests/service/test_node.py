"""A real node, fed simulated pulses over loopback."""

import signal
import subprocess
import sys
from itertools import cycle, zip_longest

import numpy as np
import pytest
import zmq
from blocks import numbered, on_a_straight_track
from locations import CHECKOUT
from msgspec import structs
from processes import FREE_PORT, PATIENCE_S, RunningNode, reports_until, run

from streamstap import Publisher, Subscriber
from streamstap.evaluation.simulator import Simulator
from streamstap.evaluation.simulator.files import load_scene
from streamstap.io.wire.codec import decode_report_line, encode_block

DOCS = CHECKOUT / "docs"
PULSES = 4 * 256 + 40


@pytest.fixture(scope="module")
def node():
    """One lossless node for the tests that leave it running. Each uses streams of its own."""
    with RunningNode("--lossless") as node:
        yield node
        assert "errors" not in node.stop()


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """A simulated recording, and the reports that ``process`` gives for it."""
    path = tmp_path_factory.mktemp("flight") / "flight.npy"
    assert run("simulate", "--scene", "demo", "--seconds", PULSES / 2171, "--out", path).returncode == 0
    result = run("process", path, "--config", path.with_suffix(".toml"))
    assert result.returncode == 0, result.stderr
    reports = [decode_report_line(line) for line in result.stdout.splitlines()]
    assert [report.status for report in reports] == ["ok"] * 4 + ["skipped"]
    assert all(report.detections for report in reports[:4])
    return path, reports


def findings(reports):
    return [(each.first_pulse, each.pulses, each.status, each.detections) for each in reports]


def scene_blocks(lengths, *, seed=0, **names):
    """Return the recording's pulses (for seed 0) in blocks of these lengths, in turn."""
    simulator, blocks = Simulator(load_scene("demo"), seed, **names), []
    for length in cycle(lengths):
        if not (left := PULSES - simulator.next_pulse):
            return on_a_straight_track(blocks)
        blocks.append(simulator.block(min(length, left), last=length >= left))


def test_replays_of_a_file_give_what_process_gives_from_first_pulse_to_last(node, flight):
    path, expected = flight
    replay = ["replay", path, "--config", path.with_suffix(".toml"), "--output", node.input]
    with Subscriber(node.output, "flight") as subscriber:
        for options in (["--speed", "max", "--block-pulses", 1], ["--speed", 4, "--block-pulses", 700]):
            assert run(*replay, *options).returncode == 0
            reports = reports_until(subscriber, PULSES)
            assert findings(reports) == findings(expected)
            # Each block's time is rounded to a whole nanosecond.
            assert all(abs(a.time_ns - b.time_ns) <= 1 for a, b in zip(reports, expected, strict=True))


def test_streams_keep_their_own_state_however_they_are_cut_and_mixed(node, flight):
    swapped = scene_blocks([32], stream="swapped")
    swapped[0:-2:2], swapped[1:-1:2] = swapped[1:-1:2], swapped[0:-2:2]
    feeds = [scene_blocks([1, 97, 300, 13], stream="ragged/ü"), scene_blocks([64], seed=1, stream="other")]
    with Subscriber(node.output) as subscriber, Publisher(node.input) as one, Publisher(node.input) as two:
        for ragged, other, late in zip_longest(*feeds, swapped):
            for publisher, block in ((one, ragged), (two, other), (two, late)):
                if block is not None:
                    publisher.send(block)
        reports = [subscriber.receive(PATIENCE_S) for _ in range(15)]
    found = {
        name: findings(report for report in reports if report.stream == name)
        for name in ("ragged/ü", "swapped", "other")
    }
    assert found["ragged/ü"] == found["swapped"] == findings(flight[1]) != found["other"]


def test_the_documented_client_finds_its_mover_in_every_cpi(node):
    source = (DOCS / "plain_client.py").read_text(encoding="utf-8")
    without_us = "import sys; sys.modules['streamstap'] = None\n" + source
    command = [sys.executable, "-c", without_us, node.input, node.output]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    rows = [line.replace(":", "").split() for line in result.stdout.splitlines()]
    on_target = [row for row in rows if abs(float(row[2]) - 9060) < 0.75 and abs(float(row[4]) - 310) < 4]
    assert [int(row[1]) for row in on_target] == [0, 256, 512, 768], result.stdout
    assert len(rows) <= 6, result.stdout


def test_bad_messages_and_samples_cost_only_themselves(node):
    good = scene_blocks([256], stream="rough")
    good[1].samples[:] = np.nan
    topic, header, samples = encode_block(good[0])
    bad = {
        "frames": [topic, header],
        "header": [topic, b"{", samples],
        "topic": [b"pulses/smooth/", header, samples],
        "size": [topic, header, samples[:-8]],
    }
    with (
        Subscriber(node.output, "rough") as subscriber,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as producer,
    ):
        producer.linger, producer.rcvtimeo = 0, PATIENCE_S * 1000
        producer.connect(node.input)
        producer.recv()
        one_channel = structs.replace(numbered(0, 4), samples=np.zeros((4, 1, 8), np.complex64))
        for message in [*bad.values(), *map(encode_block, [one_channel, *good])]:
            producer.send_multipart(message)
        statuses = [report.status for report in reports_until(subscriber, PULSES)]
    assert statuses == ["ok", "skipped", "ok", "ok", "skipped"]
    for cause in bad:
        assert node.event("malformed message", cause=cause)["total"] == 1
    assert "1 channel" in node.event("block refused", cause="channels")["error"]


def test_lossless_waits_for_a_subscriber_and_sigterm_finishes_what_is_in_hand():
    with RunningNode("--lossless") as node:
        with Publisher(node.input) as publisher:
            for block in scene_blocks([100])[:6]:
                publisher.send(block)
        node.event("waiting for a subscriber")
        with Subscriber(node.output) as subscriber:
            reports = reports_until(subscriber, 256)
            stopped = node.stop(signal.SIGTERM)
            reports += reports_until(subscriber, 600)
    assert [(report.pulses, report.reason) for report in reports] == [(256, None)] * 2 + [(88, "unfinished")]
    assert stopped["pulses"] == {"received": 600, "processed": 512, "unfinished": 88}
    assert all(report.sent_ns and report.latency.compute_ms > 0 for report in reports[:2])
    assert all(report.latency.queue_ms >= 0 for report in reports)


def test_with_no_subscriber_a_node_carries_on_and_counts_and_ctrl_c_stops_it():
    with RunningNode() as node:
        with Publisher(node.input) as publisher:
            for block in scene_blocks([256]):
                publisher.send(block)
        node.event("CPI skipped", cause="unfinished")
        stopped = node.stop(signal.SIGINT)
    assert (stopped["reports"], stopped["undelivered"]) == ({"ok": 4, "skipped": 1}, {"no_subscriber": 5})


def test_a_signal_while_the_kernels_are_prepared_ends_it_cleanly():
    with RunningNode() as node:
        node.event("preparing kernels")
        node.process.terminate()
        assert node.wait() == 0


def test_an_endpoint_in_use_is_told_in_one_line(node):
    result = run("node", "--input", FREE_PORT, "--output", node.output)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert f"{node.output} is already in use" in result.stderr
