"""A track's first state, from one detection and what is known of road traffic."""

import math
from typing import Any

import numpy as np
from stonesoup.types.state import GaussianState

GATE = 4.5  # Mahalanobis distance; 1.5e-4 of true detections lie beyond it
MAX_SPEED_MPS, SPEED_STD_MPS = 50.0, 15.0
MAX_WRAPS = 3
# Where several Doppler wraps still fit after so many detections, the best is taken.
SETTLE_HITS = 8


def first_states(seen: Any, speed_std_mps: float = SPEED_STD_MPS) -> list[tuple[float, Any]]:
    """Return a cost and a state for each Doppler wrap that a detection allows, best first.

    One detection does not show the velocity across the line of sight, so that has ``speed_std_mps``. There is
    no state if the detection cannot be placed.
    """
    model = seen.measurement_model
    view, radar, found = model.view, model.radar, model.seen
    if view.axes != "range" and (model.ndim_meas < 3 or found.range_m < 1.0):
        return []
    stated = np.asarray(model.inverse_function(seen), float)[:, 0]
    values, slopes = view.observe(stated)
    if abs(values[0] - found.range_m) > 1.0:  # the range does not reach the ground
        return []
    sight = slopes[1, 1::2]
    wrap_mps = sight / max(sight @ sight, 1e-6) * radar.wavelength_m * radar.prf_hz / 2
    prior, most = (
        np.diag(np.array([1e5, speed_std_mps] * 2) ** -2.0),
        MAX_WRAPS * (found.velocity_in_doubt is not False),
    )
    states = []
    for wraps in sorted(range(-most, most + 1), key=abs):
        vector = stated.copy()
        vector[1::2] += wraps * wrap_mps
        speed_mps = math.hypot(*vector[1::2])
        if wraps == 0 or speed_mps <= MAX_SPEED_MPS:
            whitened = model.jacobian(GaussianState(vector, prior))
            whitened /= np.sqrt(np.diag(np.asarray(model.noise_covar)))[:, None]
            covariance = np.linalg.pinv(prior + whitened.T @ whitened, rcond=0, hermitian=True)
            cost = abs(wraps) * (speed_mps / MAX_SPEED_MPS) ** 2
            states.append((cost, GaussianState(vector, (covariance + covariance.T) / 2, seen.timestamp)))
    return states
