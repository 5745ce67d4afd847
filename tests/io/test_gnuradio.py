"""The GNU Radio bridge, with imitated sinks and, on request, with real ones."""

import json
import os
import struct
import subprocess
import time
from contextlib import ExitStack, closing
from itertools import groupby, permutations

import numpy as np
import pytest
import zmq
from blocks import RADAR
from locations import CHECKOUT
from processes import FREE_PORT, PATIENCE_S, Running, run

from streamstap import Platform, PulseBlock
from streamstap.io.gnuradio.bridge import Bridge
from streamstap.io.gnuradio.cutter import Cutter, ItemFormat
from streamstap.io.wire.codec import decode_block
from streamstap.io.wire.inlet import Inlet
from streamstap.model.config import CpiConfig
from streamstap.model.errors import InputError

GNURADIO_PYTHON = os.environ.get("STREAMSTAP_GNURADIO_PYTHON")
BINS, PULSES = 50, 600
KEYS = ("prf_hz", "carrier_hz", "range_start_m", "range_spacing_m")
SETTINGS = [f"--set=file.range_bins={BINS}", *(f"--set=radar.{key}={getattr(RADAR, key)}" for key in KEYS)]
SHORTS = np.random.default_rng(0).integers(-999, 999, (PULSES, 3, BINS, 2), np.int16)
CUBE = SHORTS.astype(np.float32).view(np.complex64)[..., 0]
# An rx_time tag on item 1, as GNU Radio 3.10.5 sent it.
TIME_TAG = bytes.fromhex(
    "010000000000000002000772785f74696d650c000000020b0000000000000005043fe000000000000001"
)


def messages(items, length, *, tags=True):
    items = items.ravel()
    return [
        memoryview(
            (struct.pack("<HBQQ", 0x5FF0, 1, at, 0) if tags else b"") + items[at : at + length].tobytes()
        )
        for at in range(0, len(items), length)
    ]


def bridged(feeds, config=None, **form):
    form = ItemFormat(samples_per_pulse=BINS, **form)
    template = PulseBlock(samples=CUBE[:0], radar=RADAR, time_ns=7)
    bridge = Bridge([str(n) for n in range(len(feeds))], form, template, 64, config or CpiConfig())
    turns = sorted((n / len(feed), sink, n) for sink, feed in enumerate(feeds) for n in range(len(feed)))
    blocks = [block for _, sink, n in turns for block in bridge.push(sink, feeds[sink][n])]
    return bridge, blocks + bridge.finish()


def pulses_of(blocks, cube):
    for block in blocks:
        np.testing.assert_array_equal(
            block.samples, cube[block.first_pulse :][: block.pulses] if block.pulses else block.samples[:0]
        )
    return [block.first_pulse + n for block in blocks for n in range(block.pulses)]


@pytest.mark.parametrize("tags", [True, False])
@pytest.mark.parametrize("cube", [CUBE, SHORTS], ids=["complex", "short"])
def test_messages_may_end_anywhere_in_any_layout(cube, tags):
    for feeds, form in (
        ([messages(cube[:, n], 333 + 400 * n, tags=tags) for n in range(3)], {}),
        ([messages(cube.swapaxes(1, 2), 1001, tags=tags)], {"channels": 3}),
        ([messages(cube, 1001, tags=tags)], {"channels": 3, "by_pulse": True}),
    ):
        _, blocks = bridged(feeds, short=cube is SHORTS, **form)
        assert pulses_of(blocks, cube) == list(range(PULSES))
        assert [block.time_ns for block in blocks] == [7 + 500_000 * block.first_pulse for block in blocks]


def test_loss_and_a_late_start_cost_only_the_pulses_that_they_touch():
    feeds = [messages(CUBE[:, n], 120) for n in range(3)]
    del feeds[1][101], feeds[2][0]  # items 12120 to 12240, and 0 to 120
    bridge, blocks = bridged(feeds)
    assert set(range(PULSES)) - set(pulses_of(blocks, CUBE)) == {0, 1, 2, 242, 243, 244}
    assert bridge.unmatched_pulses == 6
    assert [each.counts["lost_items"] for each in bridge.cutters] == [0, 120, 0]
    assert [each.counts["dropped_bytes"] for each in bridge.cutters] == [0, 8 * 30, 8 * 30]


