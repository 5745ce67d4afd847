"""The Stone Soup reader, the tracker and ``streamstap track``."""

import json
import math
import pickle
import subprocess
import sys
import time
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pymap3d
import pytest
from locations import CHECKOUT
from msgspec import structs
from processes import FREE_PORT, PATIENCE_S, Running, run
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from structlog.testing import capture_logs
from tracked_reports import CPI_S, RADAR, report, seen, write

from streamstap import Config, DetectionReader, InputError, Processor, Radar, Subscriber
from streamstap.evaluation.simulator import Scene, Simulator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.io.wire.codec import DETECTIONS, encode_report
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.outlet import Outlet
from streamstap.io.wire.tracks import TRACKS, decode_tracks, encode_tracks
from streamstap.service.tracking import kalman
from streamstap.service.tracking.backlog import fresh_reports
from streamstap.service.tracking.measurements import Measurements
from streamstap.service.tracking.tracker import Tracker


def follow(reports):
    tracker = Tracker()
    return [tracker.step(each) for each in reports]


def ids(scans):
    return {track.id for scan in scans for track in scan.tracks}


@pytest.mark.parametrize("axes", ["ground", "slant", "range"])
def test_the_model_of_the_true_state_gives_the_measurement_within_its_noise(tmp_path, axes):
    scene = Scene(look="left", heading_deg=70.0, longitude_deg=179.999, ground_height_m=500.0)
    simulator, processor, reports = Simulator(scene), Processor(Config.load(None, {"cpi.pulses": 256})), []
    for _ in range(8):
        (each,) = processor.process(simulator.block(256))
        if axes != "ground":
            each = structs.replace(each, platform=None)
        if axes == "range":
            each = structs.replace(each, radar=structs.replace(each.radar, platform_speed_mps=None))
        reports.append(each)
    reader, errors = DetectionReader(write(tmp_path / "r", reports)), []

    def place(mover, pulse):
        if axes == "ground":
            where = mover.latitude_deg, mover.longitude_deg, 500.0
            return np.array(pymap3d.geodetic2enu(*where, *reader.origin_deg, 0.0)[:2])
        angle = mover.azimuth_rad * (axes == "slant")
        return mover.range_m * np.array([math.sin(angle), math.cos(angle)]) + [110 * pulse / 2000, 0]

    for _, detections in reader:
        assert reader.axes == axes
        first = reader.report.first_pulse
        halves = [{m.id: m for m in simulator.truth(first + half, 128)} for half in (0, 128)]
        for mover in simulator.truth(first, 256):
            x, y = place(mover, first + 127.5)
            vx, vy = (place(halves[1][mover.id], 128) - place(halves[0][mover.id], 0)) / 0.064
            for each in detections:
                if abs(each.state_vector[0] - mover.range_m) < 3:
                    model, state = each.measurement_model, State([x, vx, y, vy])
                    error = each.state_vector - model.function(state)
                    errors.append(np.ravel(error) ** 2 / np.diag(model.covar()))
    assert len(errors) > 55
    nees = np.mean(errors, axis=0)
    assert len(nees) == (2 if axes == "range" else 3)
    assert np.all((nees > 0.3) & (nees < 2.0)), nees


@pytest.mark.parametrize("look", ["left", "right"])
def test_the_jacobian_and_the_inverse_agree_with_the_model(tmp_path, look):
    flight = Flight(Scene(look=look, heading_deg=200.0))
    reader = DetectionReader(write(tmp_path / "r", [report(0, seen(0), platform=flight.platform(0))]))
    ((_, (each,)),) = reader
    model = each.measurement_model
    state = State(model.inverse_function(each))
    np.testing.assert_allclose(model.function(state), each.state_vector, atol=1e-3)
    ahead, behind = (
        np.hstack([model.function(State(state.state_vector + step * unit[:, None])) for unit in np.eye(4)])
        for step in (0.5, -0.5)
    )
    np.testing.assert_allclose(model.jacobian(state), ahead - behind, rtol=1e-3, atol=1e-7)
    range_m, azimuth = seen(0).range_m, seen(0).azimuth_rad
    where = flight.locate(0, range_m * math.sin(azimuth), range_m * math.cos(azimuth))
    expected = pymap3d.geodetic2enu(*where, 0, 40, -84, 0)[:2]
    np.testing.assert_allclose(np.ravel(state.state_vector)[::2], expected, atol=0.05)


