"""Measured frames of a TI and an Infineon board, through the commands.

The PyRadar frame has no surveyed truth. Its objects are model-labelled, from a plain range, Doppler and angle
transform and the camera's picture.
"""

import json
import math
import re
import shlex
import subprocess

import numpy as np
import pytest
import scipy.io
from captures import cfg_text, packed, zero_filled
from locations import CHECKOUT, measured_file
from msgspec import structs
from processes import Running, RunningNode, run

from streamstap import Config, Processor
from streamstap.io.files import open_recording

CONFIGS = CHECKOUT / "configs"
# Spans of range bins and of Doppler, and the azimuth in degrees.
OBJECTS = {
    "cyclist": ((13, 20), (-1400, -200), 31),
    "pedestrian": ((15, 18), (-1500, -200), -23),
    "car": ((77, 97), (2950, 3450), 12),
}


def reports_of(*arguments):
    result = run("process", *arguments)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_the_three_objects(report):
    counts = {
        name: sum(
            bins[0] <= it["range_bin"] <= bins[1]
            and hz[0] <= it["doppler_hz"] <= hz[1]
            and abs(math.degrees(it["azimuth_rad"]) - degrees) < 4
            for it in report["detections"]
        )
        for name, (bins, hz, degrees) in OBJECTS.items()
    }
    assert set(counts.values()) <= {1, 2}, report["detections"]
    assert len(report["detections"]) - sum(counts.values()) <= 6


@pytest.fixture(scope="module")
def pyradar():
    (report,) = reports_of(measured_file("pyradar_000012.mat"), "--config", CONFIGS / "pyradar.toml")
    return report


@pytest.fixture(scope="module")
def capture():
    saved = scipy.io.loadmat(measured_file("pyradar_000012.mat"))["adcData"]
    return packed(saved.transpose(1, 3, 2, 0).reshape(255, 8, 128), transmitters=2, q_first=True)


def test_the_pyradar_frame_gives_the_cyclist_the_pedestrian_and_the_car(pyradar):
    assert (pyradar["status"], pyradar["warnings"]) == ("ok", [])
    assert_the_three_objects(pyradar)
    assert [round(it["radial_velocity_mps"]) for it in pyradar["detections"][:3]] == [1, 1, -6]


def test_that_frame_as_a_capture_gives_the_same_detections(pyradar, capture, tmp_path):
    (tmp_path / "a.bin").write_bytes(capture)
    (report,) = reports_of(tmp_path / "a.bin", "--config", CONFIGS / "dca1000.toml")
    for key in "range_m", "radial_velocity_mps", "azimuth_rad", "snr_db":
        expected = [it[key] for it in pyradar["detections"]]
        assert [it[key] for it in report["detections"]] == pytest.approx(expected, rel=0.002, abs=1e-3)
    for key in "prf_hz", "carrier_hz", "range_spacing_m", "phase_centers_m":
        assert report["radar"][key] == pytest.approx(pyradar["radar"][key], rel=0.002)


def test_the_guides_commands_take_a_split_capture_with_lost_packets_to_a_picture(
    capture, tmp_path, monkeypatch
):
    data = zero_filled(3 * capture, [800, 801])[:-5000]
    (tmp_path / "adc_data_Raw_0.bin").write_bytes(data[:1_500_000])
    (tmp_path / "adc_data_Raw_1.bin").write_bytes(data[1_500_000:])
    (tmp_path / "profile.cfg").write_text(cfg_text())
    block = re.search(r"```sh\n(.*?)```", (CHECKOUT / "docs/guide/boards.md").read_text(), re.S)[1]
    monkeypatch.chdir(tmp_path)
    for line in block.splitlines():
        result = run(*shlex.split(line.split(">")[0], comments=True)[1:])
        assert result.returncode == 0, result.stderr
    reports = [json.loads(line) for line in result.stdout.splitlines()]
    assert [[it["code"] for it in each["warnings"]] for each in reports] == [[], ["lost_packets"]]
    for report in reports:
        assert_the_three_objects(report)
    assert (tmp_path / "movers.png").read_bytes().startswith(b"\x89PNG")
    assert len(reports_of(*sorted(tmp_path.glob("*.bin")), "--config", "board.toml")) == 2


@pytest.fixture(scope="module")
def room():
    return measured_file("infineon_static/radar.npy")


def test_the_still_room_gives_a_report_a_frame_and_next_to_no_detections(room):
    reports = reports_of(room, "--config", CONFIGS / "infineon.toml")
    assert [(it["status"], it["warnings"]) for it in reports] == [("ok", [])] * 16
    assert np.diff([it["time_ns"] for it in reports]) == pytest.approx(77_268_850, abs=2)
    assert sum(len(it["detections"]) for it in reports) <= 0.2 * 16


@pytest.mark.parametrize(
    ("start_m", "speed_mps", "degrees"), [(0.2, 0.5, 20), (0.85, -0.5, -35), (0.3, 0.25, 0)]
)
def test_a_simulated_mover_added_to_the_room_is_found(room, start_m, speed_mps, degrees):
    config, found = Config.load(CONFIGS / "infineon.toml"), 0
    processor = Processor(config)
    for block in open_recording(room, config).blocks(64, stream="room", run=""):
        radar = block.radar
        ranges_m = start_m + speed_mps * (block.time_ns / 1e9 + np.arange(64) / radar.prf_hz)
        paths_m = ranges_m[:, None] - np.array(radar.phase_centers_m) * math.sin(math.radians(degrees))
        beat = ranges_m[:, None, None] / radar.range_spacing_m * (np.arange(64) / 64 - 0.5)
        echo = np.cos(2 * np.pi * (2 * paths_m[..., None] / radar.wavelength_m + beat))  # of one count
        samples = block.samples if block.samples.ndim == 3 else block.samples[..., 0] + 0j
        (report,) = processor.process(structs.replace(block, samples=samples + echo))
        found += any(
            abs(it.range_m - ranges_m[32]) < 0.04
            and abs(it.radial_velocity_mps - speed_mps) < 0.1
            and abs(math.degrees(it.azimuth_rad) - degrees) < 12
            for it in report.detections
        )
        assert len(report.detections) <= 2
    assert found >= 14


def test_frames_of_real_samples_give_the_same_through_a_node_with_no_config(room):
    config = ["--config", CONFIGS / "infineon.toml", "--set", "detector.pfa=1e-3"]
    expected = reports_of(room, *config)
    with (
        RunningNode("--lossless", *config[2:]) as node,
        Running("listen", "--input", node.output, "--count", 16, stdout=subprocess.PIPE) as listen,
        listen.process.stdout as lines,
    ):
        assert run("replay", room, *config[:2], "--output", node.input).returncode == 0
        reports = [json.loads(lines.readline()) for _ in expected]
    assert any(it["detections"] for it in expected)
    assert [(it["time_ns"], it["detections"]) for it in reports] == [
        (it["time_ns"], it["detections"]) for it in expected
    ]
