"""The GNU Radio bridge, with imitated sinks and, on request, with real ones."""

import json
import os
import struct
import subprocess
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq
from blocks import RADAR
from locations import CHECKOUT
from processes import FREE_PORT, PATIENCE_S, Running, run

from streamstap import PulseBlock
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
    (cut,) = cutter.push(memoryview(header + bytes(16) + CUBE[0, 0].tobytes()))
    np.testing.assert_array_equal(cut.samples, CUBE[:1, :1])
    assert not any(cutter.push(memoryview(header[:length])) for length in range(len(header)))
    assert (cutter.counts["time_tags"], cutter.counts["malformed_messages"]) == (1, len(header))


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
