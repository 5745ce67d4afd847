"""LR-Kron: the low-rank Kronecker product A ⊗ B nearest to a space-time covariance S.

``lr_kron`` is exact and checks its input. ``refit`` takes the same steps in a tracked subspace, for speed.
"""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from streamstap.kron.alternation import Fit, Modes, cold_fit, exact_step, no_fit, svd_start, warm_fit
from streamstap.kron.contractions import Contractions, MatrixContractions
from streamstap.kron.covariance import FactoredCovariance, RunningCovariance
from streamstap.kron.factors import KronFactors, RegionFactors
from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError

__all__ = ["KronFactors", "RegionFactors", "lr_kron", "objective", "refit"]

# The cheap subspace steps that carry a warm start over to new data: at most so many, to this tolerance.
_CARRY_OVER = (3, 1e-6)


def lr_kron(
    data: ArrayLike,
    *,
    spatial_rank: int = 1,
    temporal_rank: int = 25,
    start: KronFactors | None = None,
    weights: ArrayLike | None = None,
    channels: int | None = None,
    tolerance: float = 1e-7,
    max_iterations: int = 100,
) -> KronFactors:
    """Minimise ‖S − A ⊗ B‖²_F over A and B of at most the given ranks, in double precision.

    ``data`` is either snapshots (n, channels, pulses), for which S is the mean of x xᴴ under ``weights``
    (equal by default), or S itself with ``channels``. Either way x runs channel by channel.
    The fit starts from the SVD of the rearranged S or, more cheaply, from the earlier factors ``start``,
    carried over to these data by a few subspace steps. A start that then explains under half of S is set
    aside. The fit ends when an iteration moves A by no more than ``tolerance`` in Frobenius norm, or after
    ``max_iterations``.
    """
    ranks = _whole("spatial_rank", spatial_rank, 0), _whole("temporal_rank", temporal_rank, 0)
    _whole("max_iterations", max_iterations, 1)
    if not tolerance >= 0:
        raise InputError(f"tolerance is {tolerance}, but must be 0 or more")
    source = _contractions(_numbers("data", data), weights, channels)
    _check_start(start, source)
    total = source.squared_norm()
    if source.power and min(ranks):
        fit, matches = _converge(source, total, ranks, start, tolerance, max_iterations)
    else:
        fit, matches = no_fit(source), [0.0]
    return KronFactors(
        spatial_basis=fit.spatial.basis.copy(),
        spatial_values=fit.spatial.values,
        temporal_basis=fit.temporal.basis.copy(),
        temporal_values=fit.temporal.values * (fit.match * source.power),
        iterations=len(matches) - 1,
        objective_history=tuple(
            max(total - match**2, 0.0) * source.power * source.power for match in matches
        ),
    )


def refit(
    covariance: RunningCovariance,
    spatial_rank: int,
    temporal_rank: int,
    start: KronFactors | None = None,
    max_iterations: int = 3,
    tolerance: float = 0.1,
) -> RegionFactors:
    """Fit a running covariance by subspace iteration, giving complex64 bases and float64 values.

    It ends when an iteration adds less than the fraction ``tolerance`` to ⟨S, A ⊗ B⟩ / ‖A ⊗ B‖. ``start``
    may have any ranks. If either rank is 0, or the covariance is, both factors are empty.
    """
    source, ranks = covariance.contractions(), (spatial_rank, temporal_rank)
    _check_start(start, source)
    if not (source.power and min(ranks)):
        fit = no_fit(source)
    elif start is None:
        fit = cold_fit(source, ranks, max_iterations, tolerance)
    else:
        fit = warm_fit(source, *_modes(start), ranks, max_iterations, tolerance)
    channel_basis = fit.channel.basis.astype(np.complex64, order="C")
    return RegionFactors(
        spatial_basis=channel_basis[:, : len(fit.spatial.values)].copy(),
        spatial_values=fit.spatial.values,
        temporal_basis=np.ascontiguousarray(fit.temporal.basis, np.complex64),
        temporal_values=fit.temporal.values * (fit.match * source.power),
        iterations=fit.iterations,
        channel_basis=channel_basis,
        channel_values=np.maximum(fit.channel.values, 0) / (fit.match or 1.0),
    )


def objective(covariance: RunningCovariance, factors: KronFactors) -> float:
    """Return ‖S − A ⊗ B‖²_F for the covariance as it is now. This costs more than a refit."""
    source, (spatial, temporal) = covariance.contractions(), _modes(factors)
    match = np.vdot(factors.spatial, source.spatial(temporal.root)).real
    model = (spatial.values @ spatial.values) * (temporal.values @ temporal.values)
    return max(float(source.power * (source.power * source.squared_norm() - 2 * match) + model), 0.0)


