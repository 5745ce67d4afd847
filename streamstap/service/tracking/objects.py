"""Movers at short range, which fill several range bins and degrees, and may give several detections.

A detection does not show its object's size, so that is judged by the speed: a walker, or a car.
"""

import math

import numpy as np

from streamstap.model.arrays import BoolArray, FloatArray
from streamstap.model.reports import Report

_SPEEDS_MPS, _LENGTHS_M, _WIDTHS_M = (3.0, 7.0), (0.6, 4.5), (0.6, 1.8)
MOST_RANGE_VARIANCE_M2 = _LENGTHS_M[1] ** 2 / 12
_LIMBS_MPS = 0.3  # the deviation of a walker's strongest Doppler about the body's
# What a walker's velocity may do within one scan, as a covariance of the state.
MANOEUVRE = np.diag([0.0, 1.5**2] * 2)
_TWIN_STDS, _APART_STDS, _REACH_STDS = 1.0, 2.0, 3.0


def log_chance_density(report: Report, with_azimuth: bool) -> float:
    """Return ln of the density, over range, Doppler and any azimuth, of one false detection in a scan."""
    bins = min(max(sum(stop - first for first, stop in report.searched_bins), 1), 2**24)
    return -math.log(
        bins * report.radar.range_spacing_m * report.radar.prf_hz * (math.pi if with_azimuth else 1)
    )


def crossing_std_mps(ranges_m: FloatArray, radial_mps: FloatArray) -> FloatArray:
    """Return the deviation of a new object's speed across the line of sight.

    It is a walker's, unless the radial speed is higher, or the object is so far off that a car could have
    come into view while crossing.
    """
    return np.asarray(np.maximum(np.maximum(ranges_m / 8, np.abs(radial_mps)), 1.2))


def _outlines(vectors: FloatArray, doubts_mps: FloatArray | float = 0.0) -> FloatArray:
    """Return diag(length², width²) of (n, 4) states, turned to their headings, as (n, 2, 2).

    The speeds are taken ``doubts_mps`` lower than the states have them.
    """
    speeds_mps = np.hypot(vectors[:, 1], vectors[:, 3])
    judged_mps = speeds_mps - doubts_mps
    lengths, widths = (
        np.interp(judged_mps, _SPEEDS_MPS, it)[:, None, None] for it in (_LENGTHS_M, _WIDTHS_M)
    )
    heading = vectors[:, 1::2] / np.maximum(speeds_mps, 1e-9)[:, None]
    return np.asarray(
        widths**2 * np.eye(2) + (lengths**2 - widths**2) * heading[:, :, None] * heading[:, None]
    )


def spreads(vectors: FloatArray, slopes: FloatArray, hz_per_mps: float) -> FloatArray:
    """Return the (n, 3) deviations of range, Doppler and azimuth over objects whose scatterers lie evenly.

    ``slopes`` (n, 3, 4) are the derivatives of those three by the state.
    """
    by_place = slopes[..., ::2]
    variances = np.einsum("nki,nij,nkj->nk", by_place, _outlines(vectors) / 12, by_place)
    variances[:, 1] += (_LIMBS_MPS * hz_per_mps) ** 2
    return np.asarray(np.sqrt(np.abs(variances)))


def _squared_distances(offsets: FloatArray, ellipses: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ni,nij,nj->n", offsets, np.linalg.pinv(ellipses, hermitian=True), offsets))


def _within(offsets_m: FloatArray, outlines: FloatArray, errors: FloatArray) -> BoolArray:
    """Say whether (n, 2) offsets may be sums of a point in each of two (n, 2, 2) ellipses."""
    ratios = np.sqrt(np.abs(np.einsum("nii->n", errors) / np.einsum("nii->n", outlines)) + 1e-9)[
        :, None, None
    ]
    return _squared_distances(offsets_m, (1 + ratios) * outlines + (1 + 1 / ratios) * errors) < 1


def may_be_part(
    vector: FloatArray, covariance: FloatArray, vectors: FloatArray, covariances: FloatArray
) -> BoolArray:
    """Say for each of (n, 4) states whether one more, for all that is known, could lie on the same object."""
    faster = np.hypot(vectors[:, 1], vectors[:, 3]) > np.hypot(vector[1], vector[3])
    outlines = _outlines(np.where(faster[:, None], vectors, vector))
    errors = (covariances + covariance)[:, ::2, ::2]
    return _within((vectors - vector)[:, ::2], outlines, _APART_STDS**2 * errors)


def moves_with(
    vector: FloatArray, covariance: FloatArray, vectors: FloatArray, covariances: FloatArray
) -> BoolArray:
    """Say for each of (n, 4) states whether one more lies on its object, at its velocity."""
    offsets, errors = vectors - vector, covariances + covariance
    outlines = _outlines(vectors, np.sqrt(np.abs(covariances[:, 1, 1] + covariances[:, 3, 3])))
    together = _squared_distances(offsets[:, 1::2], errors[:, 1::2, 1::2]) < _APART_STDS**2
    return together & _within(offsets[:, ::2], outlines, _TWIN_STDS**2 * errors[:, ::2, ::2])


def continued(
    vector: FloatArray, covariance: FloatArray, vectors: FloatArray, covariances: FloatArray
) -> int | None:
    """Return which of (n, 4) coasting states a new one is nearest to, if any could have got there."""
    errors = covariances[:, ::2, ::2] + covariance[::2, ::2] + _outlines(vectors)
    squares = _squared_distances(vectors[:, ::2] - vector[::2], errors)
    return int(squares.argmin()) if (squares < _REACH_STDS**2).any() else None
