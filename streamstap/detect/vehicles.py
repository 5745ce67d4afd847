"""One detection for each vehicle, from the peaks of its scatterers and of their smears."""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap.detect.bodies import Bodies, is_multipath, same_body, side_by_side
from streamstap.detect.causes import MOVER
from streamstap.detect.extent import LEAST_SHARE
from streamstap.model.arrays import AnyArray

# A vehicle's least and greatest bin and Doppler, from its strongest peak.
EXTENT = np.dtype([("strongest", np.bool_), *((it, np.float64) for it in ("near", "far", "low", "high"))])
# Two peaks nearer than this many cells are one.
RESOLUTION_CELLS = 1.5


class Grouping(NamedTuple):
    """Lengths are in range bins, and Dopplers in cycles a pulse."""

    gap: float  # the most between neighbouring scatterers
    longest: float  # the most between any two peaks of a vehicle
    resolution: float  # in Doppler
    width: float  # the Doppler that a vehicle spans by lying along the track
    unfocused: float  # the sweep that a mover may have, if refocusing cannot take it all out; and else 0
    bodies: Bodies = Bodies()


@part
def _dopplers_apart(first: AnyArray, second: AnyArray) -> float:
    return float((second["frequency"] - first["frequency"] + 0.5) % 1 - 0.5)


@part
def _same_motion(first: AnyArray, second: AnyArray, how: Grouping) -> bool:
    """Say whether two peaks could have one velocity and one azimuth. What is unknown is no evidence."""
    unsure = min(
        0.1 + 2 / np.sqrt(min(first["snr"], second["snr"])), 0.5
    )  # a strong peak's Doppler is precise
    if abs(_dopplers_apart(first, second)) > unsure * how.resolution + how.width:
        return False
    apart = second["shift"] + second["frequency"] - first["shift"] - first["frequency"]  # in direction
    apart -= first["alias"] * np.rint(apart / first["alias"])
    return not abs(apart) > 4 * np.hypot(first["shift_std"], second["shift_std"]) + how.width


@part
def _in_smear(strong: AnyArray, weak: AnyArray, how: Grouping) -> bool:
    """Say whether a peak lies in the cells that a stronger one crosses."""
    walk = abs(float(strong["walk"]))
    bins, cycles = RESOLUTION_CELLS + 0.5 * walk, how.resolution * (1 + 0.25 * max(walk - 2, 0.0))
    cycles += 0.5 * abs(float(strong["sweep"]))
    if abs(weak["shift"] - strong["shift"]) < 4 * np.hypot(strong["shift_std"], weak["shift_std"]):
        cycles += how.unfocused
    return bool(abs(weak["bin"] - strong["bin"]) < bins and abs(_dopplers_apart(strong, weak)) < cycles)


@kernel
def group(peaks: AnyArray, how: Grouping, out: AnyArray) -> None:
    """Fill an EXTENT for each CANDIDATE, which come in rising order of bin.

    A peak is its vehicle's strongest unless a stronger one smears over it, or is joined to it by a chain of
    peaks that move alike. Nothing further than ``how.longest`` counts, so shards agree on it.
    """
    for index in range(len(peaks)):
        own, extent = peaks[index], out[index]
        extent["strongest"] = own["cause"] == MOVER
        extent["near"], extent["far"], extent["low"], extent["high"] = own["near"], own["far"], 0.0, 0.0
        for step in (-1, 1):
            at = index + step
            while 0 <= at < len(peaks) and abs(peaks[at]["bin"] - own["bin"]) < how.longest:
                other, at = peaks[at], at + step
                offset = other["bin"] - own["bin"]
                gap = max(offset + other["near"] - extent["far"], extent["near"] - offset - other["far"])
                stronger = other["snr"] > own["snr"] or (other["snr"] == own["snr"] and step < 0)
                aside = side_by_side(own, other, how.bodies)
                hidden = stronger and not aside and _in_smear(other, own, how)
                if how.bodies.resolved:
                    hidden |= stronger and is_multipath(own, other, how.bodies)
                    joined = same_body(own, other, gap, how.bodies)
                else:
                    joined = gap < how.gap and not aside and _same_motion(own, other, how)
                if hidden:
                    extent["strongest"] = False
                elif other["cause"] == MOVER and joined:
                    extent["strongest"] &= not stronger
                    if abs(offset) > RESOLUTION_CELLS and other["snr"] > LEAST_SHARE * own["snr"]:
                        extent["near"] = min(extent["near"], offset + other["near"])
                        extent["far"] = max(extent["far"], offset + other["far"])
                        extent["low"] = min(extent["low"], _dopplers_apart(own, other))
                        extent["high"] = max(extent["high"], _dopplers_apart(own, other))
