"""A board's reports, standing and on the move: its tracks, its places on the Earth, and its hand-overs."""

import csv
import json
import math

import numpy as np
import pymap3d
import pytest
from board_reports import board_report, detection, radar_velocity, scene_reports, standing, straight
from msgspec import structs
from processes import run
from tracked_reports import write

from streamstap import DetectionReader, Platform, TrackInitiator
from streamstap.ingest.cpi import Cpi
from streamstap.io.exports.footprint import searched_ground
from streamstap.pipeline.placement import Placement
from streamstap.service.tracking.tracker import Tracker

PAIR = [straight(-1, 8, 0, -1), straight(1, 8, 0, -1)]
CAR = {"size_m": (4.4, 1.8), "false": 2.0}
HOME = 48.0, 11.0, 500.0


def there_and_back(t):
    """Away for 2 s, straight back for 1.5 s, still for 1 s, and off at 45°."""
    if t < 3.5:
        return 0.0, 6 - 1.5 * abs(t - 2), 0.0, 1.5 if t < 2 else -1.5
    moving = float(t > 4.5)
    return moving * (t - 4.5), 3.75 + moving * (t - 4.5), moving, moving


def assert_one_track_for_each(radar, paths, seconds, reach_m, reach_mps, **options):
    reports, truths = scene_reports(radar, paths, seconds, **options)
    tracker = Tracker()
    scans = [tracker.step(report) for report in reports]
    assert {(scan.axes, scan.reference_frame) for scan in scans} == {("slant", "radar")}
    assert len({track.id for scan in scans for track in scan.tracks}) == len(paths)
    errors = []
    for scan, truth in list(zip(scans, truths, strict=True))[round(1.5 / radar.frame_period_s) :]:
        states = np.array(sorted((it.x_m, it.y_m, it.vx_mps, it.vy_mps) for it in scan.tracks))
        errors += np.linalg.norm((states - truth).reshape(-1, 2, 2), axis=2).tolist()
    assert (np.median(errors, axis=0) < (reach_m, reach_mps)).all()


@pytest.mark.parametrize("period_s", [0.1, 1 / 30])
def test_two_people_side_by_side_at_one_range_and_speed_make_two_tracks(period_s):
    assert_one_track_for_each(standing(period_s), PAIR, 4, 0.25, 0.4)


def test_a_walker_who_turns_back_and_stops_keeps_one_track():
    assert_one_track_for_each(standing(), [there_and_back], 7, 0.25, 0.4)


def test_a_walker_is_tracked_from_half_a_metre():
    radar = standing(range_spacing_m=0.03)
    assert_one_track_for_each(radar, [straight(0.1, 0.4, 0, 0.3)], 2, 0.15, 0.3, size_m=(0.3, 0.3), std_deg=5)


def test_a_car_beyond_the_velocity_ambiguity_makes_one_track():
    assert_one_track_for_each(standing(range_spacing_m=0.2), [straight(3, 50, 0, -10)], 3, 1.0, 1.0, **CAR)


def test_a_false_detection_in_every_frame_of_a_small_room_makes_no_track():
    tracker, (reports, _) = Tracker(), scene_reports(standing(range_spacing_m=0.03), [], 10, false=1.0)
    assert not any(tracker.step(report).tracks for report in reports)


@pytest.mark.parametrize(
    ("angle", "x", "y"), [(0, 4, 40), (180, 4, 8), (-90, -12, 12), (90, 12, 12), (40, 18, 26)]
)
def test_a_moving_board_gives_places_from_itself_and_velocities_over_the_ground(angle, x, y):
    radar = standing(range_spacing_m=0.2, platform_speed_mps=10.0, mounting_angle_deg=angle)
    assert_one_track_for_each(radar, [straight(x, y, 0.5, -1.2)], 2.5, 0.4, 0.6)


