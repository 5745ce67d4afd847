"""A real node under feed faults, overload, limits and restarts, watched through its metrics."""

import subprocess
import time
from itertools import count, pairwise

import numpy as np
import pytest
from blocks import RADAR, numbered
from msgspec import structs
from processes import FREE_PORT, PATIENCE_S, Running, RunningNode, reports_until, run
from scene_runs import scene

from streamstap import Publisher, PulseBlock, Subscriber
from streamstap.evaluation.scoring import match
from streamstap.evaluation.simulator import Simulator
from streamstap.evaluation.simulator.scene import Emitter
from streamstap.io.wire.codec import decode_report_line
from streamstap.service.node.ledger import FAULT_LINES, LINE_EVERY_S

WATCHED = ("--metrics", 0)


def noise(first, stop, *, bins=32, channels=3, radar=RADAR, **fields):
    samples = np.random.default_rng(first).standard_normal((stop - first, channels, bins, 2), np.float32)
    return PulseBlock(samples=samples.view(np.complex64)[..., 0], radar=radar, first_pulse=first, **fields)


def spoiled(block, where, value):
    block.samples[where] = value
    return block


def balanced(metrics):
    dropped = sum(value for key, value in metrics.items() if key[0] == "pulses_dropped_total")
    fates = metrics["pulses_processed_total",] + dropped + metrics["pulses_pending",]
    return metrics["pulses_received_total",] == fates


@pytest.fixture(scope="module")
def node():
    limits = ("--max-memory-mib", 256, "--set=detector.max_detections=2")
    with RunningNode("--lossless", "--set=cpi.pulses=32", *WATCHED, *limits) as node:
        yield node
        assert "errors" not in node.stop()


def damaged(where, value):
    return [noise(0, 32), spoiled(noise(32, 64), where, value), noise(64, 96)]


def crowded():
    block = noise(32, 64, bins=64)
    for index, range_bin in enumerate((8, 24, 40, 56)):
        tone = 10 * np.exp(2j * np.pi * (3 + 7 * index) * np.arange(32) / 32)
        block.samples[:, :, range_bin] += tone[:, None] * np.exp(1j * (index + 1) * np.arange(3))
    return [noise(0, 32, bins=64), block]


SLOWER = structs.replace(RADAR, prf_hz=1000.0)
DROPPED, FEED, SKIPPED = "pulses_dropped_total", "feed_events_total", "reports_skipped_total"
# Name: the blocks, the reason in each report, and the counters that must rise by so much.
FAULTS = {
    "lost": ([noise(0, 40), noise(48, 96)], [None, "gap", None], {(DROPPED, "gap"): 24}),
    "repeated": ([noise(0, 32), noise(16, 32), noise(32, 64)], [None] * 2, {(DROPPED, "repeated"): 16}),
    "reordered": ([noise(16, 32), noise(0, 16), noise(32, 64)], [None] * 2, {(FEED, "reordered"): 1}),
    "too late": (
        [noise(0, 16), noise(32, 96), noise(16, 32), noise(96, 128)],
        ["gap", None, None, None],
        {(DROPPED, "late"): 16},
    ),
    "restart": ([noise(0, 40), noise(0, 32, run="b")], [None, "unfinished", None], {(FEED, "restart"): 1}),
    "shape": (
        [noise(0, 40), noise(40, 96, bins=48, channels=4)],
        [None, "layout_change", None],
        {(FEED, "layout_change"): 1, (DROPPED, "layout_change"): 32},
    ),
    "PRF": ([noise(0, 32), noise(32, 64, radar=SLOWER)], [None] * 2, {(FEED, "layout_change"): 1}),
    "two producers": (
        [noise(first, first + 32, run=run) for first in range(0, 128, 32) for run in "ab"],
        [None] * 5,
        {(FEED, "two_producers"): 1, (DROPPED, "old_run"): 96},
    ),
    "late join": ([noise(1000, 1056)], ["late_join", None], {(DROPPED, "late_join"): 24}),
    "ends": ([noise(0, 40)], [None, "unfinished"], {(FEED, "ended"): 1, (DROPPED, "unfinished"): 8}),
    "NaN": (
        damaged((3, 1, 7), np.nan),
        [None, "non_finite_samples", None],
        {(SKIPPED, "non_finite_samples"): 1},
    ),
    "huge": (damaged((3, 1, 7), 1e30), [None, "huge_samples", None], {(DROPPED, "huge_samples"): 32}),
    "zero": (damaged(np.s_[:], 0), [None, "zero_samples", None], {(DROPPED, "zero_samples"): 32}),
    "dead": (
        damaged(np.s_[:, 1], 0),
        [None, "dead_channel", None],
        {("reports_partial_total", "dead_channel"): 1},
    ),
    "crowded": (
        crowded(),
        [None, "too_many_detections"],
        {("reports_partial_total", "too_many_detections"): 1},
    ),
    "too large": (
        [noise(0, 1, bins=200_000), noise(0, 32)],
        [None],
        {("blocks_refused_total", "memory"): 1, (DROPPED, "refused"): 1},
    ),
}


