"""Signals and closed pipes: what a stopped command prints, leaves behind and exits with."""

import fcntl
import json
import subprocess
import sys
from pathlib import Path
from signal import SIGINT, SIGTERM

import pytest
from export_reports import NOON_NS, detection, lines, report
from locations import FIXTURES
from processes import COMMAND, FREE_PORT, PATIENCE_S, Running, run

from streamstap.io.wire.codec import DETECTIONS
from streamstap.io.wire.outlet import Outlet

REPORTS = [report(detection(), first_pulse=1024 * n, time_ns=NOON_NS + n * 10**8) for n in range(1500)]
FINITE = {
    "track": ["track", "reports"],
    "export": ["export", "reports", "--format", "geojson", "--out", "-"],
    "process": ["process", "a.npy", "--config", "a.toml", "--set", "cpi.pulses=16"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Inputs whose output is more than a pipe holds, so that a command cannot finish unread."""
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "reports").write_text(lines(*REPORTS))
    run("simulate", "--scene", FIXTURES / "scene_v1.toml", "--seconds", 2, "--out", "a.npy", cwd=folder)
    return folder


@pytest.fixture
def node():
    outlet = Outlet(FREE_PORT, bind=True, refuse_when_full=True, queue_messages=len(REPORTS))
    yield outlet
    outlet.close(0)


def publish(node, command, reports):
    while not node.subscribed_under(DETECTIONS, wait=True):
        assert command.process.poll() is None, command.events
    for each in reports:
        assert node.send([b"detections/north/", json.dumps(each).encode()], wait=True)


def assert_no_trace(command):
    assert all("event" in event for event in command.events), command.events


@pytest.mark.parametrize(("name", "number"), [("track", SIGINT), ("export", SIGINT), ("process", SIGTERM)])
def test_a_command_stopped_part_way_through_a_file_does_not_claim_success(folder, name, number):
    with Running(*FINITE[name], stdout=subprocess.PIPE, cwd=folder) as command:
        printed = command.process.stdout.readline()
        command.process.send_signal(number)
        printed += command.process.stdout.read()
        assert command.wait() == 128 + number
    assert_no_trace(command)
    if name == "export":
        with pytest.raises(json.JSONDecodeError):
            json.loads(printed)
    else:
        assert all(json.loads(line) for line in printed.splitlines())


@pytest.mark.parametrize("name", ["track", "export"])
def test_a_reader_that_leaves_part_way_through_a_file_is_no_error(folder, name):
    with Running(*FINITE[name], stdout=subprocess.PIPE, cwd=folder) as command:
        command.process.stdout.readline()
        command.process.stdout.close()
        assert command.wait() == 0
    assert_no_trace(command)


def test_a_stopped_export_of_a_file_writes_no_file(folder, tmp_path):
    (tmp_path / "reports").write_text("not a report\n" + 20 * (folder / "reports").read_text())
    with Running("export", "reports", "--out", "out.csv", "--skip-malformed", cwd=tmp_path) as command:
        command.event("left out input that is not a report")
        command.process.terminate()
        assert command.wait() == 128 + SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["reports"]


def test_track_that_waits_for_a_reader_of_its_file_can_be_stopped(folder):
    with Running("track", "reports", "--output", FREE_PORT, cwd=folder) as command:
        command.event("tracking")
        command.process.terminate()
        assert command.wait() == 128 + SIGTERM


@pytest.mark.parametrize(
    ("name", "count", "number"), [("listen", "reports", SIGINT), ("track", "scans", SIGTERM)]
)
def test_a_stopped_subscriber_prints_the_reports_that_it_holds(node, name, count, number):
    with Running(name, "--input", node.endpoint, stdout=subprocess.PIPE) as command:
        fcntl.fcntl(command.process.stdout, fcntl.F_SETPIPE_SZ, 4096)  # so that most are still held
        publish(node, command, REPORTS[:100])
        node.close(None)
        printed = command.process.stdout.readline()
        command.process.send_signal(number)
        printed += command.process.stdout.read()
        assert command.wait() == 0
    times_ns = [json.loads(line)["time_ns"] for line in printed.splitlines()]
    assert times_ns == [each["time_ns"] for each in REPORTS[:100]]
    assert command.event("stopped")[count] == 100


@pytest.mark.parametrize("arguments", ["listen --input", "track --input", "export --format csv --out -"])
def test_a_reader_that_leaves_ends_a_live_command_with_success(node, arguments):
    with Running(*arguments.split(), node.endpoint, stdout=subprocess.PIPE) as command:
        command.process.stdout.close()
        publish(node, command, REPORTS[:1])
        assert command.wait() == 0
    assert_no_trace(command)
    assert command.event("stopped")


def test_a_full_disk_under_standard_output_is_told_in_one_line(folder):
    with Path("/dev/full").open("w") as full, Running(*FINITE["export"], stdout=full, cwd=folder) as export:
        assert export.wait() == 2
    assert export.events == [{"text": "streamstap: No space left on device\n"}]


def test_ctrl_c_during_the_imports_shows_no_traceback():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "listen", "--input", "@" + FREE_PORT]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as listen:
        assert any("typer" in line for line in listen.stderr)
        listen.send_signal(SIGINT)
        assert "Traceback" not in listen.stderr.read()
        assert listen.wait(PATIENCE_S) == 128 + SIGINT


SWALLOWING = """
import signal, time
from streamstap.cli import stopping
class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
try:
    with stopping.interruptible():
        Finaliser()
        time.sleep(20)
except stopping.Interrupted as interruption:
    print(interruption.number)
"""


def test_a_signal_in_a_callback_that_cannot_raise_is_not_lost():
    result = subprocess.run([sys.executable, "-c", SWALLOWING], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == (f"{SIGTERM:d}\n", "")


SLOW_END = """
import sys, time
from streamstap.cli import main
class Finaliser:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)
held, main.LAST_WRITES_S, sys.argv = Finaliser(), 0.2, ["streamstap", "no-such-command"]
main.main()
"""


def test_a_slow_end_of_the_interpreter_keeps_the_status():
    assert subprocess.run([sys.executable, "-c", SLOW_END], capture_output=True).returncode == 2