def test_a_restarted_flowgraph_begins_a_new_run():
    _, blocks = bridged([2 * messages(CUBE[:, n], 3200) for n in range(3)])
    first, second = dict.fromkeys(block.run for block in blocks)
    assert pulses_of([block for block in blocks if block.run == second], CUBE) == list(range(PULSES))
    assert pulses_of([block for block in blocks if block.run == first], CUBE)[:576] == list(range(576))


def test_tags_are_stepped_over_and_a_cut_header_is_counted():
    cutter = Cutter("a", ItemFormat(samples_per_pulse=BINS, skip_samples=2), 1)
    header = struct.pack("<HBQQ", 0x5FF0, 1, 0, 1) + TIME_TAG
    (cut,) = cutter.push(memoryview(header + bytes(16) + CUBE[0, 0].tobytes())).after
    np.testing.assert_array_equal(cut.samples, CUBE[:1, :1])
    assert not any(cutter.push(memoryview(header[:length])) for length in range(len(header)))
    assert (cutter.counts["time_tags"], cutter.counts["malformed_messages"]) == (1, len(header))


def vector_tag(element, values, dtype, source=b"\x01"):
    """A tag whose value is a uniform vector: its kind, element type, length, one byte of padding, data."""
    data = np.asarray(values).astype(dtype).tobytes()
    return bytes(8) + b"\x02\x00\x01k" + struct.pack(">BBIBx", 0x0A, element, len(values), 1) + data + source


@pytest.mark.parametrize("source", [b"\x01", b"\x02\x00\x05usrp1"], ids=["unnamed", "named"])
@pytest.mark.parametrize("values", [[1, 2], [0.1], [0, 0, 0, 0], [np.nan, 3.3, -7], [], np.arange(32) / 3])
@pytest.mark.parametrize(("real", "pair"), [(">f8", ">c16"), (">f4", ">c8")], ids=["3.8", "3.9"])
def test_float_vectors_in_tags_are_stepped_over_in_either_width(real, pair, values, source):
    floats = np.array(values, np.float32)
    for tags in (
        [vector_tag(8, floats, real, source)],
        [vector_tag(10, floats * (1 - 1j), pair, source)],
        [vector_tag(8, floats, real, source), vector_tag(9, floats, ">f8"), vector_tag(10, floats, pair)],
    ):
        for pulse in (CUBE[:1, :1], np.zeros_like(CUBE[:1, :1])):
            message = struct.pack("<HBQQ", 0x5FF0, 1, 0, len(tags)) + b"".join(tags) + pulse.tobytes()
            (cut,) = Cutter("a", ItemFormat(samples_per_pulse=BINS), 1).push(memoryview(message)).after
            np.testing.assert_array_equal(cut.samples, pulse)


@pytest.mark.parametrize("version", [1, 2])
def test_a_first_header_that_cannot_be_read_is_not_taken_for_samples(version):
    feed = messages(CUBE.swapaxes(1, 2), 3 * BINS)
    # The header's length is a whole number of items, so nothing else gives it away.
    feed[0] = memoryview(struct.pack("<HBQQ", 0x5FF0, version, 0, 1) + b"\xee" * 13 + CUBE[0].tobytes())
    bridge, blocks = bridged([feed], channels=3)
    assert pulses_of(blocks, CUBE) == list(range(1, PULSES))
    assert bridge.cutters[0].counts["malformed_messages"] == 1


OLD = CUBE[::-1] + 5000


