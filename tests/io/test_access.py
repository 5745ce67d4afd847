"""Keys, the allow-list and the guard on binding. No test binds or connects beyond loopback."""

import itertools
import json
import os
import stat
import subprocess
import time
import urllib.request
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq
import zmq.auth
from blocks import numbered
from locations import FIXTURES
from msgspec import structs
from processes import FREE_PORT, PATIENCE_S, Running, RunningNode, run

from streamstap import Config, InputError, Publisher, Subscriber
from streamstap.cli.key_options import server_keys
from streamstap.io.files import open_recording
from streamstap.io.wire import certificates, codec
from streamstap.io.wire.exposure import binds_beyond_loopback, check_exposure
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ServerKeys
from streamstap.io.wire.outlet import Outlet

REPORT = codec.decode_report_line((FIXTURES / "reports_v1.jsonl").read_bytes().splitlines()[0])
RADAR = [f"--set=radar.{key}=2000" for key in ("prf_hz", "carrier_hz", "range_start_m", "range_spacing_m")]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("node", "allowed/friend", "stranger"):
        certificates.write_pair(folder / name)
    return folder


def client(keys, name="allowed/friend", server="node"):
    return {"key": keys / f"{name}.key_secret", "server_key": keys / f"{server}.key"} if name else {}


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@contextmanager
def node_sockets(keys, input=FREE_PORT, output=FREE_PORT):
    server = keys and ServerKeys(keys / "node.key_secret", [keys / "allowed"])
    with closing(Inlet(input, bind=True, queue_messages=100, keys=server)) as inlet:
        inlet.subscribe(codec.PULSES)
        outlet = Outlet(output, bind=True, refuse_when_full=False, queue_messages=100, keys=server)
        try:
            yield inlet, outlet
        finally:
            outlet.close(0)


def eventually(step):
    """Repeat a step that waits a tenth of a second, until it gives something."""
    return next(result for _ in range(10 * PATIENCE_S) if (result := step()))


def test_keygen_writes_standard_certificates_and_overwrites_only_when_told(tmp_path):
    secret_file = tmp_path / "a.b.key_secret"
    assert run("keygen", tmp_path / "a.b", umask=0).returncode == 0
    public, secret = zmq.auth.load_certificate(secret_file)
    assert zmq.auth.load_certificate(tmp_path / "a.b.key") == (zmq.curve_public(secret), None)
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="--force"):
        certificates.write_pair(tmp_path / "a.b")
    assert certificates.read_secret(secret_file) == (public, secret)

    secret_file.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        certificates.read_secret(secret_file)
    with secret_file.open("rb") as opened_before:
        certificates.write_pair(tmp_path / "a.b", overwrite=True)
        assert certificates.read_secret(secret_file)[1] not in opened_before.read()


def test_certificates_made_by_pyzmq_are_read(tmp_path):
    _, secret_file = map(Path, zmq.auth.create_certificates(tmp_path, "theirs"))
    secret_file.chmod(0o600)
    assert certificates.read_secret(secret_file) == zmq.auth.load_certificate(secret_file)


@pytest.mark.parametrize("text", ["", "\0\1", 'public-key = "short"', f'public-key = "{"#" * 40}"'])
def test_a_damaged_certificate_is_refused(tmp_path, text):
    (tmp_path / "bad.key").write_text(text)
    with pytest.raises(InputError, match="not a ZeroMQ certificate"):
        certificates.read_allowed([tmp_path])


def test_half_a_set_of_keys_is_refused(keys, tmp_path):
    for key, allow, cause in [
        (keys / "node.key_secret", None, "needs --allow"),
        (None, [keys], "needs --key"),
        (keys / "node.key", [keys], "no secret key"),
        (keys / "node.key_secret", [tmp_path], r"no \.key file"),
    ]:
        with pytest.raises(InputError, match=cause):
            server_keys(key, allow, False, FREE_PORT)
    with pytest.raises(InputError, match="needs both"):
        Subscriber(f"ipc://{tmp_path}/out", key=keys / "stranger.key_secret")


