"""Every container gives the cube that went into it, or says what to add."""

import itertools
import json

import h5py
import numpy as np
import pytest
from processes import run
from scipy.io import savemat
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.io.files import bare, mapped, open_recording
from streamstap.model import extras
from streamstap.model.pulses import as_complex

RADAR = {"prf_hz": 2000, "carrier_hz": 9.6e9, "range_start_m": 9000, "range_spacing_m": 1.5}
PAIRS = np.random.default_rng(1).integers(-100, 100, (21, 3, 40, 2)).astype(np.int16)
CUBE = (PAIRS[..., 0] + 1j * PAIRS[..., 1]).astype(np.complex64)
AXES = ("pulse", "channel", "range")
RAW = {"sample_type": "float32", "channels": 3, "range_bins": 40}


@pytest.fixture(autouse=True)
def _several_pieces_and_mappings_a_file(monkeypatch):
    monkeypatch.setattr(bare, "PIECE_SAMPLES", 1000)
    monkeypatch.setattr(mapped, "WINDOW_BYTES", 2000)


def opened(path, **file):
    return open_recording(path, Config.load(settings={"radar": RADAR, "file": file}))


def cube_of(path, **file):
    blocks = list(opened(path, **file).blocks(4, stream="s", run="r"))
    assert all(block.samples.flags.aligned for block in blocks)
    return np.concatenate([as_complex(block.samples) for block in blocks])


def write_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)
        file["prf"] = 2000.0


