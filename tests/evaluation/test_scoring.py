"""Matching detections to the truth."""

import pytest

from streamstap.evaluation.scoring import Score, match
from streamstap.evaluation.simulator import Scene, TrueMover
from streamstap.model.reports import Detection, Report


def score(places, *movers):
    """Score (range bin, Hz) detections in a CPI whose Doppler bins are 10 Hz wide."""
    detections = tuple(Detection(range_bin=b, range_m=0, doppler_hz=hz, snr_db=20) for b, hz in places)
    cpi = {"stream": "s", "run": "0", "first_pulse": 0, "pulses": 200, "time_ns": 0, "searched_bins": ()}
    result = match(Report(status="ok", radar=Scene().radar(), detections=detections, **cpi), movers).score
    return result.found, result.movers, result.false_alarms


def mover(range_bin, doppler_hz, **more):
    unused = {"id": 0, "range_m": 0, "radial_velocity_mps": 0, "azimuth_rad": 0, "snr_db": 0}
    return TrueMover(range_bin=range_bin, doppler_hz=doppler_hz, **unused, **more)


@pytest.mark.parametrize(
    ("place", "smear", "found"),
    [
        ((11.9, 971), {}, 1),
        ((12.1, 990), {}, 0),
        ((10, 969), {}, 0),
        ((10, -995), {}, 1),
        ((12.9, 961), {"smear_bins": 2, "smear_hz": 20}, 1),
        ((13.1, 990), {"smear_bins": 2}, 0),
    ],
)
def test_the_gate_is_two_bins_plus_half_the_smear_and_wraps(place, smear, found):
    assert score([place], mover(10, 990, **smear)) == (found, 1, 1 - found)


def test_matching_is_one_to_one():
    assert score([(10, 0), (11, 0)], mover(10, 0)) == (1, 1, 1)
    assert score([(10, 0)], mover(10, 0), mover(11, 0)) == (1, 2, 0)


def test_the_closest_pair_gives_way_so_that_both_movers_are_found():
    assert score([(10, 0), (8.1, 0)], mover(10, 0), mover(11.9, 0)) == (2, 2, 0)


def test_a_mover_in_part_of_the_cpi_counts_neither_way():
    assert score([(10, 0)], mover(10, 0, presence=0.5), mover(50, 0, presence=0.5)) == (0, 0, 0)


def test_empty_cpis_score_and_scores_add():
    assert (score([]), score([(1, 0)]), score([], mover(1, 0))) == ((0, 0, 0), (0, 0, 1), (0, 1, 0))
    total = Score(cpis=1, movers=3, found=3) + Score(cpis=1, movers=1, false_alarms=1)
    assert (total.pd, total.false_alarms_per_cpi, Score().pd) == (0.75, 0.5, None)
