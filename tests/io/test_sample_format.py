"""Samples that are not what their label says draw a warning whose advice reads them rightly."""

import json

import numpy as np
import pytest
from blocks import numbered
from locations import measured_file
from scipy.io import loadmat

from streamstap import Config, InputError
from streamstap.io.files import open_recording, suggested_file_keys
from streamstap.io.files.samples.misreading import find_misreading
from streamstap.io.recorder import Recorder
from streamstap.model.pulses import as_complex
from streamstap.model.warning_codes import Code

RADAR = {"prf_hz": 2000, "carrier_hz": 9.6e9, "range_start_m": 9000, "range_spacing_m": 1.5}
RNG = np.random.default_rng(3)
NOISE = RNG.normal(size=(16, 64, 2, 2))  # pulse, range, channel, I and Q
RAW = {"range_bins": 64, "channels": 2, "axes": "pulse,range,channel"}
LABELS = {"<f4": "cf32_le", ">f4": "cf32_be", "<f8": "cf64_le", "<i2": "ci16_le", ">i2": "ci16_be"}
LABELS |= {"i1": "ci8", "<i4": "ci32_le", "<u2": "cu16_le", "u1": "cu8", "<u4": "cu32_le"}


def config(**file):
    return Config.load(settings={"radar": RADAR, "file": {k: v for k, v in file.items() if v is not None}})


def read(path, **file):
    """Return the (pulse, range, channel, I and Q) values, and the warning that every block carries."""
    blocks = list(open_recording(path, config(**file)).blocks(3, stream="s", run="r"))
    (warnings,) = {block.warnings for block in blocks}
    assert [each.code for each in warnings] in ([], ["sample_format"])
    cube = np.concatenate([as_complex(block.samples) for block in blocks]).swapaxes(1, 2)
    return np.stack([cube.real, cube.imag], axis=-1), warnings[0].message if warnings else None


def as_sigmf(folder, stored, label):
    stored.tofile(folder / "a.sigmf-data")
    whole = {"core:datatype": LABELS[label], "core:num_channels": 2}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": whole, "captures": []}))
    return folder / "a.sigmf-meta"


def advised(path, **file):
    return file | suggested_file_keys(path, config(**file))


@pytest.mark.parametrize(
    ("dtype", "scale", "label"),
    [
        *(("<f4", 0.01, label) for label in ("<f8", ">f4", "<i2", "<i4")),
        *(("<f4", 300, label) for label in ("<f8", ">f4", "<i2")),
        *(("<i2", 300, label) for label in ("<f4", "<f8", ">i2", "<i4", "i1", "<u2")),
        ("<i2", 6000, ">i2"),
        ("<i2", 6000, "<f4"),
        (">i2", 20, "<i2"),
        ("<f8", 0.01, "<f4"),
        ("<f8", 300, "<f4"),
        ("<i4", 1e5, "<i2"),
        ("<i4", 1e5, "<f4"),
        ("i1", 10, "<i2"),
        ("i1", 10, "u1"),
    ],
)
def test_a_wrong_label_names_the_true_one_and_the_keys_that_read_it(tmp_path, dtype, scale, label):
    values = (np.rint(NOISE * scale) if scale > 1 else NOISE * scale).astype(dtype)
    path = as_sigmf(tmp_path, values, label)
    assert f"change core:datatype to {LABELS[dtype]}" in read(path, range_bins=64)[1]
    raw = path.with_suffix(".bin")
    values.tofile(raw)
    wrong = RAW | {"sample_type": np.dtype(label).name, "byte_order": "big" if ">" in label else "little"}
    wrong["unsigned"] = "offset" if "u" in label else None
    assert "set file." in read(raw, **wrong)[1]
    for file, keys in ((path, {"range_bins": 64}), (raw, wrong)):
        found, warning = read(file, **advised(file, **keys))
        np.testing.assert_array_equal(found, values.astype(np.float32))
        assert warning is None


def test_keys_meant_for_raw_files_do_not_spoil_a_sound_file(tmp_path):
    keys = {"sample_type": "int16", "byte_order": "big", "range_bins": 64, "axes": RAW["axes"]}
    np.save(tmp_path / "a.npy", NOISE)
    for path in (as_sigmf(tmp_path, NOISE, "<f8"), tmp_path / "a.npy"):
        found, warning = read(path, **keys)
        np.testing.assert_array_equal(found, NOISE.astype(np.float32))
        assert warning is None


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_an_array_saved_with_its_bytes_swapped_can_be_read(tmp_path, dtype):
    values = (300 * NOISE).astype(dtype)
    swapped = values.byteswap()
    np.save(path := tmp_path / "a.npy", swapped.view("c8")[..., 0] if dtype == "f4" else swapped)
    assert 'file.byte_order = "big"' in read(path, **RAW)[1]
    found, warning = read(path, **advised(path, **RAW))
    np.testing.assert_array_equal(found, values)
    assert warning is None


