"""The steps of LR-Kron, which minimises ‖S − A ⊗ B‖²_F over low-rank A and B by turns.

With ‖A‖ = ‖B‖ = 1, the best multiple of A ⊗ B is its *match* ⟨S, A ⊗ B⟩, and the objective is
‖S‖² − match². So every step raises the match, and none needs ‖S‖².
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from streamstap.kron.contractions import Contractions, TemporalOperator
from streamstap.model.arrays import ComplexArray, FloatArray

# Columns carried beyond the rank. They let in a direction at right angles to the last basis.
_PROBES = 2
_START_SNAPSHOTS = 16
_START_POWER_STEPS = 12


class Modes(NamedTuple):
    """A factor of unit Frobenius norm, as orthonormal columns and descending values."""

    basis: ComplexArray
    values: FloatArray

    @property
    def root(self) -> ComplexArray:
        return self.basis * np.sqrt(self.values)

    def leading(self, rank: int) -> "Modes":
        """Return the first ``rank`` modes, at unit norm."""
        values = self.values[:rank]
        return Modes(self.basis[:, :rank], values / (math.sqrt(values @ values) or 1.0))


class Fit(NamedTuple):
    """The state after an iteration. ``channel`` holds every eigenpair of R_A, unscaled."""

    spatial: Modes
    temporal: Modes
    channel: Modes
    match: float
    iterations: int = 0


def no_fit(data: Contractions) -> Fit:
    """Return A ⊗ B = 0."""
    channel = Modes(np.eye(data.channels, dtype=complex), np.zeros(data.channels))
    return Fit(channel.leading(0), Modes(np.zeros((data.pulses, 0), complex), np.zeros(0)), channel, 0.0)


def exact_step(data: Contractions, spatial: Modes, ranks: tuple[int, int]) -> Fit:
    """Make one iteration of the paper's Algorithm 1."""
    span = data.temporal_span(spatial.root)
    return _step_within(data, None if span is None else _orthonormal(span), spatial.root, ranks)


def svd_start(data: Contractions) -> Modes:
    """Return the A of the best unconstrained A ⊗ B: the first singular vector of the rearranged S."""
    vectors, values = _eigen(data.rearranged_gram())
    top = vectors[:, values >= values[0] * (1 - 1e-10)]
    # Projecting the identity gives a real, positive trace, and a semidefinite choice among ties.
    return _as_spatial(data, top @ (top.conj().T @ np.eye(data.channels).ravel()))


def cold_fit(data: Contractions, ranks: tuple[int, int], max_iterations: int, tolerance: float) -> Fit:
    """Fit by subspace iteration, from the rearranged-SVD start of a few snapshots."""
    gram = data.rearranged_gram(_START_SNAPSHOTS)
    vector = np.eye(data.channels, dtype=complex).ravel()
    for _ in range(_START_POWER_STEPS):
        vector = gram @ vector
        vector /= np.abs(vector).max()
    root = _as_spatial(data, vector).root
    sketch = data.temporal_operator(root).times(_probes(data.pulses, ranks[1] + _PROBES))
    fit = _step_within(data, _orthonormal(sketch), root, ranks)
    if not fit.match:
        return fit
    operator = data.temporal_operator(fit.spatial.root)
    return _iterate(data, fit.spatial, fit.temporal, operator, ranks, max_iterations, tolerance)


def warm_fit(
    data: Contractions,
    spatial: Modes,
    temporal: Modes,
    ranks: tuple[int, int],
    max_iterations: int,
    tolerance: float,
) -> Fit:
    """Fit by subspace iteration from earlier factors, trying a cold start too if the scene has left them."""
    spatial, temporal = spatial.leading(ranks[0]), temporal.leading(ranks[1])
    if not (len(spatial.values) and len(temporal.values)):
        return cold_fit(data, ranks, max_iterations, tolerance)
    operator = data.temporal_operator(spatial.root)
    fit = _iterate(data, spatial, temporal, operator, ranks, max_iterations, tolerance)
    if fit.match and not _looks_away(data, spatial, operator.trace):
        return fit
    return max(fit, cold_fit(data, ranks, max_iterations, tolerance), key=lambda rival: rival.match)


