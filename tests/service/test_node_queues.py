"""The node's backlog, stream table and ledger, with no sockets and no clock."""

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from blocks import numbered
from structlog.testing import capture_logs

from streamstap.model.config import Config, CpiConfig
from streamstap.service.node.backlog import Backlog, job_bytes
from streamstap.service.node.ledger import FAULT_LINES, Ledger
from streamstap.service.node.limits import Limits
from streamstap.service.node.streams import StreamTable


def table(ledger=None, **limits):
    return StreamTable(Config(cpi=CpiConfig(pulses=16)), Limits(**limits), ledger or Ledger())


def jobs(stream, count, bins=1000):
    return table().push(numbered(0, 16 * count, stream=stream, bins=bins), 0.0)


def emptied(backlog):
    """Take every job, each costing time in proportion to its bytes."""
    cpis = []
    while job := backlog.take(0):
        backlog.done(job, 1e-9 * job_bytes(job))
        cpis.append(job.cpi)
    return cpis


def test_a_full_backlog_sheds_the_oldest_cpis_of_the_heaviest_stream_and_reports_each():
    heavy = jobs("heavy", 10)
    limit = int(3.5 * job_bytes(heavy[0]))
    backlog = Backlog(limit, lossless=False)
    for job in jobs("light", 3, bins=10) + heavy:
        backlog.put(job)
        assert backlog.nbytes <= limit
    cpis = emptied(backlog)
    assert [cpi.reason for cpi in cpis if cpi.stream == "light"] == [None] * 3
    assert [(cpi.first_pulse, cpi.reason) for cpi in cpis if cpi.stream == "heavy"] == [
        (16 * index, "overload" if index < 7 else None) for index in range(10)
    ]
    assert backlog.nbytes == 0


def test_a_light_stream_does_not_wait_behind_a_heavy_ones_queue():
    backlog = Backlog(1 << 30, lossless=False)
    for job in jobs("heavy", 5) + jobs("light", 5, bins=10):
        backlog.put(job)
    order = [cpi.stream for cpi in emptied(backlog)]
    assert order[-3:] == ["heavy"] * 3


def test_invented_streams_and_runs_share_one_turn():
    backlog, steady = Backlog(1 << 30, lossless=False), jobs("steady", 11)
    backlog.put(steady[0])
    emptied(backlog)
    streams = table()
    for index in range(30):
        for names in ({"stream": f"new{index}"}, {"stream": "restless", "run": str(index)}):
            backlog.put(*streams.push(numbered(0, 16, bins=1000, **names), 0.0))
    for job in steady[1:]:
        backlog.put(job)
    assert [cpi.stream for cpi in emptied(backlog)][:21].count("steady") == 10


def test_stale_cpis_are_shed_but_a_streams_newest_is_kept_far_longer():
    for now_s, lossless, searched in ((4.5, False, 2), (9.0, False, 1), (16.0, False, 0), (99.0, True, 6)):
        backlog = Backlog(1 << 30, 1.0, lossless=lossless, clock=lambda now_s=now_s: now_s)
        for index, job in enumerate(jobs("a", 6)):
            backlog.put(job._replace(arrived_s=index))
        assert [cpi.reason for cpi in emptied(backlog)] == ["overload"] * (6 - searched) + [None] * searched


def test_a_flood_of_names_displaces_its_own_streams_and_not_a_working_one():
    streams = table(streams=3)
    streams.push(numbered(0, 20, stream="working"), 0.0)
    for index in range(5):
        streams.push(numbered(0, 1, stream=f"flood{index}"), 2.0 * index)
    assert [stream.name for stream in streams.streams()] == ["working", "flood3", "flood4"]


def test_a_producer_whose_blocks_are_all_dropped_gets_a_fresh_start():
    streams = table()
    streams.push(numbered(0, 1600), 0.0)
    assert streams.push(numbered(0, 16), 300.0) + streams.sweep(301.0) == []
    assert [job.cpi.first_pulse for job in streams.push(numbered(16, 32), 301.0) + streams.sweep(303.0)] == [
        16
    ]


