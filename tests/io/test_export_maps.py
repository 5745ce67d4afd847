"""Tracks and KML from ``export``, read back by GDAL, which is what QGIS reads them with."""

import csv
import html
import io
import json
import math
import re
import subprocess
from xml.etree import ElementTree

import msgspec
import pytest
from export_reports import NOON_NS, detection, lines, report
from processes import FREE_PORT, PATIENCE_S, Running, run
from system_tools import required_tool
from tracked_reports import report as tracked_report
from tracked_reports import seen, write

from streamstap.evaluation.simulator import Scene
from streamstap.evaluation.simulator.placement import Flight
from streamstap.io.exports import track_lines, track_records
from streamstap.io.exports.destination import is_export
from streamstap.io.exports.tally import Tally
from streamstap.io.wire.tracks import TrackScan

STEP_NS = 125_000_000
ODD_NAME = '<img src="x">&amp; ]]> $[name] nørd\x00\x1b\ufffe'
ODD_NAME_SHOWN = r'<img src="x">&amp; ]]> $[name] nørd\x00\x1b\ufffe'


def track(id=1, longitude=-70.0, latitude=42.0, **changes):
    covariance = [[4.0, 0, 0, 0], [0, 1.0, 0, 0], [0, 0, 9.0, 0], [0, 0, 0, 0.25]]
    state = {"x_m": 10.0, "vx_mps": -3.0, "y_m": 20.0, "vy_mps": 4.0, "covariance": covariance}
    place = {"latitude_deg": latitude, "longitude_deg": longitude, "east_mps": -3.0, "north_mps": 4.0}
    return {"id": id, **place, **state, "detected_ns": 0} | changes


def scan(step, *tracks, **changes):
    names = {"v": 1, "stream": "north", "run": "7f3a", "status": "ok", "axes": "ground"}
    return names | {"time_ns": step * STEP_NS, "tracks": tracks} | changes


UNPLACED = track(9, None, None, east_mps=None, north_mps=None, x_m=None, covariance=[[9.0, 0], [0, 1.0]])


def export(folder, name, *messages, options=()):
    """Return the exported file and the closing log line."""
    (folder / "input").write_text(lines(*messages), encoding="utf-8")
    result = run("export", folder / "input", "--out", folder / name, *options)
    assert result.returncode == 0, result.stderr
    return folder / name, json.loads(result.stderr.splitlines()[-1])


def gdal(path, driver):
    """Return the features as ``driver`` reads them, and the names of its date-time fields."""
    program = required_tool("ogr2ogr", package="gdal-bin")
    only = ["--config", "GDAL_SKIP", "LIBKML" if driver == "KML" else "KML"]
    copy = [program, *only, "-f", "GeoJSON", "/vsistdout/", path]
    summary = [required_tool("ogrinfo", package="gdal-bin"), *only, "-ro", "-al", "-so", path]
    copied, described = (
        subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE_S, check=True)
        for command in (copy, summary)
    )
    assert copied.stderr == ""
    assert f"driver `{driver}' successful" in described.stdout
    return json.loads(copied.stdout)["features"], set(re.findall(r"^(\w+): DateTime", described.stdout, re.M))


def column(features, name):
    return [feature["properties"].get(name) for feature in features]


@pytest.mark.parametrize(
    ("name", "driver", "times"),
    [
        ("t.geojson", "GeoJSON", ("time", "time", "end_time")),
        ("t.kml", "LIBKML", ("timestamp", "begin", "end")),
    ],
)
def test_gdal_reads_a_tracks_points_and_line_with_fractions_of_a_second_from_time_0(
    tmp_path, name, driver, times
):
    places = [[-70.0, 42.0], [-70.001, 42.002], [-70.002, 42.004]]
    path, log = export(tmp_path, name, *(scan(step, track(7, *place)) for step, place in enumerate(places)))
    (*points, line), date_times = gdal(path, driver)
    assert date_times >= set(times)
    assert [point["geometry"]["coordinates"][:2] for point in points] == places
    assert [vertex[:2] for vertex in line["geometry"]["coordinates"]] == places
    moments = [*column(points, times[0]), line["properties"][times[1]], line["properties"][times[2]]]
    seconds = [float(re.fullmatch(r"1970-01-01T00:00:([\d.]+)(Z|\+00:00)", each)[1]) for each in moments]
    assert seconds == [0, 0.125, 0.25, 0, 0.25]
    assert column(points, "coasting") == [False, True, True]
    assert column(points, "speed_mps") == [5.0] * 3
    assert (log["tracks"], log["track_points_written"], log["track_lines_written"]) == (1, 3, 1)
    assert is_export(path)


