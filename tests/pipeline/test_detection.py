"""What the detector finds, and what it must not, on simulated ground."""

import copy
import pickle

import numpy as np
import pytest
from msgspec import structs
from scene_runs import assert_clean, mover, pairs, run, scene, score

from streamstap import Config, InputError, Processor
from streamstap.evaluation.scoring import match
from streamstap.evaluation.simulator import Simulator

KINDS = ["adaptive", "kron", "spatial", "joint", "whiten"]


def line(channels):
    return tuple(0.131 * np.arange(channels))


@pytest.mark.parametrize(
    ("channels", "pulses", "bins"),
    [(2, 16, 100), (16, 17, 70), (5, 131, 97), (3, 4096, 20), (7, 61, 193), (4, 1009, 33)],
)
def test_any_shape_finds_a_mover_in_the_last_bins(channels, pulses, bins):
    centres = tuple(0.05 * np.arange(channels)) if pulses < 32 else line(channels)
    movers = (mover(bins - 3, 5, 20, pinned=True),)
    shape = scene(phase_centers_m=centres, cpi_pulses=pulses, range_bins=bins, movers=0, scripted=movers)
    reports, matchings = run(shape, cpis=2)
    assert reports[0].searched_bins == ((0, bins),)
    assert_clean(matchings, pd=1)


@pytest.mark.parametrize("ranks", [{}, {"clutter.spatial_rank": 1, "clutter.temporal_rank": 25}])
@pytest.mark.parametrize("kind", KINDS)
def test_no_filter_leaves_ghosts_of_strong_movers_or_static_points(kind, ranks):
    movers = (mover(30.3, 7, 35), mover(100.5, -8, 35), mover(150, 6.5, 10, azimuth_rad=-0.02))
    assert_clean(run(scene("town", movers=0, scripted=movers), {"filter.kind": kind, **ranks})[1], 1, 0.75)


@pytest.mark.parametrize("steering", ["norm", "bank"])
@pytest.mark.parametrize("cfar", ["os", "ca"])
def test_every_detector_holds_in_the_town(cfar, steering):
    town = scene("town", phase_centers_m=line(4))
    assert_clean(run(town, {"detector.cfar": cfar, "detector.steering": steering})[1], 0.9)


def test_a_bank_finds_fainter_movers_than_the_norm():
    faint = scene(phase_centers_m=line(12), range_bins=128, cpi_pulses=128, mover_db=-13)
    norm, bank = (score(run(faint, {"detector.steering": way})[1]).pd for way in ("norm", "bank"))
    assert bank > norm + 0.15


@pytest.mark.slow
def test_a_strong_mover_that_stays_a_minute_is_still_found():
    staying = scene(range_bins=64, movers=0, scripted=(mover(30.4, 2.5, 35, pinned=True),))
    matchings = run(staying, cpis=470)[1]
    assert_clean(matchings, 1, 0.1)
    snrs = [detection.snr_db for detection, _ in pairs(matchings)]
    assert np.mean(snrs[-32:]) > np.mean(snrs[:32]) - 1


@pytest.mark.parametrize("window", ["none", "hamming"])
def test_a_weak_mover_beside_a_strong_one_is_found(window):
    # Without a range window, the strong one's sidelobes would bury it at the same Doppler.
    movers = (mover(60.3, 3, 35), mover(65, 3 if window == "hamming" else 3.5, 8))
    assert_clean(run(scene(range_bins=128, range_window=window, movers=0, scripted=movers))[1], 1)


def test_ordered_cfar_sees_past_a_neighbour_that_masks_cell_averaging():
    movers = (mover(60, 3, 30, pinned=True), mover(66, 3, 0, pinned=True))
    pair = scene(range_bins=128, movers=0, scripted=movers)
    assert [score(run(pair, {"detector.cfar": cfar})[1]).pd for cfar in ("os", "ca")] == [1, 0.5]


def test_a_mover_on_a_region_border_is_found_once():
    movers = (mover(63.5, 3, 30), mover(127.9, -2, 5), mover(191.6, 2, 5))
    assert_clean(run(scene("town", movers=0, scripted=movers))[1], 1)


def test_sharp_changes_in_brightness_raise_no_alarms():
    steps = ((0, 0), (40, 25), (100, -10), (128, 20), (135, 0), (230, 25))
    assert_clean(run(scene("town", brightness_steps=steps, mover_db=15), cpis=6)[1], 0.9)


@pytest.mark.parametrize("name", ["open", "town", "wind"])
def test_automatic_ranks_hold_still(name):
    reports = run(scene(name, range_bins=128, movers=4), cpis=10)[0]
    assert {(report.clutter.spatial_rank, report.clutter.temporal_rank) for report in reports} == {(1, 0)}


def test_a_narrow_leak_gets_a_temporal_notch():
    # A narrow beam and a short CPI put the wind's leak in a few temporal modes.
    narrow = scene("wind", beam_sigma_rad=0.0005, clutter_db=50, wind_mps=0.3, cpi_pulses=32, mover_db=20)
    (reports, notched), (_, plain) = (run(narrow, {"filter.kind": it}, 6) for it in ("kron", "spatial"))
    assert 0 < reports[-1].clutter.temporal_rank < 25
    assert score(notched).false_alarms < score(plain).false_alarms
    assert_clean(notched, 0.7, 0.5)