def test_a_few_new_pulses_do_not_keep_a_long_repeated_block():
    streams, long = table(), numbered(0, 1600)
    long.samples.flags.writeable = False
    streams.push(numbered(0, 1599), 0.0)
    (job,) = streams.push(long, 0.0)
    assert job.cpi.pieces[-1][:, 0, 0].tolist() == [1599]
    assert not np.shares_memory(job.cpi.pieces[-1], long.samples)


def test_a_cpi_larger_than_the_backlog_is_still_searched():
    backlog = Backlog(10_000, lossless=False)
    backlog.put(*jobs("a", 1))
    assert [cpi.reason for cpi in emptied(backlog)] == [None]


def test_a_lossless_backlog_holds_the_producer_instead():
    feed = jobs("a", 20)
    limit = 2 * job_bytes(feed[0])
    backlog, taken = Backlog(limit, lossless=True), []
    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: [backlog.put(job) for job in feed])
        while len(taken) < len(feed):
            taken.append((backlog.nbytes, backlog.take(60).cpi))
    assert max(nbytes for nbytes, _ in taken) <= limit
    assert [cpi for _, cpi in taken] == [job.cpi for job in feed]


def test_a_cpi_that_waited_behind_a_gap_is_dated_by_its_own_arrival():
    streams = table()
    assert streams.push(numbered(0, 8), 10.0) + streams.push(numbered(16, 32), 10.1) == []
    assert streams.sweep(10.5) == []
    released = [(job.cpi.reason, job.arrived_s) for job in streams.sweep(11.5)]
    assert released == [("gap", 11.5), (None, 10.1)]


def test_time_spent_holding_producers_back_is_not_their_silence():
    streams = table()
    streams.push(numbered(8, 16), 0.0)
    streams.paused(1000.0)
    assert streams.sweep(1000.5) == []


def test_an_idle_stream_is_reported_and_makes_way_for_one_that_was_refused():
    ledger = Ledger()
    streams = table(ledger, streams=1)
    streams.push(numbered(0, 8, stream="a"), 0.0)
    assert streams.push(numbered(0, 16, stream="b"), 0.1) == []
    assert [job.cpi.reason for job in streams.sweep(301.0)] == ["unfinished"]
    assert [job.cpi.stream for job in streams.push(numbered(0, 16, stream="b"), 302.0)] == ["b"]
    assert ledger.totals()["refused"] == {"streams": 1}
    assert ledger.totals()["pulses"] == {"received": 40, "refused": 16, "unfinished": 8}


def test_a_repeated_fault_is_always_counted_but_not_always_logged(monkeypatch):
    monkeypatch.setattr("streamstap.service.node.ledger.LINE_EVERY_S", 1e9)
    with capture_logs() as lines:
        ledger = Ledger()
        for cause in ["size"] * 100 + ["topic"]:
            ledger.fault("malformed message", "malformed", cause)
    assert [line["cause"] for line in lines] == ["size"] * FAULT_LINES + ["topic"]
    assert ledger.totals() == {"malformed": {"size": 100, "topic": 1}}


def test_a_lossless_backlog_takes_more_in_a_long_stall_but_only_its_spare(monkeypatch):
    monkeypatch.setattr("streamstap.service.node.backlog.STALL_S", 0.01)
    waiting = jobs("north", 6)
    size = job_bytes(waiting[0])
    backlog = Backlog(2 * size, lossless=True, spare_bytes=3 * size)
    for job in waiting[:5]:
        backlog.put(job)
    with ThreadPoolExecutor(1) as thread:
        last = thread.submit(backlog.put, waiting[5])
        assert not wait([last], 0.1).done
        assert backlog.nbytes == 5 * size
        assert len(emptied(backlog)) + (last.result(30) or len(emptied(backlog))) == 6
