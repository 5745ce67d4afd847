"""What sockets lose is counted, and a wrong peer is named and dialled again. The peers are plain ZeroMQ."""

import json
import socket
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
import structlog
import zmq
from blocks import RADAR, numbered
from locations import FIXTURES
from msgspec import to_builtins
from processes import FREE_PORT, PATIENCE_S, Running, run

from streamstap import InputError, Publisher, Subscriber
from streamstap.io.wire import endpoints
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.outlet import Outlet

REPORT = (FIXTURES / "reports_v1.jsonl").read_bytes().splitlines()[0]
TOPIC = f"detections/{json.loads(REPORT)['stream']}/".encode()
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how a connection ended")


@pytest.fixture(params=["tcp", "ipc"])
def endpoint(request):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own are too long for a socket's path
        yield FREE_PORT if request.param == "tcp" else f"ipc://{folder}/socket"


@pytest.fixture
def plain():
    """Make sockets with a context each, so that closing one ends its connections at once."""
    contexts = []

    def make(kind, **options):
        contexts.append(zmq.Context())
        made = contexts[-1].socket(kind)
        for name, value in {"linger": 0, "rcvtimeo": 10_000, **options}.items():
            setattr(made, name, value)
        return made

    yield make
    for context in contexts:
        context.destroy()


@pytest.fixture(autouse=True)
def log_of_a_users_program():
    structlog.reset_defaults()


def until(condition, step=lambda: time.sleep(0.005)):
    deadline_s = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline_s
        step()


def hang_up(peer):
    peer.close()
    peer.context.term()


def drain(reader):
    count = 0
    while reader.poll(300):
        count += bool(reader.recv_multipart())
    return count


@pytest.mark.parametrize("binds", [True, False], ids=["node binds", "producer binds"])
def test_a_full_lossless_inlet_gets_all_that_a_producer_sent_before_it_hung_up(endpoint, binds, plain):
    producer = plain(zmq.XPUB, linger=-1, xpub_nodrop=True)
    if not binds:
        endpoint = producer.bind(endpoint).addr
    with closing(Inlet(endpoint, bind=binds, queue_messages=2, prefixes=[b""], lossless=True)) as inlet:
        if binds:
            producer.connect(inlet.endpoint)
        until(lambda: producer.poll(5), lambda: inlet.receive(0))
        for number in range(20):
            producer.send(bytes([number]) * 3000)
        hang_up(producer)
        assert not inlet.wait_for_any([], 50)  # time for libzmq to see the hang-up while it is full
        assert [inlet.receive(1000)[0][0] for _ in range(20)] == [*range(20)]


def test_a_producer_that_has_closed_is_not_probed_into_a_reset(plain, monkeypatch):
    monkeypatch.setattr(endpoints, "KEEPALIVE_S", 2)
    with closing(Inlet(FREE_PORT, bind=True, queue_messages=2, prefixes=[b""])) as inlet:
        producer = plain(zmq.XPUB, linger=-1, xpub_nodrop=True)
        producer.connect(inlet.endpoint)
        until(lambda: producer.poll(5), lambda: inlet.receive(0))
        with socket.fromfd(
            producer.recv(copy=False).get(zmq.SRCFD), socket.AF_INET, socket.SOCK_STREAM
        ) as own:
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_LINGER2, 1)  # forgotten after 1 s, and not 60
        for number in range(20):
            producer.send(bytes([number]) * 3000)
        hang_up(producer)
        time.sleep(2.6)  # the first probe is due after 2 s, and gives no event
        assert [inlet.receive(1000)[0][0] for _ in range(20)] == [*range(20)]


def test_closing_counts_the_blocks_that_it_discards(endpoint, plain):
    node = plain(zmq.SUB, rcvhwm=1, subscribe=b"")
    publisher = Publisher(node.bind(endpoint).addr, lossless=False)
    until(lambda: publisher.wait(0.005), lambda: node.poll(0))
    for pulse in range(40):
        publisher.send(numbered(pulse, pulse + 1, bins=2**16))
    assert publisher.dropped_blocks == 0
    publisher.close(0.3)
    assert 20 < publisher.dropped_blocks == pytest.approx(40 - drain(node), abs=1)  # the one being written


def test_a_binding_publisher_counts_the_queue_that_goes_with_its_node(endpoint, plain):
    with Publisher("@" + endpoint, lossless=False) as publisher:
        node = plain(zmq.SUB, rcvhwm=1, rcvbuf=2**16, subscribe=b"")
        node.connect(publisher.endpoint)
        for pulse in range(40):
            publisher.send(numbered(pulse, pulse + 1, bins=2**16))
        node.poll(), time.sleep(0.3)  # it stalls
        hang_up(node)
        until(lambda: publisher.dropped_blocks)
        assert 36 <= publisher.dropped_blocks <= 40  # the node held one to three, and one was being written
        lost, node = publisher.dropped_blocks, plain(zmq.SUB, subscribe=b"")
        until(lambda: not publisher.wait(0))
        node.connect(publisher.endpoint)
        publisher.wait()
        for pulse in range(40):
            publisher.send(numbered(pulse, pulse + 1, bins=2**12))
        for _ in range(40):
            node.recv_multipart()
        hang_up(node)
    assert publisher.dropped_blocks == lost


