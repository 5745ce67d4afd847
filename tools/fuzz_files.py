"""Sound files in random layouts for tools/fuzz.py, each with its true cube and the keys that it needs."""

import json
import random
import runpy
import tarfile
import zipfile
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import savemat

Json = dict[str, Any]
Edit = Callable[[Json], None]  # may change a SigMF document before it is written

AXES = ("pulse", "channel", "range")
CAPTURES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "captures.py"))
PRF_HZ, START_S = 2000, 1_800_000_000


class Written(NamedTuple):
    """``cube`` is (pulse, channel, range). The file holds its ``pulses``, or all of them."""

    path: Path
    keys: Json
    cube: np.ndarray
    pulses: list[int] | None = None
    may_warn: bool = False
    radar: Json | None = None


def random_cube(rng: random.Random) -> np.ndarray:
    shape = (rng.randint(17, 40), rng.randint(2, 4), rng.choice([20, 25, 50]), 2)
    parts = np.random.default_rng(rng.getrandbits(32)).normal(size=shape) * rng.choice([3, 10, 25])
    return np.rint(parts).clip(-127, 127) @ [1, 1j]


def pairs(cube: np.ndarray) -> np.ndarray:
    return np.stack([cube.real, cube.imag], axis=-1)


def shuffled(rng: random.Random, cube: np.ndarray) -> tuple[np.ndarray, Json]:
    order = rng.sample(range(3), 3)
    return cube.transpose(order), {"axes": ",".join(AXES[axis] for axis in order)}


def flattened(rng: random.Random, cube: np.ndarray) -> tuple[np.ndarray, Json]:
    stored, keys = shuffled(rng, cube)
    shape = rng.choice([(-1,), (len(stored), -1), (-1, stored.shape[2])])
    order = rng.choice(["row", "column"])
    keys |= {"order": order, "range_bins": cube.shape[2], "channels": cube.shape[1]}
    return stored.reshape(shape, order="C" if order == "row" else "F"), keys


def numbers(rng: random.Random, cube: np.ndarray) -> tuple[np.ndarray, Json]:
    """Return I and Q on a last axis, in some type and coding."""
    dtype = np.dtype(rng.choice("<>") + rng.choice(["i1", "i2", "i4", "f4", "f8", "u1", "u2"]))
    if dtype.kind != "u":
        return pairs(cube).astype(dtype), {}
    bits, kind = rng.choice([8] if dtype.itemsize == 1 else [12, 14, 16]), rng.choice(["offset", "wrapped"])
    stored = pairs(cube) + 2 ** (bits - 1) if kind == "offset" else pairs(cube) % 2**bits
    return stored.astype(dtype), {"unsigned": kind}


def raw(rng: random.Random, folder: Path, _: Edit) -> Written:
    cube, head = random_cube(rng), rng.choice([0, 0, 5])
    stored, keys = numbers(rng, cube)
    (folder / "a.bin").write_bytes(b"".join(bytes(head) + pulse.tobytes() for pulse in stored))
    keys |= {"sample_type": stored.dtype.name, "byte_order": "big" if ">" in stored.dtype.str else "little"}
    keys |= {"channels": cube.shape[1], "range_bins": cube.shape[2], "pulse_header_bytes": head}
    return Written(folder / "a.bin", keys, cube)


def npy(rng: random.Random, folder: Path, _: Edit) -> Written:
    cube, form = random_cube(rng), rng.randrange(4)
    stored, keys = flattened(rng, cube) if form == 0 else shuffled(rng, cube)
    arrays: list[Any] = [stored]
    if form == 1:
        arrays = np.array_split(stored, rng.randint(1, 5), keys["axes"].split(",").index("pulse"))
    elif form == 2:
        arrays = list(np.moveaxis(stored, keys["axes"].split(",").index(rng.choice(AXES[:2])), 0))
        keys |= {"channels": cube.shape[1]}
    elif form == 3:
        stored, keys = numbers(rng, cube)
        arrays = [{"note": 1}, *np.array_split(stored, 3), np.arange(5.0)]
    with (folder / "a.npy").open("wb") as file:
        for array in arrays:
            np.save(file, array)
    return Written(folder / "a.npy", keys, cube)


def variables(rng: random.Random, cube: np.ndarray) -> tuple[Json, Json]:
    stored, keys = rng.choice([shuffled, flattened, numbers])(rng, cube)
    if stored.dtype.kind == "c" and rng.random() < 0.5:
        return {"x_re": stored.real, "x_im": stored.imag}, keys
    return {"x": stored}, keys


