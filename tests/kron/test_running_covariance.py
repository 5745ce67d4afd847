"""Running covariances in both forms, and the streaming refit on them."""

import numpy as np
import pytest
from kron_reference import algorithm_1, clutter, gaussian, misfit, sample_covariance

from streamstap.kron.covariance import DenseCovariance, FactoredCovariance, running_covariance
from streamstap.kron.lrkron import lr_kron, objective, refit
from streamstap.model.errors import InputError

P, Q, WINDOW = 3, 20, 32


@pytest.fixture(params=["dense", "factored"])
def covariance(request):
    return running_covariance(P, Q, WINDOW, request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def snapshots(rng):
    return clutter(rng, 24, gaussian(rng, P, 2) * [1, 0.3], gaussian(rng, Q, 4)).astype(np.complex64)


def add(covariance, snapshots, decay=1.0):
    return covariance.update(snapshots.astype(np.complex64), np.ones(len(snapshots)), decay)


@pytest.mark.parametrize("scale", [1e-22, 1e-12, 1, 1e12, 1e22])
@pytest.mark.parametrize("ranks", [(1, 2), (2, 4), (5, 50)])
def test_both_forms_fit_the_decayed_weighted_mean_at_any_scale(covariance, snapshots, ranks, scale):
    weights = np.linspace(1, 2, 24)
    covariance.update(scale * snapshots[:10], weights[:10] / scale**2)
    covariance.update(scale * snapshots[10:], weights[10:] / scale**2, decay=0.25)
    weights[:10] *= 0.25
    matrix = sample_covariance(snapshots, weights)
    factors = refit(covariance, *ranks, max_iterations=30, tolerance=-1)
    expected = algorithm_1(matrix, P, *ranks, iterations=15)
    found = np.kron(factors.spatial, factors.temporal) / scale**2
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)
    assert objective(covariance, factors) / scale**4 == pytest.approx(
        np.linalg.norm(matrix - expected) ** 2, rel=1e-3
    )
    assert factors.temporal_basis.dtype == factors.spatial_basis.dtype == np.complex64
    assert factors.objective is None


@pytest.mark.parametrize("cuts", [[], [3, 9, 10], [7, 14, 21]])
def test_the_window_holds_the_newest_snapshots_in_fixed_memory(snapshots, cuts):
    ring = FactoredCovariance(P, Q, 8)
    size = ring.nbytes
    for part in np.split(snapshots, cuts):
        add(ring, part)
    probe = lr_kron(snapshots)
    assert objective(ring, probe) == pytest.approx(misfit(sample_covariance(snapshots[-8:]), probe), rel=1e-4)
    assert ring.nbytes == size


def test_unusable_snapshots_are_left_out_and_counted(covariance, snapshots):
    snapshots[0, 1, 2], snapshots[1, 0, 0] = np.nan, np.inf
    assert covariance.update(snapshots, np.r_[1, 1, 0, np.nan, np.ones(20)]) == 20
    assert add(covariance, snapshots[:0]) == 0
    factors = refit(covariance, 1, 4)
    assert misfit(sample_covariance(snapshots[4:]), factors) < 1.01 * lr_kron(snapshots[4:]).objective


def test_empty_cleared_and_zero_data_give_no_directions(covariance, snapshots):
    fits = [refit(covariance, 1, 4)]
    add(covariance, snapshots)
    start = refit(covariance, 1, 4)
    covariance.clear()
    fits.append(refit(covariance, 1, 4, start))
    add(covariance, 0 * snapshots)
    for factors in [*fits, refit(covariance, 1, 4, start)]:
        assert (factors.spatial_basis.shape, factors.temporal_basis.shape) == ((P, 0), (Q, 0))
        np.testing.assert_array_equal(factors.channel_basis, np.eye(P))


def test_one_sample_gives_one_direction(covariance, rng):
    add(covariance, clutter(rng, 1, gaussian(rng, P, 1), gaussian(rng, Q, 4), noise=0))
    factors = refit(covariance, 2, 6)
    assert (len(factors.spatial_values), len(factors.temporal_values)) == (1, 1)


def test_the_channel_modes_are_those_of_the_spatial_contraction(covariance, snapshots):
    add(covariance, snapshots)
    fit = refit(covariance, 1, 4)
    blocks = sample_covariance(snapshots).reshape(P, Q, P, Q)
    r_a = np.einsum("isjt,st->ij", blocks, fit.temporal.conj()) / np.linalg.norm(fit.temporal) ** 2
    found = (fit.channel_basis * fit.channel_values) @ fit.channel_basis.conj().T
    np.testing.assert_allclose(found, r_a, atol=1e-5)
    np.testing.assert_array_equal(fit.channel_basis[:, :1], fit.spatial_basis)


def test_refits_never_raise_the_objective(covariance, rng):
    noise = gaussian(rng, 12, P, Q)
    add(covariance, noise)
    factors, history = lr_kron(gaussian(rng, 5, P, Q), spatial_rank=2, temporal_rank=3), []
    for _ in range(10):
        history.append(misfit(sample_covariance(noise), factors))
        factors = refit(covariance, 2, 3, factors, max_iterations=1)
    assert np.all(np.diff(history) < 1e-6 * history[0])
    assert history[-1] < history[1]


def test_one_iteration_follows_a_slow_drift(covariance, rng):
    channel, modes, factors = gaussian(rng, P, 1), gaussian(rng, Q, 4), None
    for _ in range(8):
        channel, modes = channel + 0.02 * gaussian(rng, P, 1), modes + 0.02 * gaussian(rng, Q, 4)
        newest = clutter(rng, WINDOW, channel, modes)
        add(covariance, newest, decay=0)
        factors = refit(covariance, 1, 4, factors, max_iterations=1)
        assert misfit(sample_covariance(newest), factors) < 1.01 * lr_kron(newest, temporal_rank=4).objective


@pytest.mark.parametrize(("before", "after"), [((1, 1), (2, 4)), ((3, 9), (1, 4))])
def test_a_start_of_other_ranks_is_grown_or_cut(covariance, snapshots, before, after):
    add(covariance, snapshots)
    factors = refit(covariance, *after, refit(covariance, *before), max_iterations=9, tolerance=1e-4)
    best = lr_kron(snapshots, spatial_rank=after[0], temporal_rank=after[1])
    assert misfit(sample_covariance(snapshots), factors) < 1.01 * best.objective


@pytest.mark.parametrize("decay", [0, 0.1])
@pytest.mark.parametrize(("channel", "pulse"), [(0, 10), (2, 0), (2, 10)])
def test_a_refit_recovers_from_a_change_at_right_angles(covariance, rng, channel, pulse, decay):
    add(covariance, clutter(rng, 16, np.eye(P, 1), np.eye(Q, 2), noise=0))
    start = refit(covariance, 1, 2)
    add(covariance, clutter(rng, 16, np.eye(P, 1, -channel), np.eye(Q, 2, -pulse), noise=0), decay)
    factors = refit(covariance, 1, 2, start)
    assert abs(factors.spatial_basis[channel, 0]) > 0.999
    assert np.linalg.norm(factors.temporal_basis[pulse : pulse + 2]) ** 2 > 1.99


def test_the_form_is_chosen_by_size_and_a_huge_dense_one_is_refused():
    assert isinstance(running_covariance(3, 16, 128), DenseCovariance)
    assert isinstance(running_covariance(3, 256, 128), FactoredCovariance)
    with pytest.raises(InputError, match="factored"):
        running_covariance(3, 2171, 128, "dense")
