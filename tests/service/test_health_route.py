"""Each state of ``/health``, over HTTP, and the manual's systemd unit."""

import re
import shlex
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

from blocks import numbered
from locations import CHECKOUT
from processes import FREE_PORT, PATIENCE_S, RunningNode
from system_tools import required_tool

from streamstap import Config, Publisher
from streamstap.service.cluster.live.placement import Place
from streamstap.service.cluster.live.server import ClusterNode
from streamstap.service.node import jobs
from streamstap.service.node.limits import Limits
from streamstap.service.node.server import Node

(UNIT,) = re.findall(
    r"^```ini\n(.*?)^```", (CHECKOUT / "docs/guide/live-feed.md").read_text("utf-8"), re.M | re.S
)


def health(url, once_not=None):
    """Return the status and the word, once that is no longer ``once_not``."""
    direct, deadline_s = (
        urllib.request.build_opener(urllib.request.ProxyHandler({})),
        time.monotonic() + PATIENCE_S,
    )
    while True:
        try:
            reply = direct.open(url + "/health", timeout=PATIENCE_S)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            word = reply.read().decode().strip()
        if word != once_not or time.monotonic() > deadline_s:
            return reply.status, word
        time.sleep(0.01)  # a state gives no event to wait for


def test_a_node_is_unhealthy_while_it_starts_stalls_and_stops(monkeypatch):
    searching, free, serve = threading.Event(), threading.Event(), jobs.serve

    def slow_serve(*arguments):
        searching.set()
        free.wait(PATIENCE_S)
        return serve(*arguments)

    monkeypatch.setattr(jobs, "serve", slow_serve)
    config, limits = Config.load(None, {"cpi.pulses": 16}), Limits(stalled_s=0.4)
    node = Node(config, FREE_PORT, FREE_PORT, lossless=False, limits=limits, metrics="0")
    with node, ThreadPoolExecutor(1) as thread:
        assert health(node.metrics) == (503, "starting")
        running = thread.submit(node.run)
        try:
            assert health(node.metrics, once_not="starting") == (200, "ok")
            with Publisher(node.input) as publisher:
                publisher.send(numbered(0, 16, bins=32))
            assert searching.wait(PATIENCE_S)
            assert health(node.metrics, once_not="ok") == (503, "stalled")
            free.set()
            assert health(node.metrics, once_not="stalled") == (200, "ok")
        finally:
            free.set()
            node.stop()
        assert health(node.metrics) == (503, "stopping")
        running.result()


def test_a_node_with_a_lane_that_is_not_up_is_degraded():
    with ClusterNode(Config(), FREE_PORT, FREE_PORT, lossless=False, metrics="0") as node:
        node._look_up()  # as it does while it serves; real workers would take many seconds
        assert health(node.metrics) == (200, "ok")
        node._placement.places.append(Place())
        assert health(node.metrics) == (503, "degraded")


def verify(folder, unit):
    """The tool wants the program to exist, and passes over a line that it cannot read with only a message."""
    path = folder / "streamstap.service"
    path.write_text(re.sub(r"(?m)^ExecStart=\S+", f"ExecStart={sys.executable}", unit))
    command = [required_tool("systemd-analyze", package="systemd"), "verify", "--man=no", path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    return result.returncode, [line for line in result.stderr.splitlines() if path.name in line]


def test_systemd_accepts_the_unit_and_would_notice_a_mistake(tmp_path):
    assert verify(tmp_path, UNIT) == (0, [])
    assert "Restrat" in verify(tmp_path, UNIT.replace("Restart=", "Restrat="))[1][0]


def test_the_units_command_starts_a_node_that_sigterm_ends_with_success(tmp_path):
    (tmp_path / "node.toml").write_text("version = 1\n")
    _, command, *arguments = shlex.split(re.search(r"^ExecStart=(.*)", UNIT, re.M)[1])
    assert command == "node"
    with RunningNode(*arguments, "--config", tmp_path / "node.toml", "--metrics", 0) as node:
        assert health(node.event("ready")["metrics"]) == (200, "ok")
        node.stop()