def turns(cube, order, start=0, stop=PULSES):
    """Return (sink, message) for these pulses, ten to a message, with the sinks taking turns."""
    feeds = {sink: messages(cube[:, sink], 10 * BINS) for sink in order}
    return [(sink, feeds[sink][n]) for n in range(start // 10, stop // 10) for sink in order]


def runs_of(*parts, template=None):
    """Play lists of turns, 5 ms apart, and pauses in seconds. Return the blocks of each run."""
    now_s, blocks = 0.0, []
    template = template or PulseBlock(samples=CUBE[:0], radar=RADAR, time_ns=7)
    bridge = Bridge(list("abc"), ItemFormat(samples_per_pulse=BINS), template, 10, CpiConfig(), lambda: now_s)
    for part in parts:
        if isinstance(part, float):
            now_s += part
            blocks += [block for sink in range(3) for block in bridge.flush(sink)]
            continue
        for sink, message in part:
            now_s += 0.005 / 3
            blocks += bridge.push(sink, message)
    return [list(run) for _, run in groupby(blocks + bridge.finish(), lambda block: block.run)]


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
@pytest.mark.parametrize("in_turns", [True, False], ids=["in turns", "one by one"])
@pytest.mark.parametrize("restarts", [1, 2])
def test_a_sink_that_was_absent_before_a_restart_joins_only_the_new_run(order, in_turns, restarts):
    new = turns(CUBE, order) if in_turns else [turn for sink in order for turn in turns(CUBE, [sink])]
    (blocks,) = runs_of(*restarts * [turns(OLD, [0, 1]), 3.0], new)
    assert pulses_of(blocks, CUBE) == list(range(PULSES))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)], ids=str)
@pytest.mark.parametrize("back_at", [0, 200], ids=["behind its old offset", "beyond it"])
def test_a_sink_that_left_during_a_run_joins_only_the_new_one(order, back_at):
    before = turns(OLD, order, stop=100), turns(OLD, [0, 1], start=100), 3.0
    old, new = runs_of(*before, turns(CUBE, order, start=back_at))
    assert (pulses_of(old, OLD), pulses_of(new, CUBE)) == (list(range(100)), list(range(back_at, PULSES)))


def test_a_sink_that_missed_a_whole_run_is_not_joined_with_it():
    every = [2, 0, 1]
    old, new = runs_of(turns(OLD, every), 3.0, turns(-OLD, [0, 1]), 3.0, turns(CUBE, every))
    assert pulses_of(old, OLD) == pulses_of(new, CUBE) == list(range(PULSES))


def test_a_sink_whose_restart_cannot_be_seen_is_taken_back_once_it_keeps_level():
    before = turns(OLD, [0, 1, 2], stop=50), 3.0, turns(CUBE, [2], 100, 110)
    _, new = runs_of(*before, turns(CUBE, [0, 1], stop=110), 1.5, turns(CUBE, [0, 1, 2], start=110))
    assert pulses_of(new, CUBE) == list(range(110, PULSES))


def test_a_sink_that_starts_late_in_the_same_run_loses_nothing():
    (blocks,) = runs_of(turns(CUBE, [0, 1], stop=300), 3.0, turns(CUBE, [2]), turns(CUBE, [0, 1], start=300))
    assert pulses_of(blocks, CUBE) == list(range(PULSES))


def test_messages_that_nearly_fill_the_joiner_are_not_lost_while_the_sinks_are_placed():
    feeds = [messages(CUBE[:, n], 150 * BINS) for n in range(3)]
    _, blocks = bridged(feeds, CpiConfig(join_pulses=200))
    assert pulses_of(blocks, CUBE) == list(range(PULSES))


def test_time_and_the_platform_go_on_through_a_restart():
    platform = Platform(position_ecef_m=(6_385_137, 0, 0), velocity_ecef_mps=(0, 0, 110), look="right")
    template = PulseBlock(samples=CUBE[:0], radar=RADAR, time_ns=7, platform=platform)
    _, new = runs_of(turns(OLD, range(3)), 60.0, turns(CUBE, range(3)), template=template)
    flown_s = 60 + PULSES / RADAR.prf_hz
    assert new[0].time_ns / 1e9 == pytest.approx(flown_s, abs=0.02)
    assert new[0].platform.position_ecef_m[2] == pytest.approx(110 * new[0].time_ns / 1e9, abs=0.01)


