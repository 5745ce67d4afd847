"""STANAG 4607 as Wireshark reads it. Expected integers come from the format's units."""

import json
import math
import subprocess
from collections import defaultdict
from xml.etree import ElementTree

import pymap3d
import pytest
import stanag4607 as nato
from export_reports import NOON_NS, RADAR, detection, lines, platform, report
from processes import PATIENCE_S, run
from pymap3d.vincenty import vdist
from system_tools import required_tool

from streamstap.io.exports import stanag
from streamstap.io.exports.tally import Tally
from streamstap.io.exports.writing import write_messages
from streamstap.io.wire.codec import decode_report_line

MISSION, DWELL, JOB = 1, 2, 5
TEXTS = ("version", "nationality", "sec.system", "platform", "job.model")
TEXTS += ("mission.plan", "mission.flight", "mission.config")
DAY_NS = 86_400 * 10**9


def dissect(path):
    """Return the packets by segment type, each as lists of raw values by tshark's field names."""
    command = [required_tool("tshark"), "-n", "-r", path, "-T", "pdml"]
    tree = ElementTree.fromstring(subprocess.check_output(command, timeout=PATIENCE_S))
    packets = defaultdict(list)
    for packet in tree:
        values = defaultdict(list)
        for field in packet.iter():
            name, shown = field.get("name", ""), field.get("show")
            assert not name.startswith("_ws."), shown  # a malformed packet or an expert's warning
            if name == "frame.time_epoch":
                values["epoch"].append(float(shown))
            elif name.startswith("s4607."):
                values[name[6:]].append(shown.rstrip() if name[6:] in TEXTS else int(shown, 0))
        packets[values["seg.type"][0]].append(dict(values))
    assert sum(each["size"][0] for kind in packets.values() for each in kind) == path.stat().st_size
    return packets


@pytest.fixture
def export(tmp_path):
    def export(*reports, **options):
        tally, path = Tally(), tmp_path / "out.4607"
        with path.open("wb") as file:
            decoded = map(decode_report_line, lines(*reports).splitlines())
            write_messages(decoded, stanag.StanagEncoder(tally, **options), file, tally)
        return dissect(path), tally

    return export


def north(degrees):
    return round(degrees / 180 * 2**32)


def east(degrees):
    return round(degrees % 360 / 360 * 2**32)


def place(packet, latitude, longitude):
    return packet[latitude][0] * 180 / 2**32, packet[longitude][0] * 360 / 2**32


def column(packets, name):
    return [value for packet in packets for value in packet.get(name, [])]


def test_tshark_reads_back_every_value_that_the_command_writes(tmp_path):
    path = tmp_path / "out.4607"
    flight = platform(enu_mps=(-60.0, 80.0, -1.5))
    targets = detection(), detection(radial_velocity_mps=7.25, snr_db=-3.4, latitude_deg=42.01)
    options = ["--simulated", "--nationality", "no", "--classification", "restricted", "--position-std-m", 3]
    result = run("export", "-", "--out", path, *options, input=lines(report(*targets, platform=flight)))
    assert result.returncode == 0, result.stderr
    packets = dissect(path)
    header = {"version": "30", "nationality": "NO", "sec.class": 4, "sec.system": "NO", "sec.codes": 0}
    header |= {"exind": 1, "platform": "north", "mission": 1, "epoch": NOON_NS / 1e9 - 43200, "job": 0}

    def check(kind, size, prefix, values, *, apart=(), **changes):
        (packet,) = packets[kind]
        wanted = header | changes | {"size": 32 + size, "seg.type": kind, "seg.size": size}
        wanted |= {prefix + name: value for name, value in values.items()}
        assert {name: value for name, value in packet.items() if not name.startswith(apart)} == {
            name: value if isinstance(value, list) else [value] for name, value in wanted.items()
        }

    names = {"plan": "north", "flight": "7f3a", "platform": 0, "config": "streamstap"}
    check(MISSION, 44, "mission.", names | {"year": 2027, "month": 1, "day": 15})
    job = {"id": 1, "type": 255, "model": "", "filter": 0, "priority": 99, "mode": 1, "revisit": 5}
    job |= dict.fromkeys(
        ["unc.track", "unc.cross", "unc.alt", "unc.speed", "sense.slant", "sense.vlos"], 65535
    )
    job |= dict.fromkeys(["unc.heading", "sense.mdv", "sense.prob", "sense.alarm"], 255)
    check(JOB, 73, "job.", job | {"sense.cross": 32768, "terrain": 0, "geoid": 0}, apart="job.ba.")
    dwell = {"mask": 0xFF3F03C39F780000, "revisit": 0, "dwell": 0, "last": 1, "count": 2, "time": 43_200_000}
    dwell |= {"sensor.lat": north(42), "sensor.lon": east(-70.5), "sensor.alt": 400_000}
    dwell |= {"unc.along": 300, "unc.cross": 300, "unc.alt": 300, "speed": 100_000, "vvel": -15}
    dwell |= {"track": round((1 - math.atan(60 / 80) / math.tau) * 65536), "rpt.idx": [0, 1]}
    dwell |= {"rpt.lat": [north(42.0001), north(42.01)], "rpt.radial": [-290, 725], "rpt.snr": [24, -3]}
    both = {"lon": east(-70.399), "height": 120, "wrap": 1561, "class": 255}
    both |= {"unc.slant": 20, "unc.cross": 92, "unc.height": 3, "unc.radial": 10}
    dwell |= {f"rpt.{name}": [value, value] for name, value in both.items()}
    check(DWELL, 115, "dwell.", dwell, apart="dwell.da.", job=1, epoch=NOON_NS / 1e9)

    data, issues = path.read_bytes(), []
    while data:
        size = int.from_bytes(data[2:6])
        packet, data = nato.decode_packet(data[:size]), data[size:]
        issues += [*nato.validate_packet_header(packet.header), *nato.validate_packet_context(packet)]
        (segment,) = packet.segments
        decode, validate = {
            MISSION: (nato.decode_mission_segment, nato.validate_mission),
            DWELL: (nato.decode_dwell_segment, nato.validate_dwell),
            JOB: (nato.decode_job_definition_segment, nato.validate_job_definition),
            6: (nato.decode_free_text_segment, nato.validate_free_text),
        }[segment.segment_type]
        issues += validate(decode(segment))
    assert issues == []