@pytest.mark.parametrize("others", [0, 1])
def test_each_message_that_a_slow_reader_misses_is_counted(others, plain):
    outlet = Outlet(FREE_PORT, bind=True, refuse_when_full=True, queue_messages=20)
    readers = [plain(zmq.SUB, rcvhwm=1, rcvbuf=4096, subscribe=b"") for _ in range(1 + others)]
    for reader in readers:
        reader.connect(outlet.endpoint)
    until(lambda: outlet.subscribed() and outlet.link.peers == len(readers))
    time.sleep(0.05), outlet.subscribed()
    received = 0
    for _ in range(2):
        for _ in range(150):
            outlet.offer([b"topic", bytes(100_000)])
            for reader in readers[1:]:
                reader.recv_multipart()
            time.sleep(0.001)
        time.sleep(0.1)
        received += drain(readers[0])
    outlet.close(1)
    assert received < 250
    assert (outlet.departures.missed, outlet.departures.discarded) == (300 - received, 0)


def test_a_frame_that_is_too_large_is_counted_and_its_sender_dialled_again(plain):
    sender = plain(zmq.XPUB)
    address = sender.bind(FREE_PORT).addr
    with closing(
        Inlet(address, bind=False, queue_messages=9, prefixes=[b""], most_frame_bytes=1000)
    ) as inlet:
        assert sender.recv() == b"\x01"
        until(lambda: inlet.link.peers)
        sender.send(bytes(1001))
        assert sender.recv() == b"\x00"
        until(lambda: sender.poll(0), lambda: inlet.receive(10))
        sender.send(b"small")
        assert inlet.receive(30_000)[0] == b"small"
        assert +inlet.link.ended == {"frame": 1}


@pytest.mark.parametrize("kind", [zmq.SUB, zmq.PUSH, zmq.REP], ids=lambda kind: kind.name)
def test_a_subscriber_names_a_wrong_socket_and_takes_the_right_one_later(
    endpoint, kind, plain, caplog, capsys
):
    wrong = plain(kind)
    address = wrong.bind(endpoint).addr
    with Subscriber(address) as subscriber:
        until(lambda: caplog.text, lambda: subscriber.receive(0.01))
        assert f"it is a {kind.name} socket, where PUB or XPUB is needed" in caplog.text
        hang_up(wrong)
        node = plain(zmq.XPUB)
        node.bind(address)
        until(lambda: node.poll(0), lambda: subscriber.receive(0.01))
        node.send_multipart([TOPIC, REPORT])
        assert subscriber.receive(PATIENCE_S) is not None
    assert (len(caplog.records), capsys.readouterr().out) == (1, "")


def test_a_publisher_at_a_nodes_output_says_so_and_goes_on_waiting(plain, caplog):
    wrong = plain(zmq.XPUB)
    address = wrong.bind(FREE_PORT).addr
    with Publisher(address) as publisher:
        until(lambda: "pulses go to the node's --input" in caplog.text, lambda: publisher.wait(0.01))
        hang_up(wrong)
        node = plain(zmq.SUB, subscribe=b"")
        node.bind(address)
        until(lambda: publisher.wait(0.01), lambda: node.poll(0))


@pytest.mark.parametrize(
    "command",
    [("listen", "--input", "@{}"), ("node", "--input", "{}"), ("node", "--lossless", "--input", "{}")],
)
def test_binding_ipc_leaves_an_ordinary_file_alone(command):
    with tempfile.NamedTemporaryFile() as file:
        file.write(b"precious"), file.flush()
        result = run(*(part.format(f"ipc://{file.name}") for part in command))
        assert (result.returncode, "is not a socket" in result.stderr) == (2, True)
        assert Path(file.name).read_bytes() == b"precious"


def test_a_lossless_inlet_refuses_an_address_in_use_and_takes_a_dead_one(endpoint):
    with (
        closing(Inlet(endpoint, bind=True, queue_messages=1, lossless=True)) as first,
        pytest.raises(InputError, match="in use"),
    ):
        Inlet(first.endpoint, bind=True, queue_messages=1, lossless=True)
    Inlet(first.endpoint, bind=True, queue_messages=1, lossless=True).close()


@pytest.mark.parametrize(("kind", "option", "advice"), [(zmq.PUSH, "pub", "push"), (zmq.PUB, "push", "pub")])
def test_the_bridge_says_which_socket_option_a_sink_needs(kind, option, advice, plain):
    sink, node = plain(kind), plain(zmq.SUB, subscribe=b"")
    radar = [f"--set=radar.{key}={value}" for key, value in to_builtins(RADAR).items()]
    arguments = [sink.bind(FREE_PORT).addr, "--output", node.bind(FREE_PORT).addr, "--socket", option]
    with Running("gnuradio", *arguments, "--interleaved=2", "--set=file.range_bins=8", *radar) as bridge:
        until(
            lambda: any(each.get("event") == "wrong socket type" for each in bridge.events),
            lambda: node.poll(5),
        )
        assert f"give --socket {advice}." in bridge.event("wrong socket type")["error"]
