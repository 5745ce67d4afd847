"""``export`` as a user runs it: CSV and GeoJSON, sources, stopping and refusals."""

import csv
import io
import json
import signal
import subprocess

import pytest
import zmq
from export_reports import NOON_NS, detection, lines, report
from processes import COMMAND, FREE_PORT, PATIENCE_S, Running, run

from streamstap.io.exports.csv_rows import CsvEncoder
from streamstap.io.exports.records import DetectionLayer
from streamstap.io.exports.tally import Tally
from streamstap.io.wire.codec import decode_report_line
from streamstap.io.wire.report_lines import read_reports
from streamstap.model.errors import InputError

UNPLACED = detection(latitude_deg=None, longitude_deg=None, radial_velocity_mps=None)
TEXT = lines(
    report(detection(), UNPLACED, stream="nørd\u2028"), report(), report(status="skipped", searched_bins=[])
)


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "reports.jsonl"
    path.write_text(TEXT, encoding="utf-8")
    return path


def test_csv_has_every_value_and_the_log_counts_the_rest(source):
    result = run("export", source, "--format", "csv", "--out", "-")
    placed, unplaced = csv.DictReader(io.StringIO(result.stdout))
    wanted = detection(east_variance_m2=0.05, east_north_covariance_m2=-0.5, north_variance_m2=84.6)
    del wanted["ground_covariance_m2"]
    wanted |= {"time": "2027-01-15T12:00:00.000000Z", "time_ns": NOON_NS, "stream": r"nørd\u2028"}
    wanted |= {"run": "7f3a", "first_pulse": 0, "status": "ok", "simulated": ""}
    wanted |= dict.fromkeys(["height_m", "velocity_in_doubt", "alternative_velocity_mps"], "")
    wanted |= dict.fromkeys(["range_extent_m", "doppler_extent_hz"], "")
    assert placed == {name: str(value) for name, value in wanted.items()}
    assert unplaced["latitude_deg"] == unplaced["radial_velocity_mps"] == ""
    counts = {"reports": 3, "empty_reports": 1, "skipped_reports": 1, "detections_written": 2}
    counts |= {"detections_without_position": 1, "detections_without_velocity": 1}
    assert counts.items() <= json.loads(result.stderr.splitlines()[-1]).items()


def test_geojson_is_longitude_first_and_has_no_geometry_where_there_is_no_position():
    text = lines(report(detection(longitude_deg=180.25), UNPLACED), report(detection(), stream="other"))
    result = run(
        "export", "-", "--format", "geojson", "--out", "-", "--simulated", "--stream", "north", input=text
    )
    placed, unplaced = json.loads(result.stdout)["features"]
    assert placed["geometry"] == {"type": "Point", "coordinates": [-179.75, 42.0001, 120.0]}
    wanted = {"simulated": True, "radial_velocity_mps": -2.9, "time_ns": str(NOON_NS)}
    assert wanted.items() <= placed["properties"].items()
    assert unplaced["geometry"] is None


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @x", "' @x"),
        ("-1", "'-1"),
        ("a;+1", "a;'+1"),
        ("\t=1\r\n", r"\t=1\r\n"),
        ('a,"b"-c', 'a,"b"-c'),
    ],
)
def test_a_name_is_no_formula_in_a_spreadsheet(name, cell):
    one = decode_report_line(lines(report(detection(), stream=name, run=name)))
    (row,) = csv.reader(
        io.StringIO(CsvEncoder(DetectionLayer(Tally(), simulated=False)).encode(one).decode())
    )
    assert row[2:4] == [cell, cell]


def read(data, tally, skip_malformed=False):
    chunks = (data[start : start + 3] for start in range(0, len(data), 3))
    return list(read_reports(chunks, "file", tally.lose, skip_malformed=skip_malformed))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "\n \n"])
def test_encodings_and_line_endings_change_nothing(encoding, ending):
    tally = Tally()
    data = TEXT.rstrip().replace("\n", ending).encode(encoding)
    assert read(data, tally) == [decode_report_line(line) for line in TEXT.encode().splitlines()]
    assert not tally.losses


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_at_any_byte_keeps_its_whole_reports(encoding):
    first = lines(report())
    data = (first + lines(report(UNPLACED, stream="nørd")).rstrip()).encode(encoding)
    for size in range(len(first.encode(encoding)) + 2, len(data)):
        tally = Tally()
        assert len(list(read_reports([data[:size]], "file", tally.lose, skip_malformed=False))) == 1
        assert tally.losses == {"cut_short": 1}


def test_a_bad_line_is_named_or_counted():
    data, tally = b'{"v": 1, "str\n' + TEXT.encode(), Tally()
    with pytest.raises(InputError, match=r"line 1.*--skip-malformed"):
        read(data, Tally())
    assert (len(read(data, tally, skip_malformed=True)), tally.losses) == (3, {"malformed": 1})
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(lines(report(stream="nørd")).encode("cp1252"), Tally())


def test_a_file_is_replaced_only_on_request_and_only_by_a_finished_export(source, tmp_path):
    out = tmp_path / "out.geojson"
    out.write_text("precious")
    for arguments, text, cause in [
        ([source, "--out", out], "", "--force"),
        (["-", "--out", out, "--force"], lines(report(platform=None)), "has a platform"),
        ([source, "--out", source, "--force", "--format", "csv"], "", "the report file itself"),
        (["-", "--out", tmp_path / "new.csv"], "", "has no reports"),
    ]:
        result = run("export", *arguments, input=text)
        assert result.returncode == 2
        assert cause in result.stderr.splitlines()[-1]
    assert (out.read_text(), source.read_text(encoding="utf-8")) == ("precious", TEXT)
    assert run("export", source, "--out", out, "--force").returncode == 0
    assert len(json.loads(out.read_bytes())["features"]) == 2
    assert set(tmp_path.iterdir()) == {source, out}


def test_sigterm_ends_a_live_export_with_a_whole_file():
    with zmq.Context() as context, context.socket(zmq.XPUB) as node:
        node.linger, node.rcvtimeo = 0, PATIENCE_S * 1000
        node.bind(FREE_PORT)
        arguments = ["export", node.last_endpoint.decode(), "--format", "geojson", "--out", "-"]
        with Running(*arguments, stdout=subprocess.PIPE) as export:
            node.recv()
            for message in ("not JSON", lines(report(detection(), detection()))):
                node.send_multipart([b"detections/north/", message.encode()])
            start = export.process.stdout.readline()  # whole once the first feature is written
            stopped = export.stop(signal.SIGTERM)
            assert len(json.loads(start + export.process.stdout.read())["features"]) == 2
    assert (stopped["reports"], stopped["malformed"]) == (1, 1)


def test_ctrl_c_ends_an_export_from_an_open_pipe_with_all_that_it_held(tmp_path):
    out = tmp_path / "out.geojson"
    command = [*COMMAND, "export", "-", "--out", out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as export:
        assert b"listening" in export.stderr.readline()
        export.stdin.write(TEXT.encode())
        export.stdin.flush()
        export.send_signal(signal.SIGINT)
        assert export.wait(PATIENCE_S) == 0
    assert len(json.loads(out.read_bytes())["features"]) == 2