def test_the_areas_are_the_searched_ground_on_either_side_and_across_the_date_line(export):
    cases = [(42.0, -70.5, "right", 90), (-33.0, 179.95, "right", 90), (-33.0, -179.95, "left", 270)]
    packets, _ = export(*(report(platform=platform(*case[:2], look=case[2])) for case in cases))
    near_m, far_m = (math.sqrt(slant_m**2 - 3880**2) for slant_m in (9000, 9768))
    along_m = 9000 * (299_792_458 / 9.6e9) * 2000 / (4 * 110)  # where the clutter's Doppler is PRF/2
    for (*origin, _, bearing), dwell, job in zip(cases, packets[DWELL], packets[JOB], strict=True):
        distance_m, seen = vdist(*origin, *place(dwell, "dwell.da.lat", "dwell.da.lon"))
        assert (distance_m, seen) == (
            pytest.approx((near_m + far_m) / 2, abs=10),
            pytest.approx(bearing, abs=0.1),
        )
        assert dwell["dwell.da.range"][0] / 128 * 1000 == pytest.approx((far_m - near_m) / 2, abs=10)
        assert dwell["dwell.da.angle"][0] / 65536 * math.tau == pytest.approx(
            math.asin(along_m / near_m), 0.01
        )
        side = 1 if bearing == 90 else -1
        back_m, half_m = math.sqrt(near_m**2 - along_m**2), far_m * along_m / near_m
        clockwise = (back_m, half_m), (far_m, half_m), (far_m, -half_m), (back_m, -half_m)
        for corner, (out_m, left_m) in zip("abcd", clockwise, strict=True):
            found = pymap3d.geodetic2enu(
                *place(job, f"job.ba.lat.{corner}", f"job.ba.lon.{corner}"), 0, *origin, 0
            )
            assert found[:2] == pytest.approx((side * out_m, side * left_m), abs=20)


def test_only_searched_ground_gets_a_dwell(export):
    packets, tally = export(
        report(),
        report(status="skipped", searched_bins=[]),
        report(detection(), status="partial", searched_bins=[[0, 64], [128, 512]]),
        report(platform=None),
        report(radar=RADAR | {"range_start_m": 100.0}),
        report(platform=platform(enu_mps=(0, 0, 0))),
    )
    dwells = packets[DWELL]
    assert [column(dwells, f"dwell.{name}") for name in ("revisit", "dwell", "last", "count")] == [
        [0, 1, 1],
        [0, 0, 1],
        [1, 0, 1],
        [0, 0, 1],
    ]
    assert column(dwells, "exind") == [0, 0, 0]
    assert tally.skipped_reports == 1
    assert tally.losses == {"reports_without_platform": 1, "reports_without_ground": 2}


