"""The measures of accuracy, and the measured ground that movers are simulated over."""

import numpy as np
import pytest
from locations import measured_file
from msgspec import structs

from streamstap.evaluation import measured
from streamstap.evaluation.accuracy import accuracy, disagreement
from streamstap.evaluation.cases import simulated_cube
from streamstap.evaluation.simulator import Scene, Simulator, TrueMover
from streamstap.model.reports import Detection, Report

MOVER = TrueMover(
    id=0, range_bin=10, range_m=100, doppler_hz=0, radial_velocity_mps=2, azimuth_rad=0.01, snr_db=5
)


def detection(range_bin=10.0, doppler_hz=0.0, snr_db=20.0, **more):
    return Detection(range_bin=range_bin, range_m=101, doppler_hz=doppler_hz, snr_db=snr_db, **more)


def test_a_wrong_alias_counts_in_the_median_and_not_against_the_deviation():
    stated = {"velocity_ambiguity_mps": 13.0, "radial_velocity_std_mps": 0.1, "range_std_m": 0.5}
    result = accuracy([(detection(radial_velocity_mps=mps, **stated), MOVER) for mps in (2.1, 1.7, -11.0)])
    assert result.velocity_mps.median == pytest.approx(0.3)
    assert result.velocity_mps.normalised_rms == pytest.approx(np.sqrt((1 + 9) / 2))
    assert result.wrong_alias_share == pytest.approx(1 / 3)
    assert result.range_m.normalised_rms == pytest.approx(2)
    assert (result.azimuth_rad.stated, result.azimuth_rad.median) == (0, None)


def test_runs_are_compared_whatever_the_order_of_their_detections():
    first = [[detection(10), detection(50)], [detection(10)], []]
    second = [[detection(50.25, snr_db=21), detection(10, doppler_hz=2)], [], []]
    gap = disagreement(first, second)
    assert (gap.unequal_cpis, gap.range_bins, gap.doppler_hz, gap.snr_db) == (1, 0.25, 2, 1)


@pytest.mark.parametrize(("doppler_hz", "rank"), [(150.0, 2), (-150.0, None)])
def test_the_mountaintop_target_is_ranked_by_strength(doppler_hz, rank):
    detections = (detection(20, snr_db=15), detection(146.3, doppler_hz), detection(93, snr_db=28))
    cpi = {"stream": "s", "run": "0", "first_pulse": 0, "pulses": 16, "time_ns": 0, "searched_bins": ()}
    report = Report(status="ok", radar=Scene(prf_hz=625).radar(), detections=detections, **cpi)
    assert measured.mountaintop_rank(report) == rank


def test_a_forward_channel_sees_the_measured_ground_early():
    ground = measured.gotcha_ground([measured_file(name) for name in measured.GOTCHA_FILES])
    bare = structs.replace(measured.GOTCHA_SCENE, movers=0, noise=False, gain_error_db=0, phase_error_rad=0)
    cube = measured.over_measured_ground(ground, bare, 0)
    assert cube.shape == (448, 3, 424)
    assert 10 * np.log10(np.mean(np.abs(cube) ** 2)) == pytest.approx(20, abs=0.3)
    np.testing.assert_array_equal(cube[:-4, 2], cube[4:, 0])  # 0.22 m at 110 m/s and 2 kHz


def test_a_cached_cube_is_the_one_for_its_scene_and_seed(tmp_path):
    scene = Scene(range_bins=8, movers=1, cpi_pulses=16, clutter_db=None)
    for changed, seed in 2 * [(scene, 0), (scene, 1), (structs.replace(scene, mover_db=30), 0)]:
        expected = Simulator(changed, seed).block(32).samples
        np.testing.assert_array_equal(simulated_cube(changed, seed, 2, tmp_path), expected)
    assert len(list(tmp_path.iterdir())) == 3