def test_the_reader_yields_empty_scans_but_not_skipped_late_or_foreign_ones(tmp_path):
    no_azimuth = structs.replace(seen(3), azimuth_rad=None)
    reports = [report(0), report(1, status="skipped"), report(2, stream="south"), report(3, no_azimuth)]
    reader = DetectionReader(write(tmp_path / "r", [*reports, report(2), report(0, run="b")]))
    with pytest.warns(UserWarning, match="south"):
        scans = [(time, [each.ndim for each in found], reader.epoch) for time, found in reader]
    start = datetime(1970, 1, 1, 0, 0, 0, 63750, UTC)
    assert scans == [(start, [], 1), (start.replace(microsecond=447750), [2], 1), (start, [], 2)]
    assert (reader.skipped, reader.late, reader.other_streams) == (1, 1, 1)
    with pytest.raises(InputError, match="no stream 'east'"):
        list(DetectionReader(tmp_path / "r", "east"))


def test_a_stock_stone_soup_tracker_runs_on_the_reader(tmp_path):
    reader = DetectionReader(write(tmp_path / "r", [report(i, seen(i)) for i in range(20)]))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(1)] * 2))
    updater = ExtendedKalmanUpdater()
    *_, (_, (track,)) = MultiTargetTracker(
        SimpleMeasurementInitiator(GaussianState([0] * 4, np.diag([0, 200, 0, 200]))),
        UpdateTimeStepsDeleter(3),
        reader,
        GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 5)),
        updater,
    )
    assert len(track) == 20
    assert track.state_vector[3] == pytest.approx(3, abs=0.2)


@pytest.fixture
def node():
    outlet = Outlet(FREE_PORT, bind=True, refuse_when_full=True, queue_messages=100)
    yield outlet
    outlet.close(0)


def send(node, each):
    assert any(node.subscribed_under(DETECTIONS, wait=True) for _ in range(PATIENCE_S * 10))
    assert node.send(encode_report(each), wait=True)


def test_a_live_scan_is_yielded_before_the_next_is_sent(node):
    with DetectionReader(node.endpoint, timeout_s=PATIENCE_S) as reader:
        scans = iter(reader)
        for index, found in enumerate([(), (seen(1),), ()]):
            send(node, report(index, *found))
            assert len(next(scans)[1]) == len(found)


@pytest.mark.parametrize("vy", [3.0, 25.0, -40.0])
def test_the_range_rate_settles_a_doppler_wrap(vy):
    scans = follow(report(i, seen(i, vy=vy)) for i in range(20))
    assert ids(scans) == {1}
    assert scans[-1].tracks[0].vy_mps == pytest.approx(vy, abs=0.3)


@pytest.mark.parametrize("wrong", [{0}, {0, 1, 2}, {6, 7, 12}])
def test_wrong_azimuth_aliases_are_outvoted(wrong):
    scans = follow(report(i, seen(i, alias=i in wrong)) for i in range(25))
    assert ids(scans) == {1}
    assert scans[-1].tracks[0].x_m == pytest.approx(200 + 5 * 24.5 * CPI_S, abs=10)


@pytest.mark.parametrize(
    ("gap", "tracks"),
    [
        ({"status": "skipped", "searched_bins": ()}, {1}),
        ({"status": "partial", "searched_bins": ((128, 256),)}, {1}),
        ({"status": "partial", "searched_bins": ((0, 128),)}, {1, 2}),
        ({}, {1, 2}),
    ],
)
def test_only_a_search_of_its_place_ends_a_track(gap, tracks):
    assert ids(follow(report(i, **gap) if 10 <= i < 35 else report(i, seen(i)) for i in range(40))) == tracks


def test_ground_tracks_outlive_a_report_with_no_platform():
    flight = Flight(Scene())
    scans = follow(
        report(i, seen(i), platform=None if i == 9 else flight.platform((i + 0.5) * CPI_S)) for i in range(30)
    )
    assert ids(scans) == {1}
    (track,), t = scans[-1].tracks, 29.5 * CPI_S
    where = flight.locate(t, 200 - 105 * t, 9100 + 3 * t)
    assert (track.latitude_deg, track.longitude_deg) == pytest.approx(where, abs=2e-5)
    ground_mps = 3 / math.sqrt(1 - (4000 / 9100) ** 2)
    assert (track.east_mps, track.north_mps) == pytest.approx((ground_mps, 5), abs=0.3)


