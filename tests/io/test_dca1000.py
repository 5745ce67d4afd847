"""DCA1000 captures, packed by tests/support/captures.py."""

import numpy as np
import pytest
from captures import PACKET_BYTES, cfg_text, packed, plain, room, with_headers, zero_filled
from locations import CHECKOUT, measured_file
from mistakes import flight
from msgspec import structs
from opening import assert_holds, board_config, cube_of, read_all, warnings_of
from scipy.io import loadmat
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.io.files import suggested_file_keys
from streamstap.io.files.dca1000 import losses

CUBE = room(96)  # three frames of 32 pulses, from two transmitters and four receivers
PULSE_BYTES = 8 * 64 * 4
FRAMED = {"transmitters": 2, "frame_pulses": 32, "frame_period_s": 0.05}
TWO, FOUR = "dca1000-2lane", "dca1000-4lane"


@pytest.fixture
def read(tmp_path):
    def blocks(data, radar=FRAMED, settings=None, name="a.bin", **file):
        if data is not None:
            (tmp_path / name).write_bytes(data)
        keys = {"layout": TWO, "channels": 4, "range_bins": 64} | file
        return read_all(tmp_path / name, board_config(radar, settings, **keys))

    return blocks


def pyradar_cube():
    return loadmat(measured_file("pyradar_000012.mat"))["adcData"].transpose(1, 3, 2, 0).reshape(255, 8, 128)


def test_the_words_are_those_of_the_vendors_description(read):
    words = np.arange(32, dtype="<i2").tobytes()
    two, four = (cube_of(read(words, {}, layout=layout, range_bins=4)) for layout in (TWO, FOUR))
    assert two[0, 1].tolist() == [8 + 10j, 9 + 11j, 12 + 14j, 13 + 15j]
    assert four[0, 1].tolist() == [1 + 5j, 9 + 13j, 17 + 21j, 25 + 29j]


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(("bits", "order"), [(16, "iq"), (16, "qi"), (14, "iq"), (12, "qi"), (12, "real")])
def test_every_form_of_sample_is_read_with_or_without_a_cfg(read, tmp_path, lanes, bits, order):
    cube, layout = CUBE.real if order == "real" else CUBE, f"dca1000-{lanes}lane"
    data = packed(cube, lanes, transmitters=2, q_first=order == "qi", bits=bits)
    keys = {"waveform.real_valued": True} if order == "real" else {"file.iq_order": order}
    assert_holds(read(data, settings=keys, layout=layout), cube)
    (tmp_path / "a.cfg").write_text(
        cfg_text(loops=32, samples=64, real=order == "real", q_first=order == "qi", bits=bits)
    )
    blocks = read_all(
        tmp_path / "a.bin", board_config(device_config=tmp_path / "a.cfg")
    )  # lanes as they show
    assert_holds(blocks, cube)
    assert (blocks[0].domain, blocks[0].waveform.phase_sign) == ("frequency", 1)
    assert blocks[0].waveform.real_valued == (order == "real")


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(
    ("channels", "radar"), [(8, {}), (8, {"transmitters": 2}), (4, {"phase_centers_m": [*range(8)]})]
)
def test_channels_are_receivers_unless_they_cannot_be(read, lanes, channels, radar):
    blocks = read(
        packed(CUBE, lanes, transmitters=2), radar, layout=f"dca1000-{lanes}lane", channels=channels
    )
    assert_holds(blocks, CUBE)
    assert (blocks[0].radar.transmitters, blocks[0].radar.frame_pulses) == (2, None)


@pytest.mark.parametrize("channels", [2, 4])
def test_unused_lanes_are_left_out_and_are_no_loss(read, channels):
    data = packed(CUBE[:, :4], 4, transmitters=2, used_lanes=(1, 3))
    assert_holds(read(data, layout=FOUR, channels=channels), CUBE[:, :4])


