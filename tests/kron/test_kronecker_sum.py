"""The Doppler-diagonal fit, kernel by kernel, against plain NumPy and against known covariances."""

import numpy as np
import pytest
from cubes import assert_close, ground_cells, outer, ramps, random_complex, row_covariance, sample_covariance

from streamstap._native.memory import aligned_zeros, pack, unpack
from streamstap.kron import kronecker_sum, separable
from streamstap.kron.jammed_fit import refit_under_jammer
from streamstap.kron.row_covariance import empty_covariance, weighted_covariance
from streamstap.kron.row_modes import write_modes
from streamstap.kron.white_term import fit_white_term, unit_white_term
from streamstap.kron.whitening import empty_whitening, whiten

ROWS, P = 128, 4
H = np.array([1, 0.8 * np.exp(0.4j), 1.1 * np.exp(-0.7j), np.exp(2j)])
H /= np.linalg.norm(H)
JAMMER, TURNS = np.exp(1.3j * np.arange(P)) / 2, ramps(ROWS, P)
LEVELS = 1e3 * np.exp(-0.5 * (np.fft.fftfreq(ROWS) / 0.08) ** 2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cells_of(rng, bins, jammer=0.0, slope=0.0):
    """Ground whose signature may turn with Doppler, a jammer and unit noise; and their true covariance."""
    signatures = H * np.exp(1j * slope * np.outer(np.fft.fftfreq(ROWS), [0, 1, -1, 0.5]))
    sources = np.stack([LEVELS[:, None] ** 0.5 * signatures, jammer**0.5 * TURNS * JAMMER], axis=1)
    cells = random_complex(rng, ROWS, bins, 2) @ sources + random_complex(rng, ROWS, bins, P)
    return cells, outer(sources).sum(axis=1) + np.eye(P)


def fit(covariance, terms=3, factors=None):
    white, factors = unit_white_term(P), factors or kronecker_sum.empty_sum(terms, ROWS, P)
    fit_white_term(covariance, pack(TURNS), 1.0, white)
    residual = kronecker_sum.Residual(np.empty_like(covariance.matrices), np.empty_like(covariance.counts))
    kronecker_sum.start_residual(covariance, white, pack(TURNS), residual)
    _, iterations = kronecker_sum.fit_first_term(residual, (1, 1), factors)
    return (
        white,
        factors,
        kronecker_sum.fit_further_terms(residual, terms, 0.04 * covariance.counts.sum(), factors),
        iterations,
    )


def test_the_row_covariance_is_the_weighted_mean_of_outer_products(rng):
    cells, weights = random_complex(rng, 32, 20, 3), rng.random((2, 20, 16), np.float32)
    out = empty_covariance(32, 3)
    weighted_covariance(pack(cells), weights, (3, 17), out)
    used = weights.transpose(0, 2, 1).reshape(32, 20)[:, 3:17]
    assert_close(
        unpack(out.matrices), np.einsum("fb,fbkm->fkm", used / used.sum(1)[:, None], outer(cells[:, 3:17]))
    )
    assert_close(out.counts.ravel(), used.sum(axis=1))


@pytest.mark.parametrize("jammer", [0.0, 1e3])
def test_the_white_term_is_the_harmonic_mean_over_the_rows(rng, jammer):
    covariance = sample_covariance(cells_of(rng, 64, jammer)[0])
    white = fit(covariance)[0]
    mean = np.mean(np.linalg.inv(unpack(covariance.matrices).astype(complex)) / outer(TURNS), axis=0) * (
        1 - P / 64
    )
    assert_close(white.inverse, mean if jammer else np.diag(mean.diagonal()), 2e-3)
    assert_close(white.matrix @ white.inverse, np.eye(P), 1e-6)
    assert white.values[0] / white.values[-1] == pytest.approx(jammer + 1, rel=0.25)


def test_the_first_term_is_the_papers_alternation_with_a_diagonal_temporal_factor(rng):
    covariance = sample_covariance(cells_of(rng, 16, slope=1.0)[0])
    white, factors, _, _ = fit(covariance)
    matrices = unpack(covariance.matrices).astype(complex)
    left, weights, spatial = (
        matrices - white.matrix * outer(TURNS),
        1 / np.trace(matrices, axis1=1, axis2=2).real,
        np.eye(P),
    )
    for _ in range(20):
        temporal = np.maximum(np.einsum("mk,fkm->f", spatial, left).real, 0)
        spatial = outer(np.linalg.eigh(np.einsum("f,fkm->km", weights * temporal, left))[1][:, -1])
    assert_close(factors.spatial[0], spatial, 1e-3)
    assert_close(factors.temporal[0].ravel(), temporal, 1e-3)


def test_a_warm_start_needs_one_iteration(rng):
    _, factors, _, cold = fit(sample_covariance(cells_of(rng, 64)[0]))
    assert fit(sample_covariance(cells_of(rng, 64)[0]), factors=factors)[3] == 1 < cold


def test_a_second_term_is_the_residuals_first_singular_pair_and_comes_only_where_it_helps(rng):
    assert fit(sample_covariance(cells_of(rng, 64)[0]))[2] == 1
    covariance = sample_covariance(cells_of(rng, 64, slope=1.0)[0])
    white, factors, terms, _ = fit(covariance)
    matrices = unpack(covariance.matrices).astype(complex)
    left = matrices - white.matrix * outer(TURNS) - factors.temporal[0].reshape(-1, 1, 1) * factors.spatial[0]
    rearranged = (
        (left / np.trace(matrices, axis1=1, axis2=2).real[:, None, None] ** 0.5).reshape(ROWS, -1).view(float)
    )
    assert terms >= 2
    assert abs(np.linalg.svd(rearranged)[2][0] @ factors.spatial[1].ravel().view(float)) > 0.999


def test_under_a_jammer_the_fit_is_the_whitened_alternation_and_finds_the_ground(rng):
    covariance = sample_covariance(cells_of(rng, 64, jammer=1e5)[0])
    white, factors, _, _ = fit(covariance, terms=1)
    h = np.ones(P, complex) / 2
    refit_under_jammer(covariance, white, pack(TURNS), h.copy(), factors)
    matrices, precisions = unpack(covariance.matrices).astype(complex), white.inverse * outer(TURNS)
    for _ in range(40):
        x = precisions @ h
        q, pulled = (x @ h.conj()).real, np.einsum("fkm,fm->fk", matrices, x)
        level = np.maximum(np.vecdot(x, pulled).real / q - 1, 0)
        weights = level / (q * (1 + level))
        h = np.linalg.solve(
            np.einsum("f,fkm->km", weights * level, precisions),
            np.einsum("f,fkm,fm->k", weights, precisions, pulled - h),
        )
        h /= np.linalg.norm(h)
    assert abs(np.vdot(factors.modes[:, 0], h)) > 0.999
    assert abs(np.vdot(H, h)) > 0.99


def whitening_of(covariance, terms=3, shrink=True):
    (white, factors, terms, _), whitening = fit(covariance, terms), empty_whitening(ROWS, P)
    write_modes(factors, terms, white, pack(TURNS), whitening)
    modes = unpack(whitening.matrices), unpack(whitening.inverses)
    whiten(covariance, 1.0, shrink, whitening)
    return whitening, modes


def test_the_modes_are_the_models_eigenvectors():
    true = LEVELS[:, None, None] * outer(H) + np.eye(P)
    (weights, modes), strong = whitening_of(row_covariance(true, 1e4))[1], LEVELS > 100
    assert_close(weights @ modes.mT, np.broadcast_to(np.eye(P), modes.shape))
    assert np.abs(modes[strong, 0] @ H.conj() / np.linalg.norm(modes[strong, 0], axis=1)).min() > 0.99999


@pytest.mark.parametrize(("jammer", "slope"), [(0.0, 0.0), (1e4, 0.0), (0.0, 3.0)])
def test_with_endless_cells_the_filter_is_the_inverse_of_each_rows_covariance(rng, jammer, slope):
    true = cells_of(rng, 1, jammer, slope)[1]
    whitening = whitening_of(row_covariance(true, 1e8))[0]
    w, inverse = unpack(whitening.matrices).astype(complex), unpack(whitening.inverses).mT
    assert_close(w @ true @ w.conj().mT, np.broadcast_to(np.eye(P), true.shape), 5e-3)
    assert_close(w @ inverse, np.broadcast_to(np.eye(P), true.shape), 1e-3)


def test_with_few_cells_the_structure_beats_each_rows_own_covariance(rng):
    cells, true = cells_of(rng, 8)
    covariance, mover = sample_covariance(cells), H * np.exp(1.5j * np.arange(P))
    w = unpack(whitening_of(covariance)[0].matrices).astype(complex)

    def loss_db(precisions):
        weights = precisions @ mover
        sinr = (
            np.abs(weights.conj() @ mover) ** 2
            / np.einsum("fk,fkm,fm->f", weights.conj(), true, weights).real
        )
        return -10 * np.log10(np.mean(sinr / (np.linalg.solve(true, mover) @ mover.conj()).real))

    assert loss_db(w.conj().mT @ w) < 0.5 < 1.5 < loss_db(np.linalg.inv(unpack(covariance.matrices)))


def test_levels_are_pooled_where_rows_agree_and_kept_where_they_do_not(rng):
    cells, levels = ground_cells(rng, ROWS, 64, H)
    whitening = whitening_of(sample_covariance(cells))[0]
    found = whitening.levels.reshape(P, ROWS)
    assert whitening.floors == pytest.approx(1, abs=0.08)
    assert np.median(np.abs(found[1:] - 1)) < 0.03  # a row alone would be 0.125 off
    assert np.abs(np.log(found[0] / (levels + 1))).max() < 0.5


@pytest.mark.parametrize(
    ("bins", "channels", "rows", "spatial", "temporal"), [(16, 2, 16, 1, 1), (5, 8, 48, 3, 7)]
)
def test_the_notch_is_the_dense_kronecker_filter(rng, bins, channels, rows, spatial, temporal):
    cube = random_complex(rng, bins, channels, rows)
    u, v = (
        np.linalg.qr(random_complex(rng, channels, channels))[0],
        np.linalg.qr(random_complex(rng, rows, temporal))[0],
    )
    depths = rng.random((channels, temporal)) * (np.arange(channels) < spatial)[:, None]
    spectra = aligned_zeros(rows // 16, bins, channels, 2, 16)
    spectra[:] = pack(cube.transpose(2, 0, 1))
    out = separable.make_notch(v, depths, np.full(depths.shape, 10.0)).apply(spectra, u.conj().T)
    modes = np.kron(u, v).astype(complex)
    dense = np.eye(channels * rows) - modes * depths.ravel() @ modes.conj().T
    assert_close(unpack(out).transpose(1, 2, 0), (cube.reshape(bins, -1) @ dense.T).reshape(cube.shape))
    np.testing.assert_array_equal(unpack(spectra), cube.transpose(2, 0, 1))
