"""Publisher and Subscriber over real connections."""

import gc
import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import zmq
from blocks import numbered
from locations import FIXTURES
from processes import FREE_PORT, PATIENCE_S

from streamstap import InputError, Publisher, Subscriber
from streamstap.io.wire.codec import decode_block
from streamstap.io.wire.endpoints import parse_endpoint
from streamstap.io.wire.inlet import Inlet

REPORT = json.loads((FIXTURES / "reports_v1.jsonl").read_text().splitlines()[0])


@pytest.fixture(params=["tcp", "ipc"])
def endpoint(request):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own are too long for a socket's path
        yield FREE_PORT if request.param == "tcp" else f"ipc://{folder}/socket"


@pytest.fixture
def inlet(endpoint):
    with closing(Inlet(endpoint, bind=True, queue_messages=1)) as inlet:
        yield inlet


def subscribe(inlet, publisher):
    inlet.subscribe(b"pulses/")
    while not publisher.wait(0.01):  # a bound socket greets a new peer only during a call
        assert inlet.receive(0) is None


def next_block(inlet):
    frames = inlet.receive(30_000)
    assert frames is not None, "a block was lost"
    return decode_block(frames)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says what a connection has yet to deliver")
@pytest.mark.parametrize("bins", [8, 300, 20_000])
def test_a_reader_that_is_late_and_behind_loses_neither_the_start_nor_the_end(inlet, bins):
    def send():
        with Publisher(inlet.endpoint) as publisher:
            for pulse in range(300):
                publisher.send(numbered(pulse, pulse + 1, bins=bins))

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send)
        inlet.subscribe(b"pulses/")
        assert [next_block(inlet).samples[0, 1, -1] for _ in range(300)] == [*range(300)]
        sending.result(PATIENCE_S)


def test_the_array_is_the_callers_again_once_send_returns(inlet):
    block = numbered(0, 1, bins=50_000)
    with Publisher(inlet.endpoint) as publisher:
        subscribe(inlet, publisher)
        for value in range(20):
            block.samples[:] = value
            publisher.send(block)
        assert all((next_block(inlet).samples == value).all() for value in range(20))


def test_received_samples_are_not_copied_and_need_no_garbage_collector(inlet):
    with Publisher(inlet.endpoint) as publisher:
        subscribe(inlet, publisher)
        publisher.send(numbered(0, 64, bins=512))
        frames = inlet.receive(30_000)
    gc.disable()
    try:
        block = decode_block(frames)
        assert np.shares_memory(block.samples, np.frombuffer(frames[2], np.uint8))
        frame = frames[2].obj
        del frames, block
        alone = object()
        assert sys.getrefcount(frame) == sys.getrefcount(alone)
    finally:
        gc.enable()


def test_a_publisher_that_may_drop_counts_what_it_drops(inlet):
    block = numbered(0, 1, bins=2**21)  # 32 MiB, so that the queue holds only four
    block.samples.flags.writeable = False
    with Publisher(inlet.endpoint, lossless=False) as publisher:
        subscribe(inlet, publisher)
        for _ in range(12):
            publisher.send(block)
        assert publisher.dropped_blocks > 0
        assert all(next_block(inlet).pulses == 1 for _ in range(12 - publisher.dropped_blocks))
    assert inlet.receive(0) is None


def test_waiting_for_a_node_that_has_not_subscribed_times_out(inlet):
    with Publisher(inlet.endpoint) as publisher:
        assert not publisher.wait(0.01)
        subscribe(inlet, publisher)
        assert publisher.wait(0, stream="north")
    with pytest.raises(InputError, match="closed"):
        publisher.send(numbered(0, 1))


def test_a_subscriber_takes_only_its_stream_and_counts_what_is_no_report():
    with (
        Subscriber("@" + FREE_PORT, stream="north") as subscriber,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as node,
    ):
        node.linger = 0
        node.connect(subscriber.endpoint)
        while not node.poll(10):
            assert subscriber.receive(0) is None
        for name, body in [("north2", REPORT | {"stream": "north2"}), ("north", []), ("north", REPORT)]:
            node.send_multipart([f"detections/{name}/".encode(), json.dumps(body).encode()])
        assert subscriber.receive(PATIENCE_S).stream == "north"
        assert subscriber.malformed == 1


def test_an_address_in_use_is_refused(inlet):
    with pytest.raises(InputError, match="already in use"):
        Publisher("@" + inlet.endpoint)


@pytest.mark.parametrize("text", ["", "5560", "127.0.0.1:5560", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:*"])
def test_what_cannot_be_connected_to_is_refused(text):
    with pytest.raises(InputError, match=r"tcp://HOST:PORT|name a host and a port"):
        parse_endpoint(text, bind=False)


def test_a_prefix_overrides_who_binds():
    assert parse_endpoint("@tcp://localhost:1", bind=False) == ("tcp://127.0.0.1:1", True)
    assert parse_endpoint(">ipc://a", bind=True) == ("ipc://a", False)
