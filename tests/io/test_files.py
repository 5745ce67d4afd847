import mmap
import weakref

import numpy as np
import pytest
from locations import CHECKOUT, measured_file
from scipy.io import loadmat, savemat
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.io.files import bare, open_recording
from streamstap.model.pulses import as_complex

RADAR = {"prf_hz": 2000, "carrier_hz": 9.6e9, "range_start_m": 9000, "range_spacing_m": 1.5}
PAIRS = np.random.default_rng(1).integers(-100, 100, (21, 3, 40, 2)).astype(np.int16)
CUBE = (PAIRS[..., 0] + 1j * PAIRS[..., 1]).astype(np.complex64)
UNSIGNED = PAIRS.view(np.uint16)
STACKED = CUBE.transpose(0, 2, 1).reshape(-1, 3)


@pytest.fixture(autouse=True)
def _several_pieces_a_file(monkeypatch):
    monkeypatch.setattr(bare, "PIECE_SAMPLES", 1000)


def opened(path, **file):
    return open_recording(path, Config.load(settings={"radar": RADAR, "file": file}))


def blocks_of(recording, pulses=4):
    return recording.blocks(pulses, stream="s", run="r")


def cube_of(recording):
    return np.concatenate([as_complex(block.samples) for block in blocks_of(recording)])


def saved(folder, array, suffix=".npy"):
    path = folder / f"cube{suffix}"
    if suffix == ".npy":
        np.save(path, array)
    else:
        savemat(path, {"echoes": array, "prf": 2000.0, "note": "text"}, do_compression=True)
    return path


FORMS = {
    "clean": (CUBE, {}),
    "double": (CUBE.astype(np.complex128), {}),
    "big-endian": (CUBE.astype(">c8"), {}),
    "fortran": (np.asfortranarray(CUBE), {}),
    "channel first": (CUBE.transpose(1, 0, 2).copy(), {"axes": "channel,pulse,range"}),
    "range first": (CUBE.transpose(2, 0, 1).copy(), {"axes": "Range, pulse, channel"}),
    "int16 pairs": (PAIRS, {}),
    "big-endian pairs": (PAIRS.astype(">i2"), {}),
    "int8 pairs": (PAIRS.astype(np.int8), {}),
    "float pairs": (PAIRS.astype(np.float64), {}),
    "pairs first": (np.moveaxis(PAIRS, 3, 0).copy(), {"axes": "iq,pulse,channel,range"}),
    "wrapped pairs": (UNSIGNED, {"unsigned": "wrapped"}),
    "wrapped complex": (UNSIGNED[..., 0] + 1j * UNSIGNED[..., 1], {"unsigned": "wrapped"}),
    "offset bytes": ((PAIRS + 128).astype(np.uint8), {"unsigned": "offset"}),
    "stacked rows": (STACKED, {"range_bins": 40}),
    "stacked columns": (STACKED.T.copy(), {"range_bins": 40}),
    "stacked, named": (np.asfortranarray(STACKED), {"range_bins": 40, "axes": "pulse,range,channel"}),
}


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
@pytest.mark.parametrize("form", FORMS)
def test_every_stored_form_reads_as_the_same_cube(tmp_path, form, suffix):
    array, keys = FORMS[form]
    np.testing.assert_array_equal(cube_of(opened(saved(tmp_path, array, suffix), **keys)), CUBE)


@pytest.mark.parametrize("array", [CUBE, PAIRS])
def test_clean_samples_are_read_only_views_whose_mapping_ends_with_them(tmp_path, array):
    blocks = blocks_of(opened(saved(tmp_path, array)))
    owner = next(blocks).samples
    assert not owner.flags.writeable
    while isinstance(owner, np.ndarray):
        owner = owner.base
    assert isinstance(owner.obj, mmap.mmap)
    mapping = weakref.ref(owner.obj)
    del owner
    next(block for block in blocks if block.first_pulse == 12)
    assert mapping() is None


def test_blocks_carry_their_own_time_and_platform_and_only_the_final_one_is_last(tmp_path):
    platform = {"position_ecef_m": [7e6, 0, 0], "velocity_ecef_mps": [0, 100, 0], "look": "left"}
    config = Config.load(settings={"radar": RADAR, "platform": platform, "file.start_time_ns": 2**60 + 1})
    blocks = list(blocks_of(open_recording(saved(tmp_path, CUBE), config), 10))
    assert [(b.first_pulse, b.pulses, b.last) for b in blocks] == [(0, 10, 0), (10, 10, 0), (20, 1, 1)]
    assert [b.time_ns - 2**60 for b in blocks] == [1, 5_000_001, 10_000_001]
    assert blocks[2].platform.position_ecef_m == pytest.approx((7e6, 1.0, 0))


