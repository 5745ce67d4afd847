"""The public LR-Kron against the dense algorithm, on complex unsymmetric factors with p ≠ q."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from kron_reference import algorithm_1, clutter, gaussian, misfit, sample_covariance

from streamstap.kron import contractions
from streamstap.kron.lrkron import lr_kron
from streamstap.model.errors import InputError

P, Q = 3, 14


def scene(count=30, seed=0):
    rng = np.random.default_rng(seed)
    return clutter(rng, count, gaussian(rng, P, 2), gaussian(rng, Q, 5), noise=0.7)


def product(factors):
    return np.kron(factors.spatial, factors.temporal)


@pytest.mark.parametrize("iterations", [1, 2, 40])
@pytest.mark.parametrize("count", [1, 2, 9, 60])
@pytest.mark.parametrize("ranks", [(1, 1), (1, 4), (2, 5), (9, 99)])
def test_snapshots_and_matrix_both_equal_the_dense_algorithm(ranks, count, iterations):
    snapshots, weights = scene(count), np.linspace(1, 3, count)
    covariance = sample_covariance(snapshots, weights)
    expected = algorithm_1(covariance, P, *ranks, iterations)
    options = {"spatial_rank": ranks[0], "temporal_rank": ranks[1], "max_iterations": iterations}
    for factors in lr_kron(snapshots, weights=weights, **options), lr_kron(covariance, channels=P, **options):
        assert np.linalg.norm(product(factors) - expected) < 1e-6 * np.linalg.norm(expected)
        assert factors.objective == pytest.approx(misfit(covariance, factors))


@pytest.mark.parametrize("count", [5, 60])
def test_sums_taken_in_slabs_give_the_same_fit(count, monkeypatch):
    whole = lr_kron(scene(count), temporal_rank=3, max_iterations=1)
    monkeypatch.setattr(contractions, "_CHUNK_ELEMENTS", 100)
    slabs = lr_kron(scene(count), temporal_rank=3, max_iterations=1)
    assert slabs.objective_history == pytest.approx(whole.objective_history)


@pytest.mark.parametrize("seed", range(12))
def test_the_objective_never_rises_and_the_factors_are_covariances(seed):
    rng = np.random.default_rng(seed)
    ranks = {"spatial_rank": 1 + seed % 3, "temporal_rank": 1 + seed}
    cold = lr_kron(gaussian(rng, 1 + seed, P, Q), **ranks)
    for factors in cold, lr_kron(gaussian(rng, 6, P, Q), start=cold, **ranks):
        history = np.array(factors.objective_history)
        assert len(history) == factors.iterations + 1
        assert np.all(np.diff(history) <= 1e-12 * history[0])
        assert np.linalg.norm(factors.spatial) == pytest.approx(1)
        assert np.all(np.diff(factors.temporal_values) <= 0)
        for matrix in factors.spatial, factors.temporal:
            np.testing.assert_array_equal(matrix, matrix.conj().T)
            assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_one_sample_finds_the_channel_vector_and_invents_no_directions():
    rng = np.random.default_rng(1)
    channel = gaussian(rng, P, 1)
    factors = lr_kron(clutter(rng, 1, channel, gaussian(rng, 150, 25)))
    assert abs(np.vdot(factors.spatial_basis, channel)) / np.linalg.norm(channel) > 0.9999
    assert factors.temporal_basis.shape == (150, 1)


def test_a_warm_start_reaches_the_cold_objective_with_less_work(monkeypatch):
    rng, n, q, rank = np.random.default_rng(2), 200, 150, 6
    channel, modes = gaussian(rng, P, 1), gaussian(rng, q, rank)
    start = lr_kron(clutter(rng, n, channel, modes), temporal_rank=rank)
    newer = clutter(rng, n, channel + 0.02 * gaussian(rng, P, 1), modes + 0.02 * gaussian(rng, q, rank))
    work = Counter()

    def charge(name, multiplications):
        original = getattr(contractions.SnapshotContractions, name)

        def counted(self, *args):
            work["spent"] += multiplications(self.pulses)
            return original(self, *args)

        monkeypatch.setattr(contractions.SnapshotContractions, name, counted)

    charge("rearranged_gram", lambda q: n * (P * q) ** 2)
    charge("squared_norm", lambda q: n * n * P * q)
    charge("temporal", lambda q: n * q * (P + q) + q**3)
    charge("temporal_operator", lambda q: n * q * (P + 2 * (rank + 2)))
    charge("restricted", lambda q: n * P * q * (rank + 2))
    charge("spatial", lambda q: n * P * q * rank)
    cold, cold_work = lr_kron(newer, temporal_rank=rank), work.pop("spent")
    warm = lr_kron(newer, temporal_rank=rank, start=start)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.iterations <= cold.iterations
    assert work["spent"] < 0.6 * cold_work


@pytest.mark.parametrize("noise", [0, 0.01, 30])
@pytest.mark.parametrize("left_over", [0, 0.7])
def test_a_warm_start_recovers_from_a_change_at_right_angles(noise, left_over):
    old = np.kron(np.diag([1, 0, 0]), np.diag([3, 2] + [0] * (Q - 2)))
    new = np.kron(np.diag([0, 0, 1]), np.diag([0] * (Q - 2) + [3, 2]))
    covariance = new + left_over * old + noise * np.eye(P * Q)
    warm = lr_kron(covariance, channels=P, temporal_rank=2, start=lr_kron(old, channels=P))
    assert misfit(covariance, warm) == pytest.approx(
        np.linalg.norm(covariance - algorithm_1(covariance, P, 1, 2)) ** 2, abs=1e-9
    )


def test_a_long_cpi_never_forms_the_full_covariance():
    snapshots = gaussian(np.random.default_rng(3), 8, P, 2171)
    tracemalloc.start()
    try:
        lr_kron(snapshots, max_iterations=2)
        assert tracemalloc.get_traced_memory()[1] < 20 * snapshots.nbytes
    finally:
        tracemalloc.stop()


def test_zeros_give_empty_factors_that_still_serve_as_a_start():
    empty = lr_kron(np.zeros((4, P, Q)))
    assert (empty.spatial_basis.shape, empty.temporal_basis.shape, empty.objective) == ((P, 0), (Q, 0), 0)
    assert lr_kron(scene(), start=empty).objective == pytest.approx(lr_kron(scene()).objective)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.full((2, P, Q), np.nan), {}, "NaN"),
        (np.ones((0, P, Q)), {}, "at least one"),
        (np.eye(6), {}, "number of channels"),
        (np.eye(7), {"channels": 3}, "multiple"),
        (np.triu(np.ones((6, 6))), {"channels": 3}, "Hermitian"),
        (-np.eye(6), {"channels": 3}, "semidefinite"),
        (np.eye(6), {"channels": 3, "weights": [1]}, "weights"),
        (scene(2), {"weights": [1, -1]}, "weights"),
        (scene(2), {"channels": 2}, "channels"),
        (scene(2), {"temporal_rank": 2.5}, "temporal_rank"),
        (scene(2), {"tolerance": np.nan}, "tolerance"),
        (scene(2), {"start": lr_kron(np.ones((1, P, 5)))}, "3 channels by 5 pulses"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        lr_kron(data, **options)
