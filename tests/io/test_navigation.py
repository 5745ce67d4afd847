"""Navigation from a file, in a live header and in a recording, on one simulated flight in gusts."""

import math
import tomllib

import numpy as np
import pytest
from msgspec import structs
from processes import run as command
from scene_runs import pairs, run, scene

from streamstap import Config, InputError, Navigation, Processor
from streamstap.evaluation.simulator import Simulator
from streamstap.geometry.wgs84 import east_north_m
from streamstap.io.files import open_recording
from streamstap.io.files.navigation_csv import read_navigation
from streamstap.io.recorder import Recorder
from streamstap.io.wire.codec import decode_block, encode_block

CHANGES = {"range_bins": 64, "movers": 3, "mover_db": 10.0, "gust_sway_m": 0.3, "heading_deg": 0.0}
GUSTS = scene("gusts", **CHANGES)


def errors_m(matched):
    places = [[(it.latitude_deg, it.longitude_deg) for it in pair] for pair in matched]
    return [math.hypot(*east_north_m(*both)) for both in places]


def detections(blocks):
    processor = Processor(Config())
    return [report.detections for block in blocks for report in processor.process(block)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("flight") / "gusts.npy"
    changes = [word for key, value in CHANGES.items() for word in ("--with", f"{key}={value}")]
    assert (
        command("simulate", "--scene", "gusts", *changes, "--seconds", "0.4", "--out", path).returncode == 0
    )
    return path


def table(saved):
    return [line.split(",") for line in saved.with_suffix(".navigation.csv").read_text().splitlines()]


def blocks_with(saved, folder, rows, block_pulses=256):
    (folder / "other.csv").write_text("\n".join(map(",".join, rows)))
    config = Config.load(saved.with_suffix(".toml"), {"file.navigation": str(folder / "other.csv")})
    return list(open_recording(saved, config).blocks(block_pulses, stream="a", run="0"))


def changed(rows, change, *names):
    columns = [rows[0].index(name) for name in names]
    edited = (
        [repr(change(float(it))) if at in columns else it for at, it in enumerate(row)] for row in rows[1:]
    )
    return [rows[0], *edited]


@pytest.mark.parametrize("place", [{}, {"longitude_deg": 179.9997, "heading_deg": 90.0}])
def test_navigation_puts_movers_in_their_place_across_north_and_the_date_line(place):
    with_it, without = (
        errors_m(pairs(run(structs.replace(GUSTS, navigation_hz=hz, **place), cpis=6)[1]))
        for hz in (50.0, 0.0)
    )
    assert len(with_it) >= 17
    assert np.median(with_it) < min(8, np.median(without) / 2)


def test_the_result_depends_on_neither_the_blocks_nor_the_wire_nor_a_recording(saved, tmp_path):
    assert "navigation" in tomllib.loads(saved.with_suffix(".toml").read_text())["file"]
    wanted = detections(blocks_with(saved, tmp_path, table(saved)))
    assert [len(each) for each in wanted] == [3, 3, 3, 0]  # the last CPI is unfinished
    blocks = [decode_block(encode_block(it)) for it in blocks_with(saved, tmp_path, table(saved), 37)]
    assert detections(blocks) == wanted
    recorder = Recorder(tmp_path / "feed.sigmf-meta")
    for block in blocks:
        recorder.write(block)
    recorder.close()
    replayed = open_recording(tmp_path / "feed.sigmf-meta", Config()).blocks(100, stream="a", run="0")
    assert detections(replayed) == wanted


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Flight 12, north leg\n\n" + text.upper(),
        lambda text: "\ufeff" + text.replace("\n", "\r\n,,,\r\n\r\n"),
        lambda text: text.replace(",", "\t"),
        lambda text: "\n".join('"' + line.replace(",", '", "') + '"' for line in text.splitlines()),
    ],
)
def test_a_spreadsheets_spelling_reads_like_the_clean_file(saved, tmp_path, respell):
    clean = saved.with_suffix(".navigation.csv")
    (tmp_path / "other.csv").write_bytes(respell(clean.read_text()).encode())
    np.testing.assert_equal(read_navigation(tmp_path / "other.csv", 0), read_navigation(clean, 0))


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda rows: rows[: len(rows) // 2], "does not cover the recording"),
        (lambda rows: [rows[0], *rows[:0:-1]], "runs backwards"),
        (lambda rows: changed(rows, math.radians, "latitude_deg", "longitude_deg"), "look like radians"),
        (lambda rows: changed(rows, lambda metres: metres / 0.3048, "height_m"), "may be in feet"),
        (lambda rows: [row[:2] for row in rows], "longitude_deg, height_m"),
        (lambda rows: [*rows[:3], [*rows[3][:1], "n/a", *rows[3][2:]], *rows[4:]], "latitude_deg on line 4"),
        (lambda rows: [*rows[:3], ["#VALUE!", *rows[3][1:]], *rows[4:]], "time_s on line 4"),
    ],
)
def test_a_file_that_cannot_be_this_flights_is_refused_with_the_cause(saved, tmp_path, spoil, told):
    with pytest.raises(InputError, match=told):
        blocks_with(saved, tmp_path, spoil(table(saved)))


def test_a_live_feed_whose_navigation_stops_is_warned_of():
    def stop(block):
        return structs.replace(block, navigation=None) if block.first_pulse else block

    reports = run(GUSTS, cpis=3, change=stop)[0]
    assert [[it.code for it in reports[at].warnings] for at in (0, 2)] == [[], ["navigation_missing"]]
    assert reports[2].detections


def test_samples_out_of_order_are_refused():
    with pytest.raises(InputError, match="rise from each to the next"):
        Navigation(time_ns=(2, 1), latitude_deg=(0, 0), longitude_deg=(0, 0), height_m=(0, 0))


def test_a_platform_by_latitude_and_course_is_the_simulators(tmp_path):
    stated = {"latitude_deg": 40, "longitude_deg": -84, "height_m": 4000, "course_deg": 230, "look": "right"}
    settings = {f"platform.{key}": value for key, value in stated.items()}
    platform = Config.load(None, settings | {"radar.platform_speed_mps": 110}).platform
    wanted = Simulator(scene("noise", heading_deg=230.0)).block(16).platform
    assert platform.position_ecef_m == pytest.approx(wanted.position_ecef_m, abs=0.01)
    assert platform.velocity_ecef_mps == pytest.approx(wanted.velocity_ecef_mps, abs=0.01)


def test_a_platform_with_no_place_needs_navigation(saved, tmp_path):
    lines = saved.with_suffix(".toml").read_text().splitlines()
    kept = [line for line in lines if not line.startswith(("navigation", "position_ecef", "velocity_ecef"))]
    (tmp_path / "bare.toml").write_text("\n".join(kept))
    with pytest.raises(InputError, match=r"or give file\.navigation"):
        open_recording(saved, Config.load(tmp_path / "bare.toml"))
