"""The records that CSV, GeoJSON and KML write, and those of detections."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Protocol, TypeVar

from streamstap.io.exports.tally import Tally
from streamstap.io.wire.tracks import Track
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

Source = TypeVar("Source", contravariant=True)


class Record(NamedTuple):
    """A row or a feature. Its ``points`` are longitude, latitude and perhaps height: none, one, or a line."""

    values: Mapping[str, object]
    points: tuple[tuple[float, ...], ...]


class Layer(Protocol[Source]):
    """What turns one kind of message into records. ``columns`` are those of a record that is no line."""

    name: str
    columns: tuple[str, ...]

    def records(self, message: Source, /) -> Iterator[Record]: ...

    def last_records(self) -> Iterator[Record]: ...


def position(mover: Detection | Track) -> tuple[float, float] | None:
    """Return latitude and longitude in degrees, the longitude within ±180, if they name a place."""
    latitude, longitude = mover.latitude_deg, mover.longitude_deg
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return latitude, math.remainder(longitude, 360)


def height_of(detection: Detection, platform: Platform) -> float:
    return platform.ground_height_m if detection.height_m is None else detection.height_m


def iso_time(time_ns: int, tally: Tally) -> str | None:
    try:
        moment = EPOCH + timedelta(microseconds=time_ns // 1000)
    except OverflowError:
        tally.lose("values_omitted", "time")
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


class DetectionLayer:
    """A record for each detection. With ``placed_only``, for each that has a position."""

    name = "detections"
    columns: tuple[str, ...] = COLUMNS

    def __init__(self, tally: Tally, *, simulated: bool, placed_only: bool = False) -> None:
        self._tally, self._simulated, self._placed_only = tally, simulated, placed_only

    def records(self, report: Report) -> Iterator[Record]:
        for found in report.detections:
            if (place := position(found)) is None and self._placed_only:
                continue
            (east, both), (_, north) = found.ground_covariance_m2 or ((None, None), (None, None))
            values = (
                *(iso_time(report.time_ns, self._tally), report.time_ns, report.stream, report.run),
                *(report.first_pulse, report.status, *(place or (None, None))),
                *(getattr(found, name) for name in _MEASURES),
                *(east, both, north, self._simulated or None),
                *(getattr(found, name) for name in _LATER),
            )
            height_m = height_of(found, report.platform) if report.platform else found.height_m
            height = () if height_m is None else (height_m,)
            self._tally.detections_written += 1
            points = ((place[1], place[0], *height),) if place else ()
            yield Record(dict(zip(COLUMNS, values, strict=True)), points)

    def last_records(self) -> Iterator[Record]:
        return iter(())
