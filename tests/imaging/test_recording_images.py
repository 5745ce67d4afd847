"""Images of simulated flights, whose points have a known place on the Earth."""

import json
import math
import subprocess
import tracemalloc

import numpy as np
import pytest
import rasterio
from images import brightest, image
from locations import FIXTURES
from msgspec import structs, to_builtins
from phase_history import EAST, MOVERS, NORTH, ORIGIN, SPEED_MPS, Collection
from processes import run
from system_tools import required_tool

from streamstap import Config
from streamstap.evaluation.boards import street
from streamstap.evaluation.boards.board import Board
from streamstap.evaluation.simulator import Scene, Simulator
from streamstap.evaluation.simulator.scene import Mover
from streamstap.geometry import wgs84
from streamstap.imaging.grid import make_grid
from streamstap.io.images.collections import of_recording
from streamstap.io.images.rasters import is_npz_image
from streamstap.io.recording import Description
from streamstap.pipeline.images.formation import Formation

POINT = "scripted=[{range_bin=40.3, radial_velocity_mps=0, azimuth_rad=0.01, power_db=30}]"
ONE_POINT = "movers=0", "range_bins=64", "range_window='hamming'", "clutter_db=-20", POINT
GUSTS = "gust_sway_m=0.2", "gust_yaw_deg=0.1", "heading_deg=215", "look='left'"


def simulated(folder, *changes, seconds=0.5):
    """Return the arguments that name a new recording, and the first CPI's first mover."""
    files = "--out", folder / "flight.npy", "--truth", folder / "truth.jsonl"
    result = run(
        "simulate", "--scene", "open", "--seconds", seconds, *files, *(f"--with={it}" for it in changes)
    )
    assert result.returncode == 0, result.stderr
    truth = json.loads((folder / "truth.jsonl").read_text().splitlines()[0])["movers"]
    return (folder / "flight.npy", "--config", folder / "flight.toml"), truth[0]


@pytest.mark.parametrize("changes", [(), GUSTS, (*GUSTS, "hills_m=80", "ground_height_m=900")], ids=len)
def test_a_point_is_sharp_and_in_its_true_place(changes, tmp_path):
    recording, point = simulated(tmp_path, *ONE_POINT, *changes, seconds=1)
    place = point["latitude_deg"], point["longitude_deg"]
    arrays, _ = image(tmp_path, *recording, "--size-m", 30, "--center", "{},{}".format(*place))
    assert brightest(arrays, "before") == pytest.approx((0, 0), abs=0.6)
    assert arrays["before"].max() == pytest.approx(10**1.5, rel=0.08)


@pytest.mark.parametrize("stored", ["frequency", "conjugate", "range of frequencies", "matrix"])
def test_every_domain_gives_the_same_image(stored, tmp_path):
    recording, point = simulated(tmp_path, *ONE_POINT, "phase_centers_m=[0]")
    recording = *recording, "--center={latitude_deg},{longitude_deg}".format(**point)
    expected, cube = image(tmp_path, *recording, "--spacing-m", 0.5)[0], np.load(recording[0])
    spectra, keys = (
        np.fft.fftshift(np.fft.fft(cube, norm="ortho"), axes=2),
        ["file.domain='frequency'", "compression.window='none'"],
    )
    if stored == "conjugate":
        spectra, keys = spectra.conj(), [*keys, "waveform.phase_sign=1"]
    elif stored == "range of frequencies":
        spectra, keys = np.fft.ifft(spectra, norm="ortho"), []
    elif stored == "matrix":
        spectra, keys = cube[:, 0].T, ["file.axes=range,pulse"]
    np.save(recording[0], spectra)
    arrays, _ = image(tmp_path, *recording, "--spacing-m", 0.5, *(f"--set={key}" for key in keys))
    assert "after" not in arrays
    assert arrays["before"] == pytest.approx(expected["before"], abs=0.5)
    assert expected["before"].max() > 25


def test_gdal_finds_the_point_at_its_latitude_and_longitude(tmp_path):
    recording, point = simulated(
        tmp_path, *ONE_POINT, "heading_deg=70", "longitude_deg=179.99", "ground_height_m=2000"
    )
    result = run("image", *recording, "--out", tmp_path / "image.tif", "--size-m", 200, "--spacing-m", 0.5)
    assert result.returncode == 0, result.stderr
    with rasterio.open(tmp_path / "image.tif") as raster:
        assert (raster.descriptions, raster.transform.b, raster.transform.e < 0) == (
            ("before", "after"),
            0,
            True,
        )
        peak = raster.read(1).max()
    program = required_tool("gdallocationinfo", package="gdal-bin")
    place = str(point["longitude_deg"]), str(point["latitude_deg"])
    values = subprocess.check_output(
        [program, "-valonly", "-wgs84", tmp_path / "image.tif", *place], text=True
    )
    assert float(values.split()[0]) > 0.9 * peak > 25


