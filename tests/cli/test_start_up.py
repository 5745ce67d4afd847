"""What keeps the start and the data path light: no compiler for --help, and no copy of the samples."""

import re
import subprocess
import sys
from itertools import chain

import numpy as np
import pytest
import typer
import zmq
from blocks import RADAR
from processes import FREE_PORT, PATIENCE_S, run

from streamstap import PulseBlock
from streamstap.cli.commands import app
from streamstap.dsp.compression import compress
from streamstap.dsp.doppler import Samples
from streamstap.ingest.assembly import Assembler
from streamstap.io.wire.codec import decode_block, encode_block
from streamstap.model.config import CpiConfig

EVERY_HELP = """
import contextlib, sys
from streamstap.cli.main import main
for command in sys.argv[1:]:
    sys.argv[1:] = [*command.split(), "--help"]
    with contextlib.suppress(SystemExit):
        main()
"""


def test_help_imports_no_numba():
    commands = ["", *typer.main.get_command(app).commands]
    arguments = [sys.executable, "-X", "importtime", "-c", EVERY_HELP, *commands]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stderr
    assert [command for command in commands if f"Usage: streamstap {command}" not in result.stdout] == []
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert "streamstap" in packages
    assert not packages & {"numba", "llvmlite", "scipy"}


def test_help_lists_each_command_once_under_its_task_in_plain_text():
    text = run("--help").stdout
    groups = re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.M)
    listed = {title: re.findall(r"^  (\w+)", rows, re.M) for title, rows in groups if title != "Options"}
    assert sorted(chain(*listed.values())) == sorted(typer.main.get_command(app).commands)
    assert "process" in listed["Work on a recording"]
    assert "node" in listed["Run a live feed"]
    assert text.isascii()
    assert not re.search(r"\x1b|\w\.\.\.$", text, re.M)


def over_loopback(blocks):
    """Return each block's frames, in the buffers that ZeroMQ received them into."""
    with zmq.Context() as context, context.socket(zmq.PAIR) as near, context.socket(zmq.PAIR) as far:
        far.rcvtimeo = 1000 * PATIENCE_S
        far.bind(FREE_PORT)
        near.connect(far.last_endpoint.decode())
        for block in blocks:
            near.send_multipart(encode_block(block))
        return [[frame.buffer for frame in far.recv_multipart(copy=False)] for _ in blocks]


@pytest.mark.parametrize("block_pulses", [16, 24, 96])
@pytest.mark.parametrize(
    ("dtype", "parts"), [(np.complex64, ()), (np.int16, (2,))], ids=["cf32_le", "ci16_le"]
)
def test_the_kernel_reads_samples_in_the_frames_that_brought_them(dtype, parts, block_pulses):
    samples = np.ones((block_pulses, 3, 512, *parts), dtype)
    messages = over_loopback(
        [PulseBlock(samples=samples, radar=RADAR, first_pulse=first) for first in range(0, 96, block_pulses)]
    )
    assembler = Assembler(CpiConfig(pulses=32))
    cpis = [cpi for frames in messages for cpi in assembler.push(decode_block(frames))]
    read = [Samples(compress(cpi, "hamming"), (0, 1, 2)).table.addresses for cpi in cpis]

    starts = [np.frombuffer(frames[2], np.uint8).ctypes.data for frames in messages]
    offsets = samples[0, 0].nbytes * np.arange(block_pulses * 3).reshape(block_pulses, 3)
    received = np.concatenate([start + offsets for start in starts])
    np.testing.assert_array_equal(np.concatenate(read, axis=1).T, received)
