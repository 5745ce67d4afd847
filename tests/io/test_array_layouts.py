"""Cubes that are spread over variables, links or several saves, or flattened."""

import itertools
import re
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from locations import measured_file
from scipy.io import loadmat, savemat
from structlog.testing import capture_logs

from streamstap import Config, InputError
from streamstap.io.files import bare, open_recording, suggested_file_keys, unfolded
from streamstap.io.files.mat5 import read_matrices
from streamstap.model.pulses import as_complex

RADAR = {"prf_hz": 2000, "carrier_hz": 9.6e9, "range_start_m": 9000, "range_spacing_m": 1.5}
PAIRS = np.random.default_rng(1).integers(-100, 100, (21, 3, 40, 2)).astype(np.int16)
CUBE = (PAIRS[..., 0] + 1j * PAIRS[..., 1]).astype(np.complex64)
CHANNELS = [CUBE[:, channel] for channel in range(3)]
AXES = ("pulse", "channel", "range")


@pytest.fixture(autouse=True)
def _several_pieces_a_file(monkeypatch):
    monkeypatch.setattr(bare, "PIECE_SAMPLES", 1000)
    monkeypatch.setattr(unfolded, "SPARE_VALUES", 500)


def config(**file):
    return Config.load(settings={"radar": RADAR, "file": file})


def blocks_of(path, **file):
    return list(open_recording(path, config(**file)).blocks(4, stream="s", run="r"))


def assert_reads(path, expected=CUBE, **file):
    blocks = blocks_of(path, **file)
    np.testing.assert_array_equal(np.concatenate([as_complex(each.samples) for each in blocks]), expected)
    assert not blocks[0].warnings


def save_5(path, variables):
    """A list is a cell, a dictionary a struct, and a tuple of dictionaries a struct array."""

    def converted(value):
        if isinstance(value, dict):
            return {name: converted(each) for name, each in value.items()}
        if not isinstance(value, list | tuple):
            return value
        elements = np.empty(
            len(value), object if isinstance(value, list) else [(k, object) for k in value[0]]
        )
        for at, each in enumerate(value):
            elements[at] = each if isinstance(value, list) else tuple(each.values())
        return elements

    savemat(path, converted(variables), appendmat=False)


def save_73(path, variables):
    """As MATLAB lays those out: cells and the fields of struct arrays refer to arrays under "#refs#"."""

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            item = group.create_group(name)
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    del put(item, field, [each[field] for each in value]).attrs["MATLAB_class"]
        elif isinstance(value, list):
            others = group.file.require_group("#refs#")
            references = [[put(others, str(len(others)), each).ref] for each in value]
            item = group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        else:
            stored = np.ascontiguousarray(np.atleast_2d(value).T)
            if stored.dtype.kind == "c":
                stored = stored.astype("c16").view([("real", "f8"), ("imag", "f8")])
            item = group.create_dataset(name, data=stored)
        item.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(value, list) else "double")
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, **options)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


@pytest.mark.parametrize("save", [save_5, save_73, save_hdf5, save_npz])
@pytest.mark.parametrize("names", ["I,Q", "data_re,data_im", "realPart,imagPart", "xr,xi", "Idata,Qdata"])
def test_i_and_q_in_two_variables_are_found_by_their_names(tmp_path, save, names):
    real, imag = names.split(",")
    save(path := tmp_path / "a", {imag: PAIRS[..., 1], real: PAIRS[..., 0], "chirp": CUBE[0, 0]})
    for keys in ({}, {"variable": real}, {"variable": names}):
        assert_reads(path, **keys)


def test_other_names_for_i_and_q_are_asked_for_and_may_repeat_for_each_channel(tmp_path):
    save_hdf5(path := tmp_path / "a", {"u": CUBE.real, "v": CUBE.imag, "w": CUBE.imag[1:]})
    with pytest.raises(InputError, match="for I and Q, give both"):
        blocks_of(path)
    with pytest.raises(InputError, match="differ in shape"):
        blocks_of(path, variable="u,w")
    assert_reads(path, variable="u, v")
    save_hdf5(path, {f"rx{n}/{part}": PAIRS[:, n, :, at] for n in range(3) for at, part in enumerate("IQ")})
    for variable in ("rx{channel}/I", "/rx{channel}/I,/rx{channel}/Q"):
        assert_reads(path, variable=variable)