def test_a_vector_length_that_was_left_out_is_named():
    feed = [memoryview(struct.pack("<HBQQ", 0x5FF0, 1, at, 0) + bytes(240)) for at in (0, 10)]
    with pytest.raises(InputError, match=r"items of 24 bytes.*--vlen"):
        bridged([feed], channels=3)


def test_one_channel_alone_is_refused_with_the_ways_out():
    result = run("gnuradio", "ipc://unused", *SETTINGS)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "--interleaved" in result.stderr


def start_bridge(stack, sinks, *options):
    node = stack.enter_context(closing(Inlet(FREE_PORT, bind=True, queue_messages=1000)))
    node.subscribe(b"pulses/")
    arguments = [*sinks, *SETTINGS, "--output", node.endpoint, "--pulses", PULSES, *options]
    bridge = stack.enter_context(Running("gnuradio", *arguments))
    blocks = []
    while not any(event.get("event") == "listening to a sink" for event in bridge.events):
        assert bridge.process.poll() is None, bridge.events
        if frames := node.receive(20):  # a SUB socket subscribes only while it is being read
            blocks.append(decode_block(frames))
    return node, bridge, blocks


def check_all_arrive(node, bridge, blocks, cube):
    while not blocks or not blocks[-1].last:
        if frames := node.receive(1000):
            blocks.append(decode_block(frames))
        else:
            assert bridge.process.poll() in (None, 0), bridge.events
    assert pulses_of(blocks, cube) == list(range(PULSES))
    assert bridge.wait() == 0
    stopped = bridge.event("stopped")
    assert (stopped["sent_pulses"], stopped["unmatched_pulses"]) == (PULSES, 0)
    return stopped


def test_the_command_takes_each_channel_under_its_own_key_from_one_socket():
    with ExitStack() as stack:
        sink = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.XPUB))
        sink.linger, sink.rcvtimeo = 0, 1000 * PATIENCE_S
        sink.bind(FREE_PORT)
        keys = ["c1", "c10", "c2"]
        started = start_bridge(stack, 3 * [sink.last_endpoint.decode()], *(f"--sink-key={k}" for k in keys))
        assert {sink.recv()[1:].decode() for _ in keys} == set(keys)
        for channel, key in enumerate(keys):
            for message in messages(CUBE[:, channel], 777):
                sink.send_multipart([key.encode(), message])
        check_all_arrive(*started, CUBE)


@pytest.mark.skipif(not GNURADIO_PYTHON, reason="set STREAMSTAP_GNURADIO_PYTHON to try real GNU Radio")
@pytest.mark.parametrize("tags", [True, False], ids=["tags", "bare"])
@pytest.mark.parametrize(
    ("socket", "key", "interleaved", "kind", "vlen"),
    [
        ("pub", "", False, "complex", 1),
        ("pub", "radar", True, "complex", 3),
        ("pub", "radar", False, "short", 2),
        ("push", "", False, "complex", 1),
        ("push", "", True, "complex", 1),
        ("push", "", False, "short", 1),
    ],
)
def test_real_sinks_deliver_the_cube_exactly(tmp_path, socket, key, interleaved, kind, vlen, tags):
    cube = SHORTS if kind == "short" else CUBE
    np.save(tmp_path / "cube.npy", cube)
    case = {"socket": socket, "key": key, "interleaved": interleaved, "vlen": vlen, "tags": tags}
    command = [
        GNURADIO_PYTHON,
        CHECKOUT / "tests" / "support" / "flowgraph.py",
        tmp_path / "cube.npy",
        json.dumps(case),
    ]
    with ExitStack() as stack:
        graph = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        stack.callback(graph.kill)
        options = [
            "--socket",
            socket,
            "--type",
            kind,
            "--vlen",
            vlen,
            "--interleaved",
            3 if interleaved else 1,
        ]
        options += ["--sink-key", key] if key and tags else []
        started = start_bridge(stack, json.loads(graph.stdout.readline()), *options)
        if socket == "pub":
            time.sleep(1)  # GNU Radio's PUB sink gives no sign that a subscriber has come
        os.write(graph.stdin.fileno(), b"\n")
        assert {sink["tags"] for sink in check_all_arrive(*started, cube)["sinks"]} == {tags}
