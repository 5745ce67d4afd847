"""A key that the user has set and a command does not use is named in the log."""

import json

import numpy as np
import pytest
from blocks import RADAR, numbered
from locations import FIXTURES
from phase_history import Collection
from processes import FREE_PORT, Running, RunningNode, run
from structlog.testing import capture_logs

from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.io.files import open_recording
from streamstap.io.files.sigmf.writer import SigmfWriter
from streamstap.model.config_file import read_config

EVENT = "these settings are not used"
KEYS = ("prf_hz", "carrier_hz", "range_start_m", "range_spacing_m")
DESCRIBED = " ".join(f"radar.{key}={getattr(RADAR, key)}" for key in KEYS)
RAW = "file.channels=2 file.range_bins=32 file.sample_type=float32 file.byte_order=little"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, block = tmp_path_factory.mktemp("recordings"), numbered(0, 16, bins=32, run="a")
    np.save(folder / "cube.npy", block.samples)
    np.savez(folder / "cubes.npz", a=block.samples)
    for name in ("cube.bin", "dated.sigmf-data", "undated.sigmf-data"):
        block.samples.tofile(folder / name)
    for name, more in ("dated", {"core:datetime": "1970-01-01T00:00:09Z"}), ("undated", {}):
        whole = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 2}
        capture = {
            "core:sample_start": 0,
            "core:global_index": 64,
            "core:frequency": RADAR.carrier_hz,
            **more,
        }
        (folder / f"{name}.sigmf-meta").write_text(json.dumps({"global": whole, "captures": [capture]}))
    writer = SigmfWriter(folder / "feed", block, "feed")
    writer.append(block)
    writer.close()
    scene = "--scene", FIXTURES / "scene_v1.toml", "--with", "navigation_hz=50", "--with", "hills_m=10"
    run("simulate", *scene, "--seconds", 0.2, "--out", folder / "a.npy").check_returncode()
    return folder


def unused(command, settings="", files=(), config=None):
    given = read_config(config, settings.split())
    opened = [(file, open_recording(file, given.config).description) for file in files]
    with capture_logs() as log:
        warn_of_unused_keys(command, given, opened)
    return {key for line in log for key in line["keys"]}


def names(settings):
    return {setting.partition("=")[0] for setting in settings.split()}


@pytest.mark.parametrize(
    ("command", "used", "idle"),
    [
        (
            "node",
            "cpi.pulses=64 cpi.join_mib=9 compression.window=hann",
            "waveform.phase_sign=-1 file.channels=2",
        ),
        ("node", "clutter.spatial_rank=1", "clutter.temporal_rank=auto baseline.rank=3"),
        ("node", "filter.kind=kron clutter.temporal_rank=3", "clutter.max_temporal_rank=25"),
        ("node", "filter.kind=smi clutter.refit_cpis=3 baseline.loading_db=1", "baseline.rank=3"),
        ("node", "", "terrain.geoid_height_m=3"),
        ("gnuradio", f"{DESCRIBED} file.range_bins=9 cpi.join_mib=9", "cpi.pulses=64 file.channels=2"),
        ("gnuradio", "waveform.phase_sign=1", "platform.look=left waveform.centered=true"),
    ],
)
def test_a_live_command_names_just_the_keys_that_it_does_not_use(command, used, idle):
    assert unused(command, f"{used} {idle}") == names(idle)


@pytest.mark.parametrize(
    ("command", "files", "used", "idle"),
    [
        ("replay", "cube.npy", "file.axes=pulse,channel,range", "detector.pfa=1e-6 cpi.pulses=16"),
        ("changes", "cube.npy", "detector.pfa=1e-5 clutter.max_temporal_rank=9", "filter.kind=kron"),
        ("process", "cube.npy", "file.start_time_ns=5", "file.variable=a file.header_bytes=0 cpi.join_mib=9"),
        ("process", "cube.npy", "", "compression.window=hann waveform.chirp_duration_s=1e-6"),
        ("process", "cube.npy", "file.domain=frequency compression.window=hann waveform.centered=true", ""),
        ("process", "cube.npy cubes.npz", "file.variable=a", ""),
        ("process", "cube.bin", RAW, "file.variable=a"),
        ("process", "dated.sigmf-meta", "file.range_bins=32", "radar.carrier_hz=1e9 file.start_time_ns=5"),
        ("process", "undated.sigmf-meta", "file.range_bins=32 file.start_time_ns=5", "file.channels=2"),
        ("process", "feed.sigmf-meta", "radar.platform_speed_mps=9", "radar.prf_hz=9 waveform.phase_sign=1"),
        ("process", "feed.sigmf-meta", "cpi.reorder_pulses=9", "file.domain=raw file.range_bins=9"),
    ],
)
def test_a_command_on_files_names_just_the_keys_that_it_does_not_use(folder, command, files, used, idle):
    paths = [folder / name for name in files.split()]
    assert unused(command, f"{DESCRIBED} {used} {idle}", paths) == names(idle)


@pytest.mark.parametrize("command", ["process", "replay", "inspect", "changes"])
def test_the_config_that_simulate_writes_gives_no_warning(folder, command):
    assert unused(command, "", [folder / "a.npy"], folder / "a.toml") == set()


def test_a_cphd_file_takes_only_what_it_does_not_state(tmp_path):
    used = "radar.doppler_centroid_hz=3 platform.ground_height_m=7 compression.window=hann"
    idle = "radar.prf_hz=9 reference.range_m=9 file.start_time_ns=0 file.axes=pulse,range platform.look=left"
    assert unused("replay", f"{used} {idle}", [Collection(pulses=32).write(tmp_path / "a.cphd")]) == names(
        idle
    )


def test_a_place_that_navigation_overrides_is_named(folder):
    idle = "platform.position_ecef_m=[6385137,0,0]"
    assert unused("process", idle, [folder / "a.npy"], folder / "a.toml") == names(idle)


def test_a_node_says_where_a_waveform_would_apply(tmp_path):
    (tmp_path / "node.toml").write_text("[waveform]\nphase_sign = -1\n")
    with RunningNode("--config", tmp_path / "node.toml") as node:
        warning = node.event(EVENT, level="warning", keys=["waveform.phase_sign"])
    assert "header" in warning["reason"]


@pytest.mark.parametrize(
    "arguments",
    [
        "process a.npy --config a.toml",
        "inspect a.npy --config a.toml",
        "changes a.npy a.npy --config a.toml",
        f"replay a.npy --config a.toml --output @{FREE_PORT}",
        f"gnuradio ipc://a --interleaved 3 --config a.toml --set file.range_bins=9 --output @{FREE_PORT}",
    ],
    ids=lambda arguments: arguments.split()[0],
)
def test_every_command_with_a_config_warns(folder, arguments):
    with Running(*arguments.split(), "--set", "baseline.rank=auto", cwd=folder) as command:
        command.event(EVENT)
    assert any("baseline.rank" in event.get("keys", ()) for event in command.events)


def test_an_empty_config_file_is_named(tmp_path):
    (tmp_path / "empty.toml").touch()
    with capture_logs() as log:
        warn_of_unused_keys("node", read_config(tmp_path / "empty.toml"))
    assert [line["file"] for line in log] == [str(tmp_path / "empty.toml")]
