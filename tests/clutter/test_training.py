"""Censoring, the running covariance and the model's summary, against plain NumPy."""

import numpy as np
import pytest
from cubes import assert_close, by_row, ground_cells, outer, random_complex, row_covariance, sample_covariance

from streamstap._native.memory import aligned_zeros, pack, unpack
from streamstap.clutter import running
from streamstap.clutter.beam_censoring import censor_beams
from streamstap.clutter.censoring import censor, empty_censoring
from streamstap.clutter.outliers import echoes
from streamstap.clutter.summary import brightest_static, summarise
from streamstap.kron.whitening import empty_whitening

ROWS, BINS = 64, 80
H, MOVER, ECHO = np.array([1, 1j, -1]), np.array([1, 1, 1]), echoes(1.5, 1.0, False)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def censored(cells, echo=ECHO, robust=True):
    work = empty_censoring(*cells.shape)
    censor(pack(cells), (8, 72), robust, echo, work)
    return work


def plain_censoring(cells):
    """Return the (row, bin) weights, for rows that hold no coherent sidelobes."""
    own, p = slice(8, 72), cells.shape[2]
    limit, weights, reaches = 1 + 3.5 / p**0.5 + 3.6 / p, np.ones(cells.shape[:2]), np.zeros(cells.shape[:2])
    for turn in range(2):
        matrices = np.einsum(
            "fb,fbkm->fkm", weights[:, own] / weights[:, own].sum(1)[:, None], outer(cells[:, own])
        )
        reference = matrices if turn else np.roll(matrices, 4, 0) + np.roll(matrices, -4, 0)
        powers = np.abs(np.linalg.solve(np.linalg.cholesky(reference), cells.mT)) ** 2
        whole, rest = powers.sum(axis=1), powers[:, 1:].sum(axis=1)
        if turn:
            gain = 1 / np.maximum(1 - whole[:, own] * weights[:, own] / weights[:, own].sum(1)[:, None], 0.05)
            whole[:, own] *= gain
            rest[:, own] *= gain
        typical = np.mean(whole[:, own] ** 0.25, axis=1, keepdims=True) ** 4
        for _ in range(2):
            typical = np.minimum(whole[:, own], limit * typical).mean(axis=1, keepdims=True)
        outliers = whole > limit * typical
        reaches = np.maximum(
            outliers * np.maximum(0.4 * np.sqrt(rest * p / typical), 1.2), reaches * (reaches > 4)
        )
        apart = np.abs(np.arange(BINS) - np.arange(BINS)[:, None])
        weights = ~outliers / (1 + 400 * (reaches[:, None] - apart).max(axis=2) ** 2)
    return weights


def test_censoring_takes_out_movers_and_bright_points_as_plain_numpy_does(rng):
    cells = ground_cells(rng, ROWS, BINS, H)[0]
    cells[3, 20] += 6 * MOVER
    cells[30, 50] += 20 * MOVER
    cells[62, 33] += 300 * H
    work = censored(cells)
    weights = by_row(work.weights)
    assert_close(weights, plain_censoring(cells), 5e-3)
    assert weights[[3, 30, 62], [20, 50, 33]].tolist() == [0, 0, 0]
    assert weights.mean() > 0.98
    used = weights[:, 8:72] / weights[:, 8:72].sum(axis=1, keepdims=True)
    assert_close(unpack(work.covariance.matrices), np.einsum("fb,fbkm->fkm", used, outer(cells[:, 8:72])))
    assert by_row(censored(cells, robust=False).weights).all()


def test_a_row_of_sidelobes_counts_for_nothing_and_zeros_do_not_count(rng):
    cells = ground_cells(rng, ROWS, BINS, H)[0]
    cells[2] += 3000 * np.sinc(np.arange(BINS) - 200.5)[:, None] * MOVER
    cells[:, :16] = 0
    counts = censored(cells).covariance.counts.ravel()
    assert counts[2] < 1e-5
    assert np.median(counts) == 56


def test_a_patch_longer_than_any_vehicle_trains(rng):
    cells = random_complex(rng, ROWS, BINS, 3)
    cells[10, 20:40] += 30 * random_complex(rng, 20, 1) * MOVER
    fine, coarse = (
        by_row(censored(cells, echoes(spacing_m, 1.0, False)).weights) for spacing_m in (1.5, 150.0)
    )
    assert fine[10, 20:40].mean() < 0.05 < 0.25 < coarse[10, 20:40].mean()


