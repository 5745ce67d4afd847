"""One stream from several producers."""

import numpy as np
import pytest
from blocks import RADAR, numbered, on_a_straight_track
from msgspec import structs
from processes import RunningNode, reports_until

from streamstap import Config, Processor, Publisher, Subscriber
from streamstap.evaluation.simulator import Simulator
from streamstap.evaluation.simulator.files import load_scene
from streamstap.ingest.assembly import Assembler
from streamstap.io.wire.codec import MessageError, decode_block, encode_block
from streamstap.model.config import CpiConfig
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.stream import Stream


def part(channel, first, stop, **fields):
    block = numbered(first, stop, **fields)
    return structs.replace(block, samples=block.samples + np.array([[0], [1j]])).select([channel])


def outcomes(blocks, *, finish=True, **config):
    """Return (first pulse, reason) of each CPI, checking the samples and the accounts at every step."""
    assembler, cpis = Assembler(CpiConfig(pulses=16, **config)), []
    counters = assembler.counters
    for block in [*blocks, *[None] * finish]:
        cpis += assembler.finish() if block is None else assembler.push(block)
        assert counters.received == counters.assembled + counters.dropped + assembler.pending_pulses
    for cpi in cpis:
        if cpi.pieces:
            expected = np.arange(cpi.first_pulse, cpi.first_pulse + 16)[:, None] + np.array([0, 1j])
            np.testing.assert_array_equal(np.concatenate(cpi.pieces)[..., 0], expected)
    assert not finish or assembler.pending_pulses == assembler.joiner.pending_bytes == 0
    return [(cpi.first_pulse, cpi.reason) for cpi in cpis], assembler


def test_a_block_lost_on_one_channel_costs_one_cpi_and_is_late_afterwards():
    blocks = [part(c, n, n + 8) for n in range(0, 64, 8) for c in (0, 1) if (c, n) != (1, 16)]
    found, assembler = outcomes([*blocks, part(1, 16, 24), part(0, 0, 8)], finish=False)
    assert found == [(0, None), (16, "missing_channel"), (32, None), (48, None)]
    assert (assembler.counters.missing_channel, assembler.counters.late, assembler.counters.repeated) == (
        16,
        8,
        8,
    )


def test_the_wait_for_an_absent_channel_is_bounded_in_pulses_and_in_bytes():
    found, assembler = outcomes([part(0, n, n + 8) for n in range(0, 96, 8)], finish=False, join_pulses=32)
    assert found == [(n, "missing_channel") for n in range(0, 64, 16)]
    found, assembler = outcomes(
        [part(0, n, n + 8, bins=4096) for n in range(0, 96, 8)], finish=False, join_mib=1
    )
    assert len(found) == 4
    assert assembler.joiner.pending_bytes <= 1 << 20


def test_channels_that_disagree_are_not_joined():
    other = structs.replace(RADAR, prf_hz=1000.0)
    assert outcomes([part(0, 0, 16), part(1, 0, 16, radar=other)])[0] == [(0, "missing_channel")]


def test_a_producer_that_keeps_the_count_may_come_back_under_a_new_run():
    blocks = [part(0, 0, 48, run="a"), part(1, 0, 16, run="b"), part(1, 32, 48, run="c")]
    assert outcomes(blocks)[0] == [(0, None), (16, "missing_channel"), (32, None)]


def test_pulses_from_before_and_after_a_restart_are_never_joined():
    blocks = [
        part(0, 0, 16, run="a"),
        part(1, 0, 16, run="b"),
        part(0, 0, 32, run="c"),
        part(1, 16, 32, run="b"),
    ]
    found, assembler = outcomes([*blocks, part(1, 0, 16, run="d")])
    assert found == [(0, None), (0, None), (16, "missing_channel")]
    assert assembler.counters.old_run == 16


@pytest.mark.parametrize("seed", range(40))
def test_every_pulse_has_one_fate_whatever_the_producers_do(seed):
    rng, blocks = np.random.default_rng(seed), []
    for step in range(120):
        first = max(0, 3 * (step % 70) + int(rng.integers(-20, 20)))
        channel, run = int(rng.integers(2)), str(step // 70 + (rng.random() < 0.01))
        blocks.append(part(channel, first, first + int(rng.integers(30)), run=run, last=rng.random() < 0.01))
    config = {"join_pulses": 40, "overlap_pulses": 8 * (seed % 2)}
    outcomes(blocks, **config)
    ledger = Ledger()
    stream = Stream("radar", Config(cpi=CpiConfig(pulses=16, **config)), ledger)
    jobs = [job for block in blocks for job in stream.push(block, 0.0)[0]]
    jobs += stream.jobs(stream.assembler.finish(), 0.0)
    fates = ledger.totals()["pulses"]
    assert fates.pop("received") == sum(fates.values()) + sum(job.new_pulses for job in jobs)


def test_only_two_producers_of_one_channel_are_rivals():
    ledger = Ledger()
    stream = Stream("radar", Config(cpi=CpiConfig(pulses=16)), ledger)
    for channel, run in ((0, "a"), (1, "b"), (0, "c")):
        stream.push(part(channel, 0, 16, run=run), 0.0)
    stream.push(part(1, 16, 160, run="b"), 0.0)
    assert ledger.totals()["feed"] == {"restart": 1}
    stream.push(part(0, 16, 160, run="a"), 0.0)
    assert ledger.totals()["feed"]["two_producers"] == 1


@pytest.mark.parametrize(
    ("good", "bad"), [(b'"channel_subset"', b""), (b":[1]", b":[2]"), (b":[1]", b":[0,1]"), (b"total_", b"x")]
)
def test_a_subset_that_is_described_wrongly_is_refused(good, bad):
    topic, header, samples = encode_block(part(1, 0, 4))
    assert decode_block([topic, header, samples]).channel_indices == (1,)
    with pytest.raises(MessageError, match="channel"):
        decode_block([topic, header.replace(good, bad), samples])


def test_processor_and_node_report_what_the_unsplit_stream_gives():
    def cut(length, run):
        simulator = Simulator(load_scene("demo"), 0, stream="split", run=run)
        return on_a_straight_track(
            [simulator.block(min(length, 800 - n), last=n + length >= 800) for n in range(0, 800, length)]
        )

    def findings(reports):
        return [(r.run, r.first_pulse, r.pulses, r.status, r.reason, r.radar, r.detections) for r in reports]

    def processed(blocks):
        processor = Processor(Config())
        return [report for block in blocks for report in processor.process(block)]

    expected = processed(cut(64, "a"))
    assert [bool(report.detections) for report in expected] == [True, True, True, False]
    parts = [block.select([2, 1]) for block in cut(100, "b")] + [block.select([0]) for block in cut(37, "a")]
    parts.sort(key=lambda block: block.first_pulse)
    joined = processed(parts)
    assert findings(joined) == findings(expected)
    assert all(abs(a.time_ns - b.time_ns) <= 2 for a, b in zip(joined, expected, strict=True))
    with RunningNode("--lossless") as node, Subscriber(node.output, "split") as subscriber:
        with Publisher(node.input) as one, Publisher(node.input) as two:
            assert one.wait()
            assert two.wait()
            for block in parts:
                (one if block.run == "a" else two).send(block)
            assert findings(reports_until(subscriber, 800)) == findings(expected)
        stopped = node.stop()
    assert stopped["pulses"] == {"received": 800, "processed": 768, "unfinished": 32}
    assert not {"two_producers", "restart", "reordered"} & set(stopped["feed"])