def settled(metrics):
    return balanced(metrics) and not metrics["pulses_pending",]


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_has_its_outcome_and_its_counter(node, name):
    blocks, reasons, rises = FAULTS[name]
    before = node.metrics(settled)
    with Subscriber(node.output, name) as subscriber, Publisher(node.input) as publisher:
        for block in blocks:
            publisher.send(structs.replace(block, stream=name, last=block is blocks[-1]))
        assert [subscriber.receive(PATIENCE_S).reason for _ in reasons] == reasons
    reports = sum(value for key, value in before.items() if key[0] == "reports_total") + len(reasons)
    after = node.metrics(
        lambda now: settled(now) and sum(now[key] for key in now if key[0] == "reports_total") == reports
    )
    assert {key: after[key] - before[key] for key in rises} == rises
    sent = after["pulses_received_total",] - before["pulses_received_total",]
    assert sent == sum(block.pulses for block in blocks)


def test_a_warning_and_the_loss_show_in_the_metrics(node):
    jammed = scene("calm", range_bins=64, movers=0, jammers=(Emitter(azimuth_rad=0.0),))
    with Subscriber(node.output, "jammed") as subscriber, Publisher(node.input) as publisher:
        publisher.send(structs.replace(Simulator(jammed, 0).block(32), stream="jammed", last=True))
        report = subscriber.receive(PATIENCE_S)
    metrics = node.metrics(lambda now: ("sinr_loss_db", "jammed") in now)
    assert metrics["sinr_loss_db", "jammed"] == report.sensitivity.loss_db > 10
    assert [
        value for key, value in metrics.items() if {"warning", "jammed", "jammer_not_cancelled"} == set(key)
    ] == [1]
    assert metrics["reports_warned_total", "jammer_not_cancelled"] >= 1


def test_metrics_describe_a_stream_whose_name_stays_text(node):
    name = 'a"} 1\nforged{x="\\ü'
    with Subscriber(node.output, name) as subscriber, Publisher(node.input) as publisher:
        publisher.send(noise(0, 64, stream=name, last=True))
        clutter = reports_until(subscriber, 64)[-1].clutter
    metrics = node.metrics(lambda now: settled(now) and now["stream_reports_total", "ok", name] == 2)
    assert {key: metrics[key, name] for key in clutter.__struct_fields__} == structs.asdict(clutter)
    assert not any(key[0] == "forged" for key in metrics)
    searched = metrics["pulses_processed_total",] / 32
    assert metrics["latency_seconds_count", "total"] == searched
    assert (node.get("/health"), node.get("/other")[0]) == ((200, "ok\n"), 404)
    assert node.event("ready")["metrics"].startswith("http://127.0.0.1:")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--metrics", "http"], "PORT or HOST:PORT"),
        (["--metrics", "70000"], "PORT or HOST:PORT"),
        (["--max-wait-s", "nan"], "above 0"),
        (["--metrics", "taken"], "cannot serve metrics"),
    ],
)
def test_a_wrong_option_is_told_in_one_line(node, options, words):
    port = node.event("ready")["metrics"].rpartition(":")[2]
    result = run(
        "node", "--input", FREE_PORT, "--output", FREE_PORT, *(port if x == "taken" else x for x in options)
    )
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert words in result.stderr


@pytest.mark.slow
def test_streams_are_limited_and_evicted_and_so_are_their_labels_and_log_lines():
    with (
        RunningNode(*WATCHED, "--max-streams", 2, "--max-idle-s", 2) as node,
        Publisher(node.input) as publisher,
    ):
        started_s = time.monotonic()
        for index in range(50):
            publisher.send(numbered(0, 8, stream=f"s{index}"))
        metrics = node.metrics(lambda now: now["pulses_received_total",] == 400 and balanced(now))
        assert sum(key[0] == "stream_pulses_total" for key in metrics) <= 2
        assert "--max-streams" in node.event("block refused", cause="streams")["error"]
        node.event("stream went quiet")
        metrics = node.metrics(lambda now: settled(now) and not now["streams",])
        assert metrics["reserved_bytes",] == 0 < metrics["stream_events_total", "idle"]
        assert not any(key[0] == "stream_pulses_total" for key in metrics)
        stopped = node.stop()
    assert stopped["refused"]["streams"] + stopped["streams"]["opened"] == 50
    lines = sum(event["event"] == "block refused" for event in node.events)
    assert lines <= FAULT_LINES + (time.monotonic() - started_s) / LINE_EVERY_S


