"""The baselines against their textbook formulas, and through the chain."""

import numpy as np
import pytest
from scene_runs import run, scene, score

from streamstap import InputError
from streamstap.clutter.baselines import adaptive


def gaussian(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("count", [5, 60])
def test_dense_methods_equal_their_formulas(count):
    random = np.random.default_rng(count)
    training, cube = gaussian(random, count, 3, 8), gaussian(random, 4, 3, 8)
    rows, tested = training.reshape(count, -1), cube.reshape(4, -1)
    covariance = rows.T @ rows.conj() / count
    top = np.linalg.eigh(covariance)[1][:, -4:]
    projected = adaptive.low_rank_stap(training, 1.0, 4)(cube)
    np.testing.assert_allclose(
        projected.reshape(4, -1).T, tested.T - top @ top.conj().T @ tested.T, atol=1e-4
    )
    inverted = adaptive.loaded_smi(training, 0.5, np.ones(8))(cube)
    expected = 0.5 * np.linalg.solve(covariance + 0.5 * np.eye(24), tested.T)
    np.testing.assert_allclose(inverted.reshape(4, -1).T, expected, atol=1e-4)
    expected = 0.5 * np.linalg.solve(covariance[2::8, 2::8] + 0.5 * np.eye(3), cube[..., 2].T)
    root = adaptive.post_doppler_stap(training, 0.5)[2]
    np.testing.assert_allclose(root.conj().T @ root @ cube[..., 2].T, expected, atol=1e-4)


@pytest.mark.parametrize("kind", ["lr_stap", "smi", "post_doppler", "dpca", "ati"])
def test_each_baseline_finds_movers_in_open_ground_once_trained(kind):
    short = scene(cpi_pulses=32, range_bins=128, mover_db=15, movers=4)
    total = score(run(short, {"filter.kind": kind}, cpis=16)[1][8:])
    assert total.pd >= 0.9
    assert total.false_alarms_per_cpi <= 0.5


@pytest.mark.parametrize("kind", ["lr_stap", "smi"])
def test_a_dense_method_refuses_a_long_cpi(kind):
    with pytest.raises(InputError, match="3072 × 3072 covariance"):
        run(scene(cpi_pulses=1024, range_bins=16, movers=0), {"filter.kind": kind}, cpis=1)