@pytest.mark.parametrize(
    "host",
    ["*", "0.0.0.0", "0", "[::]", "::", "eth0", "192.0.2.1", "[::ffff:192.0.2.1]", "127.0.0.1.example"],
)
def test_binding_beyond_loopback_needs_keys_or_insecure(host):
    endpoint = f"tcp://{host}:5560"
    for text, node in ((endpoint, True), (f"@{endpoint}", True), (f"@{endpoint}", False)):
        with pytest.raises(InputError, match="--insecure"):
            check_exposure(text, node=node, keyed=False, insecure=False)
        check_exposure(text, node=node, keyed=False, insecure=True)
    check_exposure(endpoint, node=True, keyed=True, insecure=False)


def test_loopback_ipc_and_connecting_need_nothing():
    hosts = ("127.0.0.1", "127.8.9.1", "localhost", "[::1]", "lo")
    endpoints = [*(f"tcp://{host}:*" for host in hosts), "ipc://feed", ">tcp://192.0.2.1:5560"]
    assert not any(binds_beyond_loopback(endpoint, bind=True) for endpoint in endpoints)


@pytest.mark.parametrize("kind", [Publisher, Subscriber])
def test_clients_apply_the_guard(kind, keys, monkeypatch):
    monkeypatch.setattr("streamstap.io.wire.exposure.is_loopback", lambda host: False)
    with pytest.raises(InputError, match="--insecure"):
        kind(f"@{FREE_PORT}")
    kind(f"@{FREE_PORT}", insecure=True).close()
    with pytest.raises(InputError, match="leave out the @"):
        kind(f"@{FREE_PORT}", **client(keys))


def test_a_node_with_keys_does_not_connect(keys):
    with pytest.raises(InputError, match="leave out the >"):
        server_keys(keys / "node.key_secret", [keys], False, ">ipc://feed")


@pytest.mark.parametrize(
    ("keyed", "name", "server", "cause"),
    [
        (True, None, None, "needs keys"),
        (True, "stranger", "node", "does not allow"),
        (True, "allowed/friend", "stranger", "--server-key"),
        (False, "allowed/friend", "node", "does not use keys"),
    ],
)
def test_a_client_that_is_turned_away_says_why(keys, keyed, name, server, cause):
    options = client(keys, name, server)
    with node_sockets(keys if keyed else None) as (inlet, outlet):
        with Publisher(inlet.endpoint, **options) as feed, Subscriber(outlet.endpoint, **options) as reader:
            with pytest.raises(InputError, match=cause):
                feed.wait(PATIENCE_S)
            with pytest.raises(InputError, match=cause):
                reader.receive(PATIENCE_S)
        assert inlet.receive(0) is None
        assert not outlet.subscribed()


@pytest.mark.parametrize("keyed", [False, True])
def test_publisher_and_subscriber_outlive_a_restart(keys, keyed):
    options, endpoints = client(keys) if keyed else {}, ()
    with ExitStack() as clients:
        for first in (0, 1):
            with node_sockets(keys if keyed else None, *endpoints) as (inlet, outlet):
                if not endpoints:
                    endpoints = inlet.endpoint, outlet.endpoint
                    feed = Publisher(inlet.endpoint, **options)
                    clients.callback(feed.close, 0)
                    reader = clients.enter_context(Subscriber(outlet.endpoint, **options))

                report = structs.replace(REPORT, first_pulse=first)

                def fed(feed=feed, first=first):
                    if feed.wait(0):
                        feed.send(numbered(first, first + 1))
                    return inlet.receive(100)

                def read(reader=reader, report=report):
                    outlet.send(codec.encode_report(report), wait=True)
                    return reader.receive(0.1) == report

                assert codec.decode_block(eventually(fed)).first_pulse == first
                assert eventually(read)


@pytest.mark.parametrize("command", ["simulate", "replay", "listen"])
def test_commands_with_keys_outlive_a_restart(keys, tmp_path, command):
    np.save(tmp_path / "cube.npy", np.ones((60_000, 2, 1), np.complex64))
    with ExitStack() as stack:
        with node_sockets(keys) as (inlet, outlet):
            endpoints = inlet.endpoint, outlet.endpoint
            arguments = {
                "simulate": ["--scene=noise", "--speed=0.2", f"--output={inlet.endpoint}"],
                "replay": [tmp_path / "cube.npy", *RADAR, "--speed=0.2", f"--output={inlet.endpoint}"],
                "listen": ["--count=1", f"--input={outlet.endpoint}"],
            }[command]
            child = stack.enter_context(Running(command, *arguments, *flags(client(keys))))
            eventually(lambda: inlet.receive(100) or outlet.subscribed())
        with node_sockets(keys, *endpoints) as (inlet, outlet):
            eventually(lambda: inlet.receive(100) or outlet.subscribed())
            if command == "listen":
                outlet.send(codec.encode_report(REPORT), wait=True)
                assert child.event("stopped")["reports"] == 1


