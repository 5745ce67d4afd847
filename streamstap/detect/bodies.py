"""Which peaks of a board belong to one walker, cyclist or car. It is near enough to resolve their parts."""

import math
from typing import NamedTuple

from streamstap._native.jit import part
from streamstap.model.arrays import AnyArray

_AZIMUTH_STDS = 2.0
# The ends of a vehicle that is close by are seen from different angles, and differ by this share in speed.
_TURNING_SHARE = 0.15
# A wheel lies so many times as far from its vehicle's next peak as a limb from its body's.
_WHEEL_GAPS = 1.5
# An echo by way of a second object has less than this share of the direct one's power.
_MULTIPATH_SHARE = 0.1


class Bodies(NamedTuple):
    """What a board resolves of a walker or a car. Lengths are in range bins, and speeds in cycles a pulse."""

    resolved: bool = False  # False at long range, where only ``start`` and ``limb_gap`` apply
    start: float = 0.0  # the range of bin 0
    beam_width: float = 0.0  # in sine
    limb_gap: float = 0.0  # how far a limb lies from the body's next peak
    vehicle_gap: float = 0.0  # and a part of a vehicle, which has the vehicle's own speed
    least_spread: float = 0.0  # of the speeds in any body
    vehicle_speed: float = 0.0  # what is faster is a vehicle, and no walker


@part
def _across(first: AnyArray, second: AnyArray, bodies: Bodies, doubt: float) -> float:
    """Return how many bins apart two peaks surely lie across the range, if a sine may be off by ``doubt``."""
    if math.isnan(first["sine"] + second["sine"]):
        return 0.0
    apart = abs(math.asin(first["sine"]) - math.asin(second["sine"]))
    cosine = math.sqrt(1 - max(first["sine"] ** 2, second["sine"] ** 2))
    apart -= (_AZIMUTH_STDS * math.hypot(first["sine_std"], second["sine_std"]) + doubt) / cosine
    return float(apart * abs(bodies.start + min(first["bin"], second["bin"]))) if apart > 0 else 0.0


@part
def side_by_side(first: AnyArray, second: AnyArray, bodies: Bodies) -> bool:
    """Say whether their azimuths part two peaks. They do not if they are unknown."""
    return _across(first, second, bodies, 0.0) > 0.5 * bodies.limb_gap


@part
def same_body(first: AnyArray, second: AnyArray, gap: float, bodies: Bodies) -> bool:
    """Say whether two peaks, ``gap`` bins apart in range, may be parts of one body.

    Limbs and wheels move at anything from rest to twice its speed. If the weaker peak fits only with another
    count of wraps, then its azimuth was fitted with the wrong one too, and is about a beamwidth off.
    """
    speed = abs(first["shift"] if first["snr"] > second["snr"] else second["shift"])
    wraps = round(first["shift"] - second["shift"])
    apart = abs(first["shift"] - second["shift"] - wraps)
    apart -= 2 * math.hypot(first["shift_std"], second["shift_std"]) + bodies.least_spread
    doubt = bodies.beam_width * (wraps % round(float(first["alias"])) != 0)
    distance = math.hypot(max(gap, 0.0), _across(first, second, bodies, doubt))
    if speed < bodies.vehicle_speed:
        return bool(distance < bodies.limb_gap and apart < speed)
    rigid = distance < bodies.vehicle_gap and apart < _TURNING_SHARE * speed
    return bool(rigid or (distance < _WHEEL_GAPS * bodies.limb_gap and apart < speed))


@part
def is_multipath(weak: AnyArray, strong: AnyArray, bodies: Bodies) -> bool:
    """Say whether a peak is a nearer mover's echo by way of something that stands.

    That leaves in one direction and returns from another. So it fits no single steering vector, and passes
    for several movers in one cell, or for one that has wrapped, or for both. Each alone is also what real
    movers do, so then it must be weak even for its range.
    """
    wraps, several = round(float(weak["shift"])), weak["sources"] > 1
    wrapped, near, far = (
        wraps != 0 and weak["alias"] > 1,
        bodies.start + strong["bin"],
        bodies.start + weak["bin"],
    )
    if not (
        (several or wrapped)
        and 0 < near < far
        and 0 < (weak["shift"] - wraps) * strong["shift"] < 2 * strong["shift"] ** 2
    ):
        return False
    return bool(
        weak["snr"] < _MULTIPATH_SHARE * strong["snr"] * (1.0 if several and wrapped else (near / far) ** 4)
    )
