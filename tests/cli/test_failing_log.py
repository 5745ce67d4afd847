"""A log that is closed, full or unread costs only log lines, and those are counted."""

import json
import os
import resource
import subprocess
from contextlib import ExitStack, suppress

import pytest
from blocks import numbered
from processes import PATIENCE_S, reports_until, start

from streamstap import Publisher, Subscriber
from streamstap.io.log_stream import MOST_QUEUED_BYTES, LogStream


def closed_pipe(stack):
    reader, writer = os.pipe()
    os.close(reader)
    return stack.enter_context(os.fdopen(writer, "w"))


def unread_pipe(stack):
    reader, writer = os.pipe()
    stack.callback(os.close, reader)
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    return stack.enter_context(os.fdopen(writer, "w"))


def full_disk(stack):
    return stack.enter_context(os.fdopen(os.open("/dev/full", os.O_WRONLY), "w"))


def start_node(stack, tmp_path, log):
    """Return the node once it has reported on a feed."""
    input, output = f"ipc://{tmp_path}/in", f"ipc://{tmp_path}/out"
    arguments = ["node", "--input", input, "--output", output, "--lossless", "--set", "cpi.pulses=16"]
    node = stack.enter_context(start(arguments, stderr=log))
    stack.callback(node.kill)
    with Subscriber(output) as subscriber, Publisher(input) as publisher:
        assert publisher.wait(PATIENCE_S)
        publisher.send(numbered(0, 32, bins=32))
        assert len(reports_until(subscriber, 32)) == 2
    return node


@pytest.mark.parametrize("log", [closed_pipe, full_disk, unread_pipe])
def test_a_node_goes_on_detecting_and_ends_with_success(tmp_path_factory, log):
    with ExitStack() as stack:
        node = start_node(stack, tmp_path_factory.mktemp("n"), log(stack))
        node.terminate()
        assert node.wait(PATIENCE_S) == 0


def test_a_refusal_keeps_its_status():
    with ExitStack() as stack, start(["process", "absent.npy"], stderr=closed_pipe(stack)) as process:
        assert process.wait(PATIENCE_S) == 2


def test_a_command_runs_with_no_standard_error_at_all(tmp_path):
    options = {"preexec_fn": lambda: os.close(2), "stdout": subprocess.DEVNULL}
    with start(["listen", "--input", f"ipc://{tmp_path}/x", "--seconds", 0.01], **options) as listen:
        assert listen.wait(PATIENCE_S) == 0


def test_lines_lost_to_a_full_disk_are_told_once_there_is_room(tmp_path):
    path, limits = tmp_path / "log", resource.getrlimit(resource.RLIMIT_FSIZE)
    with path.open("wb") as file:
        log = LogStream(file.fileno(), "utf-8", lambda lines: f"lost {lines}")
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
        try:
            print("first\n" + "cut short", "third", sep="\n", end="", file=log)
            print(file=log)
            log.drain(PATIENCE_S)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        print("last", file=log)
        log.drain(PATIENCE_S)
    assert path.read_text().splitlines() == ["first", "cut ", "lost 2", "last"]


def test_every_line_for_an_unread_pipe_comes_out_or_is_counted():
    reader, writer = os.pipe()
    log = LogStream(writer, "utf-8", lambda lines: json.dumps({"lost": lines}))
    written = 2 * MOST_QUEUED_BYTES // 1000
    for number in range(written):
        print(json.dumps({"number": number}).ljust(999), file=log)
    with os.fdopen(reader) as lines:
        for read, line in enumerate(map(json.loads, lines)):
            if "lost" in line:
                break
            assert line == {"number": read}
    os.close(writer)
    assert read + line["lost"] == written