def test_gdal_reads_detections_with_their_times_and_kml_counts_those_without_a_place(tmp_path):
    found = detection(longitude_deg=180.25), detection(latitude_deg=None)
    first = report(*found, time_ns=NOON_NS + STEP_NS, first_pulse=2**40)
    path, log = export(tmp_path, "d.kml", first, report(), options=["--simulated"])
    (feature,), date_times = gdal(path, "LIBKML")
    assert "timestamp" in date_times
    assert feature["properties"]["timestamp"].startswith("2027-01-15T12:00:00.125")
    assert {"snr_db": 24.1, "first_pulse": str(2**40), "simulated": 1}.items() <= feature[
        "properties"
    ].items()
    (plain,), _ = gdal(path, "KML")  # this driver has no fields but the name and the description
    assert plain["geometry"]["coordinates"] == feature["geometry"]["coordinates"][:2] == [-179.75, 42.0001]
    assert "2027-01-15T12:00:00.125000Z" in plain["properties"]["Description"]
    assert (log["detections"], log["detections_written"], log["detections_without_position"]) == (2, 1, 1)

    features, date_times = gdal(export(tmp_path, "d.geojson", first)[0], "GeoJSON")
    assert (len(features), date_times) == (2, {"time"})


def test_a_name_stays_text_in_kml_and_in_the_html_of_its_description(tmp_path):
    path, _ = export(tmp_path, "t.kml", *(scan(step, track(), stream=ODD_NAME) for step in range(2)))
    assert len(ElementTree.parse(path).findall(".//{*}Placemark")) == 3
    assert column(gdal(path, "LIBKML")[0], "stream") == [ODD_NAME_SHOWN] * 3
    for description in column(gdal(path, "KML")[0], "Description"):
        assert not set("<>$") & set(description.replace("<br/>", ""))
        assert f"stream: {ODD_NAME_SHOWN}" in map(html.unescape, description.split("<br/>"))


def test_a_tracks_row_has_its_values_with_or_without_a_position(tmp_path):
    path, log = export(tmp_path, "t.csv", scan(0, track()), scan(1, track(), UNPLACED))
    placed, _, unplaced = csv.DictReader(io.StringIO(path.read_text()))
    wanted = {
        "time": "1970-01-01T00:00:00.000000Z",
        "longitude_deg": "-70.0",
        "x_std_m": "2.0",
        "y_std_m": "3.0",
    }
    assert wanted.items() <= placed.items()
    assert float(placed["course_deg"]) == pytest.approx(360 - math.degrees(math.atan(3 / 4)))
    wanted = {"track_id": "9", "latitude_deg": "", "speed_mps": "", "x_std_m": "", "y_std_m": "3.0"}
    assert wanted.items() <= unplaced.items()
    assert (log["track_points_written"], log["track_points_without_position"]) == (3, 1)
    assert is_export(path)


def records(scans, tally=None):
    layer = track_records.TrackLayer(tally or Tally(), simulated=False, lines=True)
    for each in scans:
        yield from layer.records(msgspec.convert(each, TrackScan))
    yield from layer.last_records()


def drawn(scans, tally=None):
    return [record for record in records(scans, tally) if len(record.points) > 1]


def test_tracks_that_share_an_id_get_numbers_and_lines_of_their_own():
    sources = [{}, {"stream": "south"}, {"run": "again"}]
    scans = [scan(step, track(1, at), **names) for step in (0, 1) for at, names in enumerate(sources)]
    scans += [scan(step, track(1, 3)) for step in (0, 1)]  # a second tracker's file, joined on
    scans += [scan(2), *(scan(step, track(1, 4)) for step in (3, 4))]  # a tracker that has restarted
    longitudes = {line.values["track_number"]: [point[0] for point in line.points] for line in drawn(scans)}
    assert longitudes == {number: [number - 1] * 2 for number in range(1, 6)}