def npz(rng: random.Random, folder: Path, _: Edit) -> Written:
    arrays, keys = variables(rng, cube := random_cube(rng))
    rng.choice([np.savez, np.savez_compressed])(folder / "a.npz", **arrays, prf=PRF_HZ)
    return Written(folder / "a.npz", keys, cube)


def mat(rng: random.Random, folder: Path, _: Edit) -> Written:
    arrays, keys = variables(rng, cube := random_cube(rng))
    if rng.random() < 0.4:
        structs = rng.random() < 0.5
        elements = np.empty(cube.shape[1], [("iq", object)] if structs else object)
        for at in range(len(elements)):
            elements[at] = (cube[:, at],) if structs else cube[:, at]
        arrays, keys = {"rx": elements}, {}
    savemat(folder / "a.mat", arrays, do_compression=rng.random() < 0.5)
    return Written(folder / "a.mat", keys, cube)


def hdf5(rng: random.Random, folder: Path, _: Edit) -> Written:
    arrays, keys = variables(rng, cube := random_cube(rng))
    options, form = rng.choice([{}, {"chunks": True, "compression": "gzip"}]), rng.randrange(4)
    with h5py.File(folder / "a.h5", "w", userblock_size=512) as file:
        if form == 0:
            file.create_dataset("x", cube.shape, np.dtype(("f4", (2,))), **options)[...] = pairs(cube)
        elif form == 1:  # a cell of MATLAB's
            parts = [
                file.create_dataset(f"#refs#/{at}", data=each)
                for at, each in enumerate(cube.T.swapaxes(0, 1))
            ]
            cell = file.create_dataset("rx", data=[[part.ref] for part in parts], dtype=h5py.ref_dtype)
            cell.attrs["MATLAB_class"] = np.bytes_("cell")
        else:
            for name, array in arrays.items():
                file.create_dataset(f"run/{name}", data=array, **options)
            file["latest"] = h5py.SoftLink("/run")
    with (folder / "a.h5").open("r+b") as opened:
        opened.write(b"MATLAB 7.3" * (form == 1))
    return Written(folder / "a.h5", keys if form > 1 else {}, cube)