def test_a_pair_of_samples_may_straddle_two_pulses(read, tmp_path):
    cube = room(50, 3, 33)
    (tmp_path / "a.bin").write_bytes(packed(cube))
    assert_holds(read_all(tmp_path / "a.bin", board_config(layout=TWO, channels=3, range_bins=33), 5), cube)


@pytest.mark.parametrize("name", ["adc_data_Raw_{}.bin", "run_raw{:02}.BIN", "adc_data_{}.bin"])
def test_split_files_are_joined_in_numeric_order_from_any_part(read, tmp_path, name):
    data = packed(CUBE)
    for number in range(12):
        (tmp_path / name.format(number)).write_bytes(data[number * 17001 : (number + 1) * 17001])
    assert_holds(read(None, name=name.format(10)), CUBE)


def test_a_missing_part_is_refused_and_numbered_whole_captures_stay_apart(read, tmp_path):
    for name in "a_Raw_0.bin", "a_Raw_2.bin", "walk_0.bin", "walk_1.bin":
        (tmp_path / name).write_bytes(packed(CUBE))
    with pytest.raises(InputError, match=r"a_Raw_1\.bin is missing"):
        read(None, name="a_Raw_0.bin")
    assert_holds(read(None, name="walk_1.bin"), CUBE)


def test_a_last_frame_that_is_cut_short_is_counted(read):
    with capture_logs() as log:
        assert_holds(read(packed(CUBE)[: 70 * PULSE_BYTES + 3]), CUBE[:64])
    assert [(each["frames"], each["spare_pulses"], each["spare_bytes"]) for each in log] == [
        (2, 6, 6 * PULSE_BYTES + 3)
    ]
    with pytest.raises(InputError, match="less than one frame"):
        read(packed(CUBE[:31]))