@pytest.mark.parametrize("side", [1, -1])
def test_a_line_is_cut_where_it_crosses_the_antimeridian(side):
    before, after = drawn([scan(0, track(1, side * 179.75, 10)), scan(8, track(1, side * -179.25, 14))])
    assert before.points == ((side * 179.75, 10), (side * 180, 11))
    assert after.points == ((side * -180, 11), (side * -179.25, 14))
    assert before.values["end_time"] == after.values["time"] == "1970-01-01T00:00:00.250000Z"


@pytest.mark.parametrize(
    ("module", "bound"), [(track_lines, "MOST_VERTICES"), (track_records, "MOST_HELD_VERTICES")]
)
def test_a_long_track_is_written_in_pieces_that_join(monkeypatch, module, bound):
    monkeypatch.setattr(module, bound, 10)
    pieces = [line.points for line in drawn(scan(step, track(1, step)) for step in range(47))]
    assert max(map(len, pieces)) <= 10
    steps = [(piece[at][0], piece[at + 1][0]) for piece in pieces for at in range(len(piece) - 1)]
    assert steps == [(step, step + 1) for step in range(46)]


def test_the_oldest_of_too_many_runs_is_written_out_and_counted():
    tally, runs = Tally(), range(track_records.MOST_RUNS + 3)
    assert len(drawn((scan(step, track(), run=str(run)) for run in runs for step in (0, 1)), tally)) == len(
        runs
    )
    assert tally.losses == {"forgotten_runs": 3}


def test_a_time_beyond_the_calendar_is_left_out_of_kml_and_counted(tmp_path):
    path, log = export(tmp_path, "t.kml", scan(0, track()), scan(10**15, track()))
    assert [len(ElementTree.parse(path).findall(f".//{{*}}{tag}")) for tag in ("when", "begin", "end")] == [
        1,
        1,
        0,
    ]
    assert log["values_omitted"] == 2


@pytest.mark.parametrize(
    ("arguments", "messages", "cause"),
    [
        ("export - --out t.4607", [scan(0, track())], "STANAG 4607 holds detections"),
        ("export input --out t.kml", [scan(0, UNPLACED, axes="range")], "no track from input has one"),
        ("export input --out t.kml", [report(detection(latitude_deg=None), platform=None)], "has a platform"),
        ("export input --out t.csv", [report(), scan(0)], "both reports and tracks"),
        ("export input --out t.csv", [scan(0, track(y_m=None))], "line 1: the track message is not valid"),
        ("track input", [scan(0)], "these are tracks"),
        ("track input --output t.jsonl", [report()], "> t.jsonl"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause_and_leaves_no_file(
    tmp_path, arguments, messages, cause
):
    (tmp_path / "input").write_text(text := lines(*messages))
    result = run(*arguments.split(), cwd=tmp_path, input=text)
    assert result.returncode == 2
    assert cause in result.stderr.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["input"]


def test_mixed_input_gives_the_first_kind_on_request(tmp_path):
    messages = scan(0, track(), UNPLACED), report(detection()), scan(1, track())
    _, log = export(tmp_path, "t.kml", *messages, options=["--skip-malformed"])
    assert (log["other_kind"], log["track_points"], log["track_points_written"]) == (1, 3, 2)


def test_a_stopped_export_from_a_tracker_ends_with_the_line_of_its_open_track(tmp_path):
    flight = Flight(Scene())
    reports = [tracked_report(at, seen(at), platform=flight.platform(at * 0.128)) for at in range(16)]
    with (
        Running("track", write(tmp_path / "reports", reports), "--output", FREE_PORT) as tracker,
        Running("export", tracker.event("tracking")["output"], "--out", tmp_path / "t.geojson") as live,
    ):
        live.event("listening")
        assert tracker.wait() == 0
        log = live.stop()
    *points, line = json.loads((tmp_path / "t.geojson").read_text())["features"]
    assert (log["scans"], log["tracks"]) == (16, 1)
    assert line["geometry"]["coordinates"] == [point["geometry"]["coordinates"] for point in points]
