"""A measured frame through the whole path. It has no surveyed truth: a plain range-Doppler map stands in."""

import json
import subprocess

import numpy as np
import pytest
from locations import CHECKOUT, measured_file
from processes import Running, RunningNode, run

CONFIG = ["--config", CHECKOUT / "configs" / "openradar.toml"]
DOPPLER_BIN_HZ = 5434.78 / 128


@pytest.fixture(scope="module")
def frame():
    return measured_file("openradar_frame.npy")


@pytest.fixture(scope="module")
def processed(frame):
    result = run("process", frame, *CONFIG)
    assert result.returncode == 0, result.stderr
    (line,) = result.stdout.splitlines()
    return json.loads(line)


def test_process_finds_both_strong_movers_and_not_the_static_line(frame, processed):
    taper = np.hanning(128)
    cube = np.load(frame) * taper[:, None, None] * taper
    power = (abs(np.fft.fft2(cube, axes=(0, 2))) ** 2).sum(axis=1)
    doppler_hz = -np.fft.fftfreq(128) * 5434.78  # the file's phase has the opposite sign to ours
    found = processed["detections"]
    assert processed["status"] == "ok"
    for side in (+1, -1):
        moving = power * (side * doppler_hz > 3 * DOPPLER_BIN_HZ)[:, None]
        row, range_bin = np.unravel_index(moving.argmax(), moving.shape)
        assert any(
            abs(each["range_bin"] - range_bin) <= 1.5
            and abs(each["doppler_hz"] - doppler_hz[row]) <= 1.5 * DOPPLER_BIN_HZ
            for each in found
        ), (range_bin, doppler_hz[row], found)
    assert [each for each in found if abs(each["doppler_hz"]) < DOPPLER_BIN_HZ] == []


def test_replay_node_and_listen_give_the_same(frame, processed):
    with (
        RunningNode("--lossless", *CONFIG) as node,
        Running("listen", "--input", node.output, "--count", 1, stdout=subprocess.PIPE) as listen,
        listen.process.stdout as lines,
    ):
        assert run("replay", frame, *CONFIG, "--output", node.input).returncode == 0
        assert node.event("new stream")["channels"] == 8
        report = json.loads(lines.readline())
        assert listen.wait() == 0
    assert report["detections"] == processed["detections"] != []
