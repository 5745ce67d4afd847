"""TI's ``.cfg`` and Infineon's ``config.json``, and what ``inspect`` makes of a recording beside one."""

import json

import numpy as np
import pytest
from captures import cfg_text, packed, room
from locations import CHECKOUT, measured_file
from msgspec import structs
from opening import assert_holds, board_config, cube_of, read_all
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.evaluation.inspection.picture import draw
from streamstap.evaluation.inspection.sources import inspect_file
from streamstap.evaluation.inspection.text import render
from streamstap.io.files import open_recording
from streamstap.model.config_file import read_config

LIGHT_MPS = 299_792_458
CUBE = room(96, 12)
SMALL = {"loops": 32, "samples": 64, "q_first": False}
CFG = cfg_text(masks=(1, 4, 2), adc_start_us=6, **SMALL)
SHAPE = {
    "rx_antennas": [1, 2, 3],
    "tx_antennas": [1],
    "num_chirps_per_frame": 32,
    "num_samples_per_chirp": 64,
    "sample_rate_Hz": 1e6,
    "start_frequency_Hz": 60e9,
    "end_frequency_Hz": 61e9,
    "chirp_repetition_time_s": 5e-4,
    "frame_repetition_time_s": 0.1,
    "mimo_mode": "off",
}
REAL = (CUBE.real + 1900).astype(np.uint16)


@pytest.fixture
def ti(tmp_path):
    def blocks(text=CFG, radar=None, settings=None, cube=CUBE, **file):
        (tmp_path / "adc_data_Raw_0.bin").write_bytes(packed(cube))
        (tmp_path / "board.cfg").write_bytes(text if isinstance(text, bytes) else text.encode())
        config = board_config(radar, settings, device_config=tmp_path / "board.cfg", **file)
        return read_all(tmp_path / "adc_data_Raw_0.bin", config)

    return blocks


@pytest.fixture
def infineon(tmp_path):
    def folder(channels=3, edit=str, **changes):
        (inner := tmp_path / "walk" / "RadarIfxAvian_00").mkdir(parents=True, exist_ok=True)
        np.save(inner / "radar.npy", REAL[:, :channels].reshape(3, 32, channels, 64).swapaxes(1, 2))
        text = json.dumps({"device_config": {"fmcw_single_shape": SHAPE | changes}}, indent=4)
        (inner / "config.json").write_text(edit(text), encoding="utf-8")
        return inner.parent

    return folder


def places(radar):
    return [round(4 * centre / radar.wavelength_m, 6) for centre in radar.phase_centers_m]


def test_a_cfg_gives_the_radar(ti):
    blocks = ti()
    assert_holds(blocks, CUBE)
    radar = blocks[0].radar
    assert (radar.transmitters, radar.frame_pulses, radar.platform_speed_mps) == (3, 32, 0)
    assert (radar.prf_hz, radar.frame_period_s) == pytest.approx((1 / 180e-6, 0.033333))
    assert radar.carrier_hz == pytest.approx(77e9 + 21e12 * 14e-6)
    assert radar.range_spacing_m == pytest.approx(LIGHT_MPS / (2 * 21e12 * 16e-6))
    assert places(radar) == [0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "text",
    [
        ("\ufeff" + CFG.replace("\n", " % a note\r\n").replace(" ", " \t ")).encode(),
        CFG.encode("utf-16"),
        b"% 60 \xb5s\r" + CFG.replace("\n", "\r").encode(),
        CFG.replace(" 4000 ", " 4000.00 ").replace(" 64 ", " 64.0 ").replace("-1 0 0 1 1", "0 0 1 1"),
        "".join(f"mmwDemo:/>{line}\nDone\n" for line in CFG.splitlines()),
        cfg_text(masks=(5, 2, 5, 1)) + CFG + "sensorStop\nflushCfg\n",
        CFG.replace("chirpCfg 0 0", "profileCfg 1 60 5 5 50 0 0 9 1 99 999 0 0 30\nchirpCfg 0 9"),
        CFG + "bpmCfg -1 0 0 1\n%dfeDataOutputMode 3\n",
    ],
    ids=range(8),
)
def test_a_cfg_reads_alike_however_it_is_written(ti, text):
    assert ti(text)[0].radar == ti()[0].radar


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("0 0 0 0 0 4", "0 0 0 0 0 5", "line 10 of board.cfg. fires several transmitters"),
        ("sensorStart", "bpmCfg -1 1 0 2", "bpmCfg.*BPM"),
        ("Mode 1", "Mode 3", "dfeDataOutputMode.*subframes"),
        ("StreamCfg -1 0", "StreamCfg -1 1", "lvdsStreamCfg.*headers"),
        ("StreamCfg -1 0 1", "StreamCfg -1 0 4", "lvdsStreamCfg.*other data"),
        ("sensorStart", "chirpComnCfg 8 0 0 256 4 28 0", "xWRL"),
        ("chirpCfg 1 1 0", "profileCfg 1 77\nchirpCfg 1 1 1", "several profiles"),
        ("chirpCfg 1 1 0 0 0 0", "chirpCfg 1 1 0 0 0 9", "offsets"),
        ("frameCfg 0 2", "frameCfg 0 3", "chirp 3, which no chirpCfg"),
        ("adcbufCfg -1 0 0 1", "adcbufCfg -1 0 0 0", "interleaves"),
        ("adcCfg 2 1", "adcCfg 2 0", "disagree"),
        ("33.333", "33,333", "field 5 of frameCfg.*must be a number"),
        ("33.333", "3", "frame_period_s.*too short"),
        ("profileCfg", "%", "no profileCfg line"),
        (" 64 ", " 256 ", "less than one frame.*board.cfg gives 256 samples"),
    ],
)
def test_a_mode_that_is_not_handled_is_refused_by_name(ti, old, new, told):
    with pytest.raises(InputError, match=told):
        ti(CFG.replace(old, new), layout="dca1000-2lane")


