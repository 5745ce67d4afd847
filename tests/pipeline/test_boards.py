"""Simulated FMCW boards through the whole chain, standing and on a car."""

import math
import re
from typing import get_args

import numpy as np
import pytest
from board_scenes import SMALL, assert_seen, frame, furniture, search
from msgspec import structs

from streamstap import Config, Processor, PulseBlock, Radar
from streamstap.dsp.compression import compress
from streamstap.evaluation.boards.board import Board
from streamstap.evaluation.boards.drive import drive, is_clear, judge
from streamstap.ingest.cpi import describe
from streamstap.model import shards
from streamstap.model.config import FilterKind

SPAN_MPS = SMALL.radar.wavelength_m * SMALL.prf_hz / 2


def on_car(degrees, **keys):
    return structs.replace(SMALL, speed_mps=10.0, mounting_angle_deg=degrees, pulses=128, **keys)


@pytest.mark.parametrize("weaker_db", [0, 8])
@pytest.mark.parametrize("seed", range(3))
def test_two_people_at_one_range_and_speed_are_two_detections(seed, weaker_db):
    people = (6.0, -20, 1.2, 35), (6.0, 25, 1.2, 35 - weaker_db)
    report = search(frame(SMALL, *people, *furniture(seed), seed=seed))
    assert_seen(report, *people)
    assert (report.status, report.warnings) == ("ok", ())


@pytest.mark.parametrize("seed", range(6))
def test_a_strong_mover_before_an_uncalibrated_array_is_one_detection(seed):
    board, mover = structs.replace(SMALL, gain_error_db=1.5, phase_error_deg=10.0), (5.0, 10, -1.5, 60)
    assert_seen(search(frame(board, mover, seed=seed)), mover, degrees=5)


@pytest.mark.parametrize("snr_db", [70, 85])
def test_a_very_strong_mover_does_not_train_the_filter_through_its_sidelobes(snr_db):
    report = search(frame(SMALL, mover := (5.0, 10, 1.4, snr_db), *furniture(0)))
    assert_seen(report, mover, mps=0.03)
    assert report.detections[0].snr_db > 55


@pytest.mark.parametrize("board", [SMALL, on_car(0)], ids=["standing", "moving"])
def test_range_sidelobes_without_a_window_neither_hide_a_mover_nor_pass_for_one(board):
    block = frame(board, mover := (5.1, 10, 2.4, 50), *furniture(0, 20, 40))
    assert_seen(search(block, **{"compression.window": "none"}), mover)


def test_a_weak_person_two_bins_behind_a_strong_one_is_a_peak_in_its_own_beam():
    people = (8.0, 25, 1.4, 45), (8.4, -20, 1.4, 33)
    assert_seen(search(frame(SMALL, *people)), *people)


def test_azimuth_is_positive_towards_the_rising_centres():
    falling = tuple(-each for each in SMALL.radar.phase_centers_m)
    assert_seen(search(frame(SMALL, (6.0, 30, 1.0, 30), phase_centers_m=falling)), (6.0, -30, 1.0, 30))


@pytest.mark.parametrize(("transmitters", "spans"), [(2, 0.45), (2, 0.7), (2, -0.9), (3, 0.8), (3, -1.2)])
def test_the_transmitters_turns_give_the_azimuth_and_the_doppler_alias(transmitters, spans):
    board, mover = structs.replace(SMALL, transmitters=transmitters), (8.0, -15, spans * SPAN_MPS, 35)
    report = search(frame(board, mover, *furniture(1)))
    assert_seen(report, mover, degrees=1.5)
    assert report.detections[0].velocity_ambiguity_mps == pytest.approx(transmitters * SPAN_MPS)


def test_an_echo_from_the_end_of_the_array_has_no_azimuth():
    (found,) = search(frame(structs.replace(SMALL, phase_error_deg=0.0), (6.0, 87, 1.0, 25))).detections
    assert found.azimuth_rad is None
    assert found.radial_velocity_mps == pytest.approx(1.0, abs=0.05)


def test_real_samples_give_half_the_bins_and_no_mirror_image():
    board, mover = structs.replace(SMALL, samples=128, real_valued=True), (4.0, 20, 1.5, 35)
    block = frame(board, mover, *furniture(2))
    report = search(structs.replace(block, samples=block.samples + 2048))
    assert_seen(report, mover)
    assert (report.searched_bins, report.warnings) == (((0, 64),), ())