def _looks_away(data: Contractions, spatial: Modes, seen: float) -> bool:
    """Say whether A sees much less power than it could. Alternation cannot turn through a right angle."""
    if seen >= 0.5 * spatial.values[0]:
        return False
    best = _eigen(data.spatial(None)).values[: len(spatial.values)] @ spatial.values
    return bool(seen < 0.8 * best)


def _iterate(
    data: Contractions,
    spatial: Modes,
    temporal: Modes,
    operator: TemporalOperator,
    ranks: tuple[int, int],
    max_iterations: int,
    tolerance: float,
) -> Fit:
    """Take subspace steps until one adds less than the fraction ``tolerance`` to the match."""
    iterations = 0
    while True:
        known = len(temporal.values)
        columns = _probes(data.pulses, ranks[1] + _PROBES).astype(temporal.basis.dtype)
        columns[:, :known] = temporal.basis
        product = operator.times(columns)
        # The best match in the last basis. What a step adds to that is how far the basis still has to go.
        before = float(np.linalg.norm(temporal.basis.conj().T @ product[:, :known]))
        # R_B is semidefinite, so its Ritz values on R_B V are no lower than on V: the match cannot fall.
        fit = _step_within(data, _orthonormal(product), spatial.root, ranks)
        iterations += 1
        if iterations >= max_iterations or not fit.match or fit.match - before <= tolerance * fit.match:
            return fit._replace(iterations=iterations)
        spatial, temporal = fit.spatial, fit.temporal
        operator = data.temporal_operator(spatial.root)


def _step_within(
    data: Contractions, basis: ComplexArray | None, spatial_root: ComplexArray, ranks: tuple[int, int]
) -> Fit:
    """Find the best B in the span of ``basis`` (anywhere, for None), then the best A for that B."""
    small = data if basis is None else data.restricted(basis)
    temporal = _principal(_eigen(small.temporal(spatial_root)), ranks[1], data.floor)
    if not len(temporal.values):
        return no_fit(data)
    channel = _eigen(small.spatial(temporal.root))
    spatial = _principal(channel, ranks[0], data.floor)
    if not len(spatial.values):
        return no_fit(data)
    if basis is not None:
        temporal = Modes(basis @ temporal.basis.astype(basis.dtype), temporal.values)
    return Fit(spatial, temporal, channel, float(channel.values[: len(spatial.values)] @ spatial.values))


def _as_spatial(data: Contractions, vector: ComplexArray) -> Modes:
    return _principal(_eigen(vector.reshape(data.channels, -1)), data.channels, data.floor)


def _principal(modes: Modes, rank: int, floor: float) -> Modes:
    """Keep up to ``rank`` modes, of those that stand above rounding error."""
    return modes.leading(int(np.count_nonzero(modes.values[:rank] > max(floor * modes.values[0], 1e-100))))


def _eigen(matrix: ComplexArray) -> Modes:
    # LAPACK is called directly: at these sizes the wrappers cost more than the work.
    values, vectors, failed = lapack.zheevd(matrix)
    if failed:
        raise np.linalg.LinAlgError("the eigendecomposition did not converge")
    return Modes(vectors[:, ::-1], values[::-1])


def _orthonormal(columns: ComplexArray) -> ComplexArray:
    single = columns.dtype == np.complex64
    factorise, expand = (lapack.cgeqrf, lapack.cungqr) if single else (lapack.zgeqrf, lapack.zungqr)
    reflectors, scales, _, _ = factorise(columns, overwrite_a=True)
    basis: ComplexArray = expand(reflectors, scales, overwrite_a=True)[0]
    return basis


@lru_cache(maxsize=16)
def _probes(pulses: int, count: int) -> ComplexArray:
    """Return fixed columns that favour no pulse and no Doppler: chirps of unrelated, irrational rates."""
    rates = np.sqrt(np.arange(min(count, pulses)) + np.pi)
    probes: ComplexArray = np.exp(2j * np.pi * np.outer(np.arange(1, pulses + 1) ** 2, rates))
    probes = (probes / math.sqrt(pulses)).astype(np.complex64)
    probes.flags.writeable = False
    return probes
