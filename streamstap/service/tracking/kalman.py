"""An extended Kalman filter and global nearest neighbour, for all of a scan's states at once."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamstap.model.arrays import FloatArray, IntArray
from streamstap.model.pulses import Radar
from streamstap.service.tracking.axes import View
from streamstap.service.tracking.measurements import Measurements
from streamstap.service.tracking.objects import MOST_RANGE_VARIANCE_M2

GATE = 4.5  # Mahalanobis distance; 1.5e-4 of true detections lie beyond it
SHORT_RANGE_GATE = 3.7  # 3e-3 lie beyond it; a wider one takes a neighbour's detections
# Each state is tried against at most so many detections: the nearest in range.
MOST_NEIGHBOURS = 64


class States(NamedTuple):
    vectors: FloatArray  # (n, 4): x, vx, y, vy
    covariances: FloatArray  # (n, 4, 4)


class Pairs(NamedTuple):
    """Each state with each detection in its gate."""

    states: IntArray
    detections: IntArray
    distances: FloatArray
    updated: States
    log_volumes: FloatArray  # ln det(2πS), for the covariance S of what was measured


def predict(states: States, elapsed_s: float, noise: float) -> States:
    """Move on at constant velocity. ``noise`` is the variance that a velocity gains in a second."""
    t = elapsed_s
    motion = np.kron(np.eye(2), [[1, t], [0, 1]])
    added = np.kron(np.eye(2), [[t**3 / 3, t**2 / 2], [t**2 / 2, t]]) * noise
    return States(states.vectors @ motion.T, motion @ states.covariances @ motion.T + added)


def _near_in_range(
    ranges_m: FloatArray, variances: FloatArray, seen: Measurements
) -> tuple[IntArray, IntArray]:
    """Return the states and the detections that range alone does not part, by a search in sorted ranges."""
    order = np.argsort(seen.values[:, 0])
    sorted_m, reach_m = (
        seen.values[order, 0],
        GATE * np.sqrt(variances + seen.deviations[:, 0].max(initial=0) ** 2),
    )
    first, middle, stop = (sorted_m.searchsorted(ranges_m + side * reach_m) for side in (-1, 0, 1))
    first, stop = (
        np.maximum(first, middle - MOST_NEIGHBOURS // 2),
        np.minimum(stop, middle + MOST_NEIGHBOURS // 2),
    )
    counts = np.maximum(stop - first, 0)
    states = np.repeat(np.arange(len(counts)), counts)
    return states, order[np.arange(len(states)) + (first - counts.cumsum() + counts)[states]]


def gate(states: States, seen: Measurements, view: View, radar: Radar) -> Pairs:
    values, jacobians = view.observe(states.vectors)
    variances = np.einsum("ni,nij,nj->n", jacobians[:, 0], states.covariances, jacobians[:, 0])
    variances += view.short_range * MOST_RANGE_VARIANCE_M2
    rows, found = _near_in_range(values[:, 0], np.maximum(variances, 0.0), seen)
    movers = states.vectors[rows] if view.short_range else None
    errors, slopes, deviations = seen.innovations(found, (values[rows], jacobians[rows]), radar, movers)
    cross = states.covariances[rows] @ slopes.mT
    spreads = slopes @ cross
    # The loading keeps the noise from being lost in the rounding of a far larger variance.
    precisions = np.linalg.inv(spreads + np.eye(3) * (1 + 1e-12 * np.abs(spreads)))
    squares = np.einsum("ni,nij,nj->n", errors, precisions, errors)
    inside = (squares >= 0) & (squares <= (SHORT_RANGE_GATE if view.short_range else GATE) ** 2)
    rows, cross, gains = rows[inside], cross[inside], cross[inside] @ precisions[inside]
    vectors = states.vectors[rows] + (gains @ errors[inside, :, None])[..., 0]
    covariances = states.covariances[rows] - gains @ cross.mT
    updated = States(vectors, (covariances + covariances.mT) / 2)
    noise = np.where(np.isfinite(deviations[inside]), 2 * np.pi * deviations[inside] ** 2, 1.0)
    log_volumes = np.log(noise).sum(axis=1) - np.linalg.slogdet(precisions[inside])[1]
    return Pairs(rows, found[inside], np.sqrt(squares[inside]), updated, log_volumes)


def assign(movers: IntArray, detections: IntArray, distances: FloatArray) -> dict[int, int]:
    """Return each mover's detection, out of some gated pairs, for the least sum. A miss counts as GATE."""
    (mover_ids, rows), (detection_ids, columns) = (
        np.unique(it, return_inverse=True) for it in (movers, detections)
    )
    costs = np.zeros((len(mover_ids), len(detection_ids)))
    np.minimum.at(costs, (rows, columns), distances - GATE)
    rows, columns = linear_sum_assignment(costs)
    hit = costs[rows, columns] < 0
    return dict(zip(mover_ids[rows[hit]].tolist(), detection_ids[columns[hit]].tolist(), strict=True))