LISTS = {
    "cell": ({"rx": CHANNELS}, "rx{{channel}}"),
    "cell in a struct": ({"rx": {"data": CHANNELS, "prf": 2000.0}}, "rx.data{1},rx.data{2},rx.data{3}"),
    "struct array": ({"rx": tuple({"gain": 1j, "iq": each} for each in CHANNELS)}, "rx({channel}).iq"),
    "struct array of I and Q": (
        {"rx": tuple({"I": c.real, "Q": c.imag} for c in CHANNELS)},
        "rx({channel}).I",
    ),
}


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize("form", LISTS)
def test_the_elements_of_a_cell_or_a_struct_array_are_the_channels(tmp_path, save, form):
    variables, spelled_out = LISTS[form]
    save(path := tmp_path / "a", variables)
    assert_reads(path)
    save(path, variables | {"other": CUBE[::-1]})
    assert_reads(path, CUBE[::-1])
    assert_reads(path, variable="rx")
    assert_reads(path, variable=spelled_out)


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize("elements", [list(CUBE), [CUBE, 2 * CUBE]], ids=["pulses", "cubes"])
def test_a_cell_of_pulses_or_of_cubes_is_not_taken_for_channels(tmp_path, save, elements):
    save(path := tmp_path / "a", {"c": elements})
    with pytest.raises(InputError, match=r"set file\.variable: c\{1\} "):
        blocks_of(path)


@pytest.mark.parametrize("options", [{}, {"chunks": (5, 3, 8), "compression": "gzip"}])
@pytest.mark.parametrize("part", ["<f4", ">i2"])
def test_an_hdf5_array_type_holds_i_and_q(tmp_path, options, part):
    with h5py.File(path := tmp_path / "a", "w") as file:
        file.create_dataset("x", CUBE.shape, np.dtype((part, (2,))), **options)[...] = PAIRS.astype(part)
    assert_reads(path)


def test_hdf5_links_are_followed_and_are_no_second_candidate(tmp_path):
    save_hdf5(tmp_path / "far.h5", {"x": 2 * CUBE})
    save_hdf5(path := tmp_path / "a", {"run7/echoes": CUBE})
    with h5py.File(path, "a") as file:
        file["data"], file["latest"] = h5py.SoftLink("/run7/echoes"), h5py.SoftLink("/run7")
        file["same"], file["run7/loop"] = file["run7/echoes"], h5py.SoftLink("/")
        file["far"], file["lost"] = h5py.ExternalLink("far.h5", "/x"), h5py.SoftLink("/gone")
    for keys in ({}, {"variable": "/data"}, {"variable": "latest/echoes"}, {"variable": "latest"}):
        assert_reads(path, **keys)
    assert_reads(path, 2 * CUBE, variable="far")
    with pytest.raises(InputError, match="'lost' is a link to '/gone', which is missing"):
        blocks_of(path, variable="lost")


def test_version_5_files_that_matlab_saved_read_as_scipy_reads_them():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not (paths := sorted(folder.glob("test[3cs]*_[67]*.mat"))):
        pytest.skip("this SciPy comes without its sample files")
    compared = 0
    for path in paths:
        expected = loadmat(path, squeeze_me=True, struct_as_record=False)
        with path.open("rb") as file:
            for name, array in read_matrices(file, None):
                value = expected[re.match(r"\w+", name)[0]]
                for field, index in re.findall(r"\.(\w+)|[{(](\d+)", name):
                    value = getattr(value, field) if field else value[int(index) - 1]
                np.testing.assert_array_equal(array.ravel(), np.ravel(value))
                compared += 1
    assert compared > 50


def test_a_damaged_tag_in_a_version_5_file_is_refused(tmp_path):
    save_5(path := tmp_path / "a", {"x": CUBE})
    tag = struct.pack("<II", 7, CUBE.real.nbytes)
    path.write_bytes(path.read_bytes().replace(tag, b"\xf7" + tag[1:], 1))
    with pytest.raises(InputError, match="damaged"):
        blocks_of(path)


