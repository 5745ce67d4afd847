"""One record for each detection, as CSV rows or GeoJSON features."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

import msgspec

from streamstap.io.exports.tally import Tally
from streamstap.io.logs import printable
from streamstap.model.pulses import Platform
from streamstap.model.reports import Detection, Report

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MEASURES = (
    "range_bin",
    "range_m",
    "doppler_hz",
    "snr_db",
    "radial_velocity_mps",
    "velocity_ambiguity_mps",
    "azimuth_rad",
    "range_std_m",
    "radial_velocity_std_mps",
    "azimuth_std_rad",
)
_LATER = ("height_m", "velocity_in_doubt", "alternative_velocity_mps", "range_extent_m", "doppler_extent_hz")
COLUMNS = (
    *("time", "time_ns", "stream", "run", "first_pulse", "status", "latitude_deg", "longitude_deg"),
    *_MEASURES,
    *("east_variance_m2", "east_north_covariance_m2", "north_variance_m2", "simulated"),
    *_LATER,  # last, so that the others keep their places
)
# Where a formula could start: at the cell's start, or after what a spreadsheet may take for the separator.
_FORMULA = re.compile(r"""(^|[;,])(?=[\s"]*[-=+@＝＋－＠])""")


def position(detection: Detection) -> tuple[float, float] | None:
    """Return latitude and longitude in degrees, the longitude within ±180, if they name a place."""
    latitude, longitude = detection.latitude_deg, detection.longitude_deg
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return latitude, math.remainder(longitude, 360)


def height_of(detection: Detection, platform: Platform) -> float:
    return platform.ground_height_m if detection.height_m is None else detection.height_m


def _iso_time(time_ns: int, tally: Tally) -> str | None:
    try:
        moment = EPOCH + timedelta(microseconds=time_ns // 1000)
    except OverflowError:
        tally.lose("values_omitted", "time")
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def _records(report: Report, simulated: bool, tally: Tally) -> Iterator[dict[str, object]]:
    for found in report.detections:
        (east, both), (_, north) = found.ground_covariance_m2 or ((None, None), (None, None))
        values = (
            *(_iso_time(report.time_ns, tally), report.time_ns, report.stream, report.run),
            *(report.first_pulse, report.status, *(position(found) or (None, None))),
            *(getattr(found, name) for name in _MEASURES),
            *(east, both, north, simulated or None),
            *(getattr(found, name) for name in _LATER),
        )
        tally.detections_written += 1
        yield dict(zip(COLUMNS, values, strict=True))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    return str(value).lower() if isinstance(value, bool) else value


def _rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


class CsvEncoder:
    """RFC 4180 in UTF-8. A value that is not known is an empty cell."""

    opening, closing = _rows([COLUMNS]), b""

    def __init__(self, tally: Tally, *, simulated: bool) -> None:
        self._tally, self._simulated = tally, simulated

    def encode(self, report: Report) -> bytes:
        return _rows(record.values() for record in _records(report, self._simulated, self._tally))


class GeoJsonEncoder:
    """An RFC 7946 FeatureCollection, a feature to a line. A detection with no position has no geometry."""

    opening, closing = b'{"type":"FeatureCollection","features":[', b"\n]}\n"

    def __init__(self, tally: Tally, *, simulated: bool) -> None:
        self._tally, self._simulated = tally, simulated
        self._separator = b"\n"

    def encode(self, report: Report) -> bytes:
        parts = []
        for record in _records(report, self._simulated, self._tally):
            point = [record.pop("longitude_deg"), record.pop("latitude_deg")]
            height_m = record.pop("height_m")
            if height_m is not None:
                point.append(height_m)
            elif report.platform is not None:
                point.append(report.platform.ground_height_m)
            record["time_ns"] = str(report.time_ns)  # JavaScript would round a number this large
            geometry = None if point[0] is None else {"type": "Point", "coordinates": point}
            feature = {"type": "Feature", "geometry": geometry, "properties": record}
            parts += [self._separator, msgspec.json.encode(feature)]
            self._separator = b",\n"
        return b"".join(parts)