def test_truncated_file_gives_its_whole_pulses_and_a_warning(tmp_path):
    path = saved(tmp_path, CUBE)
    path.write_bytes(path.read_bytes()[: -CUBE[0].nbytes - 5])
    with capture_logs() as logs:
        np.testing.assert_array_equal(cube_of(opened(path)), CUBE[:19])
    assert [(log["pulses"], log["expected"]) for log in logs] == [(19, 21)]


def test_unsigned_values_read_as_signed_draw_a_warning(tmp_path):
    assert not any(block.warnings for block in blocks_of(opened(saved(tmp_path, CUBE))))
    for block in blocks_of(opened(saved(tmp_path, FORMS["wrapped complex"][0]))):
        assert 'set file.unsigned = "wrapped"' in block.warnings[0].message


@pytest.mark.parametrize(
    ("array", "keys", "told"),
    [
        (CUBE.transpose(1, 2, 0), {}, "40 channels.*--axes channel,pulse,range"),
        (CUBE.real, {}, "real numbers"),
        (CUBE[:0], {}, "no samples"),
        (np.array([{}]), {}, "no samples"),
        (CUBE.ravel(), {}, "must have the axes"),
        (STACKED, {}, "set file.range_bins"),
        (STACKED, {"range_bins": 41}, "not a multiple of file.range_bins"),
        (CUBE, {"range_bins": 41}, "40 samples a pulse"),
        (UNSIGNED, {}, "set file.unsigned"),
        (CUBE, {"axes": "pulse,pulse,range"}, "once each"),
        (CUBE, {"axes": "pulse,channel"}, "does not have the 2 axes"),
        (CUBE, {"axes": "pulse,channel,iq"}, "iq for real numbers only"),
    ],
)
def test_an_ambiguous_array_is_refused_with_what_to_add(tmp_path, array, keys, told):
    with pytest.raises(InputError, match=told):
        opened(saved(tmp_path, array), **keys)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
@pytest.mark.parametrize("kept_bytes", [0, 9, 50, 140, 400])
def test_a_file_cut_before_any_pulse_is_refused(tmp_path, suffix, kept_bytes):
    path = saved(tmp_path, CUBE, suffix)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match=path.name):
        opened(path)


def test_missing_radar_keys_are_listed(tmp_path):
    config = Config.load(settings={"radar.prf_hz": 2000, "radar.range_start_m": 0})
    with pytest.raises(InputError, match=r"add carrier_hz, range_spacing_m under \[radar\]"):
        open_recording(saved(tmp_path, CUBE), config)


def test_mat_with_two_candidates_asks_which_and_reaches_into_structs(tmp_path):
    path = tmp_path / "Полёт 1.MAT"
    savemat(path, {"calibration": 2 * CUBE, "data": {"echoes": CUBE}}, appendmat=False)
    with pytest.raises(InputError, match=r"set file\.variable: calibration .* data\.echoes"):
        opened(path)
    with pytest.raises(InputError, match=r"are: calibration, data\.echoes"):
        opened(path, variable="echo")
    np.testing.assert_array_equal(cube_of(opened(path, variable="data.echoes")), CUBE)


def test_mountaintop_file_reads_as_16_pulses_of_14_channels():
    path = measured_file("mountaintop_t38pre01v1_cpi_6.mat")
    expected = loadmat(path)["cpi1"].reshape(16, 403, 14).transpose(0, 2, 1).astype(np.complex64)
    np.testing.assert_array_equal(cube_of(opened(path, range_bins=403)), expected)


def test_openradar_config_reads_the_signed_frame_and_its_unsigned_form_alike(tmp_path):
    path = measured_file("openradar_frame.npy")
    frame = np.load(path)
    unsigned = saved(tmp_path, frame.real % 65536 + 1j * (frame.imag % 65536))
    config = Config.load(CHECKOUT / "configs" / "openradar.toml")
    for file in (path, unsigned):
        np.testing.assert_array_equal(cube_of(open_recording(file, config)), frame)
