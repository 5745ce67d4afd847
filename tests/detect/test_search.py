"""The detector's kernels against plain NumPy, on one region of a simulated flight."""

from types import SimpleNamespace

import numpy as np
import pytest
from cubes import assert_close
from scene_runs import mover, scene
from scipy import special

from streamstap import Config
from streamstap._native.memory import unpack
from streamstap.detect import causes
from streamstap.dsp.apertures import OFFSETS, apertures
from streamstap.dsp.doppler import Samples
from streamstap.dsp.geometry import Geometry
from streamstap.evaluation.simulator import Simulator
from streamstap.pipeline.region import Region, Span
from streamstap.pipeline.workspace import Workspace

LEADS = np.array([-1, 0, 1]) * 0.131 * 2000 / 110


def searched(movers, settings=None, change=lambda samples: samples, **changes):
    """Search the third CPI as one region, and return what NumPy needs to do the same."""
    chosen = scene(range_bins=64, movers=0, scripted=movers, **changes)
    simulator, work = Simulator(chosen, 4), Workspace(256, 3, 64)
    geometry = Geometry(chosen.radar(), LEADS, None)
    region = Region(Config.load(None, settings), geometry, 3, Span((0, 64), (0, 64), 0))
    for cpi in range(3):
        samples = simulator.block(256).samples
        outcome = region.search(Samples((change(samples) if cpi == 2 else samples,), (0, 1, 2)), cpi, work)
    buffers, w = work.buffers(64), unpack(region.model.whitening.matrices).astype(complex)
    steering = region.detector.steering(region.model) @ w.mT  # (row, beam, mode), whitened
    steering /= np.linalg.norm(steering, axis=2, keepdims=True)
    return SimpleNamespace(
        region=region,
        outcome=outcome,
        work=work,
        buffers=buffers,
        w=w,
        steering=steering,
        cells=unpack(buffers.spectra),
        weights=steering.conj() @ w,
        truth=simulator.truth(512, 256),
    )


@pytest.fixture(scope="module")
def faint():
    return searched((mover(20.4, 3.0, -5, pinned=True), mover(45.8, -2.2, 0, pinned=True)))


def row_of(candidate):
    return round(candidate["frequency"] * 256) % 256


def test_the_map_is_the_adaptive_matched_filter_over_the_beams(faint):
    assert_close(faint.buffers.statistic.T, np.max(np.abs(faint.weights @ faint.cells.mT) ** 2, axis=1), 1e-4)
    cosines = np.abs(np.vecdot(faint.steering, np.roll(faint.steering, 1, axis=1)))
    looks = special.erf(np.sqrt(4 - np.log(1e-6)) * np.tan(np.arccos(cosines) / 2)).sum(axis=1)
    np.testing.assert_allclose(faint.work.looks.ravel(), looks, rtol=0.1)


def test_the_norm_is_the_whole_whitened_power():
    found = searched((), {"detector.steering": "norm"})
    assert_close(found.buffers.statistic.T, np.sum(np.abs(found.w @ found.cells.mT) ** 2, axis=1), 1e-4)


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
    assert faint.outcome.candidates["cause"].tolist() == [causes.MOVER] * 2
    for candidate in faint.outcome.candidates:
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
    candidate = found.outcome.candidates[
        np.argmax(found.outcome.candidates["snr"] * (found.outcome.candidates["cause"] == 0))
    ]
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
    found = searched((point, bright), antenna_lengths_m=(0.78, 0.26), range_window="hamming", clutter_db=25.0)
    assert [each["cause"] for each in found.outcome.candidates if abs(each["bin"] - 29.5) < 3] == [cause]


def test_the_sinr_share_is_the_whitened_steering_vectors_power(faint):
    model, front_end = faint.region.model, faint.region.front_end
    shifts = np.fft.fftfreq(256) + front_end.beam.centroid  # a mover at +v lies v under the centroid
    rows = -np.arange(256) % 256
    steering = model.signature * np.exp(2j * np.pi * np.outer(shifts, LEADS))
    expected = np.sum(np.abs(np.einsum("fik,fk->fi", faint.w[rows], steering)) ** 2, axis=1) * model.noise / 3
    usual = np.abs(np.fft.fftfreq(256) * 31.2) > 2  # where the aperture is the widest
    assert np.median(np.abs(faint.outcome.sinr_shares / expected - 1)[usual]) < 0.03
    assert faint.outcome.sinr_shares[0] < 0.01