def test_unknown_values_are_absent_and_none_wraps(export):
    targets = [
        detection(latitude_deg=None, longitude_deg=None),
        detection(latitude_deg=132.0),
        detection(radial_velocity_mps=None),
        detection(radial_velocity_mps=327.68),
        detection(radial_velocity_mps=-327.68, snr_db=1e300, range_std_m=700.0),
    ]
    packets, tally = export(
        report(*targets, platform=platform(enu_mps=(0, 110, 13)), radar=RADAR | {"prf_hz": 1e5}),
        report(detection(), platform=platform(height_m=3.6e7)),
        report(detection(), time_ns=10**30),
        position_std_m=1.0,
    )
    without, with_velocity = packets[DWELL]
    assert without["dwell.count"] == [2]
    assert not {"dwell.rpt.radial", "dwell.rpt.wrap", "dwell.vvel"} & without.keys()
    limits = {"radial": [-32768], "wrap": [65535], "snr": [127], "unc.slant": [65535]}
    assert {name: with_velocity[f"dwell.rpt.{name}"] for name in limits} == limits
    assert (tally.detections, tally.detections_written) == (7, 3)
    assert tally.losses == {
        "detections_without_position": 2,
        "detections_without_velocity": 1,
        "values_omitted": 2,
        "values_clamped": 3,
        "reports_out_of_range": 2,
    }


def test_a_crowded_cpi_is_split_into_dwells_of_one_revisit(export):
    latitudes = [42 + index * 1e-6 for index in range(2001)]
    packets, _ = export(report(*(detection(latitude_deg=each) for each in latitudes)))
    assert column(packets[DWELL], "dwell.count") == [1000, 1000, 1]
    assert column(packets[DWELL], "dwell.last") == [0, 0, 1]
    assert column(packets[DWELL], "dwell.rpt.lat") == list(map(north, latitudes))


def test_times_hold_over_midnight_and_among_streams_and_runs(export, monkeypatch):
    monkeypatch.setattr(stanag, "MAX_REVISITS", 3)
    midnight_ns = NOON_NS + DAY_NS // 2
    sent = [
        ("north", "a", midnight_ns - 10**8, 1),
        ("south", "a", 10**9, 2),
        ("north", "a", midnight_ns + 10**8, 1),
        ("north", "b", midnight_ns, 3),
        ("north", "b", NOON_NS, 4),  # before its job's day
        ("north", "b", NOON_NS + 50 * DAY_NS, 5),  # beyond 32 bits of milliseconds
        ("north", "a", midnight_ns + 2 * 10**8, 1),
        ("north", "a", midnight_ns + 3 * 10**8, 6),  # the revisit index is full
    ]
    packets, _ = export(*(report(stream=stream, run=name, time_ns=when) for stream, name, when, _ in sent))
    streams, _, times_ns, jobs = map(list, zip(*sent, strict=True))
    assert column(packets[DWELL], "epoch") == pytest.approx(
        [each / 1e9 for each in times_ns], abs=1e-4, rel=0
    )
    assert column(packets[DWELL], "job") == column(packets[JOB], "job.id") == jobs
    assert column(packets[DWELL], "platform") == streams
    assert column(packets[DWELL], "dwell.revisit") == [0, 0, 1, 0, 0, 0, 2, 0]


def test_names_become_distinct_ascii_and_are_kept_whole_as_free_text(export, tmp_path):
    names = ["radar-north-1", "radar-north-2", "é\x1b", "北" * 200]
    packets, _ = export(*(report(stream=name) for name in names))
    ids = column(packets[DWELL], "platform")
    assert len(set(ids)) == 4
    assert ids[2] == "%C3%A9%1B"
    assert all(each.isascii() and each.isprintable() for each in ids)
    assert all(json.dumps(name).encode() in (tmp_path / "out.4607").read_bytes() for name in names)


def test_the_mission_is_repeated_within_two_minutes(export):
    packets, _ = export(*(report(time_ns=NOON_NS + step * 10**10) for step in range(37)))
    assert len(packets[MISSION]) >= 4
    assert {each["job"][0] for each in packets[DWELL]} == {1}


def test_the_revisit_index_restarts_with_each_new_area(export):
    places = [platform(latitude) for latitude in (42.0, 42.0, 42.0, 42.1, 42.1)]
    packets, _ = export(*(report(time_ns=NOON_NS + at * 10**9, platform=it) for at, it in enumerate(places)))
    assert column(packets[DWELL], "dwell.revisit") == [0, 1, 2, 0, 1]


def test_a_target_has_its_own_height_and_wraps_only_if_its_velocity_is_in_doubt(export):
    sure = detection(velocity_in_doubt=False, height_m=310.0)
    doubted = detection(velocity_in_doubt=True, alternative_velocity_mps=28.3)
    packets, _ = export(report(sure, doubted))
    assert column(packets[DWELL], "dwell.rpt.wrap") == [32767, 1560]
    assert column(packets[DWELL], "dwell.rpt.height") == [310, 120]