@pytest.mark.parametrize("coding", ["offset", "wrapped"])
@pytest.mark.parametrize(
    ("bits", "dtype"),
    [(8, "u1"), (8, "f4"), (8, "i2"), (12, "u2"), (12, "f4"), (14, "i2"), (16, "u2"), (16, "f4"), (16, "u4"),
     (24, "u4"), (32, "u4"), (32, "f8")],
)  # fmt: skip
def test_unsigned_values_of_any_width_call_for_the_key_that_reads_them(tmp_path, coding, bits, dtype):
    values = np.rint(NOISE * 2 ** min(bits - 4, 12))
    stored = values + 2 ** (bits - 1) if coding == "offset" else values % 2**bits
    np.save(path := tmp_path / "a.npy", stored.astype(dtype))
    assert suggested_file_keys(path, Config.load(settings={"file": RAW})) == {"unsigned": coding}
    if dtype[0] == "u":
        with pytest.raises(InputError, match=f'set file.unsigned = "{coding}"'):
            read(path, **RAW)
    else:
        assert f'set file.unsigned = "{coding}"' in read(path, **RAW)[1]
    other = {"offset": "wrapped", "wrapped": "offset"}[coding]
    assert f'set file.unsigned = "{coding}"' in read(path, **RAW, unsigned=other)[1]
    found, warning = read(path, **RAW, unsigned=coding)
    np.testing.assert_array_equal(found, values)
    assert warning is None


@pytest.mark.parametrize(
    ("bits", "dtype", "label"), [(16, "<u2", "<i2"), (12, "<u2", "<i2"), (8, "u1", "i1")]
)
def test_offset_binary_under_a_signed_label_is_told_and_under_its_own_is_read(tmp_path, bits, dtype, label):
    values = np.rint(NOISE * 20)
    stored = (values + 2 ** (bits - 1)).astype(dtype)
    path = as_sigmf(tmp_path, stored, label)
    assert f"change core:datatype to {LABELS[dtype]}" in read(path, range_bins=64)[1]
    np.testing.assert_array_equal(read(path, **advised(path, range_bins=64))[0], values)
    found, warning = read(as_sigmf(tmp_path, stored, dtype), range_bins=64)
    np.testing.assert_array_equal(found, values)
    assert warning is None


def test_an_offset_stated_for_signed_values_is_told(tmp_path):
    np.save(path := tmp_path / "a.npy", NOISE)
    assert "remove file.unsigned" in read(path, **RAW, unsigned="offset")[1]
    assert suggested_file_keys(path, config(**RAW, unsigned="offset")) == {"unsigned": None}


def test_bytes_that_fit_no_type_are_told_if_they_cannot_be_floats(tmp_path):
    path = as_sigmf(tmp_path, RNG.integers(0, 256, 16384).astype("u1"), "<f4")
    assert "too large or too small" in read(path, range_bins=64)[1]


def assert_sound_in_every_type(samples):
    values = np.stack([samples.real, samples.imag], axis=-1).ravel()[:4096].astype(float)
    unit = values / np.abs(values).max()
    forms = [unit, unit.astype(">f4"), (unit * 1e-9).astype("f4"), unit.astype("f4").astype("f8")]
    for bits in (8, 12, 14, 16):
        whole = np.rint(unit * (2 ** (bits - 1) - 1))
        forms += [whole.astype("i1" if bits == 8 else "i2"), (whole * 2 ** (16 - bits)).astype(">i2")]
    forms += [whole.astype("f4"), whole.astype("i4"), (whole / 32767).astype("f4")]
    assert [(form.dtype, it) for form in forms if (it := find_misreading(form, None, typed=False))] == []


GAUSS, INDEX = (NOISE @ [1, 1j]).ravel(), np.arange(NOISE.size // 2)
SOUND = {
    "noise": GAUSS,
    "spiky clutter": GAUSS * np.exp(1.5 * RNG.normal(size=len(GAUSS))),
    "bright points": GAUSS * (1 + 300 * (INDEX % 97 == 0)),
    "sparse": GAUSS * (RNG.random(len(GAUSS)) < 0.2),
    "tone": np.exp(0.137j * INDEX),
    "pulsed chirp": np.exp(0.01j * INDEX**2) * (INDEX % 256 < 40) + 0.003 * GAUSS,
    "no noise": np.exp(-(((INDEX % 256 - 100.3) / 4) ** 2) + 0.3j * INDEX),
    "offset": GAUSS + 30 - 17j,
    "offset over all values": GAUSS + 5 + 6j,
    "clipped": GAUSS.real.clip(-0.7, 0.7) + 1j * GAUSS.imag.clip(-0.7, 0.7),
    "dead channel": GAUSS * (INDEX % 2),
    "weak channel": GAUSS * 0.01 ** (INDEX % 2),
    "no Q": GAUSS.real + 0j,
}


@pytest.mark.parametrize("kind", SOUND)
def test_samples_under_their_own_label_draw_no_warning(kind):
    assert_sound_in_every_type(SOUND[kind])


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("openradar_frame.npy", None),
        ("mountaintop_t38pre01v1_cpi_6.mat", "cpi1"),
        ("mountaintop_stap3001v1.mat", "cpi1"),
        ("pyradar_000012.mat", "adcData"),
    ],
)
def test_measured_samples_draw_no_warning(name, variable):
    path = measured_file(name)
    assert_sound_in_every_type(loadmat(path)[variable] if variable else np.load(path))


def test_a_recorded_feed_keeps_each_blocks_warnings(tmp_path):
    doubt = (Code.SAMPLE_FORMAT.warning("Look again."),)
    sent = [numbered(n, n + 1, warnings=doubt * (n in (1, 2))) for n in range(4)]
    recorder = Recorder(tmp_path / "feed")
    for block in sent:
        recorder.write(block)
    recorder.close()
    blocks = open_recording(tmp_path / "feed.sigmf-meta", Config()).blocks(9, stream="s", run="")
    assert [block.warnings for block in blocks] == [(), doubt, doubt, ()]