class Endless:
    """A recording that repeats one block's samples along a simulated flight."""

    def __init__(self, blocks):
        self._block = block = Simulator(Scene(range_bins=64, movers=1)).block(128)
        stated = {name: getattr(block, name) for name in ("radar", "domain", "waveform", "platform")}
        self.description = Description(
            pulses=128 * blocks, channels=3, samples_per_pulse=64, start_time_ns=0, **stated
        )

    def blocks(self, block_pulses, *, stream, run):
        for first in range(0, self.description.pulses, 128):
            later = {"time_ns": first * 500_000, "platform": self._block.platform.after(first / 2000)}
            yield structs.replace(self._block, samples=self._block.samples.copy(), first_pulse=first, **later)


def formed(recording, size_m, spacing_m):
    collection = of_recording("flight", recording, Config())
    formation = Formation([collection], make_grid(collection.frame, size_m, spacing_m), None)
    assert sum(step.pulses for step in formation.steps()) == formation.pulses
    return formation


def test_memory_does_not_grow_with_the_recording():
    formed(Endless(4), 20, 1.0)
    peaks = []
    for blocks in (8, 64):
        tracemalloc.start()
        formed(Endless(blocks), 20, 1.0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 56 * 128 * 3 * 64 * 8


class Held:
    def __init__(self, blocks):
        self._blocks, self.description = blocks, Endless(len(blocks)).description

    def blocks(self, block_pulses, *, stream, run):
        return iter(self._blocks)


def one_mover(spoil=lambda blocks: blocks):
    mover = Mover(range_bin=32, radial_velocity_mps=-2.5, azimuth_rad=-0.005, power_db=10)
    simulator = Simulator(
        Scene(range_bins=64, range_window="hamming", clutter_db=30, movers=0, scripted=(mover,)), 3
    )
    return formed(Held(spoil([simulator.block(128) for _ in range(12)])), 400, 1.0), simulator.truth(
        640, 256
    )[0]


def test_a_mover_is_marked_where_it_appears_and_where_it_is_and_has_no_ghosts():
    formation, truth = one_mover()
    grid, before, after, marks_m = formation.images
    row, column = np.unravel_index(after.argmax(), after.shape)
    lies_m = grid.frame.local(wgs84.earth_fixed((truth.latitude_deg, truth.longitude_deg)))[:2]
    assert grid.axis_m[row] - lies_m[1] == pytest.approx(2.5 * truth.range_m / 110, abs=3)
    assert np.median(marks_m[:, 0], axis=0) == pytest.approx(grid.axis_m[[column, row]], abs=1.5)
    assert np.median(marks_m[:, 1], axis=0) == pytest.approx(lies_m, abs=10)
    # Tapers that did not overlap would put half its amplitude 10 m to either side.
    assert after[np.abs(grid.axis_m - grid.axis_m[row]) > 7].max() < 0.15 * after.max()
    assert np.mean(after**2) < 0.01 * np.mean(before**2)


def test_the_log_suggests_a_square_that_shows_the_movers(tmp_path):
    mover = "scripted=[{range_bin=32, radial_velocity_mps=2.5, power_db=10}]"
    recording, truth = simulated(tmp_path, "movers=0", "range_bins=64", mover, seconds=0.256)
    _, log = image(tmp_path, *recording, "--spacing-m", 2)
    (size_m,) = (each["size_m"] for each in log if "size_m" in each)
    assert size_m == pytest.approx(100 + 2 * 2.5 * truth["range_m"] / 110, abs=50)
    arrays, log = image(tmp_path, *recording, "--spacing-m", 2, "--size-m", size_m)
    assert abs(brightest(arrays, "after")[1]) > 150
    assert not any("size_m" in each for each in log)


@pytest.mark.parametrize("mounting_angle_deg", [90.0, 0.0])
def test_the_filter_takes_parked_cars_out_of_a_boards_image(mounting_angle_deg, tmp_path):
    board, random = Board(speed_mps=10.0, mounting_angle_deg=mounting_angle_deg), np.random.default_rng(2)
    points, gains = street.static_scene(random, -30, 35), board.channel_gains(random)
    np.save(tmp_path / "drive.npy", [board.block(points, frame, gains, random).samples for frame in range(3)])
    keys = {f"radar.{key}": value for key, value in to_builtins(board.radar).items() if value is not None}
    keys |= {"file.domain": "frequency", "file.axes": "frame,pulse,channel,range", "waveform.phase_sign": 1}
    place = {"latitude_deg": 40, "longitude_deg": -84, "height_m": 0.5, "course_deg": 0, "look": "right"}
    keys |= {f"platform.{key}": value for key, value in place.items()}
    settings = (f"--set={key}={json.dumps(value)}" for key, value in keys.items())
    arrays, _ = image(tmp_path, tmp_path / "drive.npy", *settings, "--size-m", 24, "--spacing-m", 0.1)
    assert arrays["after"].max() < 0.1 * arrays["before"].max()


def test_damaged_and_missing_pulses_are_counted_and_spoil_no_pixel():
    def spoil(blocks):
        blocks[2].samples[5:8, 0, 9] = np.nan
        return [*blocks[:6], structs.replace(blocks[6], platform=None), *blocks[7:]]

    formation, _ = one_mover(spoil)
    assert +formation.left_out["before"] == {"not_finite": 3, "no_position": 128}
    assert formation.left_out["after"].total() >= 128
    assert np.isfinite(formation.images.before).all()
    assert formation.images.after.max() > 10 * np.median(formation.images.after[formation.images.after > 0])


def test_a_sliding_range_gate_does_not_blur_either_image():
    def slide(blocks):
        for number, block in enumerate(blocks):
            bins = 0.4 * number
            spectra = np.fft.fft(block.samples) * np.exp(2j * np.pi * bins * np.fft.fftfreq(64))
            radar = structs.replace(block.radar, range_start_m=9000 + 1.5 * bins)
            blocks[number] = structs.replace(block, samples=np.fft.ifft(spectra).astype("c8"), radar=radar)
        return blocks

    moved, still = one_mover(slide)[0].images, one_mover()[0].images
    assert moved.after.max() == pytest.approx(still.after.max(), rel=0.15)
    assert moved.before.max() == pytest.approx(still.before.max(), rel=0.15)
    places_m = [
        it.grid.frame.origin_m
        + it.grid.axis_m[[*divmod(it.after.argmax(), 401)][::-1]] @ it.grid.frame.axes[:2]
        for it in (moved, still)
    ]
    assert math.dist(*places_m) < 1.5


def test_a_dead_first_channel_is_passed_over():
    def spoil(blocks):
        for block in blocks:
            block.samples[:, 0] = 0
        return blocks

    formation = one_mover(spoil)[0]
    images, whole = formation.images, one_mover()[0].images
    assert set(formation.partial_cpis) == {"dead_channel"}
    assert np.mean(images.before**2) == pytest.approx(np.mean(whole.before**2), rel=0.4)
    assert np.abs(np.subtract(*(divmod(it.after.argmax(), 401) for it in (images, whole)))).max() <= 2


def turned(xml, vectors):
    """The file's x points north, and its y west."""
    xml["SceneCoordinates"]["ReferenceSurface"]["Planar"] = {"uIAX": NORTH, "uIAY": -EAST}


@pytest.mark.parametrize(
    "collection",
    [
        Collection(),
        Collection(domain="TOA", sign=1, side=-1, turn_mps2=3, behind_m=900),
        Collection(stripmap=True),
    ],
    ids=["spotlight", "turning", "stripmap"],
)
def test_a_cphd_image_is_in_the_files_own_frame(collection, tmp_path):
    collection = Collection(**vars(collection) | {"pulses": 768})
    arrays, _ = image(
        tmp_path, collection.write(tmp_path / "a.cphd", turned), "--size-m", 1200, "--spacing-m", 3
    )
    middle_s = 0.01 + 384 / 2000
    assert arrays["origin_ecef_m"] == pytest.approx(
        ORIGIN + collection.stripmap * SPEED_MPS * middle_s * NORTH, abs=0.1
    )
    assert arrays["axes_ecef"][:2] == pytest.approx(np.array([NORTH, -EAST]))
    pixels_m = (
        arrays["origin_ecef_m"]
        + np.stack(np.meshgrid(arrays["x_m"], arrays["y_m"]), -1) @ arrays["axes_ecef"][:2]
    )
    position_m, velocity_mps = collection.flight(middle_s)
    ranges_m = np.linalg.norm(pixels_m - position_m, axis=-1)
    dopplers_hz = (pixels_m - position_m) @ velocity_mps / ranges_m * 2 * 9.6e9 / 299_792_458
    ground, peaks = np.ones(ranges_m.shape, bool), []
    for range_m, doppler_hz, _, _ in collection.truth(middle_s):
        there = (np.abs(ranges_m - range_m) < 12) & (np.abs(dopplers_hz - doppler_hz) < 15)
        ground &= ~there
        peaks.append(arrays["after"][there].max())
    assert len(peaks) == len(MOVERS)
    assert min(peaks) > 2 * arrays["after"][ground].max()
    assert arrays["before"].max() > 10 * max(peaks)


def test_cphd_that_cannot_be_filtered_is_still_imaged(tmp_path):
    def stagger(xml, vectors):
        for each in vectors:
            each["TxTime"][::2] += 1e-4
            each["SIGNAL"][7] = 0

    whole, _ = image(tmp_path, Collection().write(tmp_path / "a.cphd"), "--spacing-m", 1)
    arrays, log = image(tmp_path, Collection().write(tmp_path / "b.cphd", stagger), "--spacing-m", 1)
    alone, quiet = image(tmp_path, tmp_path / "a.cphd", "--set", "file.variable=ch0", "--spacing-m", 1)
    assert ("after" in whole, "after" in arrays, "after" in alone) == (True, False, False)
    assert [each["level"] for each in log] == ["warning", "warning", "info"]
    assert (log[1]["pulses"], len(quiet)) == ({"not_finite": 1}, 1)
    assert arrays["before"] == pytest.approx(whole["before"], abs=0.02 * float(whole["before"].max()))
    assert np.array_equal(alone["before"], whole["before"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--out", "image.jpg"), ".png, .tif or .npz"),
        (("--out", "other.npz"), "this command did not write it"),
        (("--size-m", "nan"), "--size-m is nan"),
        (("--spacing-m", "0"), "--spacing-m is 0"),
        (("--size-m", "9000"), "raise --spacing-m"),
        (("--center", "north"), "a latitude and a longitude"),
        (("--center", "41,-84"), "no pulse has an echo from the square"),
        (("--set", "platform.ground_height_m=-15000"), "does not meet the ground"),
        (("--set", "cpi.pulses=512"), "fewer than one CPI"),
        (("flight.npy",), "start at the same time and place"),
        (("--set", "radar.platform_speed_mps=0"), "stands still"),
        (("--config", "bare.toml"), "platform.latitude_deg, longitude_deg, height_m, course_deg and look"),
    ],
)
def test_a_mistake_is_told_in_one_line_and_nothing_is_written(arguments, words, tmp_path):
    recording, _ = simulated(tmp_path, *ONE_POINT, seconds=0.128)
    (tmp_path / "bare.toml").write_text(recording[2].read_text().split("[platform]")[0])
    np.savez(tmp_path / "other.npz", before=0)
    result = run("image", *recording, "--out", "image.npz", *arguments, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n"), words in result.stderr) == (2, 1, True), (
        result.stderr
    )
    assert not list(tmp_path.glob("image*"))


@pytest.mark.parametrize("name", ["image.png", "IMAGE.TIF"])
def test_an_image_replaces_an_earlier_one(name, tmp_path):
    recording, _ = simulated(tmp_path, "range_bins=64", "movers=2", seconds=0.128)
    versions = set()
    for size_m in (300, 600):
        result = run(
            "image", *recording, "--out", tmp_path / name, "--size-m", size_m, "--spacing-m", 3, "--looks", 2
        )
        assert result.returncode == 0, result.stderr
        versions.add((tmp_path / name).read_bytes())
    assert len(versions) == 2


def test_the_arrays_keep_their_first_version(tmp_path):
    recording, _ = simulated(tmp_path, *ONE_POINT, seconds=0.128)
    arrays, _ = image(tmp_path, *recording, "--size-m", 2, "--spacing-m", 1)
    with np.load(FIXTURES / "image_v1.npz") as kept:
        assert all(
            (arrays[name].shape, arrays[name].dtype) == (kept[name].shape, kept[name].dtype) for name in kept
        )
    assert is_npz_image(FIXTURES / "image_v1.npz")
