"""Reports as STANAG 4607 packets: a mission and a job for each run of a stream, a revisit for each CPI."""

import json
import zlib
from dataclasses import dataclass
from datetime import timedelta
from urllib.parse import quote

import stanag4607 as nato

from streamstap.geometry.sector import Sector
from streamstap.geometry.track import sensor_state
from streamstap.geometry.wgs84 import Place
from streamstap.io.exports.dwells import DwellFields, Fields, angle, batches, dwell_segment, latitude
from streamstap.io.exports.footprint import searched_ground
from streamstap.io.exports.records import EPOCH, height_of, position
from streamstap.io.exports.tally import Tally
from streamstap.io.wire.codec import MAX_NAME_CHARACTERS
from streamstap.model.frames import mean_prf_hz
from streamstap.model.pulses import Platform
from streamstap.model.reports import Detection, Report

VERSION = b"30"  # edition 3, the latest that Wireshark 4.0 opens
HEADER_BYTES = 32
DAY_MS = 86_400_000
MAX_DWELL_TIME_MS = 4_000_000_000  # the standard's limit for D6: 46 days
MAX_REVISITS = 1 << 16
MISSION_EVERY_MS = 60_000  # the standard asks for every two minutes, for readers that join late
MAX_JOBS = 4096  # remembered at once; a run that was forgotten goes on under a new number
MAX_SPANS = 256  # more searched spans than this are written as one

_Span = tuple[list[Place], list[Fields]]  # the outline of some searched ground, and its targets


@dataclass
class _Job:
    number: int
    day: int  # since 1970; dwell times count from its start
    first_pulse: int | None = None
    revisits: int = 0  # of its present area
    area: tuple[bytes, ...] = ()
    mission_ms: int = 0  # when its mission segment was last written


def text_field(text: str, width: int) -> bytes:
    """Return ``width`` printable ASCII bytes. A name that is cut ends in a checksum, to tell it apart."""
    spelled = quote(text, safe="").encode()
    if len(spelled) > width:
        spelled = spelled[: width - 5] + b"~%04x" % (zlib.crc32(spelled) & 0xFFFF)
    return spelled.ljust(width)