def test_a_complex_uint8_in_a_version_5_file_is_8_bits_wide(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    stored = (PAIRS // 8 + 200).astype(np.uint8)  # so far from mid-scale that only the class gives the width
    flags, shape = struct.pack("<II", 0x800 | 9, 0), struct.pack("<3i", *CUBE.shape)
    parts = [element(2, stored[..., part].tobytes("F")) for part in (0, 1)]
    matrix = element(14, b"".join([element(6, flags), element(5, shape), element(1, b"x"), *parts]))
    (path := tmp_path / "a.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + matrix)
    assert_reads(path, (stored - 128.0) @ [1, 1j], unsigned="offset")
    with pytest.raises(InputError, match=r"set file\.unsigned"):
        blocks_of(path)


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize("kept", [0, 1, 2], ids=["vector", "first axis kept", "last axis kept"])
def test_a_flattened_cube_unfolds_in_matlabs_column_order(tmp_path, save, kept):
    for order in itertools.permutations(range(3)):
        cube, axes = CUBE.transpose(order), ",".join(AXES[axis] for axis in order)
        flat = cube.reshape([(-1, 1), (len(cube), -1), (-1, cube.shape[2])][kept], order="F")
        save(path := tmp_path / axes, {"x": flat})
        end_to_end = (kept, axes) in ((1, "channel,pulse,range"), (2, "pulse,range,channel"))
        assert_reads(path, axes=axes, range_bins=40, channels=3, **{"order": "column"} if end_to_end else {})


@pytest.mark.parametrize(("order", "letter"), [("row", "C"), ("column", "F")])
def test_outside_matlab_the_order_of_a_flattened_cube_is_asked_for(tmp_path, order, letter):
    save_hdf5(path := tmp_path / "a", {"x": CUBE.reshape(21, -1, order=letter)}, chunks=(4, 30))
    keys = {"axes": "pulse,channel,range"}
    with pytest.raises(InputError, match=r"set file\.range_bins"):
        blocks_of(path, **keys)
    with pytest.raises(InputError, match=r"set file\.order"):
        blocks_of(path, **keys, range_bins=40)
    assert_reads(path, **keys, range_bins=40, order=order)


def test_mountaintop_unfolds_as_its_matlab_users_write_it():
    path = measured_file("mountaintop_t38pre01v1_cpi_6.mat")
    expected = loadmat(path)["cpi1"].reshape(403, 16, 14, order="F").transpose(1, 2, 0).astype(np.complex64)
    assert_reads(path, expected, axes="range,pulse,channel", range_bins=403)


@pytest.mark.parametrize("shape", [(128, 96), (64, 256), (256, 64)])
def test_clutter_shows_pulse_and_range_unfolded_in_the_wrong_order(tmp_path, shape):
    noise = np.random.default_rng(2).normal(size=(shape[0] + 3, 3, shape[1] + 1, 2)) @ [1, 1j]
    clutter = sum(noise[lag : lag + shape[0], :, 1:] for lag in range(4)).astype(np.complex64)
    oversampled = (noise[3:, :, 1:] + noise[3:, :, :-1]).astype(np.complex64)
    keys = {"axes": "pulse,range,channel", "range_bins": shape[1]}
    for cube in (clutter, oversampled):
        save_5(path := tmp_path / "a", {"x": cube.transpose(0, 2, 1).reshape(-1, 3)})
        assert_reads(path, cube, **keys)
    save_5(path, {"x": clutter.transpose(0, 2, 1).reshape(-1, 3, order="F")})
    assert 'set file.order = "column"' in blocks_of(path, **keys)[-1].warnings[0].message
    assert_reads(path, clutter, **keys, **suggested_file_keys(path, config(**keys)))


def saved_in_turn(path, arrays):
    with path.open("wb") as file:
        for array in arrays:
            np.save(file, array)
    return path


BLOCKS = np.split(CUBE, [8, 16])
SAVES = {
    "blocks": (BLOCKS, {}),
    "mixed blocks": ([BLOCKS[0], np.asfortranarray(BLOCKS[1]), CUBE[:0], BLOCKS[2].astype(">c16")], {}),
    "pairs": (np.split(PAIRS, 3), {}),
    "pulses last": ([block.T for block in BLOCKS], {"axes": "range,channel,pulse"}),
    "pulses": (list(CUBE), {}),
    "pulses, named": ([pulse.T for pulse in CUBE], {"axes": "pulse,range,channel", "range_bins": 40}),
    "channels": (CHANNELS, {}),
    "channels, named": ([each.T for each in CHANNELS], {"axes": "range,pulse,channel"}),
    "flat blocks": ([block.swapaxes(1, 2).reshape(-1, 3) for block in BLOCKS], {"range_bins": 40}),
    "among others": ([{"prf": 2000}, *(it for block in BLOCKS for it in (1.5, np.arange(9.0), block))], {}),
}


@pytest.mark.parametrize("form", SAVES)
def test_arrays_saved_one_after_another_are_one_cube(tmp_path, form):
    arrays, keys = SAVES[form]
    with capture_logs() as logs:
        assert_reads(saved_in_turn(tmp_path / "a.npy", arrays), **keys)
    left_out = [log["arrays"] for log in logs if log["log_level"] == "warning"]
    assert left_out == {"among others": [7], "mixed blocks": [1]}.get(form, [])


@pytest.mark.parametrize("cuts", [[8, 16], range(1, 21)])
def test_each_channels_file_may_be_saved_in_pieces(tmp_path, cuts):
    for number, channel in enumerate(CHANNELS):
        saved_in_turn(tmp_path / f"rx{number}.npy", [each.squeeze() for each in np.split(channel, cuts)])
    assert_reads(tmp_path / "rx{channel}.npy")


@pytest.mark.parametrize(("cut_bytes", "pulses"), [(1, 20), (5 * 960, 16), (5 * 960 + 50, 16)])
def test_a_save_that_was_cut_short_gives_the_whole_pulses_and_a_log_line(tmp_path, cut_bytes, pulses):
    path = saved_in_turn(tmp_path / "a.npy", BLOCKS)
    path.write_bytes(path.read_bytes()[:-cut_bytes])
    with capture_logs() as logs:
        assert_reads(path, CUBE[:pulses])
    assert [log["log_level"] for log in logs].count("warning") == 1


def test_saved_arrays_that_do_not_join_are_refused_until_one_is_chosen(tmp_path):
    path = saved_in_turn(tmp_path / "a.npy", [CUBE[:, :, :30], CUBE])
    with pytest.raises(InputError, match=r"do not join .* file\.variable"):
        blocks_of(path)
    assert_reads(path, variable="arr_1")