def _converge(
    source: Contractions,
    total: float,
    ranks: tuple[int, int],
    start: KronFactors | None,
    tolerance: float,
    max_iterations: int,
) -> tuple[Fit, list[float]]:
    """Run Algorithm 1, and return its end with the match at every iteration from 0."""
    warm = None if start is None else warm_fit(source, *_modes(start), ranks, *_CARRY_OVER)
    if warm is not None and _dominates(source, warm, total):
        spatial, matches = warm.spatial, [warm.match]
    else:
        spatial, matches = svd_start(source), []
    for _ in range(max_iterations):
        fit = exact_step(source, spatial, ranks)
        if not matches:
            # Iteration 0 is the SVD start cut to the ranks, whose B is the one just found.
            overlaps = np.abs(fit.channel.basis.conj().T @ spatial.leading(ranks[0]).root) ** 2
            matches.append(float(fit.channel.values @ overlaps.sum(axis=1)))
        matches.append(fit.match)
        old, new, spatial = spatial.root, fit.spatial.root, fit.spatial
        if not fit.match or np.linalg.norm(new @ new.conj().T - old @ old.conj().T) <= tolerance:
            break
    return fit, matches


def _dominates(source: Contractions, fit: Fit, total: float) -> bool:
    """Say whether the fit's A can explain most of S. If not, a better minimum may lie at right angles."""
    if fit.match**2 > total / 2:
        return True
    span = source.temporal_span(fit.spatial.root)
    r_b = source.temporal(fit.spatial.root) if span is None else span.conj().T @ span
    return bool(np.linalg.norm(r_b) ** 2 > total / 2)


def _modes(factors: KronFactors) -> tuple[Modes, Modes]:
    return (
        Modes(factors.spatial_basis, factors.spatial_values),
        Modes(factors.temporal_basis, factors.temporal_values),
    )


def _whole(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more")
    return int(value)


def _numbers(name: str, values: ArrayLike) -> AnyArray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length, but must be an array") from None
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(f"{name} is {array.dtype} {array.shape}, but must hold at least one number")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity: leave those snapshots out")
    return array


def _check_start(start: object, source: Contractions) -> None:
    if start is None:
        return
    if not isinstance(start, KronFactors):
        raise InputError(f"start is a {type(start).__name__}, but must be the result of an earlier fit")
    shape = len(start.spatial_basis), len(start.temporal_basis)
    if shape != (source.channels, source.pulses):
        raise InputError(
            f"start is for {shape[0]} channels by {shape[1]} pulses, but the data have {source.channels}"
            f" by {source.pulses}: fit without a start"
        )


def _contractions(data: AnyArray, weights: ArrayLike | None, channels: int | None) -> Contractions:
    if data.ndim == 2 and channels is not None:
        if weights is not None:
            raise InputError("weights apply to snapshots, not to a covariance matrix: leave them out")
        return _from_matrix(data, _whole("channels", channels, 1))
    if data.ndim != 3:
        raise InputError(
            f"data has shape {data.shape}: give snapshots (n, channels, pulses), or a covariance matrix"
            " and its number of channels"
        )
    n, p, q = data.shape
    if channels not in (None, p):
        raise InputError(f"channels is {channels}, but snapshots of shape {data.shape} have {p}")
    shares = np.ones(n) if weights is None else _numbers("weights", weights)
    if shares.shape != (n,) or shares.dtype.kind == "c" or shares.min() < 0 or not shares.any():
        raise InputError(f"weights must be {n} real numbers, one a snapshot, none negative and not all zero")
    covariance = FactoredCovariance(p, q, n, np.complex128)
    if covariance.update(data.astype(np.complex128, copy=False), shares) < np.count_nonzero(shares):
        raise InputError("data holds samples too large to square: scale them down")
    return covariance.contractions()


def _from_matrix(matrix: AnyArray, channels: int) -> Contractions:
    size = len(matrix)
    if matrix.shape != (size, size) or size % channels:
        raise InputError(
            f"the covariance has shape {matrix.shape}, but must be square, with a side that is a multiple"
            f" of its {channels} channels"
        )
    epsilon = float(np.finfo(matrix.dtype if matrix.dtype.kind in "fc" else float).eps)
    matrix = matrix.astype(np.complex128, order="C")
    slack = max(math.sqrt(epsilon), 1e-5) * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > slack:
        raise InputError("the covariance is not Hermitian: form it as the mean of x xᴴ, with the conjugate")
    diagonal = matrix.diagonal().real
    if diagonal.min() < -slack or np.abs(matrix).max() > diagonal.max() + slack:
        raise InputError("the covariance is not positive semidefinite: form it as the mean of x xᴴ")
    power = float(diagonal.sum())
    matrix += matrix.conj().T
    matrix /= 2 * power or 1.0
    return MatrixContractions(matrix.reshape(channels, size // channels, channels, -1), power, epsilon)
