"""From the regions' candidates to one detection for each vehicle, in physical units."""

from typing import Any

import numpy as np

from streamstap.detect.bodies import Bodies
from streamstap.detect.track_patch import MOST_SWEEP_ROWS
from streamstap.detect.vehicles import EXTENT, RESOLUTION_CELLS, Grouping, group
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.geometry import Geometry
from streamstap.dsp.manifold import alias_sine
from streamstap.model.arrays import AnyArray, BoolArray
from streamstap.model.config import Config
from streamstap.model.reports import Detection
from streamstap.model.shards import MERGE_BINS

_LONGEST_VEHICLE_M = 20.0
# Finer bins than the usual gap over this are those of a short-range radar, whose targets stand closer.
_MOST_GAP_BINS = 24.0
# The gaps within a body that a board resolves, a walker's and a car's. Finer bins are for smaller things.
_LIMB_GAP_M, _MOST_LIMB_BINS, _CAR_GAP_M = 0.75, 10.0, 2.5
_LEAST_SPREAD_MPS, _VEHICLE_MPS = 0.3, 3.0


def gap_bins(config: Config, geometry: Geometry) -> float:
    """Return how far apart the neighbouring scatterers of one vehicle may lie."""
    if geometry.resolves_bodies:
        gap_m = min(config.detector.vehicle_gap_m, _LIMB_GAP_M)
        return min(gap_m / geometry.radar.range_spacing_m, _MOST_LIMB_BINS)
    return min(config.detector.vehicle_gap_m / geometry.radar.range_spacing_m, _MOST_GAP_BINS)


def vehicle_width(geometry: Geometry) -> float:
    """Return the Doppler, in cycles a pulse, from the middle of a vehicle along the track to its end."""
    radar = geometry.radar
    angle = _LONGEST_VEHICLE_M / 2 / max(radar.range_start_m, 1000.0)
    return 2 * (radar.platform_speed_mps or 0.0) * angle / (radar.wavelength_m * radar.prf_hz)


def _bodies(config: Config, geometry: Geometry) -> Bodies:
    radar = geometry.radar
    cycles_per_mps = 2 / (radar.wavelength_m * radar.prf_hz)
    return Bodies(
        resolved=geometry.resolves_bodies,
        start=radar.range_start_m / radar.range_spacing_m,
        beam_width=1 / float(np.ptp(geometry.places or 1.0)),
        limb_gap=gap_bins(config, geometry),
        vehicle_gap=min(
            min(config.detector.vehicle_gap_m, _CAR_GAP_M) / radar.range_spacing_m, _MOST_GAP_BINS
        ),
        least_spread=_LEAST_SPREAD_MPS * cycles_per_mps,
        vehicle_speed=_VEHICLE_MPS * cycles_per_mps,
    )


def _grouping(config: Config, geometry: Geometry) -> Grouping:
    radar, rows = geometry.radar, doppler_rows(config.cpi.pulses)
    sweep = geometry.smear_rows(config.cpi.pulses, rows)
    return Grouping(
        gap=gap_bins(config, geometry),
        longest=min(max(_LONGEST_VEHICLE_M / radar.range_spacing_m, MERGE_BINS / 3), float(MERGE_BINS)),
        resolution=RESOLUTION_CELLS / config.cpi.pulses,
        width=vehicle_width(geometry),
        unfocused=sweep / rows * (sweep > MOST_SWEEP_ROWS),
        bodies=_bodies(config, geometry) if geometry.places else Bodies(),
    )


def detections(
    peaks: AnyArray, config: Config, geometry: Geometry, own_bins: tuple[float, float]
) -> list[Detection]:
    """Return the vehicles whose strongest peak lies in ``own_bins``, strongest first.

    ``peaks`` are the CANDIDATE records of movers and their sidelobes, with bins counted from the swath's
    start.
    """
    peaks, extents = peaks[np.lexsort((peaks["region"], peaks["bin"]))], np.empty(len(peaks), EXTENT)
    group(peaks, _grouping(config, geometry), extents)
    kept = np.flatnonzero(extents["strongest"] & (peaks["bin"] >= own_bins[0]) & (peaks["bin"] < own_bins[1]))
    kept = kept[np.argsort(-peaks["snr"][kept], kind="stable")]
    columns = _columns(geometry, config.cpi.pulses, peaks[kept], extents[kept])
    return [Detection(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _known(values: AnyArray, known: BoolArray) -> list[Any]:
    """Return a list with None where a value is not known."""
    return list(values.tolist() if known.all() else np.where(known, values, np.array(None)).tolist())


def _columns(geometry: Geometry, pulses: int, peaks: AnyArray, extents: AnyArray) -> dict[str, list[Any]]:
    """Return the values of each field of a Detection."""
    radar, frequency, lengths = (
        geometry.radar,
        peaks["frequency"] + geometry.offset,
        extents["far"] - extents["near"],
    )
    mps, speed = radar.wavelength_m * radar.prf_hz / 2, radar.platform_speed_mps or 0.0
    shift, other, alias = peaks["shift"], peaks["other_shift"], peaks["alias"]
    if geometry.standing:
        shift, other = shift - geometry.offset, other - geometry.offset
        alias = alias if geometry.places else np.ones(len(peaks))
    range_bin, frequency_std = (
        peaks["bin"] + extents["near"] + lengths / 2,
        np.sqrt(0.5 / peaks["snr"] + 0.02**2) / pulses,
    )
    with np.errstate(all="ignore"):
        azimuth = np.arcsin(peaks["sine"] if geometry.places else (frequency + shift) * mps / speed)
        sine_std = peaks["sine_std"] if geometry.places else peaks["shift_std"] * mps / speed
        azimuth_std = np.minimum(sine_std / np.cos(azimuth), np.pi / 2)
    moving, placed = np.isfinite(shift), np.abs(azimuth) < np.pi / 2
    if geometry.places:  # at the end of the array's field, an echo may as well lie at the other end
        placed &= np.abs(peaks["sine"]) + 2 * sine_std < alias_sine(np.array(geometry.places))
        moving &= placed | geometry.standing
    # A vehicle's outermost scatterers lie somewhere short of its ends, and a long track bends.
    std_m = np.hypot(peaks["bin_std"], 0.1 * lengths) * radar.range_spacing_m
    curve_std_m = (speed * pulses / radar.prf_hz) ** 2 / (40 * max(radar.range_start_m, 1000.0))
    return {
        "range_bin": range_bin.tolist(),
        "range_m": (radar.range_start_m + radar.range_spacing_m * range_bin).tolist(),
        "doppler_hz": ((frequency - np.floor(frequency + 0.5)) * radar.prf_hz).tolist(),
        "snr_db": (10 * np.log10(peaks["snr"])).tolist(),
        "radial_velocity_mps": _known(shift * mps, moving),
        "velocity_ambiguity_mps": _known(alias * mps, moving),
        "azimuth_rad": _known(azimuth, placed),
        "range_std_m": np.hypot(std_m, curve_std_m).tolist(),
        "radial_velocity_std_mps": _known(np.hypot(peaks["shift_std"], frequency_std) * mps, moving),
        "azimuth_std_rad": _known(azimuth_std, placed),
        "velocity_in_doubt": _known(other != shift, moving),
        "alternative_velocity_mps": _known(other * mps, moving & (other != shift)),
        "range_extent_m": (lengths * radar.range_spacing_m).tolist(),
        "doppler_extent_hz": ((extents["high"] - extents["low"]) * radar.prf_hz).tolist(),
    }
