"""Arrays with frame and tx axes, and real-valued samples."""

import h5py
import numpy as np
import pytest
from locations import CHECKOUT, measured_file
from opening import assert_holds, board_config, cube_of, read_all
from scipy.io import loadmat, savemat
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.io.files import bare

AXES = ["frame", "pulse", "tx", "channel", "range"]
FRAMES = np.random.default_rng(2).integers(-99, 99, (3, 20, 2, 4, 10, 2)) @ [1, 1j]
CUBE = FRAMES.reshape(60, 8, 10)
PERIOD = {"frame_period_s": 0.05}
COUNTS = PERIOD | {"transmitters": 2, "frame_pulses": 20}


@pytest.fixture(autouse=True)
def _pieces_that_end_within_frames(monkeypatch):
    monkeypatch.setattr(bare, "PIECE_SAMPLES", 4000)


def saved(folder, array, suffix=".npy"):
    path = folder / f"a{suffix}"
    if suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("x", data=array, chunks=True)
    elif suffix == ".mat":
        savemat(path, {"x": array})
    elif suffix == ".cf32":
        array.astype(np.complex64).tofile(path)
    else:
        (np.save if suffix == ".npy" else np.savez)(path, array)
    return path


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".cf32"])
def test_frames_and_transmitters_are_read_in_any_order(tmp_path, suffix):
    rng, raw = np.random.default_rng(3), suffix == ".cf32"
    for _ in range(6):
        order = rng.permutation(5)
        keys = {"axes": ",".join(AXES[axis] for axis in order)} | (
            {"channels": 4, "range_bins": 10} if raw else {}
        )
        config = board_config(COUNTS if raw else PERIOD, **keys)
        blocks = read_all(saved(tmp_path, FRAMES.transpose(order), suffix), config, 16)
        assert_holds(blocks, CUBE)
        assert (blocks[0].radar.transmitters, blocks[0].radar.frame_pulses) == (2, 20)


def test_no_block_spans_two_frames_and_times_follow_the_frame_period(tmp_path):
    platform = {"position_ecef_m": [6.4e6, 0, 0], "velocity_ecef_mps": [0, 10, 0], "look": "left"}
    config = board_config(PERIOD, {"platform": platform}, axes="Frames, chirps, transmitter, RX, samples")
    blocks = read_all(saved(tmp_path, FRAMES), config, 16)
    assert [(block.first_pulse, block.pulses) for block in blocks[:4]] == [
        (0, 16),
        (16, 4),
        (20, 16),
        (36, 4),
    ]
    assert [block.time_ns / 1e6 for block in blocks] == [0, 2, 50, 52, 100, 102]
    assert blocks[3].platform.position_ecef_m[1] == pytest.approx(0.52)
    assert [block.last for block in blocks] == [False] * 5 + [True]


@pytest.mark.parametrize("shape", [(60, 2, 4, 10), (3, 40, 4, 10), (3, 20, 8, 10), (3, 1600), (4800,)])
def test_axes_that_are_merged_in_the_order_of_time_need_only_their_lengths(tmp_path, shape):
    config = board_config(COUNTS, axes=",".join(AXES), channels=4, range_bins=10)
    assert_holds(read_all(saved(tmp_path, FRAMES.reshape(shape)), config), CUBE)


@pytest.mark.parametrize(
    ("array", "cube", "transmitters"),
    [
        (FRAMES[0].transpose(3, 0, 2, 1), CUBE[:20], 2),
        (FRAMES[0, :, 0].transpose(2, 0, 1), CUBE[:20, :4], 1),
        (FRAMES[0, :, :, :1].transpose(3, 0, 2, 1), CUBE[:20, ::4], 2),
    ],
)
def test_matlab_may_drop_last_axes_of_length_one(tmp_path, array, cube, transmitters):
    blocks = read_all(saved(tmp_path, array, ".mat"), board_config(axes="range,pulse,channel,tx,frame"))
    assert_holds(blocks, cube)
    assert (blocks[0].radar.transmitters, blocks[0].radar.frame_pulses) == (transmitters, 20)


def test_a_file_for_each_receiver_and_a_save_for_each_frame_give_the_same_cube(tmp_path):
    for receiver in range(4):
        np.save(tmp_path / f"rx{receiver}.npy", FRAMES[:, :, :, receiver])
    assert_holds(
        read_all(tmp_path / "rx{channel}.npy", board_config(PERIOD, axes="frame,pulse,tx,range")), CUBE
    )
    with (tmp_path / "all.npy").open("wb") as file:
        for frame in FRAMES:
            np.save(file, frame)
    assert_holds(read_all(tmp_path / "all.npy", board_config(PERIOD, axes=",".join(AXES))), CUBE)


