"""Refocusing, the choice of wrap and the grouping of peaks, against plain NumPy and against known movers."""

import numpy as np
import pytest
from cubes import random_complex, row_covariance
from scene_runs import assert_clean, mover, pairs, run, scene

from streamstap import Config, Processor
from streamstap._native.memory import pack
from streamstap.clutter.row_censoring import censor_rows
from streamstap.detect.causes import MOVER
from streamstap.detect.inputs import CANDIDATE
from streamstap.detect.sweep_search import best_sweep
from streamstap.detect.track_patch import TrackPatch, moment_tables
from streamstap.detect.vehicles import EXTENT, Grouping, group
from streamstap.evaluation.simulator import Simulator

WRAP_MPS = 299_792_458.0 / 9.6e9 * 2000 / 2


def flight(*movers, **changes):
    return scene("calm", **{"range_bins": 128, "movers": 0, "scripted": movers} | changes)


@pytest.mark.parametrize(
    ("pulses", "spacing_m", "radial_mps", "along_mps", "power_db"),
    [(256, 0.25, -22, 0, -2), (2048, 1.5, 9, 18, -8)],
)
def test_a_smeared_mover_keeps_the_snr_of_numpys_matched_filter(
    pulses, spacing_m, radial_mps, along_mps, power_db
):
    fast = mover(50, radial_mps, power_db, along_track_mps=along_mps)
    shape = {"cpi_pulses": pulses, "range_spacing_m": spacing_m}
    shape |= {"range_window": "none", "range_band": 1.0}
    echo = Simulator(flight(fast, noise=False, clutter_db=None, **shape), 1).block(pulses).samples
    matched_db = 10 * np.log10(np.sum(np.abs(echo) ** 2))
    unfocused_db = 10 * np.log10(np.max(np.sum(np.abs(np.fft.fft(echo, axis=0)) ** 2, axis=1)) / pulses)
    ((found, _),) = pairs(run(flight(fast, **shape), cpis=1, seed=1)[1])
    assert unfocused_db < matched_db - 7
    assert matched_db - 3 < found.snr_db < matched_db + 1


@pytest.mark.parametrize(("count", "most_sweep"), [(16, 0), (48, 10), (80, 32), (128, 96)])
def test_the_sweep_search_finds_the_highest_of_numpys_dechirped_spectra(count, most_sweep):
    tables, work = moment_tables(count, most_sweep, (2048, 2048), 0.0, True), TrackPatch()
    series, size = random_complex(np.random.default_rng(count), count), len(tables.plan.position)
    work.series[0, : count // 16] = pack(series)
    sweeps, rows = np.arange(-most_sweep, most_sweep + 1, 2)[:, None], np.fft.fftfreq(size) * count
    spectra = np.abs(np.fft.fft(series * np.exp(-1j * np.pi * sweeps * tables.times.ravel() ** 2), size))
    sweep, row = np.unravel_index(
        np.argmax(spectra * (np.abs(rows) < 3.3 + 0.35 * np.abs(sweeps))), spectra.shape
    )
    assert best_sweep(tables, 3.3, work) == (sweeps[sweep, 0], round(4 * rows[row]))


def test_the_range_walk_chooses_the_wrap():
    speeds = -37, -22, 9, 21, 35
    _, matchings = run(flight(*(mover(15 + 22 * at, speed, 8) for at, speed in enumerate(speeds))), cpis=2)
    assert_clean(matchings)
    for found, truth in pairs(matchings):
        assert found.radial_velocity_mps == pytest.approx(truth.radial_velocity_mps, abs=0.5)
        assert (found.velocity_in_doubt, found.alternative_velocity_mps) == (False, None)


def test_a_cpi_too_short_to_show_the_walk_gives_both_velocities():
    _, matchings = run(flight(mover(60, 22, 8), cpi_pulses=32), cpis=3)
    assert_clean(matchings)
    for found, _ in pairs(matchings):
        assert found.velocity_in_doubt
        both = sorted([found.radial_velocity_mps, found.alternative_velocity_mps])
        assert both == pytest.approx([22 - WRAP_MPS, 22], abs=1)


def test_no_velocity_exceeds_the_stated_limit():
    ((found, _),) = pairs(run(flight(mover(60, 22, 8)), {"detector.max_speed_mps": 16}, cpis=1)[1])
    assert found.radial_velocity_mps == pytest.approx(22 - WRAP_MPS, abs=0.5)
    assert found.alternative_velocity_mps == pytest.approx(22, abs=0.5)


def test_two_lorries_that_pass_each_other_are_two_detections_with_their_lengths():
    lorries = (mover(120, speed, 12, length_m=12.0) for speed in (7, -9))
    reports, matchings = run(flight(*lorries, range_spacing_m=0.3, range_bins=256), cpis=2)
    assert_clean(matchings)
    assert all(6 < found.range_extent_m < 14 for report in reports for found in report.detections)


def test_a_radar_whose_echoes_walk_beyond_any_patch_is_still_searched():
    block = Simulator(flight(mover(60, 3, 20)), 0).block(256)
    absurd = type(block.radar)(prf_hz=2000.0, carrier_hz=1e6, range_start_m=9000.0, range_spacing_m=1e-4)
    (report,) = Processor(Config()).process(type(block)(samples=block.samples, radar=absurd))
    assert report.status == "ok"


def test_grouping_is_the_chains_of_peaks_that_move_alike():
    rng = np.random.default_rng(0)
    peaks, extents = np.zeros(60, CANDIDATE), np.empty(60, EXTENT)
    peaks["bin"], peaks["snr"] = np.cumsum(rng.integers(2, 7, 60)), rng.uniform(100, 1000, 60)
    peaks["frequency"], peaks["shift"] = rng.choice([0.1, 0.3], 60), rng.choice([0.0, 0.1], 60)
    peaks["cause"], peaks["alias"], peaks["shift_std"] = MOVER, 0.42, 1e-3
    group(peaks, Grouping(gap=10.0, longest=1e3, resolution=0.006, width=0.004, unfocused=0.0), extents)
    chains = []
    for motion in np.unique(peaks[["frequency", "shift"]]):
        alike = np.flatnonzero(peaks[["frequency", "shift"]] == motion)
        chains += np.split(alike, 1 + np.flatnonzero(np.diff(peaks["bin"][alike]) >= 10))
    heads = {chain[peaks["snr"][chain].argmax()]: np.ptp(peaks["bin"][chain]) for chain in chains}
    assert 10 < len(heads) < 55
    assert {
        at: extents["far"][at] - extents["near"][at] for at in np.flatnonzero(extents["strongest"])
    } == heads


def test_a_narrow_band_of_rows_beside_the_ground_is_censored_and_a_wide_one_is_not():
    other = np.exp(2j * np.arange(3))
    matrices = np.tile(np.eye(3) + 30 * np.ones((3, 3), complex), (256, 1, 1))
    for band in slice(20, 26), slice(100, 180):
        matrices[band] += 20 * np.outer(other, other.conj())
    covariance = row_covariance(matrices, 64.0)
    censor_rows(covariance, np.ones(3, complex), 20)
    assert np.flatnonzero(covariance.counts.ravel() < 1).tolist() == list(range(19, 27))
