"""SigMF from other programs, most of it written by the reference library."""

import json
import tracemalloc

import numpy as np
import pytest
import sigmf
from blocks import START_NS

from streamstap import Config, InputError
from streamstap.io.files import open_recording
from streamstap.model.pulses import as_complex

PARTS = np.random.default_rng(0).integers(-100, 100, (12, 3, 8, 2))
CUBE = PARTS[..., 0] + 1j * PARTS[..., 1]
STORED = PARTS.swapaxes(1, 2).astype("<f4")
SETTINGS = {"file.range_bins": 8, "radar.prf_hz": 2000.0, "radar.range_start_m": 9000.0}
GLOBAL = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 1e8}
FIRST = {"core:frequency": 9.6e9, "core:datetime": "2027-01-15T08:00:00.000000001Z"}


def by_library(base, stored=STORED, **keys):
    stored.tofile(f"{base}.sigmf-data")
    whole = GLOBAL | {f"core:{key}": value for key, value in keys.items()}
    recording = sigmf.SigMFFile(data_file=f"{base}.sigmf-data", global_info=whole)
    recording.add_capture(0, dict(FIRST))
    recording.tofile(f"{base}.sigmf-meta")
    return recording


def by_hand(folder, captures, data=None, whole=None, annotations=()):
    whole = GLOBAL | (whole or {})
    (folder / whole.get("core:dataset", "a.sigmf-data")).write_bytes(data or STORED.tobytes())
    captures = [{"core:sample_start": 0, **FIRST, **captures[0]}, *captures[1:]]
    path = folder / "a.sigmf-meta"
    path.write_text(json.dumps({"global": whole, "captures": captures, "annotations": annotations}))
    return path


def read(path, settings=SETTINGS):
    blocks = list(open_recording(path, Config.load(None, settings)).blocks(5, stream="s", run="r"))
    assert [block.last for block in blocks] == [False] * (len(blocks) - 1) + [True]
    return blocks


def cube(blocks):
    return np.concatenate([as_complex(block.samples) for block in blocks])


def indices(blocks):
    return [block.first_pulse + pulse for block in blocks for pulse in range(block.pulses)]


WIDE = [f"c{kind}_{end}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for end in ("le", "be")]


@pytest.mark.parametrize("datatype", [*WIDE, "ci8", "cu8"])
def test_every_complex_datatype_keeps_its_values(tmp_path, datatype):
    bits = int(datatype[2:].partition("_")[0])
    dtype = f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{bits // 8}"
    zero = 2 ** (bits - 1) if datatype[1] == "u" else 0
    by_library(tmp_path / "a", (PARTS.swapaxes(1, 2) + zero).astype(dtype), datatype=datatype)
    blocks = read(tmp_path / "a.sigmf-meta")
    np.testing.assert_array_equal(cube(blocks), CUBE)
    assert (blocks[1].time_ns, blocks[1].radar.carrier_hz) == (START_NS + 2_500_001, 9.6e9)
    assert blocks[0].radar.range_spacing_m == pytest.approx(1.49896229)


@pytest.mark.parametrize("name", ["a", "a.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"])
def test_any_name_of_a_recording_and_any_archive_opens(tmp_path, name):
    recording = by_library(tmp_path / "a")
    if name.startswith("b"):
        recording.tofile(tmp_path / name)
    np.testing.assert_array_equal(cube(read(tmp_path / name)), CUBE)


def test_a_collection_gives_its_members_as_channels_in_its_own_order(tmp_path):
    for channel, name in enumerate("zyx"):
        by_library(tmp_path / name, STORED[: 12 - channel, :, channel], num_channels=1)
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in "zyx"], base_path=tmp_path).tofile(
        tmp_path / "all"
    )
    np.testing.assert_array_equal(cube(read(tmp_path / "all.sigmf-collection")), CUBE[:10])


def test_header_and_trailing_bytes_are_skipped_even_within_a_pulse(tmp_path):
    data = STORED.tobytes()
    captures = [{"core:header_bytes": 5}, {"core:sample_start": 19, "core:header_bytes": 3}]
    whole = {"core:dataset": "a.dat", "core:trailing_bytes": 200}
    path = by_hand(
        tmp_path, captures, b"HEAD:" + data[: 19 * 24] + b"MID" + data[19 * 24 :] + bytes(200), whole
    )
    np.testing.assert_array_equal(cube(read(path)), CUBE)


