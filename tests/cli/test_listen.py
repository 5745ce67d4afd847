"""``listen`` as a user runs it, against a stand-in for a node's output."""

import json
import os
import select
import signal
import subprocess
from contextlib import suppress
from urllib.parse import quote

import pytest
import zmq
from locations import FIXTURES
from processes import FREE_PORT, PATIENCE_S, Running, run

LINES = (FIXTURES / "reports_v1.jsonl").read_text().splitlines()
REPORTS = [json.loads(line) for line in LINES]
BLIND = {
    "sensitivity": {"min_velocity_mps": None, "loss_db": 7.5},
    "warnings": [{"code": "odd", "message": "[b]Hidden\x1b[9m"}],
}


@pytest.fixture
def node():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE_S * 1000
        socket.bind(FREE_PORT)
        yield socket


def publish(node, report):
    topic = f"detections/{quote(report['stream'], safe='')}/"
    node.send_multipart([topic.encode(), json.dumps(report).encode()])


def test_into_a_pipe_each_report_is_a_line_at_once_and_ctrl_c_ends_it_cleanly(node):
    with Running("listen", "--input", node.last_endpoint.decode(), stdout=subprocess.PIPE) as listen:
        node.recv()
        node.send_multipart([b"detections/north/", b"not JSON"])
        with listen.process.stdout as lines:
            for report in REPORTS:
                publish(node, report)
                assert json.loads(lines.readline())["first_pulse"] == report["first_pulse"]
            stopped = listen.stop(signal.SIGINT)
    assert (stopped["reports"], stopped["malformed"]) == (3, 1)


def test_on_a_terminal_it_draws_a_table_in_which_a_name_stays_text(node):
    screen, terminal = pytest.importorskip("pty").openpty()
    arguments = ["listen", "--input", node.last_endpoint.decode(), "--count", 1]
    with Running(*arguments, stdout=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}) as listen:
        os.close(terminal)
        node.recv()
        publish(node, REPORTS[0] | BLIND | {"stream": "[red]\x1b[9m"})
        shown = b""
        with suppress(OSError):  # how Linux says that the terminal's other end has closed
            while select.select([screen], [], [], PATIENCE_S)[0] and (more := os.read(screen, 4096)):
                shown += more
        os.close(screen)
        assert listen.wait() == 0
    for text in (rb"[red]\x1b[9m", b"9197.10", b"-182.3", b"24.1", b"loses 7.5 dB", b"odd: [b]Hidden"):
        assert text in shown
    assert b"\x1b[9m" not in shown


def test_a_warning_is_logged_when_it_starts_and_when_it_ends(node):
    with Running("listen", "--input", node.last_endpoint.decode(), "--count", 3) as listen:
        node.recv()
        for index, more in enumerate((BLIND, BLIND, {})):
            publish(node, REPORTS[0] | more | {"first_pulse": index})
        assert listen.event("warning started")["first_pulse"] == 0
        assert listen.event("warning ended")["first_pulse"] == 2


def test_seconds_ends_it_when_nothing_comes(node):
    result = run("listen", "--input", node.last_endpoint.decode(), "--seconds", 0.05)
    assert (result.returncode, result.stdout) == (0, "")
