"""From the peaks of a map to detections in physical units."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.detect import measure, peaks
from streamstap.model.arrays import FloatArray, IntArray
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection
from streamstap.model.shards import SIDELOBE_BINS

# The change of radial velocity allowed for within a CPI, beside that from driving along the track.
_ACCELERATION_MPS2 = 0.3
_ALONG_TRACK_MPS = 20.0
# What interpolation cannot better on a real peak, in bins.
_LEAST_BIN_STD = 0.003


class Candidates(NamedTuple):
    """CFAR peaks, vetted and measured. Every array has one row for each."""

    places: IntArray  # row, column
    values: FloatArray  # statistic, threshold, mean background
    passed: IntArray
    measured: FloatArray  # see measure.py
    frequencies: FloatArray  # of the row, in cycles a pulse, near the ground's centroid
    # The ground Dopplers that give the same channel phases lie this far apart; and the gain from the
    # statistic to the signal's whole power.
    traits: FloatArray


def smear_rows(radar: Radar, pulses: int, rows: int) -> int:
    """Return how many Doppler rows a mover may sweep in a CPI, once the platform's drift is removed."""
    turning = 2 * (radar.platform_speed_mps or 0) * _ALONG_TRACK_MPS / max(radar.range_start_m, 1000.0)
    sweep_hz = 2 * (_ACCELERATION_MPS2 + turning) / radar.wavelength_m * pulses / radar.prf_hz
    return int(min(sweep_hz * rows / radar.prf_hz, rows / 16))


def select(
    found: Candidates,
    power: FloatArray,
    radar: Radar,
    offset: float,
    pulses: int,
    first_bin_column: int,
    own_bins: tuple[int, int],
) -> list[Detection]:
    """Return one detection for each mover in ``own_bins``, strongest first.

    Bin 0 lies in column ``first_bin_column``. ``offset`` is the Doppler that motion compensation removed.
    """
    rows = len(power)
    walks = np.abs(found.frequencies) * (pulses * radar.wavelength_m / 2 / radar.range_spacing_m)
    in_bins, in_rows = (
        np.minimum(walks, SIDELOBE_BINS).astype(np.int64),
        smear_rows(radar, pulses, rows),
    )
    order = np.lexsort((found.places[:, 0], found.places[:, 1], -found.values[:, 0]))
    keep = found.passed.copy()
    peaks.thin(power, found.places, found.values, order, in_rows, in_bins, keep, np.empty_like(order))
    bins = found.places[:, 1] - first_bin_column
    kept = order[(keep * (own_bins[0] <= bins) * (bins < own_bins[1]))[order] > 0]
    snrs = found.values[kept, 0] * found.traits[kept, 1] / found.values[kept, 2]
    kept, snrs = kept[np.argsort(-snrs, kind="stable")], -np.sort(-snrs)

    detections = []
    columns = (found.places, found.measured, found.frequencies, found.traits[:, 0], walks)
    for snr, (row, column), measured, frequency, alias, walk in zip(
        snrs.tolist(), *(values[kept].tolist() for values in columns), strict=True
    ):
        down, along = measured[measure.ROW_OFFSET], measured[measure.BIN_OFFSET]
        bin_std = math.hypot(measured[measure.BIN_STD], _LEAST_BIN_STD, 0.01 * min(walk, 50))
        if in_rows > 2 or walk > 2:
            down, along = peaks.centre(power, row, column, in_rows, int(min(walk, SIDELOBE_BINS)))
            bin_std = math.hypot(bin_std, 0.1)
        shift = down / rows + offset
        detections.append(
            _detection(
                radar,
                column - first_bin_column + along,
                bin_std,
                frequency + shift,
                math.hypot(1 / math.sqrt(2 * snr), 0.02) / pulses,
                snr,
                measured[measure.GROUND_DOPPLER] + shift,  # the phases give its distance from the mover
                measured[measure.GROUND_DOPPLER_STD],
                alias,
            )
        )
    return detections


def _detection(
    radar: Radar,
    range_bin: float,
    bin_std: float,
    frequency: float,
    frequency_std: float,
    snr: float,
    ground: float,
    ground_std: float,
    alias: float,
) -> Detection:
    """Frequencies are in cycles a pulse. ``ground`` is the Doppler of the ground in the mover's direction."""
    mps = radar.wavelength_m * radar.prf_hz / 2
    wrapped = _wrap(frequency)
    velocity = velocity_std = ambiguity = azimuth = azimuth_std = None
    if radar.platform_speed_mps == 0:
        velocity, velocity_std, ambiguity = -wrapped * mps, frequency_std * mps, mps
    elif math.isfinite(ground):
        velocity, ambiguity = _wrap(ground - frequency) * mps, alias * mps
        velocity_std = math.hypot(ground_std, frequency_std) * mps
        if radar.platform_speed_mps and abs(sine := ground * mps / radar.platform_speed_mps) < 1:
            azimuth = math.asin(sine)
            azimuth_std = ground_std * mps / radar.platform_speed_mps / math.cos(azimuth)
    return Detection(
        range_bin=range_bin,
        range_m=radar.range_start_m + radar.range_spacing_m * range_bin,
        doppler_hz=wrapped * radar.prf_hz,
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