def test_with_no_geometry_tracks_are_in_range_alone():
    radar = Radar(prf_hz=2000, carrier_hz=9.6e9, range_start_m=9000, range_spacing_m=1.5)
    scans = follow(report(i, structs.replace(seen(i), azimuth_rad=None), radar=radar) for i in range(30))
    (track,) = scans[-1].tracks
    assert (scans[-1].axes, track.id, track.x_m, track.latitude_deg) == ("range", 1, None, None)
    assert track.y_m == pytest.approx(seen(29).range_m, abs=0.5)
    assert decode_tracks(encode_tracks(scans[-1])) == scans[-1]


def test_the_tracker_keeps_no_history():
    tracker, sizes = Tracker(), []
    for index in range(500):
        tracker.step(report(index, seen(index, vx=100.0)))
        if index in (199, 499):
            sizes.append(len(pickle.dumps(tracker)))
    assert sizes[1] <= sizes[0] + 50


def test_three_hundred_movers_have_a_track_each():
    speeds = np.random.default_rng(0).uniform(-14, 14, (300, 2))
    movers = [
        {"x": 7.0 * (at % 40), "y": 9010 + 1.2 * at, "vx": vx, "vy": vy} for at, (vx, vy) in enumerate(speeds)
    ]
    scans = follow(report(i, *(seen(i, **each) for each in movers)) for i in range(16))
    assert len(ids(scans)) == len(scans[-1].tracks) == 300
    assert sorted(track.vy_mps for track in scans[-1].tracks) == pytest.approx(sorted(speeds[:, 1]), abs=0.3)


def test_the_batched_filter_is_stone_soups(tmp_path):
    flight = Flight(Scene())
    reports = [report(i, seen(i), platform=flight.platform((i + 0.5) * CPI_S)) for i in range(2)]
    first, second = (each for _, (each,) in DetectionReader(write(tmp_path / "r", reports)))
    (_, start), *_ = first.measurement_model.first_states(first.timestamp, 15.0)
    prediction = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(2.0)] * 2)).predict(
        start, second.timestamp
    )
    wanted = ExtendedKalmanUpdater(None).update(SingleHypothesis(prediction, second))
    view = second.measurement_model.view
    states = kalman.predict(
        kalman.States(np.asarray(start.state_vector).T, np.asarray(start.covar)[None]), CPI_S, 2.0
    )
    updated = kalman.gate(states, Measurements.of([seen(1)], reports[1], view, 0.0), view, RADAR).updated
    np.testing.assert_allclose(updated.vectors.T, wanted.state_vector, atol=1e-6)
    np.testing.assert_allclose(updated.covariances[0], wanted.covar, atol=1e-6)