def sigmf(rng: random.Random, folder: Path, edit: Edit) -> Written:
    """A recording or a collection, with drops that its indices, its times or both mark."""
    pulses, channels, width = (cube := random_cube(rng)).shape
    stream, total = cube.swapaxes(1, 2).reshape(-1, channels), pulses * width
    spread, by_index, by_time = rng.choice([1, 1, 7.3]), *rng.choice([(1, 0), (0, 1), (1, 1)])
    members = rng.choice([[slice(0, channels)], [slice(at, at + 1) for at in range(channels)]])
    held, may_warn = np.ones(total, bool), False
    for number, member in enumerate(members):
        cuts = sorted(rng.sample(range(5 * width, total), 2 * rng.randrange(3)))
        first = rng.randrange(2 * width) if number else 0
        spans = list(zip([first, *cuts[1::2]], [*cuts[::2], total], strict=True))
        captures, parts, kept = [], [], np.zeros(total, bool)
        for start, stop in spans:
            degrees = rng.choice([0, 90, 180]) if len(members) > 1 and len(spans) == 1 else 0
            capture = {"core:sample_start": sum(map(len, parts)), "spatial:phase_offset": degrees}
            elapsed_ns = round((start // width + start % width / width / spread) * 1e9 / PRF_HZ)
            date = f"{datetime.fromtimestamp(START_S, UTC):%Y-%m-%dT%H:%M:%S}.{elapsed_ns:09d}Z"
            captures.append(capture | {"core:global_index": start} if by_index else capture)
            captures[-1] |= {"core:datetime": date} if by_time else {}
            parts.append(stream[start:stop, member] * 1j ** (degrees // 90))
            kept[start:stop] = True
            may_warn |= not by_index and start % width > 0 and (stop - start) % width == 0
        held &= kept
        dtype, label = rng.choice([("<f4", "cf32_le"), (">i2", "ci16_be"), ("i1", "ci8")])
        pairs(np.concatenate(parts)).astype(dtype).tofile(folder / f"rx{number}.sigmf-data")
        whole = {"core:datatype": label, "core:num_channels": parts[0].shape[1], "core:offset": 0}
        whole |= {"core:sample_rate": PRF_HZ * width * spread, "spatial:channel_index": member.start}
        whole["core:extensions"] = [{"name": "spatial", "version": "1.0.0", "optional": False}]
        edit(document := {"global": whole, "captures": captures})
        (folder / f"rx{number}.sigmf-meta").write_text(json.dumps(document))
    streams = [{"name": f"rx{number}"} for number in rng.sample(range(len(members)), len(members))]
    edit(document := {"collection": {"core:streams": streams}})
    (path := folder / "all.sigmf-collection").write_text(json.dumps(document))
    if suffix := rng.choice(["", "", ".sigmf", ".sigmf.zip"]):
        path = packed(folder, suffix)
    whole_pulses = np.flatnonzero(held.reshape(pulses, width).all(axis=1)).tolist()
    return Written(path, {"range_bins": width}, cube, whole_pulses, may_warn)


def packed(folder: Path, suffix: str) -> Path:
    files, path = sorted(folder.iterdir()), folder / f"all{suffix}"
    with tarfile.open(path, "w") if suffix == ".sigmf" else zipfile.ZipFile(path, "w") as archive:
        add = archive.add if isinstance(archive, tarfile.TarFile) else archive.write
        for file in files:
            add(file, file.name if file.name.startswith("all") else f"members/{file.name}")
            file.unlink()
    return path


def board_frames(rng: random.Random, transmitters: int, receivers: int) -> np.ndarray:
    """Return (frame, pulse, tx, channel, range) noise."""
    shape = (rng.randint(1, 3), rng.randint(16, 20), transmitters, receivers, rng.choice([20, 32, 50]), 2)
    return np.rint(np.random.default_rng(rng.getrandbits(32)).normal(size=shape) * 25) @ [1, 1j]


def as_cube(frames: np.ndarray) -> np.ndarray:
    return frames.reshape(len(frames) * frames.shape[1], -1, frames.shape[4])


def framed(rng: random.Random, folder: Path, _: Edit) -> Written:
    frames, order = board_frames(rng, rng.randint(1, 3), rng.randint(1, 4)), rng.sample(range(5), 5)
    frames = rng.choice([frames, frames.real])
    stored, path = frames.transpose(order), folder / rng.choice(["a.npy", "a.mat"])
    np.save(path, stored) if path.suffix == ".npy" else savemat(path, {"x": stored})
    axes = ",".join(("frame", "chirp", "tx", "rx", "sample")[axis] for axis in order)
    return Written(path, {"axes": axes, "domain": "frequency"}, as_cube(frames), radar={"frame_period_s": 1})


def capture(rng: random.Random, folder: Path, _: Edit) -> Written:
    masks, receivers = rng.sample([1, 2, 4], rng.randint(1, 3)), rng.choice([1, 2, 4])
    frames, lanes = board_frames(rng, len(masks), receivers), rng.choice([2, 4])
    form = {"q_first": rng.random() < 0.5, "bits": rng.choice([12, 14, 16])}
    cube = as_cube(frames.real if (real := rng.random() < 0.3) else frames)
    data = CAPTURES["packed"](cube, lanes, transmitters=len(masks), **form) + bytes(rng.choice([0, 0, 3]))
    data = CAPTURES["with_headers"](data) if rng.random() < 0.3 else data
    cuts = [0, *sorted(rng.sample(range(len(data)), rng.randrange(3))), len(data)]
    for number, (start, stop) in enumerate(pairwise(cuts)):
        (path := folder / f"a_Raw_{number}.bin").write_bytes(data[start:stop])
    shape = {"receivers": 2**receivers - 1, "loops": frames.shape[1], "samples": cube.shape[2]}
    (folder / "a.cfg").write_text(CAPTURES["cfg_text"](masks=masks, real=real, **shape, **form))
    return Written(path, {"layout": f"dca1000-{lanes}lane", "device_config": str(folder / "a.cfg")}, cube)


def infineon(rng: random.Random, folder: Path, edit: Edit) -> Written:
    frames = board_frames(rng, rng.randint(1, 2), rng.randint(1, 3)).real + 1900
    count, chirps, transmitters, receivers, samples = frames.shape
    np.save(folder / "radar.npy", frames.reshape(count, chirps, -1, samples).swapaxes(1, 2).astype(np.uint16))
    shape = {"rx_antennas": [1, 2, 3][:receivers], "tx_antennas": [1], "sample_rate_Hz": 1e6}
    shape |= {"mimo_mode": "tdm" if transmitters > 1 else "off", "num_samples_per_chirp": samples}
    shape |= {"num_chirps_per_frame": chirps, "start_frequency_Hz": 58e9, "end_frequency_Hz": 63e9}
    shape |= {"chirp_repetition_time_s": 5e-4, "frame_repetition_time_s": 0.1}
    edit(document := {"device_config": {"fmcw_single_shape": shape}})
    (folder / "config.json").write_text(json.dumps(document))
    return Written(folder, {}, as_cube(frames))


WRITERS = (raw, npy, npz, mat, hdf5, sigmf, sigmf, sigmf, framed, capture, capture, infineon)
