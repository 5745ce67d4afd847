"""From the regions' candidates to one detection for each mover, in physical units."""

import math

import numpy as np

from streamstap._native.jit import kernel
from streamstap.detect.causes import MOVER
from streamstap.dsp.geometry import Geometry
from streamstap.model.arrays import AnyArray, BoolArray
from streamstap.model.reports import Detection
from streamstap.model.shards import MERGE_BINS

# Two peaks nearer than this many cells, beyond a mover's smear, are one.
_RESOLUTION_CELLS = 1.5


@kernel
def strongest_nearby(movers: AnyArray, reach_cycles: float, walk_bins: float, out: BoolArray) -> None:
    """Mark the records, in rising order of bin, that have no stronger one within a mover's smear.

    ``walk_bins`` is a CPI's walk at one cycle a pulse. Neighbouring regions may both have found one mover.
    """
    for index in range(len(movers)):
        own = movers[index]
        out[index] = True
        for step in (-1, 1):
            at = index + step
            while 0 <= at < len(movers) and abs(movers[at]["bin"] - own["bin"]) < MERGE_BINS:
                other, at = movers[at], at + step
                near = (
                    abs(other["bin"] - own["bin"]) < _RESOLUTION_CELLS + abs(other["frequency"]) * walk_bins
                )
                near &= abs((other["frequency"] - own["frequency"] + 0.5) % 1 - 0.5) < reach_cycles
                if near and (other["snr"] > own["snr"] or (other["snr"] == own["snr"] and step < 0)):
                    out[index] = False


def detections(
    movers: AnyArray,
    aliases: AnyArray,
    geometry: Geometry,
    shape: tuple[int, int],
    own_bins: tuple[float, float],
) -> list[Detection]:
    """Return the detections in ``own_bins``, strongest first.

    ``movers`` are the CANDIDATE records of movers and their sidelobes, with bins counted from the swath's
    start, and ``aliases`` is each one's distance between aliases of its shift. ``shape`` is the CPI's pulses
    and Doppler rows.
    """
    (pulses, rows), order = shape, np.argsort(movers["bin"], kind="stable")
    movers, aliases, kept = movers[order], aliases[order], np.empty(len(order), bool)
    reach_cycles = _RESOLUTION_CELLS / pulses + geometry.smear_rows(pulses, rows) / rows
    strongest_nearby(movers, reach_cycles, geometry.walk_bins * pulses, kept)
    kept &= movers["cause"] == MOVER
    kept &= (movers["bin"] >= own_bins[0]) & (movers["bin"] < own_bins[1])
    order = np.flatnonzero(kept)[np.argsort(-movers["snr"][kept], kind="stable")]
    return [
        _detection(geometry, pulses, *each)
        for each in zip(movers[order].tolist(), aliases[order].tolist(), strict=True)
    ]


def _detection(geometry: Geometry, pulses: int, record: tuple[float, ...], alias: float) -> Detection:
    _, range_bin, bin_std, frequency, snr, shift, shift_std = record
    radar, frequency = geometry.radar, frequency + geometry.offset
    mps, speed = radar.wavelength_m * radar.prf_hz / 2, radar.platform_speed_mps
    frequency_std = math.hypot(1 / math.sqrt(2 * snr), 0.02) / pulses
    velocity = velocity_std = ambiguity = azimuth = azimuth_std = None
    if geometry.standing:
        velocity, velocity_std, ambiguity = -_wrap(frequency) * mps, frequency_std * mps, mps
    elif math.isfinite(shift):
        velocity, velocity_std, ambiguity = (
            _wrap(shift) * mps,
            math.hypot(shift_std, frequency_std) * mps,
            alias * mps,
        )
        if speed and abs(sine := (frequency + shift) * mps / speed) < 1:
            azimuth = math.asin(sine)
            azimuth_std = shift_std * mps / speed / math.cos(azimuth)
    return Detection(
        range_bin=range_bin,
        range_m=radar.range_start_m + radar.range_spacing_m * range_bin,
        doppler_hz=_wrap(frequency) * radar.prf_hz,
        snr_db=10 * math.log10(snr),
        radial_velocity_mps=velocity,
        velocity_ambiguity_mps=ambiguity,
        azimuth_rad=azimuth,
        range_std_m=bin_std * radar.range_spacing_m,
        radial_velocity_std_mps=velocity_std,
        azimuth_std_rad=azimuth_std,
    )


def _wrap(cycles: float) -> float:
    return cycles - math.floor(cycles + 0.5)