def test_a_standing_array_whose_detections_have_no_azimuth_is_tracked_in_range():
    radar, tracker = standing(), Tracker()
    for frame in range(20):
        found = structs.replace(detection(radar, 3 + frame / 20, 0.0, 1.0), azimuth_rad=None)
        scan = tracker.step(board_report(radar, frame, [found]))
    assert (scan.axes, [(it.x_m, round(it.y_m, 1)) for it in scan.tracks]) == (
        "range",
        [(None, pytest.approx(3.95, abs=0.06))],
    )


@pytest.mark.parametrize("look", ["left", "right"])
@pytest.mark.parametrize(("angle", "height_m"), [(0, 0.6), (180, 0), (-90, 2), (90, -1), (35, 0.6)])
def test_a_board_on_a_car_places_and_tracks_a_walker_on_the_earth(angle, height_m, look):
    radar = standing(platform_speed_mps=10.0, mounting_angle_deg=angle)
    start = Platform(
        position_ecef_m=pymap3d.geodetic2ecef(*HOME[:2], HOME[2] + height_m),
        velocity_ecef_mps=pymap3d.enu2uvw(0, 10, 0, *HOME[:2]),
        look=look,
        ground_height_m=HOME[2],
    )

    def east_north(x, y):
        """The car drives north, and azimuths below the mounting angle lie on the side of ``look``."""
        bearing = (math.radians(angle) - math.atan2(x, y)) * (1 if look == "right" else -1)
        return math.hypot(x, y) * np.array([math.sin(bearing), math.cos(bearing)])

    tracker = Tracker()
    for frame in range(30):
        t = frame * radar.frame_period_s
        x, y = np.array([2.0, 20 - t]) - radar_velocity(radar) * t
        found = detection(radar, math.hypot(x, y), math.atan2(x, y), -y / math.hypot(x, y), 0.5)
        report = board_report(radar, frame, [found], platform=start.after(t))
        same = ("stream", "run", "first_pulse", "pulses", "time_ns", "radar", "platform")
        report = Placement(Cpi(**{key: getattr(report, key) for key in same}), None, 256).place(report, 0.0)
        scan = tracker.step(report)
    for placed in (*report.detections, *scan.tracks):
        at = pymap3d.geodetic2enu(placed.latitude_deg, placed.longitude_deg, HOME[2], *HOME)
        assert at[:2] == pytest.approx(east_north(2, 20 - t), abs=0.02)
    (track,) = scan.tracks
    assert (scan.reference_frame, (track.east_mps, track.north_mps)) == (
        "earth",
        pytest.approx(east_north(0, -1), abs=0.05),
    )
    outline = np.array(
        pymap3d.geodetic2enu(*np.transpose(searched_ground(report, start, (0, 256))), HOME[2], *HOME)
    )
    assert (east_north(0, 1) @ outline[:2] > 0).all()


def test_the_commands_and_the_stone_soup_reader_take_a_standing_boards_reports(tmp_path):
    radar = standing()
    reports = [
        board_report(radar, frame, [detection(radar, 0.625 + frame / 20, 0.5, 1.0)]) for frame in range(12)
    ]
    path = write(tmp_path / "reports.jsonl", reports)
    place = [1.175 * math.sin(0.5), 1.175 * math.cos(0.5)]
    scan = json.loads(run("track", path).stdout.splitlines()[-1])
    assert [[it["x_m"], it["y_m"]] for it in scan["tracks"]] == [pytest.approx(place, abs=0.02)]
    rows = csv.DictReader(run("export", path, "--format", "csv", "--out", "-").stdout.splitlines())
    assert next(rows)["range_m"] == "0.625"
    refused = run("export", path, "--out", tmp_path / "map.geojson")
    assert (refused.returncode, "has no heading" in refused.stderr) == (2, True)
    initiator = TrackInitiator()
    with DetectionReader(path) as reader:
        tracks = [track for time, found in reader for track in initiator.initiate(found, time)]
    assert (reader.axes, reader.radar_place_m) == ("slant", (0, 0))
    x, vx, y, vy = tracks[0].state_vector.ravel()
    assert (math.atan2(x, y), math.hypot(vx, vy)) == pytest.approx((0.5, 1.0), abs=0.02)