def emptied(cube, lost):
    cube = cube.copy()
    for packet in lost:
        cube[packet * PACKET_BYTES // PULSE_BYTES : ((packet + 1) * PACKET_BYTES - 1) // PULSE_BYTES + 1] = 0
    return cube


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(("lost", "frames"), [([0, 7, 8], {0}), ([45], {0, 1}), (range(91, 135), {2})])
def test_lost_packets_empty_their_pulses_and_warn_in_their_frames(read, monkeypatch, lanes, lost, frames):
    monkeypatch.setattr(losses, "_CHUNK_PACKETS", 8)
    with capture_logs() as log:
        blocks = read(zero_filled(packed(CUBE, lanes, transmitters=2), lost), layout=f"dca1000-{lanes}lane")
    np.testing.assert_array_equal(cube_of(blocks), expected := emptied(CUBE, lost))
    for block in blocks:
        assert list(warnings_of([block])) == ["lost_packets"] * (block.first_pulse // 32 in frames)
    empty_pulses = (~expected.any(axis=(1, 2))).sum()
    assert [(each["lost_packets"], each["pulses"]) for each in log] == [(len(lost), empty_pulses)]


def test_quiet_samples_and_a_dead_receiver_are_no_loss(read):
    quiet = room(96, echoes=0, noise=0.16)
    assert bytes(2 * PACKET_BYTES) in packed(quiet)
    assert_holds(read(packed(quiet)), quiet)
    dead = room(32, 4, 1024) * np.array([1, 0, 1, 1])[:, None]
    assert_holds(read(packed(dead), {}, range_bins=1024), dead)


@pytest.mark.parametrize("lengths", [True, False])
def test_packets_with_headers_are_sorted_and_filled(read, lengths):
    order = [0, 2, 1, 2, *range(3, 50), *range(51, 136)]
    blocks = read(with_headers(packed(CUBE), order, lengths=lengths))
    np.testing.assert_array_equal(cube_of(blocks), emptied(CUBE, [50]))
    assert list(warnings_of(blocks)) == ["lost_packets"]


@pytest.mark.parametrize(("at", "told"), [(2, "far outside the capture"), (6, "at byte 2940 is damaged")])
def test_a_damaged_packet_header_is_refused(read, at, told):
    data = bytearray(with_headers(packed(CUBE)))
    data[2 * 1470 + at] = 255
    with pytest.raises(InputError, match=told):
        read(data)


AS_PLAIN = {"layout": None, "sample_type": "int16"}
READINGS = {"plain": AS_PLAIN, TWO: {"layout": TWO}, FOUR: {"layout": FOUR}}


def scenes(name):
    if name == "pyradar":
        return pyradar_cube()
    return np.load(measured_file("openradar_frame.npy")) if name == "openradar" else CUBE


@pytest.mark.parametrize("name", ["room", "pyradar", "openradar"])
def test_every_wrong_order_of_words_is_told_with_the_right_one(read, name):
    cube = scenes(name)
    forms = {"plain": plain(cube), TWO: packed(cube), FOUR: packed(cube, 4, transmitters=2)}
    for true, data in forms.items():
        for stated, keys in READINGS.items():
            told = warnings_of(read(data, {}, channels=8, range_bins=cube.shape[2], **keys))
            way_out = "remove file.layout" if true == "plain" else f'file.layout = "{true}"'
            assert not told if stated == true else way_out in told["sample_format"], (true, stated)


@pytest.mark.parametrize("name", ["noise", "flight", "compressed", "alike"])
def test_plain_samples_of_other_kinds_draw_no_warning(read, name):
    cube = {
        "noise": lambda: room(echoes=0),
        "flight": lambda: flight()[0].samples * 10,
        "compressed": lambda: np.fft.fft(CUBE) / 8,
        "alike": lambda: room(1, 1, echoes=0, noise=300) + room(echoes=0, seed=1),
    }[name]()
    assert not warnings_of(
        read(plain(cube), {}, channels=cube.shape[1], range_bins=cube.shape[2], **AS_PLAIN)
    )


def test_packet_headers_and_a_wrongly_converted_array_do_not_pass_as_plain(read, tmp_path):
    assert "file.layout" in warnings_of(read(with_headers(packed(CUBE)), {}, **AS_PLAIN))["sample_format"]
    np.save(tmp_path / "a.npy", np.frombuffer(packed(CUBE), "<i2").reshape(96, 8, 64, 2) @ [1, 1j])
    assert (
        "file.layout"
        in warnings_of(read_all(tmp_path / "a.npy", board_config(domain="frequency")))["sample_format"]
    )


@pytest.mark.parametrize("name", ["room", "pyradar"])
def test_exchanged_i_and_q_are_told_unless_the_phase_sign_undoes_them(read, tmp_path, name):
    cube = scenes(name)
    keys = {"layout": TWO, "channels": 8, "range_bins": cube.shape[2]}
    assert (
        'file.iq_order = "qi"' in warnings_of(read(packed(cube, q_first=True), {}, **keys))["sample_format"]
    )
    assert suggested_file_keys(tmp_path / "a.bin", board_config(**keys)) == {"iq_order": "qi"}
    assert not warnings_of(read(None, {}, {"waveform.phase_sign": -1}, **keys))


def test_the_measured_frame_as_a_capture_has_the_same_samples_and_radar(tmp_path):
    (tmp_path / "a.bin").write_bytes(packed(pyradar_cube(), transmitters=2, q_first=True))
    capture = read_all(tmp_path / "a.bin", Config.load(CHECKOUT / "configs" / "dca1000.toml"))
    saved = read_all(measured_file("pyradar_000012.mat"), Config.load(CHECKOUT / "configs" / "pyradar.toml"))
    assert_holds(capture, cube_of(saved))
    assert (capture[0].domain, capture[0].waveform) == (saved[0].domain, saved[0].waveform)
    for key, value in structs.asdict(saved[0].radar).items():
        assert value is None or getattr(capture[0].radar, key) == pytest.approx(value, rel=0.002), key
