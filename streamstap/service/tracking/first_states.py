"""Tracks' first states, each from one detection and what is known of road traffic."""

from typing import NamedTuple

import numpy as np

from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar
from streamstap.model.reports import Detection
from streamstap.service.tracking.axes import View
from streamstap.service.tracking.measurements import Measurements, nearest_alias
from streamstap.service.tracking.objects import crossing_std_mps

MAX_SPEED_MPS, SPEED_STD_MPS = 50.0, 15.0
_WRAPS = np.array([0, -1, 1, -2, 2, -3, 3])
# Where several Doppler wraps still fit after so many detections, the best is taken.
SETTLE_HITS = 8
_OTHER_WRAP_COST = 6.0  # at short range, about one mover in twenty is faster than the radar can tell
_LEAST_RANGE_M, _LEAST_SHORT_RANGE_M = 1.0, 0.05  # nearer than this, a direction means nothing


class State(NamedTuple):
    cost: float  # the sum of squared distances; at short range, −2 ln of its odds against chance detections
    vector: FloatArray
    covariance: FloatArray


def _places(view: View, ranges_m: FloatArray, sines: FloatArray) -> FloatArray:
    """Return the (n, 4) states of things that stand at some ranges and azimuths."""
    states, along_m, across_m = np.zeros((len(sines), 4)), ranges_m * sines, ranges_m * np.sqrt(1 - sines**2)
    if view.axes == "range":
        states[:, 2] = ranges_m
    elif view.plane is None:
        states[:, 0], states[:, 2] = view.position_m[0] + along_m, view.position_m[1] + across_m
    else:
        forward = view.along_array
        side = np.cross(forward, view.position_m) * view.side
        starts = (
            view.position_m
            + np.outer(along_m, forward)
            + np.outer(across_m, side / (np.linalg.norm(side) or 1))
        )
        states[:, ::2] = (starts - view.plane.origin_m) @ view.plane.compass[:2].T
        for _ in range(12):  # Newton's method, from beyond each place and on its side of the track
            values, jacobians = view.observe(states)
            errors = np.column_stack([ranges_m, sines]) - values[:, ::2]
            steps = (np.linalg.pinv(jacobians[:, ::2, ::2]) @ errors[..., None])[..., 0]
            sizes = np.hypot(*steps.T)
            states[:, ::2] += steps * np.minimum(np.abs(ranges_m) / (sizes + 1e-30), 1)[:, None]
            if np.all(sizes < 1e-4):
                break
    return states


def slowest_states(view: View, radar: Radar, measured: FloatArray, stated_mps: FloatArray) -> FloatArray:
    """Return the slowest states that give (n, 3) measurements, in the wraps of the stated velocities."""
    sines, hz_per_mps = np.sin(measured[:, 2]), -2 / radar.wavelength_m
    states = _places(view, measured[:, 0], sines)
    ground_hz = (
        (radar.doppler_centroid_hz or 0.0) if view.axes == "range" else -hz_per_mps * view.closing_mps(sines)
    )
    rates_mps = nearest_alias(measured[:, 1], ground_hz + hz_per_mps * stated_mps, radar.prf_hz) / hz_per_mps
    values, jacobians = view.observe(states)
    states[:, 1::2] = _per_rate(jacobians) * (rates_mps - values[:, 1])[:, None]
    return states


def _per_rate(jacobians: FloatArray) -> FloatArray:
    """Return the least (n, 2) velocities that add 1 m/s to the range rate."""
    sights = jacobians[:, 1, 1::2]
    return np.asarray(sights / np.maximum(np.vecdot(sights, sights), 1e-12)[:, None])


def first_states(
    found: list[Detection], seen: Measurements, view: View, radar: Radar, speed_std_mps: float = SPEED_STD_MPS
) -> list[list[State]]:
    """Return, for each detection, a state for each Doppler wrap that it allows, best first.

    One detection does not show the velocity across the line of sight, so that has ``speed_std_mps``. There is
    no state if the detection cannot be placed.
    """
    stated = slowest_states(
        view, radar, seen.values, np.array([it.radial_velocity_mps or 0.0 for it in found])
    )
    values, jacobians = view.observe(stated)
    placed = np.abs(values[:, 0] - seen.values[:, 0]) <= 1.0  # or else the range does not reach the ground
    if view.axes != "range":
        placed &= np.isfinite(seen.deviations[:, 2]) & (
            seen.values[:, 0] >= (_LEAST_SHORT_RANGE_M if view.short_range else _LEAST_RANGE_M)
        )
    turns = radar.transmitters or 1
    steps = np.concatenate([_WRAPS, np.setdiff1d(turns * _WRAPS, _WRAPS)])
    vectors = np.repeat(stated[:, None], len(steps), axis=1)
    vectors[..., 1::2] += (
        steps[:, None] * _per_rate(jacobians)[:, None] * (radar.wavelength_m * radar.prf_hz / 2)
    )
    speeds = np.linalg.norm(vectors[..., 1::2], axis=-1) / MAX_SPEED_MPS
    unsure = np.array([it.velocity_in_doubt is not False for it in found], bool)
    # A board tells wraps apart only by its transmitters' turns, however sure it is of those.
    possible = unsure[:, None] | view.short_range
    rows, wraps = np.nonzero(placed[:, None] & ((steps == 0) | (possible & (speeds <= 1))))
    vectors, costs = vectors[rows, wraps], np.abs(steps[wraps]) * speeds[rows, wraps] ** 2
    slopes = seen.innovations(rows, view.observe(vectors), radar, vectors if view.short_range else None)[1]
    deviations = np.tile([1e5, speed_std_mps], (len(rows), 2))
    if view.short_range:
        costs = _OTHER_WRAP_COST * (np.abs(steps[wraps]) / turns + (steps[wraps] % turns > 0))
        radial_mps = speeds[rows, wraps, None] * MAX_SPEED_MPS
        deviations[:, 1::2] = np.minimum(crossing_std_mps(seen.values[rows, :1], radial_mps), speed_std_mps)
    prior = np.eye(4) * deviations[:, None] ** -2.0
    covariances = np.linalg.pinv(prior + slopes.mT @ slopes, rcond=0, hermitian=True)
    states: list[list[State]] = [[] for _ in found]
    for row, cost, vector, covariance in zip(
        rows.tolist(), costs.tolist(), vectors, covariances, strict=True
    ):
        states[row].append(State(cost, vector, (covariance + covariance.T) / 2))
    return states