def test_a_tracker_that_falls_behind_says_so_and_counts_what_it_skips(node):
    counts, taken = Counter(), []
    with Subscriber(node.endpoint) as subscriber, capture_logs() as log:
        for index in range(20):
            send(node, report(index))
        for each in fresh_reports(subscriber, lambda: 19 in taken, counts, most_wait_s=0.05):
            taken.append(each.first_pulse // 256)
            time.sleep(0.1)
    assert taken == sorted(taken)
    assert 0 < counts["skipped_reports"] == 20 - len(taken)
    assert [each["event"] for each in log] == ["the tracker has fallen behind"]


@pytest.mark.parametrize("platform", [None, Flight(Scene()).platform(0)])
@pytest.mark.parametrize("field", ["range_m", "doppler_hz", "snr_db", "range_std_m", "azimuth_std_rad"])
def test_absurd_detections_do_not_disturb_a_track(field, platform):
    for value in (0.0, -5.0, 1e-300, 1e10, 1e300):
        odd = structs.replace(seen(0, y=9300.0), **{field: value})
        scans = follow(
            report(i, seen(i), odd, platform=platform and platform.after(i * CPI_S)) for i in range(4)
        )
        assert 1 in ids(scans)
        assert decode_tracks(encode_tracks(scans[-1])) == scans[-1]


def test_the_command_keeps_streams_and_runs_apart(tmp_path):
    reports = [
        report(i, seen(i), stream=stream, run=name) for name in "ab" for i in range(5) for stream in "ns"
    ]
    result = run("track", write(tmp_path / "r", reports))
    scans = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(scans) == 20, result.stderr
    found = {(scan["stream"], scan["run"], track["id"]) for scan in scans for track in scan["tracks"]}
    assert found == {("n", "a", 1), ("s", "a", 2), ("n", "b", 3), ("s", "b", 4)}


def test_the_command_publishes_a_live_nodes_tracks(node):
    with Running("track", "--input", node.endpoint, "--output", FREE_PORT) as command:
        inlet = Inlet(command.event("tracking")["output"], bind=False, queue_messages=100)
        inlet.subscribe(TRACKS)
        for index in range(PATIENCE_S * 10):
            send(node, report(index, seen(index, vx=100.0)))
            if (frames := inlet.receive(100)) and decode_tracks(frames).tracks:
                break
        inlet.close()
        assert bytes(frames[0]) == b"tracks/north/"
        assert command.stop()["dropped_scans"] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["absent"], "not a file"), (["bad"], "line 1"), (["bad", "--acceleration", "nan"], "--acceleration")],
)
def test_a_mistake_is_told_in_a_line(tmp_path, arguments, words):
    (tmp_path / "bad").write_text("{}\n")
    result = run("track", *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert words in result.stderr.splitlines()[-1]


def test_a_version_1_message_is_read():
    text = b"""{"v":1,"stream":"n","run":"a","time_ns":5,"status":"ok","axes":"range","tracks":
        [{"id":1,"y_m":9100,"vy_mps":3,"covariance":[[1,0],[0,1]],"detected_ns":5}]}"""
    assert decode_tracks([b"tracks/n/", text]).tracks[0].y_m == 9100


def test_without_stone_soup_only_the_reader_is_missing():
    code = "import sys; sys.modules['stonesoup'] = None; from streamstap import *; DetectionReader('r')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=PATIENCE_S)
    assert "streamstap[track]" in result.stderr.splitlines()[-1]


@pytest.mark.slow
def test_eight_movers_are_held_through_a_crossing():
    command = [sys.executable, CHECKOUT / "tools/tracking.py", "--scene", "standoff", "--seconds", "8"]
    result = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert (result["movers"], result["tracks"], result["false_tracks"]) == (8, 8, 0)
    assert result["completeness"] >= 0.9


YEAR_NS = 365 * 86400 * 10**9


@pytest.mark.parametrize(
    ("wrong", "step_ns", "step_pulses"),
    [
        (range(12, 13), YEAR_NS, 0),
        (range(12, 13), -YEAR_NS, 0),
        (range(12, 13), 5 * 10**9, 0),
        (range(12, 13), YEAR_NS, YEAR_NS // 500_000),
        (range(0, 1), YEAR_NS, 0),
        (range(12, 15), YEAR_NS, 0),
        (range(12, 50), -YEAR_NS, 0),
    ],
    ids=["ahead", "behind", "seconds ahead", "with its index", "the first", "three", "the clock is set"],
)
def test_tracks_come_back_within_20_reports_of_a_wrong_time(wrong, step_ns, step_pulses):
    reports, tracker = [report(at, seen(at)) for at in range(50)], Tracker()
    for at in wrong:
        right = reports[at]
        reports[at] = structs.replace(
            right, time_ns=right.time_ns + step_ns, first_pulse=right.first_pulse + step_pulses
        )
    scans = [tracker.step(report) for report in reports]
    assert all(scan and len(scan.tracks) == 1 for scan in scans[wrong.start + 20 :])
    if wrong == range(12, 13) and abs(step_ns) == YEAR_NS and not step_pulses:
        assert {track.id for scan in scans if scan for track in scan.tracks} == {1}


def test_reports_that_come_twice_stay_late():
    reports, tracker = [report(at, seen(at)) for at in range(30)], Tracker()
    assert [tracker.step(report) is None for report in reports * 2] == [False] * 30 + [True] * 30
