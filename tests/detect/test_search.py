"""The detector's kernels against plain NumPy, on one region of a simulated flight."""

from types import SimpleNamespace

import numpy as np
import pytest
from cubes import assert_close, by_row
from scene_runs import mover, scene
from scipy import special

from streamstap import Config
from streamstap._native.memory import unpack
from streamstap.detect import causes
from streamstap.dsp.apertures import OFFSETS, apertures
from streamstap.dsp.compensation import NO_COMPENSATION
from streamstap.dsp.geometry import Geometry
from streamstap.evaluation.simulator import Simulator
from streamstap.model.pulses import Shard
from streamstap.pipeline.swath import Swath

LEADS = np.array([-1, 0, 1]) * 0.131 * 2000 / 110


def searched(movers, settings=None, change=lambda samples: samples, **changes):
    """Search the third CPI as one region, and return what NumPy needs to do the same."""
    chosen = scene(range_bins=64, movers=0, scripted=movers, **changes)
    simulator, geometry = Simulator(chosen, 4), Geometry(chosen.radar(), LEADS, None)
    whole = Shard(held_bins=(0, 64), own_bins=(0, 64), swath_bins=64)
    swath = Swath(Config.load(None, settings), geometry, (0, 1, 2), whole)
    for cpi in range(3):
        samples = simulator.block(256).samples
        swath.search((change(samples) if cpi == 2 else samples,), geometry, NO_COMPENSATION, cpi)
    (region,), (work,) = swath.regions, swath.workspaces
    w = unpack(region.model.whitening.matrices).astype(complex)
    steering = region.detector.tables.bank * region.model.signature @ w.mT  # (row, beam, mode), whitened
    steering /= np.linalg.norm(steering, axis=2, keepdims=True)
    return SimpleNamespace(
        swath=swath,
        region=region,
        candidates=work.candidates[: work.found].copy(),
        gated_map=by_row(work.statistic).copy(),
        w=w,
        steering=steering,
        cells=unpack(work.spectra),
        weights=steering.conj() @ w,
    )


@pytest.fixture(scope="module")
def faint():
    return searched((mover(20.4, 3.0, -5, pinned=True), mover(45.8, -2.2, 0, pinned=True)))


def row_of(candidate):
    return round(candidate["frequency"] * 256) % 256


def test_the_map_is_the_adaptive_matched_filter_over_the_beams(faint):
    expected, work = np.max(np.abs(faint.weights @ faint.cells.mT) ** 2, axis=1), faint.swath.remake_map(0)
    assert_close(by_row(work.statistic), expected, 1e-4)
    over = np.maximum(expected, faint.gated_map) > 7.5  # a search needs no more than these
    assert np.count_nonzero(over) > 30
    assert_close(faint.gated_map[over], expected[over], 1e-4)
    cosines = np.abs(np.vecdot(faint.steering, np.roll(faint.steering, 1, axis=1)))
    looks = special.erf(np.sqrt(4 - np.log(1e-6)) * np.tan(np.arccos(cosines) / 2)).sum(axis=1)
    np.testing.assert_allclose(work.looks.ravel(), looks, rtol=0.1)


def test_the_norm_is_the_whole_whitened_power():
    found = searched((), {"detector.steering": "norm"})
    assert_close(found.gated_map, np.sum(np.abs(found.w @ found.cells.mT) ** 2, axis=1), 1e-4)


def refined(found, row, at):
    """Return the best statistic between the cells, behind the widest aperture, and its channel vector."""
    patch = found.cells[np.arange(row - 4, row + 5) % 256, at - 3 : at + 4]
    sincs = np.sinc(OFFSETS[:, None] - np.arange(-3, 4))
    sincs /= np.linalg.norm(sincs, axis=1, keepdims=True)
    vectors = np.einsum("fd,ra,dak->frk", apertures(256, 256, 4.8, True).weights[4], sincs, patch).reshape(
        -1, 3
    )
    powers = np.max(np.abs(vectors @ found.weights[row].T) ** 2, axis=1)
    return powers.max(), vectors[powers.argmax()]


