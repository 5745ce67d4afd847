"""Reports as Stone Soup detections, each with its own measurement model.

The measurement is (range, Doppler, azimuth), whose errors are independent. Those of the velocity and the
azimuth are not, and a position alone would throw the precise Doppler away.
"""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from msgspec import structs
from stonesoup.base import Property
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection as Measurement

from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection, Report
from streamstap.service.tracking.axes import View

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LEAST_DOPPLER_BINS = 0.02  # the detector's own floor under a peak's interpolation
_LEAST_AZIMUTH_RAD = 1e-6  # keeps the noise covariance invertible


def timestamp(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)


def _nearest(value: float, target: float, period: float) -> float:
    return value - period * round((value - target) / period) if period > 0 else value


class RadarModel(NonLinearGaussianMeasurement, ReversibleModel):  # type: ignore[misc]
    """(x, vx, y, vy) to range in m, Doppler in Hz and, if it was measured, azimuth in rad.

    Doppler and azimuth are ambiguous, so the model gives the alias of each that is nearest to ``seen``.
    """

    view: View = Property(doc="The radar's place and velocity")
    radar: Radar = Property(doc="Its timing")
    seen: Detection = Property(doc="The detection")

    @property
    def ndim_meas(self) -> int:
        return len(self.noise_covar)

    @property
    def alias_sine(self) -> float:
        return (self.seen.velocity_ambiguity_mps or 0.0) / self.view.speed_mps

    def _measure(self, state: FloatArray) -> tuple[list[float], FloatArray]:
        (range_m, rate_mps, sine), jacobian = self.view.observe(state)
        radar = self.radar
        jacobian[1] *= -2 / radar.wavelength_m
        values = [range_m, _nearest(-2 * rate_mps / radar.wavelength_m, self.seen.doppler_hz, radar.prf_hz)]
        if self.ndim_meas == 3:
            sine = _nearest(sine, math.sin(self.seen.azimuth_rad or 0.0), self.alias_sine)
            values.append(math.asin(max(min(sine, 1.0), -1.0)))
            jacobian[2] /= max(math.cos(values[2]), 1e-6)
        return values, jacobian[: len(values)]

    def function(self, state: Any, noise: Any = False, **kwargs: Any) -> Any:
        columns = np.asarray(state.state_vector, float)[list(self.mapping)].T
        values = np.array([self._measure(column)[0] for column in columns]).T
        if noise is True:
            noise = self.rvs(num_samples=len(columns), **kwargs)
        if noise is not False and noise is not None:
            values = values + np.asarray(noise, float)
        return StateVector(values) if len(columns) == 1 else StateVectors(values)

    def jacobian(self, state: Any, **kwargs: Any) -> FloatArray:
        jacobian, mapping = np.zeros((self.ndim_meas, self.ndim_state)), list(self.mapping)
        jacobian[:, mapping] = self._measure(np.asarray(state.state_vector, float)[mapping, 0])[1]
        return jacobian

    def inverse_function(self, detection: Any, **kwargs: Any) -> Any:
        """Return the slowest state that gives the measurement, in the Doppler wrap of the stated velocity.

        With no azimuth it is the one at broadside.
        """
        range_m, doppler_hz, *azimuth = np.asarray(detection.state_vector, float)[:, 0].tolist()
        view, radar, sine = self.view, self.radar, math.sin(azimuth[0]) if azimuth else 0.0
        state = np.array([0.0, 0.0, range_m, 0.0])
        ground_hz = radar.doppler_centroid_hz or 0.0
        if view.axes != "range":
            ground_hz = 2 * view.speed_mps * sine / radar.wavelength_m
            state[::2] = self._place(range_m, sine)
        ground_hz -= 2 * (self.seen.radial_velocity_mps or 0.0) / radar.wavelength_m
        rate_mps = -_nearest(doppler_hz, ground_hz, radar.prf_hz) * radar.wavelength_m / 2
        (_, still_mps, _), jacobian = view.observe(state)
        state[1::2] = np.linalg.pinv(jacobian[1:2, 1::2])[:, 0] * (rate_mps - still_mps)
        whole = np.zeros(self.ndim_state)
        whole[list(self.mapping)] = state
        return StateVector(whole)

    def _place(self, range_m: float, sine: float) -> FloatArray:
        view, across_m = self.view, range_m * math.sqrt(1 - sine**2)
        if view.plane is None:
            return np.array([view.position_m[0] + range_m * sine, across_m])
        forward = view.velocity_mps / view.speed_mps
        side = np.cross(forward, view.position_m) * view.side
        start = view.position_m + range_m * sine * forward + across_m * side / (np.linalg.norm(side) or 1.0)
        place: FloatArray = view.plane.compass[:2] @ (start - view.plane.origin_m)
        for _ in range(12):  # Newton's method, from beyond the place and on its side of the track
            values, jacobian = view.observe(np.array([place[0], 0.0, place[1], 0.0]))
            step = np.linalg.lstsq(jacobian[::2, ::2], np.array([range_m, sine]) - values[::2])[0]
            place = place + step * min(1.0, abs(range_m) / (math.hypot(*step) or 1.0))
            if math.hypot(*step) < 1e-4:
                break
        return place


def measurement(seen: Detection, report: Report, view: View, extent_bins: float = 0.0) -> Any:
    """Return a Stone Soup detection. ``extent_bins`` adds a vehicle's own spread in range and Doppler."""
    radar = report.radar
    snr = 10 ** (max(min(seen.snr_db, 200.0), 0.0) / 10)
    doppler_bins = math.hypot(1 / math.sqrt(2 * snr), _LEAST_DOPPLER_BINS, extent_bins)
    doppler_bins = math.hypot(
        doppler_bins, (seen.doppler_extent_hz or 0.0) / 2 * report.pulses / radar.prf_hz
    )
    range_std_m = seen.range_std_m or radar.range_spacing_m / math.sqrt(12)
    # Different parts of a long vehicle show in each scan.
    range_std_m = math.hypot(range_std_m, (seen.range_extent_m or 0.0) / 4)
    values = [seen.range_m, seen.doppler_hz]
    deviations = [
        math.hypot(range_std_m, extent_bins * radar.range_spacing_m),
        doppler_bins * radar.prf_hz / max(report.pulses, 1),
    ]
    if view.axes != "range" and seen.azimuth_rad is not None and seen.azimuth_std_rad:
        values.append(seen.azimuth_rad)
        deviations.append(max(seen.azimuth_std_rad, _LEAST_AZIMUTH_RAD))
    model = RadarModel(
        ndim_state=4,
        mapping=(0, 1, 2, 3),
        noise_covar=np.diag(np.square(deviations)),
        view=view,
        radar=radar,
        seen=seen,
    )
    metadata = structs.asdict(seen) | {"stream": report.stream, "run": report.run}
    return Measurement(
        StateVector(values), timestamp=timestamp(report.time_ns), measurement_model=model, metadata=metadata
    )
