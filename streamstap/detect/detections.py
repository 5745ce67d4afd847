"""From the regions' candidates to one detection for each vehicle, in physical units."""

import math

import numpy as np

from streamstap.detect.track_patch import MOST_SWEEP_ROWS
from streamstap.detect.vehicles import EXTENT, RESOLUTION_CELLS, Grouping, group
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.geometry import Geometry
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.reports import Detection
from streamstap.model.shards import MERGE_BINS

_LONGEST_VEHICLE_M = 20.0
# Finer bins than the usual gap over this are those of a short-range radar, whose targets stand closer.
_MOST_GAP_BINS = 24.0


def gap_bins(config: Config, geometry: Geometry) -> float:
    """Return how far apart the neighbouring scatterers of one vehicle may lie."""
    return min(config.detector.vehicle_gap_m / geometry.radar.range_spacing_m, _MOST_GAP_BINS)


def vehicle_width(geometry: Geometry) -> float:
    """Return the Doppler, in cycles a pulse, from the middle of a vehicle along the track to its end."""
    radar = geometry.radar
    angle = _LONGEST_VEHICLE_M / 2 / max(radar.range_start_m, 1000.0)
    return 2 * (radar.platform_speed_mps or 0.0) * angle / (radar.wavelength_m * radar.prf_hz)


def _grouping(config: Config, geometry: Geometry) -> Grouping:
    radar, rows = geometry.radar, doppler_rows(config.cpi.pulses)
    sweep = geometry.smear_rows(config.cpi.pulses, rows)
    return Grouping(
        gap=gap_bins(config, geometry),
        longest=min(max(_LONGEST_VEHICLE_M / radar.range_spacing_m, MERGE_BINS / 3), MERGE_BINS),
        resolution=RESOLUTION_CELLS / config.cpi.pulses,
        width=vehicle_width(geometry),
        unfocused=sweep / rows * (sweep > MOST_SWEEP_ROWS),
    )


def detections(
    peaks: AnyArray, config: Config, geometry: Geometry, own_bins: tuple[float, float]
) -> list[Detection]:
    """Return the vehicles whose strongest peak lies in ``own_bins``, strongest first.

    ``peaks`` are the CANDIDATE records of movers and their sidelobes, with bins counted from the swath's
    start.
    """
    peaks, extents = peaks[np.argsort(peaks["bin"], kind="stable")], np.empty(len(peaks), EXTENT)
    group(peaks, _grouping(config, geometry), extents)
    kept = np.flatnonzero(extents["strongest"] & (peaks["bin"] >= own_bins[0]) & (peaks["bin"] < own_bins[1]))
    kept = kept[np.argsort(-peaks["snr"][kept], kind="stable")]
    return [
        _detection(geometry, config.cpi.pulses, *each)
        for each in zip(peaks[kept].tolist(), extents[kept].tolist(), strict=True)
    ]


def _detection(
    geometry: Geometry, pulses: int, peak: tuple[float, ...], extent: tuple[float, ...]
) -> Detection:
    (_, range_bin, bin_std, frequency, snr, shift, shift_std, other, alias, *_), (_, near, far, low, high) = (
        peak,
        extent,
    )
    radar, frequency, range_bin = geometry.radar, frequency + geometry.offset, range_bin + (near + far) / 2
    mps, speed = radar.wavelength_m * radar.prf_hz / 2, radar.platform_speed_mps
    frequency_std = math.hypot(1 / math.sqrt(2 * snr), 0.02) / pulses
    velocity = velocity_std = ambiguity = azimuth = azimuth_std = None
    if geometry.standing:
        shift, other, alias = shift - geometry.offset, other - geometry.offset, 1.0
    if math.isfinite(shift):
        velocity, velocity_std, ambiguity = (
            shift * mps,
            math.hypot(shift_std, frequency_std) * mps,
            alias * mps,
        )
        if speed and abs(sine := (frequency + shift) * mps / speed) < 1:
            azimuth = math.asin(sine)
            azimuth_std = shift_std * mps / speed / math.cos(azimuth)
    # A vehicle's outermost scatterers lie somewhere short of its ends, and a long track bends.
    end_std_m = 0.1 * (far - near) * radar.range_spacing_m
    curve_std_m = ((speed or 0.0) * pulses / radar.prf_hz) ** 2 / (40 * max(radar.range_start_m, 1000.0))
    in_doubt = None if velocity is None else other != shift
    return Detection(
        range_bin=range_bin,
        range_m=radar.range_start_m + radar.range_spacing_m * range_bin,
        doppler_hz=(frequency - math.floor(frequency + 0.5)) * radar.prf_hz,
        snr_db=10 * math.log10(snr),
        radial_velocity_mps=velocity,
        velocity_ambiguity_mps=ambiguity,
        azimuth_rad=azimuth,
        range_std_m=math.hypot(bin_std * radar.range_spacing_m, end_std_m, curve_std_m),
        radial_velocity_std_mps=velocity_std,
        azimuth_std_rad=azimuth_std,
        velocity_in_doubt=in_doubt,
        alternative_velocity_mps=other * mps if in_doubt else None,
        range_extent_m=(far - near) * radar.range_spacing_m,
        doppler_extent_hz=(high - low) * radar.prf_hz,
    )