def test_a_peak_is_refined_and_its_velocity_is_the_likeliest(faint):
    assert faint.candidates["cause"].tolist() == [causes.MOVER] * 2
    for candidate in faint.candidates:
        row = row_of(candidate)
        statistic, vector = refined(faint, row, round(candidate["bin"]))
        assert candidate["snr"] == pytest.approx(statistic, rel=0.03)
        shifts = np.linspace(-0.2, 0.2, 4001)
        steering = (
            faint.region.model.signature * np.exp(2j * np.pi * np.outer(shifts, LEADS)) @ faint.w[row].T
        )
        likelihood = (
            np.abs(steering.conj() @ faint.w[row] @ vector) ** 2 / np.linalg.norm(steering, axis=1) ** 2
        )
        best = likelihood.argmax()
        curvature = -np.diff(likelihood[best - 1 : best + 2], 2)[0] / 1e-8
        assert candidate["shift"] == pytest.approx(shifts[best], abs=0.2 * curvature**-0.5)
        assert candidate["shift_std"] == pytest.approx(curvature**-0.5, rel=0.1)


@pytest.mark.parametrize("cfar", ["os", "ca"])
def test_the_background_is_the_greater_sides_level(cfar):
    def raise_far_side(samples):
        noise = (
            np.random.default_rng(1)
            .standard_normal((256, 3, 12, 2))
            .astype(np.float32)
            .view(np.complex64)[..., 0]
        )
        return samples + np.pad(1.5 * noise, ((0, 0), (0, 0), (52, 0)))

    settings = {"detector.cfar": cfar, "detector.training_bins": 12}
    found = searched((mover(49, 3.0, 5, pinned=True),), settings, raise_far_side, range_window="none")
    candidate = found.candidates[np.argmax(found.candidates["snr"] * (found.candidates["cause"] == 0))]
    row = row_of(candidate)
    statistic, vector = refined(found, row, 49)
    beam, rows = np.abs(found.weights[row] @ vector).argmax(), (row + np.r_[-7:-2, 3:8]) % 256
    powers = np.abs(np.einsum("fk,fbk->fb", found.weights[rows, beam], found.cells[rows, 52:])) ** 2
    level = np.median(powers) / np.log(2) if cfar == "os" else powers.mean()
    assert level > 2
    assert candidate["snr"] == pytest.approx(statistic / level, rel=0.25)


@pytest.mark.parametrize(
    ("velocity_mps", "azimuth_rad", "power_db", "cause"),
    [
        (0.0, 0.11, 0, causes.STATIC_POINT),
        (0.0, 0.184, 15, causes.AMBIGUOUS_POINT),
        (4.97, 0.0, 0, causes.MOVER),
    ],
)
def test_a_peak_gets_the_cause_whose_steering_vector_and_walk_it_has(
    velocity_mps, azimuth_rad, power_db, cause
):
    beam = np.sinc(0.78 * np.sin(azimuth_rad) / 0.03123) * np.sinc(0.26 * np.sin(azimuth_rad) / 0.03123)
    point = mover(
        30,
        velocity_mps,
        power_db - 20 * np.log10(abs(beam)) - 15 * (azimuth_rad > 0.15),
        azimuth_rad=azimuth_rad,
        first_pulse=512,
    )
    bright = mover(10, 0.0, 40)
    flight = {"antenna_lengths_m": (0.78, 0.26), "range_window": "hamming", "clutter_db": 25.0}
    with_it, without = (
        searched(it, **flight).swath.outcomes.causes[0] for it in ((point, bright), (bright,))
    )
    assert (with_it - without).tolist() == [int(each == cause) for each in range(causes.COUNT)]


def test_the_sinr_share_is_the_whitened_steering_vectors_power(faint):
    model, front_end = faint.region.model, faint.region.front_end
    shifts = np.fft.fftfreq(256) + front_end.beam.centroid  # a mover at +v lies v under the centroid
    rows = -np.arange(256) % 256
    steering = model.signature * np.exp(2j * np.pi * np.outer(shifts, LEADS))
    expected = np.sum(np.abs(np.einsum("fik,fk->fi", faint.w[rows], steering)) ** 2, axis=1) * model.noise / 3
    usual = np.abs(np.fft.fftfreq(256) * 31.2) > 2  # where the aperture is the widest
    assert np.median(np.abs(faint.swath.outcomes.sinr_shares[0] / expected - 1)[usual]) < 0.03
    assert faint.swath.outcomes.sinr_shares[0][0] < 0.01