@pytest.mark.parametrize(
    ("array", "axes", "radar", "settings", "frame_pulses"),
    [
        (CUBE, "pulse,channel,range", {}, {"cpi.pulses": 20}, None),
        (CUBE, "pulse,channel,range", PERIOD, {"cpi.pulses": 20}, 20),
        (CUBE, "pulse,channel,range", COUNTS, {}, 20),
        (np.ones((512, 2, 1, 2), complex), "pulse,tx,channel,range", {}, {}, 512),
        (np.ones((513, 2, 1, 2), complex), "pulse,tx,channel,range", {}, {}, None),
        (np.ones((513, 2, 2), complex), "pulse,tx,range", {"frame_period_s": 1}, {}, 513),
    ],
)
def test_frames_without_an_axis_come_from_the_keys(tmp_path, array, axes, radar, settings, frame_pulses):
    blocks = read_all(saved(tmp_path, array), board_config(radar, settings, axes=axes))
    assert blocks[0].radar.frame_pulses == frame_pulses


@pytest.mark.parametrize(
    ("radar", "told"),
    [
        ({}, "3 frames of 20 pulses; set radar.frame_period_s"),
        (PERIOD | {"transmitters": 0}, "radar.transmitters is 0"),
        (PERIOD | {"transmitters": 4}, "2 transmitters, but radar.transmitters is 4"),
        (PERIOD | {"frame_pulses": 30}, "frames of 20 pulses, but radar.frame_pulses is 30"),
    ],
)
def test_keys_that_do_not_fit_the_axes_are_refused_by_name(tmp_path, radar, told):
    with pytest.raises(InputError, match=told):
        read_all(saved(tmp_path, FRAMES), board_config(radar, axes=",".join(AXES)))


def test_a_truncated_file_gives_its_whole_frames(tmp_path):
    path = saved(tmp_path, FRAMES)
    path.write_bytes(path.read_bytes()[:-100])
    with capture_logs() as log:
        assert_holds(read_all(path, board_config(PERIOD, axes=",".join(AXES))), CUBE[:40])
    assert (log[0]["pulses"], log[0]["expected"]) == (40, 60)


@pytest.mark.parametrize(
    ("array", "axes", "cube"),
    [
        (CUBE.real, None, CUBE.real),
        (CUBE.real[:, :2], None, CUBE.real[:, :2]),
        (CUBE.real[:, :2].transpose(2, 0, 1), "range,pulse,channel", CUBE.real[:, :2]),
        (FRAMES.real[0].transpose(3, 0, 2, 1), "range,pulse,channel,tx", CUBE.real[:20]),
        ((CUBE.real + 2048).astype(np.uint16), None, CUBE.real + 2048),
        ((CUBE.real + 40000).astype(np.uint16), None, CUBE.real + 40000),
    ],
)
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_real_dechirped_samples_keep_their_offset_and_have_no_q(tmp_path, array, axes, cube, suffix):
    blocks = read_all(saved(tmp_path, array, suffix), board_config(domain="frequency", axes=axes))
    assert_holds(blocks, cube)
    assert (blocks[0].waveform.real_valued, blocks[0].range_bins) == (True, 5)


def test_a_last_axis_of_two_is_still_i_and_q(tmp_path):
    blocks = read_all(saved(tmp_path, np.stack([CUBE.real, CUBE.imag], -1)), board_config(domain="frequency"))
    assert_holds(blocks, CUBE)
    assert not blocks[0].waveform.real_valued


def test_a_raw_file_is_real_if_the_waveform_says_so(tmp_path):
    CUBE.real.astype("<i2").tofile(tmp_path / "a.bin")
    keys = {"domain": "frequency", "sample_type": "int16", "channels": 8, "range_bins": 10}
    config = board_config(None, {"waveform.real_valued": True}, **keys)
    assert_holds(read_all(tmp_path / "a.bin", config), CUBE.real)


def test_the_measured_mimo_frame_is_one_frame_of_eight_channels():
    path = measured_file("pyradar_000012.mat")
    blocks = read_all(path, Config.load(CHECKOUT / "configs" / "pyradar.toml"), 256)
    assert [(block.pulses, block.radar.frame_pulses, block.warnings) for block in blocks] == [(255, 255, ())]
    np.testing.assert_array_equal(cube_of(blocks)[:, 4 * 1 + 2], loadmat(path)["adcData"][:, :, 2, 1].T)