def test_a_cfg_that_does_not_fit_the_captures_size_is_noticed(ti):
    with capture_logs() as log:
        ti(cfg_text(masks=(1, 4, 2), frames=2, **SMALL))
    assert [(each["frames"], each["expected_frames"]) for each in log if "frames" in each] == [(3, 2)]


def test_lanes_come_from_the_cards_log_or_are_asked_for(ti, tmp_path):
    noise = room(96, 12, echoes=0)
    with pytest.raises(InputError, match=r"set file\.layout"):
        ti(cube=noise)
    (tmp_path / "adc_data_Raw_LogFile.csv").write_text("Log mode : Raw\nLVDS lane mode : 2 lane\n")
    assert_holds(ti(cube=noise), noise)


def test_the_users_keys_win(ti):
    block = ti(radar={"carrier_hz": 78e9, "platform_speed_mps": 9, "frame_pulses": 48})[0]
    assert (block.radar.carrier_hz, block.radar.platform_speed_mps, block.radar.frame_pulses) == (78e9, 9, 48)
    assert ti(settings={"waveform.centered": False})[0].waveform.phase_sign == 1
    assert ti(settings={"waveform.phase_sign": -1})[0].waveform.phase_sign == -1
    platform = {"position_ecef_m": [6.4e6, 0, 0], "velocity_ecef_mps": [0, 10, 0], "look": "left"}
    assert ti(settings={"platform": platform})[0].radar.platform_speed_mps is None


def test_phase_centres_follow_the_board_or_the_cfgs_own_list(ti):
    text, cube = cfg_text(masks=(2, 1), receivers=0b0101, **SMALL), CUBE[:, :4]
    assert places(ti(text, cube=cube)[0].radar) == [4, 6, 0, 2]
    assert places(ti(text, cube=cube, board="iwr6843isk")[0].radar) == [2, 4, 0, 2]
    assert ti(text.replace("profileCfg 0 77", "profileCfg 0 60"), cube=cube)[0].radar.phase_centers_m is None
    blocks = ti(text + "antGeometry0 0 0 -1 -1 -2 -2 -3 -3\nantPhaseRot 1 -1 -1 1 1 -1 -1 1", cube=cube)
    assert places(blocks[0].radar) == [2, 3, 0, 1]
    assert_holds(blocks, cube * np.array([1, -1, 1, -1])[:, None])
    with pytest.raises(InputError, match=r"TX3.*check file\.board"):
        ti(board="AWR1642")


def test_a_cfg_also_describes_an_array_and_is_held_against_it(ti, tmp_path):
    radar, config = ti()[0].radar, board_config(device_config=tmp_path / "board.cfg")
    np.save(tmp_path / "a.npy", CUBE)
    assert read_all(tmp_path / "a.npy", config)[0].radar == radar
    np.save(tmp_path / "a.npy", CUBE[:, :4])
    with pytest.raises(InputError, match=r"4 channels.*4 receivers, 3 transmitters"):
        read_all(tmp_path / "a.npy", config)


