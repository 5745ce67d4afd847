"""A board's kernels against plain NumPy, and what is learned from its static scene against the truth."""

import numpy as np
import pytest
from board_scenes import SMALL, frame, furniture
from msgspec import structs

from streamstap import Config
from streamstap._native.memory import pack, unpack
from streamstap.detect.cell_covariance import Cell, write_covariance
from streamstap.detect.directions import DirectionFit
from streamstap.dsp.leakage import remove_leakage, without_offset
from streamstap.pipeline.processor import StagedProcessor

FORWARDS = structs.replace(SMALL, speed_mps=10.0, mounting_angle_deg=0.0, pulses=128, phase_error_deg=10.0)
TRAVEL = 2 * 10 / (FORWARDS.radar.wavelength_m * FORWARDS.prf_hz)
PLACES, TURNS = (np.arange(8) - 3.5) / 2, np.repeat([-0.25, 0.25], 4)
ALONE = pack(np.zeros((16, 8)))[0], np.zeros(16, np.float32)  # nothing in the rows beside a cell


def steering(sines, wraps=0):
    return np.exp(2j * np.pi * (np.multiply.outer(sines, PLACES) + wraps * TURNS))


@pytest.fixture(scope="module")
def region():
    processor = StagedProcessor(Config())
    (cpi,) = processor.assembler.push(frame(FORWARDS, *furniture(0, 80), seed=3))
    processor.search(cpi)
    return processor._swaths[False].regions[0]


def test_the_static_scene_gives_the_velocity_and_the_channels_gains(region):
    true = FORWARDS.channel_gains(np.random.default_rng(3)).ravel().conj()
    true *= np.exp(-1j * PLACES * np.polyfit(PLACES, np.angle(true), 1)[0])

    def miss(gains):
        return 1 - abs(np.vdot(gains, true)) ** 2 / np.vdot(gains, gains).real / np.vdot(true, true).real

    assert abs(region.ridge.travel) == pytest.approx(TRAVEL, rel=0.01)
    assert miss(region.ridge.gains) < 0.1 * miss(np.ones(8))


@pytest.mark.parametrize("doppler", [0.3, 0.45, -0.42, -0.2])
def test_a_static_echos_covariance_is_the_sum_over_the_ridge(region, doppler):
    ridge, width, found = region.ridge, 0.004, np.zeros((8, 8), complex)
    ridge.add_static(doppler, (width, 0.0), 0.5, found)
    azimuths, expected, wraps = np.radians(np.arange(-89.75, 90, 0.5)), np.zeros((8, 8), complex), doppler < 0
    misses = ((ridge.travel * np.exp(-1j * azimuths)).real - doppler - wraps) / width
    for side in azimuths < 0, azimuths > 0:
        weights, vectors = np.exp(-(misses[side] ** 2) / 2), steering(np.sin(azimuths[side]), wraps)
        expected += vectors.T * (weights / max(weights.sum(), 0.1)) @ vectors.conj()
    assert found == pytest.approx(np.tril(expected), abs=0.01)


def test_the_nulls_take_out_static_directions_and_leave_the_others(region):
    row = 40
    nulls, sine = np.tril(unpack(region.ridge.nulls)[row]), np.sqrt(1 - (row / 128 / TRAVEL) ** 2)
    left = np.linalg.norm(nulls @ steering(np.array([sine, -sine, 0.0])).T, axis=0) ** 2 / 8
    assert max(left[:2]) < 0.01 < 0.8 < left[2]


