"""``simulate`` and ``demo`` as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq
from locations import FIXTURES
from processes import COMMAND, PATIENCE_S, run, start
from structlog.testing import capture_logs

from streamstap.evaluation.demo import jamming, terrain_arguments
from streamstap.evaluation.simulator import Simulator
from streamstap.evaluation.simulator.files import TruthLine, load_scene
from streamstap.io.files import open_recording
from streamstap.model.config_file import load_config
from streamstap.model.errors import InputError

SCENE_FILE = str(FIXTURES / "scene_v1.toml")


def test_a_written_scene_reads_back_with_its_config_and_truth(tmp_path):
    arguments = [
        "simulate",
        "--scene",
        SCENE_FILE,
        "--seconds",
        "0.3",
        "--out",
        "a.npy",
        "--truth",
        "a.jsonl",
    ]
    run(*arguments, cwd=tmp_path).check_returncode()
    simulator = Simulator(load_scene(SCENE_FILE))
    expected = simulator.block(600)
    recording = open_recording(tmp_path / "a.npy", load_config(tmp_path / "a.toml"))
    assert np.array_equal(np.load(tmp_path / "a.npy"), expected.samples)
    assert (recording.description.radar, recording.description.platform) == (
        expected.radar,
        expected.platform,
    )
    lines = msgspec.json.Decoder(TruthLine).decode_lines((tmp_path / "a.jsonl").read_bytes())
    assert [list(line.movers) for line in lines] == [simulator.truth(0, 256), simulator.truth(256, 256)]
    stored = json.loads((FIXTURES / "truth_v1.jsonl").read_text())
    written = json.loads(msgspec.json.encode(lines[0]))
    assert written.pop("movers")[0] == pytest.approx(stored.pop("movers")[0])
    assert written == stored


def test_every_pulse_is_published_and_the_last_block_says_so():
    with zmq.Context() as context, context.socket(zmq.SUB) as node:
        node.rcvtimeo = 1000 * PATIENCE_S
        node.subscribe(b"pulses/")
        node.bind("tcp://127.0.0.1:*")
        arguments = [
            "simulate",
            "--scene",
            SCENE_FILE,
            "--seconds",
            "0.1",
            "--output",
            node.last_endpoint.decode(),
        ]
        # A socket sends its subscription only while it is being read.
        with start(arguments) as simulate:
            try:
                messages = [node.recv_multipart() for _ in range(4)]
                assert simulate.wait(PATIENCE_S) == 0
            finally:
                simulate.kill()
    assert [json.loads(header).get("last", False) for _, header, _ in messages] == [False, False, False, True]
    expected = Simulator(load_scene(SCENE_FILE)).block(200).samples
    assert b"".join(samples for _, _, samples in messages) == expected.tobytes()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("city", "movers=1", "choose from demo"),
        ("open", "wind_mp=1", "did you mean wind_mps"),
        ("open", "movers", "key=value"),
        ("open", "prf_hz=nan", "prf_hz"),
        ("open", "prf_hz=2 kHz", "write 2000"),
        ("open", "scripted=[{range_bins=3}]", "did you mean scripted.range_bin"),
        pytest.param("open", "a." * 2000 + "a=1", "nested over", id="deep"),
        ("open", "range_bins=16", "room for 2"),
        ("open", "static_db=[30,10]", "lower limit"),
    ],
)
def test_a_bad_scene_is_refused_with_its_cause(name, change, cause):
    with pytest.raises(InputError, match=cause):
        load_scene(name, [change])


def test_a_scene_file_may_be_named_in_capitals_but_not_be_empty(tmp_path):
    path = tmp_path / "SCENE.TOML"
    path.write_text("range_bins = 1.28e2\nscripted = [{range_bin=9, radial_velocity_mps=3, pulses=64.0}]")
    scene = load_scene(str(path), ["movers=2.0"])
    assert (scene.range_bins, scene.scripted[0].pulses, scene.movers) == (128, 64, 2)
    path.write_text("# to do\n")
    with pytest.raises(InputError, match="is empty"):
        load_scene(str(path), ["movers=2"])


@pytest.mark.slow
def test_the_demo_finds_the_movers_and_ends_by_itself():
    result = subprocess.run([*COMMAND, "demo", "--seconds", "2"], capture_output=True, text=True, timeout=30)
    assert result.returncode == 0, result.stderr
    figures = {label: float(value) for label, value in re.findall(r"^(.+?): +([\d.]+)", result.stdout, re.M)}
    assert figures["Pd"] >= 0.9
    assert figures["False alarms per CPI"] <= 1
    assert figures["Latency"] > 0
    assert figures["Real-time factor"] > 0


@pytest.mark.slow
def test_the_demo_scores_the_jammed_day_before_and_after_the_switch():
    changes = ["range_bins=128", "movers=4", "mover_db=8", "jammers=[{azimuth_rad=0.115, first_pulse=900}]"]
    result = run("demo", "--scene", "jammed-day", "--seconds", 1.1, *(f"--with={each}" for each in changes))
    assert result.returncode == 0, result.stderr
    assert '"warning"' not in result.stderr  # such as of terrain that does not cover the swath
    parts = re.findall(r"^Jammer (\w+): +Pd ([\d.]+) .* in (\d+)\)$", result.stdout, re.M)
    assert [(state, int(cpis)) for state, _, cpis in parts] == [("off", 3), ("switching", 1), ("on", 4)]
    assert min(float(parts[0][1]), float(parts[2][1])) >= 0.8


def test_the_jammed_day_is_the_ordinary_day_until_its_jammer_starts():
    simulators = [
        Simulator(load_scene(name, ["range_bins=32", "movers=1"])) for name in ("ordinary-day", "jammed-day")
    ]
    for simulator in simulators:
        simulator.next_pulse = 3 * 2000 - 8
    ordinary, jammed = (simulator.block(16).samples for simulator in simulators)
    np.testing.assert_array_equal(jammed[:8], ordinary[:8])
    assert 10 * np.log10(np.mean(np.abs(jammed - ordinary)[8:] ** 2)) == pytest.approx(30, abs=2)


def test_a_cpi_is_switching_only_if_a_jammer_starts_or_stops_inside_it():
    scene = load_scene("open", ["jammers=[{first_pulse=100, pulses=150}, {first_pulse=400}]"])
    states = [jamming(scene, first, 100).split()[1] for first in range(0, 500, 100)]
    assert states == ["off", "on", "switching", "off", "on"]


def test_the_demos_node_gets_the_hills_unless_the_extra_is_missing(monkeypatch):
    scene = load_scene("ordinary-day")
    with terrain_arguments(scene, 0, 1.0) as (argument,):
        path = Path(load_config(None, [argument.removeprefix("--set=")]).terrain.file)
        assert path.stat().st_size
    assert not path.exists()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with capture_logs() as events, terrain_arguments(scene, 0, 1.0) as arguments:
        assert arguments == []
    assert "'terrain' extra" in events[0]["cause"]


@pytest.mark.slow
def test_a_demo_whose_pulses_the_node_refuses_ends_with_the_cause():
    command = [*COMMAND, "demo", "--with", "phase_centers_m=[0]", "--with", "range_bins=64"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert result.returncode == 2
    assert "1 channel" in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_stopped_demo_leaves_no_child(stop):
    command = [*COMMAND, "demo", "--seconds", "600"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as demo:
        try:
            assert any('"progress"' in line for line in demo.stderr)
        finally:
            demo.send_signal(stop)
        assert demo.wait(30) == 128 + stop
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