def write_matlab_73(path, arrays, **options):
    """As MATLAB lays it out: a 512-byte text header, reversed axes and (real, imag) records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(np.atleast_2d(array).T, np.complex128)
            records = stored.view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=records, **options).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def through_file(save):
    def write(path, arrays):
        with path.open("wb") as file:
            save(file, arrays)

    return write


WRITERS = {
    "npy": through_file(lambda file, arrays: np.save(file, *map(np.ascontiguousarray, arrays.values()))),
    "fortran": through_file(lambda file, arrays: np.save(file, *map(np.asfortranarray, arrays.values()))),
    "raw": through_file(lambda file, arrays: file.write(next(iter(arrays.values())).tobytes())),
    "npz": through_file(lambda file, arrays: np.savez(file, **arrays, prf=2000.0)),
    "deflated": through_file(lambda file, arrays: np.savez_compressed(file, prf=2000.0, **arrays)),
    "mat5": through_file(savemat),
    "hdf5": write_hdf5,
    "gzip": lambda path, arrays: write_hdf5(path, arrays, chunks=True, compression="gzip"),
    "mat73": write_matlab_73,
    "mat73 gzip": lambda path, arrays: write_matlab_73(path, arrays, compression="gzip"),
}
WITH_VARIABLES = list(WRITERS)[3:]


def written(folder, kind, array, name="Полёт 航班.DAT"):
    """Return the path, whose suffix says nothing, and the keys that the kind needs."""
    WRITERS[kind](folder / name, {"echoes": array})
    return folder / name, RAW if kind == "raw" else {}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_axis_order_gives_the_cube_and_any_span_of_its_bins(tmp_path, kind):
    for number, order in enumerate(itertools.permutations(range(3))):
        path, keys = written(tmp_path, kind, CUBE.transpose(order), f"Полёт 航班{number}.NPY")
        keys = keys | {"axes": ",".join(AXES[axis] for axis in order)}
        np.testing.assert_array_equal(cube_of(path, **keys), CUBE)
        np.testing.assert_array_equal(opened(path, **keys).read(3, 9, slice(5, 17)), CUBE[3:9, :, 5:17])


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("form", ["matrix", "transposed", "flat"])
def test_one_file_a_channel_is_joined_in_numeric_order(tmp_path, kind, form):
    for channel, label in enumerate((9, 10, 11)):
        one = CUBE[:, channel]
        stored = {"matrix": one, "transposed": one.T, "flat": one.ravel()}[form]
        _, keys = written(tmp_path, kind, stored, f"rx[{label}].bin")
    keys = keys | {"transposed": {"axes": "range,pulse"}, "flat": {"range_bins": 40}}.get(form, {})
    np.testing.assert_array_equal(cube_of(tmp_path / "rx[{channel}].bin", **keys), CUBE)


def test_channels_of_unequal_length_give_the_common_pulses_and_a_missing_one_is_told(tmp_path):
    for channel, letter in enumerate("abd"):
        (tmp_path / letter).mkdir()
        np.save(tmp_path / letter / "rx.npy", PAIRS[: 21 - channel, channel])
    pattern = tmp_path / "{channel}" / "rx.npy"
    with capture_logs() as logs:
        np.testing.assert_array_equal(cube_of(pattern), CUBE[:19])
    assert [log["log_level"] for log in logs].count("warning") == 2
    with pytest.raises(InputError, match=r"3 channels, but file\.channels is 4"):
        opened(pattern, channels=4)
    with pytest.raises(InputError, match="no file matches"):
        opened(tmp_path / "rx{channel}.npy")


@pytest.mark.parametrize("kind", WITH_VARIABLES)
def test_several_candidates_are_listed_and_may_be_the_channels(tmp_path, kind):
    path = tmp_path / "flight"
    WRITERS[kind](path, {f"rx{channel}": CUBE[:, channel] for channel in range(3)})
    with pytest.raises(InputError, match=r"set file\.variable: rx0 \(21, 40\), rx1 .*\{channel\}"):
        opened(path)
    with pytest.raises(InputError, match="are: rx0, rx1, rx2"):
        opened(path, variable="rx")
    np.testing.assert_array_equal(cube_of(path, variable="rx{channel}"), CUBE)


def test_nested_variables_are_named_as_their_own_tools_name_them(tmp_path):
    write_hdf5(tmp_path / "a.h5", {"radar/echoes": PAIRS.view([("I", "i2"), ("Q", "i2")])[..., 0], "b": CUBE})
    write_matlab_73(tmp_path / "a.mat", {"radar/echoes": CUBE, "b": 2 * CUBE})
    np.testing.assert_array_equal(cube_of(tmp_path / "a.h5", variable="/radar/echoes"), CUBE)
    np.testing.assert_array_equal(cube_of(tmp_path / "a.mat", variable="radar.echoes"), CUBE)


@pytest.mark.parametrize("byte_order", ["little", "big"])
@pytest.mark.parametrize("sample_type", ["int8", "int16", "int32", "float16", "float32", "float64"])
def test_raw_samples_of_any_type_are_found_between_headers(tmp_path, sample_type, byte_order):
    stored = PAIRS.astype(np.dtype(sample_type).newbyteorder(byte_order[0].upper()))
    path = tmp_path / "capture"
    path.write_bytes(b"x" * 7 + b"".join(b"head:" + pulse.tobytes() for pulse in stored))
    keys = {"sample_type": sample_type, "byte_order": byte_order, "header_bytes": 7, "pulse_header_bytes": 5}
    np.testing.assert_array_equal(cube_of(path, **RAW | keys), CUBE)


def test_raw_file_asks_for_just_the_keys_that_it_lacks(tmp_path):
    path, _ = written(tmp_path, "raw", PAIRS, "capture.SC16")
    with pytest.raises(InputError, match=r"raw I and Q, set file\.channels, file\.range_bins"):
        opened(path)
    np.testing.assert_array_equal(cube_of(path, channels=3, range_bins=40), CUBE)
    with pytest.raises(InputError, match=r"not a whole number of .* pulses"):
        opened(path, channels=3, range_bins=41, axes="channel,pulse,range")


def write_chunks_of_three_pulses(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_dataset("echoes", data=arrays["echoes"], chunks=(3, 3, 20), compression="gzip")


@pytest.mark.parametrize("kind", ["npy", "raw", "npz", "deflated", "hdf5", "chunks", "mat73", "mat73 chunks"])
def test_truncated_file_gives_whole_pulses_and_a_warning(tmp_path, kind, monkeypatch):
    monkeypatch.setitem(WRITERS, "chunks", write_chunks_of_three_pulses)
    monkeypatch.setitem(WRITERS, "mat73 chunks", lambda *given: write_matlab_73(*given, chunks=(3, 3, 40)))
    matlab = "mat73" in kind  # whose last axis is the slowest
    path, keys = written(tmp_path, kind, CUBE.T if matlab else CUBE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with capture_logs() as logs:
        cube = cube_of(path, **keys, axes="range,channel,pulse" if matlab else None)
    assert 12 <= len(cube) <= 18
    np.testing.assert_array_equal(cube, CUBE[: len(cube)])
    assert [log["pulses"] for log in logs if "truncated" in log["event"]] == [len(cube)]


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_truncated_hdf5_whose_chunk_index_is_spread_through_it_keeps_its_early_pulses(tmp_path, libver):
    long, path = np.tile(CUBE, (30, 1, 1)), tmp_path / "long.h5"
    with h5py.File(path, "w", libver=libver) as file:
        grown = file.create_dataset("x", (0, 3, 40), CUBE.dtype, maxshape=(None, 3, 40), chunks=(1, 3, 40))
        for pulse, samples in enumerate(long):
            grown.resize(pulse + 1, axis=0)
            grown[pulse] = samples
            file.flush()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    cube = cube_of(path)
    assert 250 < len(cube) <= 315
    np.testing.assert_array_equal(cube, long[: len(cube)])


def test_truncation_inside_the_last_channel_keeps_the_pulses_before_it(tmp_path):
    path, _ = written(tmp_path, "npy", CUBE.transpose(1, 0, 2))
    path.write_bytes(path.read_bytes()[: -CUBE[0, 0].nbytes - 1])
    np.testing.assert_array_equal(cube_of(path, axes="channel,pulse,range"), CUBE[:19])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_anywhere_gives_true_pulses_or_one_line(tmp_path, kind):
    path, keys = written(tmp_path, kind, CUBE)
    whole = path.read_bytes()
    for kept in (0, 5, 31, 70, 140, 520, 900, *range(1500, len(whole), 1777), len(whole) - 1):
        cut = tmp_path / f"cut{kept}"
        cut.write_bytes(whole[:kept])
        try:
            cube, told = cube_of(cut, **keys), cut.name
        except InputError as error:
            cube, told = CUBE, str(error)
        np.testing.assert_array_equal(cube, CUBE[: len(cube)])
        assert cut.name in told
        assert "\n" not in told


def test_a_flipped_bit_in_a_compressed_archive_is_refused(tmp_path):
    path, _ = written(tmp_path, "deflated", CUBE)
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 4
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        opened(path)


def test_hdf5_without_its_extra_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(extras.EXTRAS, "hdf5", ("a_module_that_is_absent",))
    with pytest.raises(InputError, match=r"pip install .*streamstap\[hdf5\]"):
        opened(written(tmp_path, "mat73", CUBE)[0])


@pytest.mark.parametrize("code_page", ["cp1252", "cp1251", "shift_jis", "gbk"])
def test_a_legacy_code_page_is_taken_in_comments_and_refused_in_values(tmp_path, code_page):
    path = tmp_path / "site.toml"
    path.write_bytes("# ±3°\r\n[cpi]\r\npulses = 64  # §\r\n\x1a".encode(code_page))
    assert Config.load(path).cpi.pulses == 64
    path.write_bytes('# ±3°\r\n[file]\r\nvariable = "§"\r\n'.encode(code_page))
    with pytest.raises(InputError, match="line 3; save it as TOML in UTF-8"):
        Config.load(path)


def test_an_invisible_character_in_a_config_is_named(tmp_path):
    (tmp_path / "site.toml").write_text("[cpi]\npulses =\u00a064\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*no-break space"):
        Config.load(tmp_path / "site.toml")


def test_process_finds_the_same_mover_in_a_clean_file_and_in_matlab_files_of_one_channel(tmp_path):
    noise = np.random.default_rng(2).normal(size=(64, 3, 128, 2)) @ [1, 1j]
    noise[:, :, 50] += 3 * np.exp(2j * np.pi * (0.25 * np.arange(64)[:, None] + np.arange(3) / 3))
    cube = noise.astype(np.complex64)
    np.save(tmp_path / "rx.npy", cube)
    for channel in range(3):
        write_matlab_73(tmp_path / f"rx_{channel}.mat", {"echoes": cube[:, channel].T})

    def report(*arguments):
        settings = [f"--set=radar.{key}={value}" for key, value in RADAR.items()]
        done = run("process", "--set=cpi.pulses=64", *settings, *arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) | {"latency": None}

    clean = report("rx.npy")
    assert 50 in [round(detection["range_bin"]) for detection in clean["detections"]]
    assert report("rx_{channel}.mat", "--axes", "range,pulse") == clean