@pytest.mark.parametrize("pulses", [50, 63, 100])
def test_bright_furniture_is_not_reported_where_the_doppler_transform_is_padded(pulses):
    assert search(frame(structs.replace(SMALL, pulses=pulses), *furniture(3, snr_db=70))).detections == ()


@pytest.mark.parametrize("board", [SMALL, on_car(0)], ids=["standing", "moving"])
def test_noise_gives_about_the_false_alarms_asked_for(board):
    processor, frames, pfa = Processor(Config.load(None, {"detector.pfa": 3e-4})), 40, 3e-4
    reports = [processor.process(frame(board, number=number))[0] for number in range(frames)]
    count = sum(len(each.detections) for each in reports)
    assert 0.4 < count / (pfa * frames * board.pulses * board.samples) < 1.5


@pytest.mark.parametrize("degrees", [0, 90, 40, 180, -90])
def test_a_moving_board_cancels_the_static_scene_at_any_mounting_angle(degrees):
    movers = (6.0, -25, 2.0, 35), (10.0, 30, -4.5, 30)
    report = search(frame(on_car(degrees), *movers, *furniture(4, 60)))
    assert_seen(report, *movers, mps=0.4)
    assert report.warnings == ()
    assert 0.1 < report.sensitivity.min_velocity_mps < 2


@pytest.mark.parametrize("degrees", [0, 90])
def test_the_doppler_sidelobes_of_bright_parked_cars_are_no_movers(degrees):
    board = structs.replace(on_car(degrees), pulses=64)
    assert sum(len(search(frame(board, *furniture(seed, 40, 72))).detections) for seed in range(4)) <= 4


def test_a_very_bright_scene_does_not_blind_a_moving_board_of_many_channels():
    board = structs.replace(SMALL, transmitters=4, receivers=8, speed_mps=10.0, mounting_angle_deg=0.0)
    report = search(frame(board, (6.0, -25, 2.0, 45), *furniture(1, 30, 85)))
    assert report.sensitivity.loss_db < 6
    assert any(abs(each.range_m - 6) < 0.2 for each in report.detections)


def test_a_sideways_board_needs_no_mounting_angle():
    movers = (6.0, -25, 2.0, 35), (10.0, 30, -4.5, 30)
    assert_seen(search(frame(on_car(90), *movers, *furniture(4), mounting_angle_deg=None)), *movers, mps=0.4)


def test_a_board_follows_the_speed_in_each_block_as_the_car_stops_and_starts():
    processor, mover = Processor(), (6.0, -25, 2.0, 35)
    for number, speed_mps in enumerate([10.0, 9.0, 3.0, 0.2, 0.0, 0.0, 1.0, 6.0]):
        block = frame(structs.replace(on_car(0), speed_mps=speed_mps), mover, *furniture(number), seed=1)
        (report,) = processor.process(
            structs.replace(block, first_pulse=128 * number, time_ns=number * 10**8)
        )
        assert_seen(report, mover, mps=0.3)
        assert report.warnings == ()


def test_the_scene_corrects_a_speed_and_a_mounting_angle_that_are_a_little_off():
    mover = 6.0, -25, 2.0, 35
    block = frame(on_car(0), mover, *furniture(5, 60), platform_speed_mps=10.8, mounting_angle_deg=4.0)
    report = search(block)
    assert_seen(report, mover, mps=0.3)
    assert report.warnings == ()


@pytest.mark.parametrize(
    ("degrees", "stated"),
    [
        (0, {"mounting_angle_deg": None}),
        (0, {"platform_speed_mps": 0.0}),
        (90, {"platform_speed_mps": 36.0}),
        (90, {"mounting_angle_deg": -90.0}),
    ],
    ids=str,
)
def test_a_wrong_speed_or_mounting_angle_is_warned_of_with_the_right_values(degrees, stated):
    (warning,) = search(frame(on_car(degrees), *furniture(6, 60), **stated)).warnings
    speed_mps, angle_deg = map(float, re.findall(r"= (-?[\d.]*\d)", warning.message))
    assert warning.code == "geometry_mismatch"
    assert (speed_mps, angle_deg) == (pytest.approx(10, abs=0.3), pytest.approx(degrees, abs=3))


@pytest.mark.parametrize(
    ("board", "missing", "named"),
    [
        (SMALL, ["platform_speed_mps"], "radar.platform_speed_mps = 0"),
        (on_car(0), ["platform_speed_mps", "mounting_angle_deg"], "radar.mounting_angle_deg = "),
        (on_car(90), ["phase_centers_m"], "radar.phase_centers_m"),
        (on_car(90), ["phase_centers_m", "platform_speed_mps"], "radar.phase_centers_m"),
    ],
)
def test_a_board_without_its_speed_or_its_phase_centres_is_told_what_to_give(board, missing, named):
    warning = search(frame(board, *furniture(6, 60), **dict.fromkeys(missing))).warnings[0]
    assert warning.code == "geometry_missing"
    assert named in warning.message