@pytest.mark.parametrize(
    ("keys", "resumes"),
    [
        ({}, 4),
        ({"core:global_index": 56}, 7),
        ({"core:global_index": 4 * 50_000}, 4),  # the samples between range gates are counted
        ({"core:global_index": 6 * 50_000}, 6),
        ({"core:datetime": "2027-01-15T08:00:00.002000Z"}, 4),
        ({"core:datetime": "2027-01-15T08:00:00.005000Z"}, 10),
        ({"core:datetime": "2027-01-15T08:00:00Z"}, 4),
    ],
)
def test_a_later_capture_shows_a_gap_by_its_index_or_its_time(tmp_path, keys, resumes):
    blocks = read(by_hand(tmp_path, [{"core:global_index": 0}, {"core:sample_start": 32, **keys}]))
    assert indices(blocks) == [*range(4), *range(resumes, resumes + 8)]
    assert all(abs(block.time_ns - START_NS - block.first_pulse * 500_000) <= 1 for block in blocks)


def test_samples_lost_within_a_pulse_do_not_shift_the_range_axis(tmp_path):
    data = STORED.tobytes()
    captures = [{"core:global_index": 0}, {"core:sample_start": 19, "core:global_index": 29}]
    blocks = read(by_hand(tmp_path, captures, data[: 19 * 24] + data[29 * 24 :]))
    assert indices(blocks) == [0, 1, *range(4, 12)]
    np.testing.assert_array_equal(cube(blocks), CUBE[indices(blocks)])


def test_the_file_wins_over_the_config_and_may_retune(tmp_path):
    path = by_hand(tmp_path, [{}, {"core:sample_start": 32, "core:frequency": 1e10}])
    blocks = read(path, SETTINGS | {"radar.carrier_hz": 5e9})
    assert [(b.first_pulse, b.radar.carrier_hz) for b in blocks] == [(0, 9.6e9), (4, 1e10), (9, 1e10)]


def test_the_keys_of_gr_plasma_give_the_pulse_length_and_the_chirp(tmp_path):
    note = {"core:sample_start": 0, "radar:prf": 1.25e7, "radar:bandwidth": 5e7, "radar:duration": 3e-8}
    block = read(by_hand(tmp_path, [{}], annotations=[note]), {"radar.range_start_m": 0.0})[0]
    assert (block.domain, block.samples.shape[2], block.range_bins) == ("raw", 8, 6)


def test_a_truncated_dataset_gives_its_whole_pulses(tmp_path):
    np.testing.assert_array_equal(cube(read(by_hand(tmp_path, [{}], STORED.tobytes()[:-7]))), CUBE[:11])


def test_a_large_dataset_is_read_in_pieces(tmp_path):
    path = by_hand(tmp_path, [{}])
    with path.with_suffix(".sigmf-data").open("r+b") as file:
        file.truncate(96 << 20)
    recording = open_recording(path, Config.load(None, SETTINGS | {"file.range_bins": 512}))
    tracemalloc.start()
    pulses = sum(block.pulses for block in recording.blocks(64, stream="s", run="r"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pulses == 8192
    assert peak < 8 << 20


@pytest.mark.parametrize(
    ("capture", "whole", "told"),
    [
        ({}, {"core:datatype": "rf32_le"}, "real samples"),
        ({}, {"core:datatype": "complex"}, "core:datatype"),
        ({}, {"core:num_channels": 0}, "core:num_channels"),
        ({"core:datetime": "noon"}, {}, "core:datetime"),
        ({"core:frequency": 0}, {}, "carrier_hz"),
        ({"core:header_bytes": 10**9}, {}, "first whole pulse"),
        ({}, {"core:extensions": [{"name": "streamstap", "version": "2.0.0"}]}, "upgrade"),
        ({}, {"core:extensions": [{"name": "streamstap", "version": "1.0.0"}]}, "streamstap:header"),
    ],
)
def test_bad_metadata_is_told(tmp_path, capture, whole, told):
    with pytest.raises(InputError, match=told):
        read(by_hand(tmp_path, [capture], whole=whole))


@pytest.mark.parametrize(
    "name", ["a.sigmf", "a.sigmf.zip", "a.sigmf-meta", "a.sigmf-data", "a.sigmf-collection"]
)
def test_a_file_of_rubbish_is_told(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 9)
    with pytest.raises(InputError, match="SigMF"):
        read(tmp_path / name)