def test_beam_censoring_finds_a_mover_that_the_whole_distance_misses(rng):
    cells, bank = (
        random_complex(rng, 16, BINS, 16),
        np.exp(2j * np.pi * np.outer(np.arange(48) / 48, np.arange(16))),
    )
    cells[5, 40] += 1.1 * bank[7]
    work = censored(cells, robust=False)
    precisions = np.linalg.inv(unpack(work.covariance.matrices).astype(complex))
    powers = (
        np.abs(bank.conj() @ precisions @ cells.mT) ** 2
        / np.einsum("sk,fkm,sm->fs", bank.conj(), precisions, bank).real[..., None]
    )
    over = powers.max(axis=1) > 7
    near = over | np.pad(over, ((0, 0), (1, 0)))[:, :-1] | np.pad(over, ((0, 0), (0, 1)))[:, 1:]
    censor_beams(pack(cells), (8, 72), bank, ECHO, work)
    np.testing.assert_array_equal(by_row(work.weights), ~near)
    assert over[5, 40]
    assert by_row(censored(cells).weights)[5, 40] == 1


def exact_whitening(matrices):
    """Return the whitening of (row, p, p) matrices by their eigenvectors, strongest first."""
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(matrices))
    whitening = empty_whitening(*matrices.shape[:2])
    whitening.matrices[:] = pack(vectors.conj().mT / values[..., None] ** 0.5)
    whitening.levels[:] = values.T.reshape(whitening.levels.shape)
    return whitening


@pytest.mark.parametrize("phases", [(0, 0, 0), (0, 0.02, 0.04), (0.5, -2.0, 1.0)])
def test_each_channels_gain_in_phase_is_measured_and_the_old_cells_are_kept(rng, phases):
    turn = np.exp(1j * np.array(phases))
    cells, levels = ground_cells(rng, ROWS, 64, H * turn, 1e4)
    true = levels[:, None, None] * outer(H) / 3 + np.eye(3)
    old, new, last, steps = (
        row_covariance(true, 500),
        sample_covariance(cells),
        exact_whitening(true),
        np.ones(3, complex),
    )
    assert running.channel_steps(last, old, new, steps) == any(phases)
    assert np.angle(steps / turn * (turn / steps)[0]) == pytest.approx(0, abs=2e-3)
    assert running.blend(old, new, last, steps, 0.9, 1.0) == pytest.approx(1)
    assert_close(unpack(old.matrices), (450 * true * outer(steps) + 64 * unpack(new.matrices)) / 514)
    assert_close(old.counts, np.full(old.counts.shape, 514))


def test_old_cells_are_worth_what_the_drift_in_level_leaves_of_them():
    before = np.broadcast_to(np.diag([100.0, 1, 1]), (ROWS, 3, 3))
    old, new = row_covariance(before, 500), row_covariance(before * [1, 4, 1], 64)
    kept = running.blend(old, new, exact_whitening(before * [1, 1.0001, 1]), np.ones(3, complex), 1.0, 1.0)
    worth = 1 / (1 / 500 + 4 + 1 / 4 - 2 - 2 * (1 / 64 + 1 / 500))
    assert (kept * 500, old.counts[0, 0]) == pytest.approx((worth, 64 + worth), rel=1e-3)


def test_the_summary_describes_the_strong_rows(rng):
    cells, levels = ground_cells(rng, ROWS, 8, H)
    levels = np.roll(levels, 5)
    true = levels[:, None, None] * (outer(H) / 3 + 0.01 * np.diag([1, 0, 0])) + np.eye(3)
    whitening, ground = exact_whitening(true), aligned_zeros(ROWS // 16, 16)
    found = summarise(
        row_covariance(true, 64), whitening, levels.astype(np.float32).reshape(-1, 16), 1.5, 1, ground
    )
    values, peak = np.linalg.eigvalsh(true), np.convolve(np.roll(levels, 20), np.ones(5) / 5).max()
    strong, left = levels > peak / 2, 2 / (1 / values).sum(axis=1)
    resultant = levels @ np.exp(2j * np.pi * np.arange(ROWS) / ROWS) / levels.sum()
    expected = (
        peak,
        resultant,
        values[strong].mean(),
        left[strong].mean(),
        values[strong, 1].mean() - 1,
        values.mean() / left.mean(),
    )
    assert tuple(found) == pytest.approx(expected, rel=1e-3)

    cells[5, 2], cells[6, 3] = 100 * H, 1000 * MOVER
    assert brightest_static(pack(cells), H.astype(complex), ground, peak) == pytest.approx(3e4)
