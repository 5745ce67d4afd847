"""What a tracker takes from a detection: (range, Doppler, azimuth), whose errors are independent.

Those of the velocity and the azimuth are not, and a position alone would throw the precise Doppler away.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamstap.model.arrays import FloatArray, IntArray
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection, Report
from streamstap.service.tracking import objects
from streamstap.service.tracking.axes import View

_LEAST_DOPPLER_BINS = 0.02  # the detector's own floor under a peak's interpolation
_LEAST_AZIMUTH_RAD = 1e-6  # keeps the noise covariance invertible


def nearest_alias(values: FloatArray, targets: FloatArray | float, periods: FloatArray | float) -> FloatArray:
    """A period of 0 means that there are no aliases."""
    return np.asarray(values - periods * np.rint((values - targets) / np.where(periods > 0, periods, np.inf)))


def values_and_deviations(
    seen: Detection, report: Report, view: View, extent_bins: float
) -> tuple[list[float], list[float]]:
    """The azimuth is left out if it is unknown.

    ``extent_bins`` adds a vehicle's spread in range and Doppler.
    """
    radar, bin_hz = report.radar, report.radar.prf_hz / max(report.pulses, 1)
    snr = 10 ** (max(min(seen.snr_db, 200.0), 0.0) / 10)
    doppler_bins = math.hypot(1 / math.sqrt(2 * snr), _LEAST_DOPPLER_BINS, extent_bins)
    range_std_m = seen.range_std_m or radar.range_spacing_m / math.sqrt(12)
    values = [seen.range_m, seen.doppler_hz]
    deviations = [  # different parts of a long vehicle show in each scan
        math.hypot(range_std_m, (seen.range_extent_m or 0.0) / 4, extent_bins * radar.range_spacing_m),
        math.hypot(doppler_bins * bin_hz, (seen.doppler_extent_hz or 0.0) / 2),
    ]
    if view.axes != "range" and seen.azimuth_rad is not None and seen.azimuth_std_rad:
        values.append(seen.azimuth_rad)
        deviations.append(max(seen.azimuth_std_rad, _LEAST_AZIMUTH_RAD))
    return values, deviations


def alias_sine(seen: Detection, view: View) -> float:
    """Return the distance between the sines of directions that have the same channel phases, or 0."""
    return view.azimuth_aliases * (seen.velocity_ambiguity_mps or 0.0) / (view.speed_mps or math.inf)


def expected(
    observed: tuple[FloatArray, FloatArray],
    radar: Radar,
    measured: FloatArray,
    alias_sines: FloatArray | float,
) -> tuple[FloatArray, FloatArray]:
    """Turn what ``View.observe`` gave into the aliases nearest to (..., 3) measurements."""
    values, jacobian = (each.copy() for each in observed)
    values[..., 1] = nearest_alias(values[..., 1] * -2 / radar.wavelength_m, measured[..., 1], radar.prf_hz)
    values[..., 2] = np.arcsin(
        nearest_alias(values[..., 2], np.sin(measured[..., 2]), alias_sines).clip(-1, 1)
    )
    jacobian[..., 1, :] *= -2 / radar.wavelength_m
    jacobian[..., 2, :] /= np.maximum(np.cos(values[..., 2:]), 1e-6)
    return values, jacobian


class Measurements(NamedTuple):
    """A scan's detections, a row each."""

    values: FloatArray  # (n, 3)
    deviations: FloatArray  # (n, 3): infinite for an unknown azimuth
    alias_sines: FloatArray  # (n,): 0 for an unknown azimuth

    @classmethod
    def of(cls, found: list[Detection], report: Report, view: View, extent_bins: float) -> Self:
        values, deviations = np.zeros((len(found), 3)), np.full((len(found), 3), np.inf)
        for row, seen in enumerate(found):
            own, spread = values_and_deviations(seen, report, view, extent_bins)
            values[row, : len(own)], deviations[row, : len(own)] = own, spread
        sines = np.array([alias_sine(seen, view) for seen in found])
        return cls(values, deviations, sines * np.isfinite(deviations[:, 2]))

    def innovations(
        self,
        rows: IntArray,
        observed: tuple[FloatArray, FloatArray],
        radar: Radar,
        movers: FloatArray | None = None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return some rows less what as many states would give, and the Jacobians, over the noise; and that.

        With the (n, 4) states of ``movers`` at short range, their size adds to the noise.
        """
        values, jacobian = expected(observed, radar, self.values[rows], self.alias_sines[rows])
        deviations = self.deviations[rows]
        if movers is not None:
            deviations = np.hypot(deviations, objects.spreads(movers, jacobian, 2 / radar.wavelength_m))
        return (self.values[rows] - values) / deviations, jacobian / deviations[..., None], deviations
