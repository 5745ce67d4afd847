"""Damage, hits and missing pulses, told from each pulse's energy."""

import numpy as np
import pytest
from cubes import random_complex

from streamstap.ingest import damage


@pytest.mark.parametrize(
    ("where", "factor", "reason", "suspects"),
    [
        (np.s_[:], 1, None, []),
        (np.s_[:], 1e-6, None, []),
        (np.s_[:], 1e6, None, []),
        (np.s_[5], 4, None, [5]),
        (np.s_[5, 1, 3], 1e3, None, [5]),
        (np.s_[10:14], 0, None, [10, 11, 12, 13]),
        (np.s_[7, 2], 0, None, [7]),
        (np.s_[40:], 10, None, []),
        (np.s_[5, 1, 3], np.nan, "non_finite_samples", None),
        (np.s_[5, 1, 3], 1e6, "huge_samples", None),
        (np.s_[:], 1e17, "huge_samples", None),
        (np.s_[:], 0, "zero_samples", None),
        (np.s_[10:30], 0, "zero_samples", None),
        (np.s_[:, 2], 0, "dead_channel", None),
    ],
)
def test_damage_is_named_from_the_energy_of_each_pulse(where, factor, reason, suspects):
    cube = random_complex(np.random.default_rng(0), 64, 3, 48).astype(np.complex128)
    cube[where] *= factor
    energy, suspect = np.ascontiguousarray(np.sum(np.abs(cube) ** 2, axis=2).T, np.float32), np.ones(64, bool)
    verdict, count, power = damage.assess(energy, 48, suspect)
    assert damage.REASONS[verdict] == reason
    if reason is None:
        assert (np.flatnonzero(suspect).tolist(), count) == (suspects, len(suspects))
        assert power == pytest.approx(np.mean(np.abs(cube) ** 2), rel=1e-5)


def test_a_pulse_that_fades_over_a_few_bins_is_no_damage():
    energy = np.ones((2, 16), np.float32)
    energy[0, 3] = 0
    assert damage.assess(energy, 2, np.zeros(16, bool))[:2] == (damage.VALID, 0)
