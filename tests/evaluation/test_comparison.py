"""The comparison with the baselines: its reference filter, its calibration and its scoring."""

import math

import numpy as np
import pytest

from streamstap.evaluation.reproduce import comparison_detectors as detectors
from streamstap.evaluation.reproduce.comparison_known import KnownFilter
from streamstap.evaluation.reproduce.comparison_scenes import PULSES, Ground
from streamstap.evaluation.reproduce.comparison_scores import Sweep, estimate, half_point


@pytest.fixture(scope="module")
def ground():
    return Ground("open", 11, 12)


@pytest.mark.parametrize("name", ["open", "wind"])
@pytest.mark.parametrize("tapered", [False, True])
def test_the_true_covariance_whitens_the_simulated_ground(name, tapered):
    ground = Ground(name, 3, 0)
    known = KnownFilter(ground, tapered)
    levels = np.mean([known.statistic(cpi).mean(axis=2) for cpi in np.split(ground.cube, 4)], axis=0)
    assert levels.mean() == pytest.approx(1, abs=0.05)
    assert np.abs(np.log(levels)).max() < 0.35  # at every Doppler and velocity


def test_the_taper_costs_the_known_filter_what_theory_says(ground):
    fast = ground.inject(np.full(ground.slots, 6.0), np.full(ground.slots, 0.0), np.random.default_rng(0))
    peaks = [np.concatenate(KnownFilter(ground, each).peaks(fast.cube))[:, 2] for each in (False, True)]
    plain, tapered = (np.sort(each)[-fast.dopplers.size :].mean() for each in peaks)
    # Hann's 1.76 dB and the aperture's 0.17 dB; the two forms lose alike between rows, to 0.2 dB.
    assert 10 * math.log10(plain / tapered) == pytest.approx(1.93, abs=0.4)


@pytest.mark.parametrize("kind", ["adaptive", "post_doppler"])
def test_a_calibrated_rate_holds_on_other_ground_and_only_real_movers_are_hits(ground, kind):
    detect, own = detectors.calibrate_processor(ground, detectors.method_settings(kind, 10), 3e-4)
    aim = 3e-4 * 12 * PULSES * 256
    assert own == pytest.approx(aim, rel=0.16)
    assert detectors.alarms(detect(Ground("open", 12, 12).cube)) == pytest.approx(aim, rel=0.4)
    movers = ground.inject(np.full(ground.slots, 3.0), np.full(ground.slots, 0.0), np.random.default_rng(1))
    assert movers.hits(detect(movers.cube)).mean() > 0.97
    assert movers.hits(detect(ground.cube)).mean() < 0.03


def test_the_half_point_of_a_known_curve_lies_in_its_interval():
    rng = np.random.default_rng(2)
    sweep = Sweep(np.arange(-6.0, 7, 2), (5, 24, 16), rng)
    half = estimate(sweep.half_points(rng.logistic(0.7, 1.5, sweep.values.shape) < sweep.values))
    assert half.low < 0.7 < half.high < half.low + 1.5


def test_a_half_point_outside_the_levels_is_not_invented():
    levels = np.array([0.0, 2.0])
    assert half_point(levels, np.array([0.1, 0.4])) == math.inf
    assert half_point(levels, np.array([0.6, 0.9])) == -math.inf
