"""STANAG 4607 dwell segments: physical values as the format's integers, none of which may wrap.

Fields go by their numbers in the standard: D2 to D31 for a dwell, and D32.1 to D32.18 for a target.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from stanag4607 import DwellExistenceMask, DwellSegment, TargetReport

from streamstap.geometry.sector import Sector
from streamstap.geometry.track import Sensor
from streamstap.geometry.wgs84 import Place
from streamstap.io.exports.tally import Tally
from streamstap.model.reports import Detection

# The count's field allows 65,535, but readers limit a packet to 64 KiB and Wireshark the items in its tree.
MAX_TARGETS = 1000
MAX_SPEED_MPS = 8000.0  # the standard's limit for D16
SURE_WRAP_MPS = 327.67
UNKNOWN_CLASS, UNKNOWN_SIMULATED_CLASS = 127, 255

Fields = dict[int, bytes]


def exact(value: float, size: int, *, signed: bool = False) -> bytes | None:
    """Return the nearest big-endian integer of ``size`` bytes, or None if the value does not fit."""
    try:
        return round(value).to_bytes(size, "big", signed=signed)
    except OverflowError:
        return None


def latitude(degrees: float) -> bytes:
    """SA32. The North Pole itself is one step, 5 mm, beyond the field."""
    return min(round(degrees * 2**32 / 180), 2**31 - 1).to_bytes(4, "big", signed=True)


def angle(degrees: float, size: int) -> bytes:
    """BA16 or BA32, which go once round the circle: 70° west is 290°."""
    steps: int = 256**size
    return (round(degrees * steps / 360) % steps).to_bytes(size, "big")


def _wrap_mps(found: Detection, doppler_wrap_mps: float) -> float:
    """Return D32.8, half the distance to the velocity's alias. A sure one has no alias in D32.7's range."""
    if found.velocity_in_doubt is False:
        return max(SURE_WRAP_MPS, doppler_wrap_mps)
    if found.alternative_velocity_mps is None or found.radial_velocity_mps is None:
        return doppler_wrap_mps
    return abs(found.alternative_velocity_mps - found.radial_velocity_mps) / 2


class DwellFields:
    """Fills in fields, and counts each value that has to be clamped or left out."""

    def __init__(self, tally: Tally, *, simulated: bool, position_std_m: float | None) -> None:
        self._tally, self._position_std_m = tally, position_std_m
        self._class = bytes([UNKNOWN_SIMULATED_CLASS if simulated else UNKNOWN_CLASS])

    def clamp(self, name: str, value: float, low: int, high: int) -> int:
        if not low - 0.5 < value < high + 0.5:
            self._tally.lose("values_clamped", name)
        return round(min(max(value, low), high))

    def _unsigned16(self, name: str, value: float) -> bytes:
        return self.clamp(name, value, 0, 0xFFFF).to_bytes(2, "big")

    def sensor(self, sensor: Sensor) -> Fields | None:
        """Return D7 to D17, or None if the mandatory altitude does not fit."""
        if (altitude := exact(sensor.height_m * 100, 4, signed=True)) is None:
            return None
        fields = {7: latitude(sensor.place[0]), 8: angle(sensor.place[1], 4), 9: altitude}
        if self._position_std_m is not None:
            std_cm = round(self._position_std_m * 100)
            fields |= {12: std_cm.to_bytes(4), 13: std_cm.to_bytes(4), 14: std_cm.to_bytes(2)}
        climb = exact(sensor.climb_mps * 10, 1, signed=True)
        if climb is None or sensor.ground_speed_mps > MAX_SPEED_MPS:
            self._tally.lose("values_omitted", "sensor velocity")
            return fields
        speed = round(sensor.ground_speed_mps * 1000).to_bytes(4)
        return fields | {15: angle(sensor.track_deg, 2), 16: speed, 17: climb}

    def area(self, sector: Sector) -> Fields:
        """Return D24 to D27. The extent, in steps of 1/128 km, is rounded up so as to hold every target."""
        centre, half_km = sector.centre, (sector.far_m - sector.near_m) / 2000
        return {
            24: latitude(centre[0]),
            25: angle(centre[1], 4),
            26: self.clamp("dwell range extent", math.ceil(half_km * 128), 0, 0x7FFF).to_bytes(2),
            27: math.ceil(sector.half_angle_rad / math.tau * 2**16).to_bytes(2),
        }

    def target(self, found: Detection, place: Place, ground_m: float, wrap_mps: float) -> Fields:
        """Return D32.2 onwards. What is unknown is absent: a limit or a zero would pass for a measurement."""
        snr = self.clamp("SNR", found.snr_db, -128, 127).to_bytes(1, signed=True)
        fields = {2: latitude(place[0]), 3: angle(place[1], 4), 9: snr, 10: self._class}
        if (height := exact(ground_m, 2, signed=True)) is None:
            self._tally.lose("values_omitted", "target height")
        else:
            fields[6] = height
        if found.radial_velocity_mps is not None:
            # Both conventions count a receding target as positive.
            if (velocity := exact(found.radial_velocity_mps * 100, 2, signed=True)) is None:
                self._tally.lose("values_omitted", "radial velocity")
            else:
                fields |= {
                    7: velocity,
                    8: self._unsigned16("wrap velocity", _wrap_mps(found, wrap_mps) * 100),
                }
        return fields | self._deviations(found) if {6, 7} <= fields.keys() else fields

    def _deviations(self, found: Detection) -> Fields:
        """Return D32.12 to D32.15, which go together and only with the sensor's own deviations."""
        along_m, angle_rad, speed_mps = (
            found.range_std_m,
            found.azimuth_std_rad,
            found.radial_velocity_std_mps,
        )
        if self._position_std_m is None or along_m is None or angle_rad is None or speed_mps is None:
            return {}
        return {
            12: self._unsigned16("range deviation", along_m * 100),
            13: self._unsigned16("cross-range deviation", found.range_m * angle_rad * 10),
            14: round(self._position_std_m).to_bytes(1),
            15: self.clamp("velocity deviation", speed_mps * 100, 0, 5000).to_bytes(2),
        }


def batches(targets: Sequence[Fields]) -> Iterator[Sequence[Fields]]:
    """Yield the targets of each segment: all have the same fields. No targets still make one segment."""
    alike: dict[frozenset[int], list[Fields]] = defaultdict(list)
    for target in targets:
        alike[frozenset(target)].append(target)
    for group in alike.values() or [[]]:
        for start in range(0, max(len(group), 1), MAX_TARGETS):
            yield group[start : start + MAX_TARGETS]


def dwell_segment(fields: Fields, targets: Sequence[Fields]) -> DwellSegment:
    """Add the count, the targets' indices and the existence mask."""
    fields = fields | {5: len(targets).to_bytes(2)}
    targets = [target | {1: index.to_bytes(2)} for index, target in enumerate(targets)]
    bits = [65 - number for number in fields] + [34 - number for number in (targets[0] if targets else ())]
    mask = DwellExistenceMask(sum(1 << bit for bit in bits))
    return DwellSegment(mask, _in_order(fields), tuple(TargetReport(mask, _in_order(one)) for one in targets))


def _in_order(fields: Fields) -> tuple[bytes, ...]:
    return tuple(fields[number] for number in sorted(fields))