@pytest.mark.parametrize(
    ("sines", "alias"), [((0.31,), 0), ((-0.52,), 1), ((-0.4, 0.22), 0), ((0.1, 0.65), 1)]
)
def test_the_fit_of_directions_is_the_least_squares_one(region, sines, alias):
    rng, manifold, ridge, fit = (
        np.random.default_rng(1),
        region.front_end.manifold,
        region.ridge,
        DirectionFit(8),
    )
    cell = [20, 14j][: len(sines)] @ steering(np.array(sines), alias) + rng.normal(size=(8, 2)) @ [0.7, 0.7j]
    white = np.diag(np.abs(ridge.gains) ** 2 + 0j)
    vector, colouring = (cell * ridge.gains).astype(np.complex64), pack(np.ones((16, 8, 8)))
    assert fit.judge(Cell(vector, 4, 0, -0.2, 9.0, colouring * 0, white, *ALONE), ridge, manifold, 16.0)
    fit.fit(manifold, 16.0, 1.0)
    trials = np.stack(np.meshgrid(*(it + np.linspace(-0.04, 0.04, 41) for it in sines)), -1).reshape(
        -1, len(sines)
    )
    bases = np.linalg.qr(steering(trials, alias).mT)[0]
    best = trials[np.linalg.norm(cell.conj() @ bases, axis=1).argmax()]
    assert (fit.odds[:2].argmax(), fit.counts[alias]) == (alias, len(sines))
    assert np.sort(fit.sources[alias]["sine"][: len(sines)]) == pytest.approx(best, abs=0.006)


@pytest.mark.parametrize("trained", [False, True])
def test_a_cells_covariance_is_the_sum_of_its_terms(region, trained):
    rng, ridge, found, static = np.random.default_rng(2), region.ridge, *np.zeros((2, 8, 8), complex)
    columns, beside, vector = (rng.normal(size=(*it, 2)) @ [1, 1j] for it in ((16, 8, 8), (16, 8), (8,)))
    leaks, vector = np.float32(np.arange(16) == 12) * 0.1, 20 * vector.astype(np.complex64)
    white = columns[0] @ columns[0].conj().T
    write_covariance(
        Cell(vector, 4, 3, 0.4, 9.0, pack(columns), white, pack(beside)[0], leaks),
        ridge,
        trained,
        True,
        found,
    )
    known = (columns[3].T @ columns[3].conj() if trained else white) / np.outer(
        ridge.gains, ridge.gains.conj()
    )
    vector, near = vector / ridge.gains, beside[12] / ridge.gains
    power = np.vdot(vector, vector).real
    share = 1 - 1.5 * trained * np.trace(known).real / power
    ridge.add_static(0.4, ridge.spread(9.0), share * power / 8, static)
    errors = power / 8 * np.eye(8) + np.outer(vector, vector.conj()) * np.tile(np.eye(4), (2, 2))
    expected = known + static + 0.1 * np.outer(near, near.conj()) + share * ridge.error / 2 * errors
    assert found == pytest.approx(np.tril(expected), abs=1e-3)


def test_static_things_on_both_sides_are_no_mover(region):
    sine = np.sqrt(1 - (0.4 / TRAVEL) ** 2)
    vector = ([30, 100j] @ steering(np.array([sine, -sine])) * region.ridge.gains).astype(np.complex64)
    cell = Cell(vector, 4, 0, 0.4, 9.0, pack(np.broadcast_to(np.eye(8), (16, 8, 8))), np.eye(8) + 0j, *ALONE)
    assert not DirectionFit(8).judge(cell, region.ridge, region.front_end.manifold, 16.0)


def test_leakage_goes_from_the_ends_alone_and_lost_pulses_stay_empty():
    mover = np.exp(0.9j * np.arange(64))[:, None, None]
    bins = (1000 + mover + np.zeros((2, 128))).astype(np.complex64)
    bins[7] = 0
    remove_leakage(bins, wraps=True)
    sound = np.delete(bins - mover, 7, axis=0)
    assert np.abs(sound[..., [0, 7, 121, 127]]).max() < 0.02
    assert sound[..., 8:121] == pytest.approx(1000, abs=0.01)
    assert not bins[7].any()


def test_an_offset_of_any_size_leaves_nothing_in_bin_0():
    samples, taper = (
        np.random.default_rng(0).normal(size=(3, 64)) + np.array([[0], [1880], [-3e4]]),
        np.hamming(64),
    )
    assert without_offset(samples, taper) @ taper == pytest.approx(0, abs=1e-9)