@pytest.mark.parametrize(
    "edit",
    [
        str,
        lambda text: text.replace("start_f", "lower_f").replace("end_f", "upper_f"),
        lambda text: "\ufeff// mine\r\n" + text.replace('"off"', '"off", /* one */').replace("64", "64.0"),
    ],
)
def test_an_infineon_folder_needs_no_config(infineon, edit):
    folder = infineon(edit=edit)
    for path in folder, folder / "RadarIfxAvian_00":
        assert_holds(blocks := read_all(path, Config()), REAL[:, :3])
    radar = blocks[0].radar
    assert (radar.prf_hz, radar.carrier_hz, radar.frame_pulses, radar.frame_period_s) == (
        2000,
        60.5e9,
        32,
        0.1,
    )
    assert radar.range_spacing_m == pytest.approx(LIGHT_MPS / 2e9 * 67.1 / 64)
    assert (places(radar), blocks[0].range_bins) == ([1, 0, 0], 32)


def test_infineon_transmitters_may_take_turns(infineon):
    blocks = read_all(infineon(6, mimo_mode="tdm"), Config())
    assert_holds(blocks, REAL[:, :6])
    assert (blocks[0].radar.transmitters, blocks[0].radar.phase_centers_m) == (2, None)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"tx_antennas": [1, 2]}, "several tx_antennas"),
        ({"mimo_mode": "bpm"}, "mimo_mode"),
        ({"sample_rate_Hz": None}, "sample_rate_Hz in config.json is missing"),
        ({"num_chirps_per_frame": 16}, "frames of 32 pulses.*config.json gives"),
        ({"rx_antennas": [1]}, "3 channels.*1 receivers"),
        ({"edit": lambda text: text.replace("fmcw_single_shape", "doppler_ltr11")}, "doppler_ltr11"),
        ({"edit": lambda text: text[:-9]}, "not valid JSON"),
    ],
)
def test_an_infineon_config_that_cannot_serve_is_refused(infineon, changes, told):
    with pytest.raises(InputError, match=told):
        read_all(infineon(**changes), Config())


def test_the_measured_room_reads_alike_from_its_folder_and_from_the_shipped_config():
    path = measured_file("infineon_static/radar.npy")
    own, shipped = (
        read_all(path.parent, Config()),
        read_all(path, Config.load(CHECKOUT / "configs/infineon.toml")),
    )
    assert_holds(own, np.load(path).swapaxes(1, 2).reshape(1024, 3, 64))
    assert_holds(shipped, cube_of(own))
    for key, value in structs.asdict(own[0].radar).items():
        assert value in (None, 1) or getattr(shipped[0].radar, key) == pytest.approx(value, rel=1e-4), key


@pytest.mark.parametrize("maker", ["ti", "infineon"])
def test_inspect_finds_the_device_config_that_process_asks_for(ti, infineon, tmp_path, maker):
    expected = ti(CFG, cube=CUBE) if maker == "ti" else read_all(infineon(), Config())
    path = tmp_path / ("adc_data_Raw_0.bin" if maker == "ti" else "walk/RadarIfxAvian_00/radar.npy")
    with pytest.raises(InputError, match=r"file\.device_config=.*inspect"):
        open_recording(path, Config())
    found = inspect_file(path, Config(), None)
    assert (found.verdict, found.feed.frames, found.feed.missing_keys) == ("suits", 3, ())
    assert found.feed.timestamp_prf_hz == pytest.approx(expected[0].radar.prf_hz)
    assert ("3 transmitters in turn x 4" if maker == "ti" else "real, read as") in render(found)
    (tmp_path / "saved.toml").write_text(found.suggested_config)
    given = read_config(tmp_path / "saved.toml")
    assert_holds(blocks := read_all(path, given.config), cube_of(expected))
    assert (blocks[0].radar, given.config.cpi_pulses_given) == (expected[0].radar, False)
    whole = open_recording(path, given.config).description
    with capture_logs() as log:
        warn_of_unused_keys("process", given, [(path, whole)])
    assert not log
    if maker == "infineon":
        draw(found, tmp_path / "room.svg")


def test_inspect_does_not_choose_among_several_cfgs(ti, tmp_path):
    ti()
    (tmp_path / "other.cfg").write_text(CFG)
    with pytest.raises(InputError, match=r"board\.cfg, other\.cfg"):
        inspect_file(tmp_path / "adc_data_Raw_0.bin", Config(), None)


def test_inspect_stands_in_for_a_frame_period_and_mends_the_lanes(tmp_path):
    (tmp_path / "a.bin").write_bytes(packed(CUBE))
    keys = {"sample_type": "int16", "channels": 12, "range_bins": 64}
    found = inspect_file(
        tmp_path / "a.bin", Config.load(None, {"file": keys, "radar.frame_pulses": 32}), None
    )
    assert "frame_period_s" in found.feed.missing_keys
    (tmp_path / "saved.toml").write_text(found.suggested_config)
    assert_holds(read_all(tmp_path / "a.bin", Config.load(tmp_path / "saved.toml")), CUBE)