@pytest.mark.parametrize("kind", ["adaptive", "spatial", "post_doppler"])
@pytest.mark.parametrize("after", [{"phase_error_rad": 1.0}, {"squint_rad": 0.1}, {"clutter_db": 35}])
def test_a_change_of_scene_is_followed_at_once(after, kind):
    processor, matchings = Processor(Config.load(None, {"filter.kind": kind})), []
    simulators = Simulator(scene(range_bins=128), 0), Simulator(scene(range_bins=128, **after), 1)
    for cpi in range(7):
        old, new = (simulator.block(256) for simulator in simulators)
        (report,) = processor.process(old if cpi < 4 else structs.replace(old, samples=new.samples))
        matchings.append(match(report, simulators[cpi >= 4].truth(256 * cpi, 256)))
    assert_clean(matchings[4:])


def test_delays_are_measured_where_the_stated_speed_is_wrong():
    def slow(block):
        return structs.replace(block, radar=structs.replace(block.radar, platform_speed_mps=104))

    bright = scene(clutter_db=35, range_bins=128)
    one_term = {"clutter.max_terms": 1, "clutter.shrinkage": False}  # or the model would absorb the error
    stated, measured = (
        run(bright, {**one_term, "alignment.estimate": it}, change=slow) for it in (False, True)
    )
    assert measured[0][-1].clutter.cancellation_db > stated[0][-1].clutter.cancellation_db + 1
    assert_clean(measured[1])


@pytest.mark.parametrize("squint_deg", [-8.1, 0, 5, 25])
def test_velocity_and_azimuth_are_true_under_squint(squint_deg):
    squinted = scene(squint_rad=np.radians(squint_deg), centroid_given=squint_deg > 9, mover_db=10)
    found = pairs(run(squinted, cpis=2)[1])
    assert len(found) == 16
    for detection, truth in found:
        assert detection.radial_velocity_mps == pytest.approx(truth.radial_velocity_mps, abs=0.5)
        assert detection.azimuth_rad == pytest.approx(truth.azimuth_rad, abs=0.005)
        assert detection.velocity_ambiguity_mps == pytest.approx(13.11, abs=0.01)


def test_the_beam_chooses_among_velocity_aliases():
    movers = tuple(mover(20 + 20 * at, speed) for at, speed in enumerate((9, -10.5, 15)))
    found = pairs(run(scene(range_bins=96, movers=0, scripted=movers), cpis=1)[1])
    assert [detection.radial_velocity_mps for detection, _ in found] == pytest.approx([9, -10.5, 15], abs=0.4)


def test_unequal_baselines_choose_an_alias_that_the_beam_would_not():
    # In the beam's skirt, where an alias of equal baselines would lie nearer its centre.
    movers = (mover(40, 3, 35, azimuth_rad=0.07),)
    array = scene(range_bins=96, phase_centers_m=(0, 0.131, 0.33), movers=0, scripted=movers)
    ((detection, _),) = pairs(run(array, cpis=1)[1])
    assert detection.radial_velocity_mps == pytest.approx(3, abs=0.3)


def test_a_standing_radar_takes_velocity_from_doppler_and_azimuth_from_its_channels():
    movers = (mover(20, 2), mover(50.5, -7, 30))
    standing = scene(platform_speed_mps=0, static_points=10, range_bins=96, movers=0, scripted=movers)
    matchings = run(standing)[1]
    assert_clean(matchings, 1)
    for detection, truth in pairs(matchings):
        assert detection.radial_velocity_mps == pytest.approx(truth.radial_velocity_mps, abs=0.02)
        assert detection.azimuth_rad == pytest.approx(truth.azimuth_rad, abs=0.005)


def test_with_no_geometry_velocity_is_null():
    aligned = scene(phase_centers_m=(0, 0, 0), geometry_given=False, clutter_db=None)
    found = pairs(run(aligned, cpis=1)[1])
    assert len(found) == 8
    assert {(each.radial_velocity_mps, each.azimuth_rad) for each, _ in found} == {(None, None)}


@pytest.mark.parametrize("clutter_db", [None, -5, 5])
def test_strong_movers_are_not_taken_for_ground_where_there_is_little(clutter_db):
    assert_clean(run(scene(clutter_db=clutter_db, mover_db=35))[1])


def test_static_points_are_not_reported_where_there_is_no_ground():
    assert_clean(run(scene(clutter_db=None, static_points=8, phase_error_rad=0.1, range_window="hann"))[1])


def test_removing_the_drift_focuses_a_long_cpi():
    long = scene(cpi_pulses=2000, range_bins=64, movers=0, scripted=(mover(30, 1.5, 0),))
    on, off = (pairs(run(long, {"alignment.remove_drift": it}, cpis=1)[1]) for it in (True, False))
    assert on[0][0].snr_db > max([each.snr_db for each, _ in off], default=0) + 8


def test_threads_give_the_same_reports():
    one, three = (run(scene("town"), {"runtime.threads": n, "clutter.refit_cpis": 2})[0] for n in (1, 3))
    assert one == three


@pytest.mark.parametrize(
    ("settings", "bins", "cause"),
    [({"clutter.spatial_rank": 3}, 64, "clutter.spatial_rank is 3"), ({}, 5, "5 range bins")],
)
def test_a_config_that_cannot_fit_the_stream_is_refused(settings, bins, cause):
    block = Simulator(scene(range_bins=bins, movers=0), 0).block(256)
    with pytest.raises(InputError, match=cause):
        Processor(Config.load(None, settings)).process(block)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_a_processor_goes_on_by_itself(duplicate):
    simulator, processor = Simulator(scene("gusts", range_bins=150, movers=4), 0), Processor()
    processor.process(simulator.block(512))
    other, block = duplicate(processor), simulator.block(512)
    reports = processor.process(block)
    del processor
    assert reports[-1].detections
    assert other.process(block) == reports


@pytest.mark.parametrize("bins", [1, 4])
def test_regions_of_a_few_bins_still_find_the_movers(bins):
    assert_clean(run(scene(range_bins=64, movers=2), {"clutter.region_bins": bins})[1])