def test_a_real_node_serves_an_allowed_client_and_tells_a_stranger_off(keys):
    with RunningNode(f"--key={keys}/node.key_secret", f"--allow={keys}/allowed") as node:
        latency = ["latency", f"--node-input={node.input}", f"--node-output={node.output}", "--bins=64"]
        latency += ["--cpis=2", "--warm-up=0", f"--timeout={PATIENCE_S}"]
        refused = run(*latency, *flags(client(keys, "stranger")))
        assert refused.returncode == 2
        assert "does not allow" in refused.stderr.splitlines()[-1]
        served = run(*latency, *flags(client(keys)))
        assert served.returncode == 0, served.stderr
        node.stop()


def test_a_pickled_array_is_refused_unread(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "cube.npy", np.full((16, 2, 4), Trap(), object))
    settings = dict.fromkeys((flag.split("=")[1] for flag in RADAR), 2000)
    with pytest.raises(InputError, match="object"):
        open_recording(tmp_path / "cube.npy", Config.load(settings=settings))
    assert not (tmp_path / "sprung").exists()


def feed_until(outlet, step):
    """Publish a new report before each try of ``step``, and return its first result."""
    times_ns = itertools.count(REPORT.time_ns, 10**8)

    def once():
        outlet.subscribed(wait=True)
        outlet.send(codec.encode_report(structs.replace(REPORT, time_ns=next(times_ns))), wait=False)
        time.sleep(0.02)  # a page's state and a child's end give no event to wait for
        return step()

    return eventually(once)


def page_state(view):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(view.event("ready")["url"] + "state", timeout=PATIENCE_S) as reply:
        return json.load(reply)


@pytest.mark.parametrize("command", ["track --input", "export --format csv --out -"])
def test_track_and_export_read_a_node_with_keys_or_say_why_not(keys, command):
    with node_sockets(keys) as (_, outlet):
        arguments = *command.split(), outlet.endpoint, "--count", 1
        with Running(*arguments, *flags(client(keys)), stdout=subprocess.PIPE) as admitted:
            feed_until(outlet, lambda: admitted.process.poll() is not None)
            assert (admitted.wait(), REPORT.stream in admitted.process.stdout.read()) == (0, True)
        refused = run(*arguments, *flags(client(keys, "stranger")))
    assert refused.returncode == 2
    assert "--allow" in refused.stderr.splitlines()[-1]


def test_view_shows_a_node_and_a_tracker_that_both_have_keys(keys):
    """The tracker's one pair serves it as the node's client and as the viewer's server."""
    with node_sockets(keys) as (_, outlet), ExitStack() as stack:
        node = "--input", outlet.endpoint, *flags(client(keys))
        track = stack.enter_context(
            Running("track", *node, "--output", FREE_PORT, "--allow", keys / "allowed")
        )
        tracks = "--tracks", track.event("tracking")["output"], "--port", 0
        tracker_key = "--tracks-server-key", keys / "allowed/friend.key"
        view = stack.enter_context(Running("view", *node, *tracks, *tracker_key))
        feed_until(outlet, lambda: page_state(view)["tracker"]["link"] == "connected")
        assert feed_until(outlet, lambda: page_state(view)["stream"])["name"] == REPORT.stream

        stranger = "--input", outlet.endpoint, *flags(client(keys, "stranger"))
        refused = stack.enter_context(Running("view", *stranger, *tracks, *tracker_key))
        for endpoint in (outlet.endpoint, tracks[1]):
            assert "--allow" in refused.event("turned away", endpoint=endpoint)["refusal"]
        assert page_state(refused)["stream"] is None


def test_track_does_not_publish_in_the_clear_when_it_has_been_given_a_key(keys):
    reports, key = FIXTURES / "reports_v1.jsonl", keys / "node.key_secret"
    result = run("track", reports, "--output", FREE_PORT, "--key", key)
    assert (result.returncode, "--key needs --allow" in result.stderr) == (2, True)
    assert '"keys": ["--key"]' in run("track", reports, "--key", key).stderr
