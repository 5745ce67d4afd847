"""Reports as Stone Soup detections, each with its own measurement model."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from msgspec import structs
from stonesoup.base import Property
from stonesoup.models.base import ReversibleModel
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection as Measurement
from stonesoup.types.state import GaussianState

from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection, Report
from streamstap.service.tracking.axes import View
from streamstap.service.tracking.first_states import first_states, slowest_states
from streamstap.service.tracking.measurements import (
    Measurements,
    alias_sine,
    expected,
    values_and_deviations,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def timestamp(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)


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
        return alias_sine(self.seen, self.view)

    @property
    def _measured(self) -> FloatArray:
        return np.array([self.seen.range_m, self.seen.doppler_hz, self.seen.azimuth_rad or 0.0])

    def _measure(self, states: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, jacobian = expected(self.view.observe(states), self.radar, self._measured, self.alias_sine)
        return values[..., : self.ndim_meas], jacobian[..., : self.ndim_meas, :]

    def function(self, state: Any, noise: Any = False, **kwargs: Any) -> Any:
        columns = np.asarray(state.state_vector, float)[list(self.mapping)].T
        values = self._measure(columns)[0].T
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
        measured, whole = np.zeros((1, 3)), np.zeros(self.ndim_state)
        measured[0, : self.ndim_meas] = np.asarray(detection.state_vector, float)[:, 0]
        stated_mps = np.array([self.seen.radial_velocity_mps or 0.0])
        whole[list(self.mapping)] = slowest_states(self.view, self.radar, measured, stated_mps)[0]
        return StateVector(whole)

    def first_states(self, time: datetime, speed_std_mps: float) -> list[tuple[float, Any]]:
        """Return a cost and a Gaussian state for each Doppler wrap that the detection allows, best first."""
        deviations = np.full((1, 3), np.inf)
        deviations[0, : self.ndim_meas] = np.sqrt(np.diag(np.asarray(self.noise_covar)))
        seen = Measurements(self._measured[None], deviations, np.array([self.alias_sine]))
        (states,) = first_states([self.seen], seen, self.view, self.radar, speed_std_mps)
        return [(cost, GaussianState(vector, covariance, time)) for cost, vector, covariance in states]


def measurement(seen: Detection, report: Report, view: View) -> Any:
    """Return a Stone Soup detection."""
    values, deviations = values_and_deviations(seen, report, view, 0.0)
    model = RadarModel(
        ndim_state=4,
        mapping=(0, 1, 2, 3),
        noise_covar=np.diag(np.square(deviations)),
        view=view,
        radar=report.radar,
        seen=seen,
    )
    metadata = structs.asdict(seen) | {"stream": report.stream, "run": report.run}
    return Measurement(
        StateVector(values), timestamp=timestamp(report.time_ns), measurement_model=model, metadata=metadata
    )