class StanagEncoder:
    """One segment to a packet. ``classification`` is the header's code, 1 (top secret) to 5."""

    opening = b""

    def __init__(
        self,
        tally: Tally,
        *,
        simulated: bool = False,
        nationality: str = "XN",
        classification: int = 5,
        position_std_m: float | None = None,
    ) -> None:
        self._tally, self._simulated = tally, simulated
        self._nationality, self._classification = nationality.encode(), classification
        self._fields = DwellFields(tally, simulated=simulated, position_std_m=position_std_m)
        self._jobs: dict[tuple[str, str], _Job] = {}
        self._jobs_begun = self._mission_in_force = 0

    def encode(self, report: Report) -> bytes:
        """Return a report's packets: none if nothing was searched, since an empty dwell means "no movers"."""
        if report.platform is None or not (report.searched_bins or report.detections):
            return b""
        time_ms = (report.time_ns + 500_000) // 1_000_000
        sensor = sensor_state(report.platform)
        common = self._fields.sensor(sensor)
        if (
            common is None or not 0 <= time_ms // DAY_MS + EPOCH.toordinal() - 1 < 3_652_059
        ):  # years 1 to 9999
            self._tally.lose("reports_out_of_range", stream=report.stream)
            return b""
        if not (spans := self._spans(report, report.platform)):
            self._tally.lose("reports_without_ground", stream=report.stream)
            return b""
        job = self._job(report, time_ms)
        whole = Sector.around(sensor.place, [place for outline, _ in spans for place in outline])
        area = tuple(latitude(north) + angle(east, 4) for north, east in whole.corners)
        job.revisits, job.area = job.revisits if area == job.area else 0, area
        segments = [*self._introduction(report, job, time_ms), self._job_definition(report, job, whole)]
        common |= {2: job.revisits.to_bytes(2), 6: (time_ms - job.day * DAY_MS).to_bytes(4)}
        dwells = []
        for outline, targets in spans:
            extent = self._fields.area(Sector.around(sensor.place, outline))
            dwells += [(extent, batch) for batch in batches(targets)]
            self._tally.detections_written += len(targets)
        for index, (extent, batch) in enumerate(dwells):
            order = {3: index.to_bytes(2), 4: bytes([index == len(dwells) - 1])}
            segments.append(dwell_segment(common | extent | order, batch).to_segment())
        job.revisits, job.first_pulse = job.revisits + 1, report.first_pulse
        return b"".join(self._packet(report, job, segment) for segment in segments)

    def finish(self) -> bytes:
        return b""

    def _spans(self, report: Report, platform: Platform) -> list[_Span]:
        """Give each searched span its own dwell area, so that a hole in a partial CPI stays a hole."""
        bins = report.searched_bins or ((0, 0),)
        if len(bins) > MAX_SPANS:
            self._tally.lose("values_clamped", "searched spans")
            bins = ((min(start for start, _ in bins), max(stop for _, stop in bins)),)
        spans: list[_Span] = [(searched_ground(report, platform, span), []) for span in bins]
        wrap_mps = report.radar.wavelength_m * report.radar.prf_hz / 4
        for found in report.detections:
            if (place := position(found)) is not None:
                outline, targets = spans[_nearest_span(found, bins)]
                outline.append(place)
                targets.append(self._fields.target(found, place, height_of(found, platform), wrap_mps))
        return [span for span in spans if span[0]]

    def _job(self, report: Report, time_ms: int) -> _Job:
        """Return the run's job, or a new one where the dwell time or the revisit index would wrap."""
        key = report.stream, report.run
        job = self._jobs.pop(key, None)
        if (
            job is None
            or job.revisits == MAX_REVISITS
            or not 0 <= time_ms - job.day * DAY_MS <= MAX_DWELL_TIME_MS
        ):
            self._jobs_begun += 1
            job = _Job(self._jobs_begun, time_ms // DAY_MS)
        self._jobs[key] = job
        if len(self._jobs) > MAX_JOBS:
            del self._jobs[next(iter(self._jobs))]
        return job

    def _introduction(self, report: Report, job: _Job, time_ms: int) -> list[nato.Segment]:
        segments = []
        # Some readers, Wireshark among them, date a dwell by the latest mission segment, whatever its id.
        if self._mission_in_force != job.number or abs(time_ms - job.mission_ms) >= MISSION_EVERY_MS:
            self._mission_in_force, job.mission_ms = job.number, time_ms
            date = EPOCH + timedelta(days=job.day)
            names = text_field(report.stream, 12), text_field(report.run, 12)
            mission = nato.MissionSegment(*names, 0, b"streamstap", date.year, date.month, date.day)
            segments.append(mission.to_segment())
        if job.first_pulse is None:
            full = {"stream": report.stream[:MAX_NAME_CHARACTERS], "run": report.run[:MAX_NAME_CHARACTERS]}
            text = json.dumps(full).encode()
            segments.append(nato.FreeTextSegment(b"streamstap", b"ALL".ljust(10), text).to_segment())
        return segments

    def _job_definition(self, report: Report, job: _Job, sector: Sector) -> nato.Segment:
        """Describe one revisit: the area moves with the platform. Fields of all ones are "not stated"."""
        pulses = min(max(report.pulses, 0), 2**63)
        if job.first_pulse is not None and 0 < report.first_pulse - job.first_pulse < pulses:
            pulses = report.first_pulse - job.first_pulse  # CPIs that overlap
        interval = self._fields.clamp(
            "revisit interval", max(10 * pulses / mean_prf_hz(report.radar), 1), 1, 0xFFFF
        )
        return nato.JobDefinitionSegment(
            job_id=job.number,
            sensor_type=0xFF,
            sensor_model=b" " * 6,
            target_filtering=0,
            priority=99,  # the lowest
            bounding_area=tuple(
                (
                    nato.SignedBinaryAngle.from_bytes(latitude(north)),
                    nato.BinaryAngle.from_bytes(angle(east, 4)),
                )
                for north, east in sector.corners
            ),
            radar_mode=1,  # MTI
            nominal_revisit_interval_deciseconds=interval,
            nominal_sensor_position_along_track_uncertainty_raw=0xFFFF,
            nominal_sensor_position_cross_track_uncertainty_raw=0xFFFF,
            nominal_sensor_position_altitude_uncertainty_raw=0xFFFF,
            nominal_sensor_track_uncertainty_raw=0xFF,
            nominal_sensor_speed_uncertainty_raw=0xFFFF,
            nominal_slant_range_standard_deviation_raw=0xFFFF,
            nominal_cross_range_standard_deviation_raw=0x8000,  # 180°, which also means "not stated"
            nominal_radial_velocity_standard_deviation_raw=0xFFFF,
            nominal_minimum_detectable_velocity_raw=0xFF,
            nominal_detection_probability_raw=0xFF,
            nominal_false_alarm_density_raw=0xFF,
            terrain_elevation_model=0,
            geoid_model=0,
        ).to_segment()

    def _packet(self, report: Report, job: _Job, segment: nato.Segment) -> bytes:
        header = nato.PacketHeader(
            version_id=VERSION,
            packet_size=HEADER_BYTES + segment.header.segment_size,
            nationality=self._nationality,
            security_classification=self._classification,
            classification_system=self._nationality,
            security_codes=0,
            exercise_indicator=int(self._simulated),
            platform_id=text_field(report.stream, 10),
            mission_id=job.number,
            job_id=job.number if segment.segment_type == nato.DWELL_SEGMENT_TYPE else 0,
        )
        return nato.Packet(header, (segment,)).to_bytes()


def _nearest_span(found: Detection, bins: tuple[tuple[int, int], ...]) -> int:
    peak = round(found.range_bin)
    return min(range(len(bins)), key=lambda index: max(bins[index][0] - peak, peak + 1 - bins[index][1]))