def test_overload_drops_stale_cpis_of_the_heavy_stream_alone_and_passes():
    # Each block of the heavy stream makes 16 overlapping CPIs, and each is refitted: far beyond capacity.
    costly = ("--set=cpi.pulses=64", "--set=cpi.overlap_pulses=60", "--set=clutter.refit_cpis=1")
    heavy, light, reports = noise(0, 64, bins=1024, stream="heavy"), noise(0, 64, stream="light"), []
    with (
        RunningNode(*WATCHED, *costly, "--max-wait-s", 0.25, "--max-memory-mib", 256) as node,
        Subscriber(node.output) as subscriber,
        Publisher(node.input) as publisher,
    ):
        for probe in count():  # until the subscription has arrived
            publisher.send(noise(0, 1, stream="probe", run=str(probe), last=True))
            if subscriber.receive(0.1):
                break

        def exchange(block, stop):
            publisher.send(block)
            while True:
                reports.append(report := subscriber.receive(PATIENCE_S))
                if (report.stream, report.first_pulse + report.pulses) == (block.stream, stop):
                    return report

        exchange(light, 64)
        for step in range(20):
            publisher.send(structs.replace(heavy, first_pulse=64 * step))
            first = 64 + 4 * step
            assert exchange(noise(first, first + 4, stream="light"), first + 4).status == "ok"
            assert node.metrics()["backlog_bytes",] <= 64 << 20
        exchange(structs.replace(heavy, first_pulse=1280), 1344)
        for first in range(1344, 1356, 4):
            assert exchange(noise(first, first + 4, bins=1024, stream="heavy"), first + 4).status == "ok"
        assert node.metrics(settled)[DROPPED, "overload"] > 0
    reports = [report for report in reports if report.stream == "heavy"]
    assert [report.first_pulse for report in reports] == [*range(0, 1356 - 63, 4)]
    assert {report.reason for report in reports} == {None, "overload"}
    assert max(report.latency.queue_ms for report in reports if report.status == "ok") < 10 * 250 + 500


@pytest.mark.slow
def test_a_subscriber_that_never_reads_is_counted_and_costs_the_others_nothing():
    name, total = "n" * 250, 0
    with (
        RunningNode(*WATCHED, "--set=cpi.pulses=16") as node,
        Subscriber(node.output) as deaf,
        Subscriber(node.output) as keen,
        Publisher(node.input) as publisher,
    ):

        def send():
            """A run of one pulse is one cheap report."""
            nonlocal total
            publisher.send(numbered(0, 1, stream=name, run=f"{total:0250}", last=True))
            total += 1

        for subscriber in (deaf, keen):
            while not subscriber.receive(0.1):
                send()
        heard, overflowed = [], False
        while not overflowed:
            overflowed = node.metrics()["subscriber_events_total", "overflow"] > 0
            assert total < 100_000
            for _ in range(1000):
                send()
            while not heard or heard[-1] < total - 1:
                heard.append(int(keen.receive(PATIENCE_S).run))
    assert heard == [*range(heard[0], total)]


@pytest.mark.slow
def test_each_process_can_be_killed_and_restarted_and_detection_is_back_in_two_cpis(tmp_path):
    truth = Simulator(scene("open"), 0)

    def start(role):
        if role == "node":
            return RunningNode(input=input, output=output)
        if role == "producer":
            return Running("simulate", "--scene", "open", "--output", input)
        return Running("listen", "--input", output, stdout=subprocess.PIPE)

    def heard():
        return decode_report_line(running["subscriber"].process.stdout.readline())

    # Socket files, because a free port could be taken by another test while the node is down.
    input, output = (f"ipc://{tmp_path.parent}/{name}" for name in ("in", "out"))
    running = {role: start(role) for role in ("subscriber", "producer", "node")}
    try:
        heard()
        for victims in (["node"], ["producer"], ["subscriber"], ["node", "subscriber", "producer"]):
            for role in victims:
                running[role].__exit__()
            killed_ns = time.time_ns()
            running.update({role: start(role) for role in reversed(victims)})
            if "node" in victims:
                running["node"].event("ready")
                killed_ns = time.time_ns()
            while ((report := heard()).sent_ns or 0) < killed_ns:
                pass
            reports = [report, heard(), heard(), heard()]
            assert all(a.first_pulse < b.first_pulse for a, b in pairwise(reports[1:]))
            # A loaded machine may shed a CPI, which is no fault of the restart.
            for report in (each for each in reports[2:] if each.reason != "overload"):
                assert match(report, truth.truth(report.first_pulse, report.pulses)).score.pd >= 0.85
    finally:
        for each in running.values():
            each.__exit__()


def test_a_lossless_node_loses_nothing_though_its_backlog_fills_before_anyone_subscribes():
    block, cpis = noise(0, 32, bins=256), 100
    with (
        RunningNode(
            "--lossless", *WATCHED, "--set=cpi.pulses=32", "--max-memory-mib", 16, "--max-wait-s", 1e-3
        ) as node,
        Publisher(node.input) as publisher,
    ):
        for index in range(cpis):
            publisher.send(structs.replace(block, first_pulse=32 * index))
        full = node.metrics(lambda now: now["backlog_bytes",] + block.samples.nbytes > 2 << 20)
        assert full["pulses_received_total",] < 32 * cpis
        assert node.get("/health")[0] == 200
        with Subscriber(node.output) as subscriber:
            assert [report.status for report in reports_until(subscriber, 32 * cpis)] == ["ok"] * cpis