def test_a_moving_board_with_shuffled_channels_is_told_that_its_echoes_fit_no_direction():
    block = frame(on_car(0), *furniture(6, 60))
    warning = search(structs.replace(block, samples=block.samples[:, [2, 0, 3, 1, 7, 4, 6, 5]])).warnings[0]
    assert warning.code == "geometry_mismatch"
    assert "order of the channels" in warning.message


def test_a_board_that_has_stopped_is_told_so():
    warning = search(frame(SMALL, *furniture(6), platform_speed_mps=10.0)).warnings[0]
    assert "radar.platform_speed_mps = 0" in warning.message


@pytest.mark.parametrize("degrees", [0, 90])
def test_pedestrians_and_cyclists_are_found_from_a_car_among_parked_cars(degrees):
    board, outcomes = Board(speed_mps=10.0, mounting_angle_deg=degrees), []
    for seed in 0, 4:
        processor = Processor()
        for block, truths in drive(board, seed, 4):
            (report,) = processor.process(block)
            assert (report.status, report.warnings) == ("ok", ())
            outcomes.append(judge(board, report, truths))
    found = sum(is_clear(truth) for each in outcomes for truth, _ in each.found)
    missed = sum(is_clear(truth) for each in outcomes for truth in each.missed)
    assert found >= max(0.9 * (found + missed), 20)
    assert sum(len(each.false) for each in outcomes) <= 2 * len(outcomes)


@pytest.mark.parametrize("kind", [*get_args(FilterKind), "post_doppler"])
def test_every_filter_finds_a_standing_boards_mover(kind):
    report = search(frame(SMALL, (6.0, 20, 3.0, 40), *furniture(7, 3)), **{"filter.kind": kind})
    strongest = report.detections[0]
    assert (strongest.range_m, strongest.radial_velocity_mps) == pytest.approx((6.0, 3.0), abs=0.2)
    assert math.degrees(strongest.azimuth_rad) == pytest.approx(20, abs=3)


def test_threads_and_shards_give_a_moving_board_the_same_detections():
    board = on_car(0, samples=512, range_spacing_m=0.05)
    block = frame(board, (6.0, -25, 2.0, 35), (13.0, 30, -4.5, 30), (20.0, 5, -1.5, 30), *furniture(8, 60))
    (bins,) = compress(describe(block, 0, block.pulses, sent_ns=None, pieces=(block.samples,)), "hamming")
    block = PulseBlock(samples=bins, radar=block.radar)
    whole = search(block).detections
    parts = [search(shards.cut(block, each)) for each in shards.plan_shards(Config(), 512, 2)]
    assert len(whole) >= 3
    assert search(block, **{"runtime.threads": 2}).detections == whole
    assert {each for part in parts for each in part.detections} == set(whole)


def test_transmitters_may_take_turns_on_an_along_track_array():
    rng, pulses, bins = np.random.default_rng(9), 128, 96
    centres_m = np.array([0.0, 0.131, 0.262, 0.393])
    radar = Radar(
        prf_hz=2000.0,
        carrier_hz=9.6e9,
        range_start_m=2e5,
        range_spacing_m=1.5,
        platform_speed_mps=110.0,
        phase_centers_m=tuple(centres_m),
        transmitters=2,
    )
    times_s = (np.arange(pulses)[:, None] + [0, 0, 0.5, 0.5]) / radar.prf_hz

    def echo(sine, speed_mps):
        closer_m = np.multiply.outer(110 * times_s + centres_m, sine) - speed_mps * times_s[..., None]
        return np.exp(4j * np.pi * closer_m / radar.wavelength_m)

    ground = echo(rng.normal(0, 0.025, 400), 0.0) @ (rng.normal(size=(400, bins, 2)) @ [1, 1j])
    cube = 0.5 * ground + rng.normal(size=(pulses, 4, bins, 2)) @ [1, 1j]
    cube[:, :, 40] += 2 * echo(np.zeros(1), 3.0)[..., 0]
    report = search(PulseBlock(samples=cube, radar=radar), **{"cpi.pulses": pulses})
    assert [(round(it.range_bin), round(it.radial_velocity_mps)) for it in report.detections] == [(40, 3)]
    assert report.clutter.cancellation_db > 15
    assert report.warnings == ()
