"""A covariance update and warm refit, against the paper's Algorithm 1 from cold in dense NumPy.

Both sides fit the same window of snapshots, in single precision, on one thread. Both must come within 1% of
the least objective, and the dense side takes no more iterations than it needs for that.
"""

import time
from collections.abc import Iterator
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from streamstap.kron.covariance import running_covariance
from streamstap.kron.lrkron import lr_kron, refit
from streamstap.model.arrays import ComplexArray

from .rows import Options, Row, WrongResult

CHANNELS, SPATIAL_RANK, TEMPORAL_RANK = 3, 1, 25
CLUTTER_TO_NOISE = 1e3
SLACK = 1.01
MOST_ITERATIONS = 10


def _clutter(count: int, pulses: int) -> ComplexArray:
    """Return (count, channels, pulses) textured snapshots of covariance A ⊗ B + I. B's modes span 20 dB."""
    rng = np.random.default_rng(0)

    def gaussian(*shape: int) -> ComplexArray:
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    powers = np.logspace(0, -2, TEMPORAL_RANK)
    powers *= CLUTTER_TO_NOISE * pulses / powers.sum()
    temporal = np.linalg.qr(gaussian(pulses, TEMPORAL_RANK))[0] * np.sqrt(powers)
    spatial = np.exp(2j * np.pi * rng.random((CHANNELS, SPATIAL_RANK)))
    ground = spatial @ gaussian(count, SPATIAL_RANK, TEMPORAL_RANK) @ temporal.T
    texture = np.sqrt(rng.gamma(4.0, 1 / 4.0, (count, 1, 1)))
    return (texture * ground + gaussian(count, CHANNELS, pulses)).astype(np.complex64)


def _truncated(matrix: ComplexArray, rank: int) -> ComplexArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors[:, -rank:] * values[-rank:]) @ vectors[:, -rank:].conj().T


def _dense_fits(snapshots: ComplexArray) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Form S, start from the SVD of its rearrangement, and yield A and B after each iteration."""
    n, p, q = snapshots.shape
    rows = snapshots.reshape(n, p * q)
    rearranged = (rows.T @ (rows.conj() / n)).reshape(p, q, p, q).transpose(0, 2, 1, 3).reshape(p * p, q * q)
    # Transposed, because LAPACK is much quicker on a tall matrix than on a wide one.
    a = np.linalg.svd(rearranged.T, full_matrices=False)[2][0].reshape(p, p)
    a = a * (abs(a.trace()) / a.trace())
    for _ in range(MOST_ITERATIONS):
        b = _truncated((a.conj().ravel() @ rearranged).reshape(q, q) / np.vdot(a, a).real, TEMPORAL_RANK)
        a = _truncated((rearranged @ b.conj().ravel()).reshape(p, p) / np.vdot(b, b).real, SPATIAL_RANK)
        yield a, b


def _objective(snapshots: ComplexArray, a: ComplexArray, b: ComplexArray) -> float:
    """Return ‖S − A ⊗ B‖²_F in double precision, without forming S."""
    x, a, b = (array.astype(complex) for array in (snapshots, a, b))
    rows = x.reshape(len(x), -1)
    match = np.vdot(x, a @ x @ b.T).real / len(x)
    total = np.linalg.norm(rows @ rows.conj().T / len(x)) ** 2
    return float(total - 2 * match + (np.linalg.norm(a) * np.linalg.norm(b)) ** 2)


def _dense(snapshots: ComplexArray, least: float) -> tuple[float, float]:
    """Return the seconds to come within the slack, not counting the checks, and the objective's ratio."""
    seconds, started_s = 0.0, time.perf_counter()
    for a, b in _dense_fits(snapshots):
        seconds += time.perf_counter() - started_s
        if (ratio := _objective(snapshots, a, b) / least) <= SLACK:
            return seconds, ratio
        started_s = time.perf_counter()
    raise WrongResult(f"the dense fit's objective is still {ratio:.4f} times the least")


def _row(options: Options, pulses: int, repeats: int, target: float) -> Row:
    clutter = options.config({}).clutter
    # What a region gathers from one refit to the next.
    window, new = clutter.window_snapshots, clutter.training_bins * clutter.refit_cpis
    data = _clutter(window + repeats * new, pulses)
    covariance = running_covariance(CHANNELS, pulses, window, "factored")
    covariance.update(data[:window], np.ones(window))
    factors, warm, dense = refit(covariance, SPATIAL_RANK, TEMPORAL_RANK), [], []
    with threadpool_limits(1):
        for stop in range(window + new, len(data) + 1, new):
            held = data[stop - window : stop]
            best = lr_kron(held, spatial_rank=SPATIAL_RANK, temporal_rank=TEMPORAL_RANK)
            least = _objective(held, best.spatial, best.temporal)
            started_s = time.perf_counter()
            covariance.update(data[stop - new : stop], np.ones(new))
            factors = refit(covariance, SPATIAL_RANK, TEMPORAL_RANK, factors)
            seconds = time.perf_counter() - started_s
            warm.append((seconds, _objective(held, factors.spatial, factors.temporal) / least))
            dense.append(_dense(held, least))
    (warm_s, ratios), (dense_s, dense_ratios) = zip(*warm, strict=True), zip(*dense, strict=True)
    against_dense = max(ours / theirs for ours, theirs in zip(ratios, dense_ratios, strict=True))
    if not (worst := max(*ratios, against_dense)) <= SLACK:
        raise WrongResult(f"a warm refit's objective is {worst:.4f} times the least, over {SLACK}")
    return Row(
        work=f"Update and warm refit, q = {pulses}",
        value=median(dense_s) / median(warm_s),
        unit="x faster",
        bound=">=",
        target=target,
        details={
            "warm_ms": 1e3 * median(warm_s),
            "dense_ms": 1e3 * median(dense_s),
            "worst_objective_over_least": max(ratios),
            "worst_objective_over_dense": against_dense,
            "window_snapshots": window,
            "new_snapshots": new,
            "repeats": repeats,
        },
    )


def refit_rows(options: Options) -> Iterator[Row]:
    yield _row(options, 150, 5 * options.repeats, target=30)


def long_refit_rows(options: Options) -> Iterator[Row]:
    yield _row(options, 300 if options.smoke else 2171, options.repeats, target=1800)
