"""The kernel, against the sum that defines it."""

import numpy as np
import pytest

from streamstap.dsp.band import measured_band_centre
from streamstap.imaging.backprojection import Backprojector
from streamstap.imaging.grid import Frame, make_grid
from streamstap.imaging.profiles import Aperture, Profiles, doppler_of

WAVELENGTH_M, SPACING_M, BINS = 0.03, 1.0, 200
FLAT = Frame(np.zeros(3), np.eye(3), earth_fixed=False, planar=True)


def flight(pulses=96, step_m=0.4, range_m=3000.0, removed=False):
    """To the north, looking east and down at the origin."""
    antennas = np.array([-0.8 * range_m, 0, 0.6 * range_m]) + np.outer(
        np.arange(pulses) - pulses / 2, [0, step_m, 0]
    )
    each, middle_m = np.ones((pulses, 1)), np.linalg.norm(antennas, axis=1)
    start_m = (middle_m if removed else range_m * each[:, 0]) - BINS / 2 * SPACING_M
    steps_m = each * [0, step_m, 0]
    centroids = doppler_of(np.zeros(3), antennas, steps_m, WAVELENGTH_M)
    return Aperture(antennas, steps_m, each * [1, 0, 0], start_m, middle_m * removed, centroids)


def envelope(bins):
    return np.exp(-((bins / 1.5) ** 2))


def echoes(aperture, points, layers=(1.0,)):
    ranges_m = np.linalg.norm(aperture.antennas_m - np.array(points, float)[:, None], axis=2)[..., None]
    phases = np.exp(-4j * np.pi * (ranges_m - aperture.removed_m[:, None]) / WAVELENGTH_M)
    lines = (envelope(np.arange(BINS) - (ranges_m - aperture.start_m[:, None]) / SPACING_M) * phases).sum(
        axis=0
    )
    samples = np.multiply.outer(layers, lines).astype(np.complex64)
    return Profiles(samples, aperture, SPACING_M, WAVELENGTH_M, np.ones(len(lines)))


def formed(grid, *pieces, threads=1):
    image = Backprojector(grid, len(pieces[0].layers), threads)
    for piece in pieces:
        image.add(piece)
    return image.amplitudes()


@pytest.mark.parametrize(
    ("range_m", "step_m", "removed"), [(3e3, 0.4, False), (3e3, 0.4, True), (8e5, 90, False)]
)
def test_the_image_on_uneven_ground_is_the_defining_sum(range_m, step_m, removed):
    random, grid = np.random.default_rng(0), make_grid(FLAT, 40.0, 1.0)
    grid = grid._replace(heights_m=random.normal(0, 3, grid.heights_m.shape).astype(np.float32))
    aperture, points = (
        flight(range_m=range_m, step_m=step_m, removed=removed),
        random.uniform(-20, 20, (6, 3)),
    )
    pixels = np.stack([*np.meshgrid(grid.axis_m, grid.axis_m), grid.heights_m], axis=-1)
    ranges_m = np.linalg.norm(pixels[..., None, :] - aperture.antennas_m, axis=-1)
    beyond_m = ranges_m[..., None, :] - np.linalg.norm(points[:, None] - aperture.antennas_m, axis=-1)
    terms = envelope(beyond_m / SPACING_M) * np.exp(4j * np.pi * beyond_m / WAVELENGTH_M)
    expected = 5 * np.abs(terms.sum(axis=2).mean(axis=2))
    assert formed(grid, echoes(aperture, points, (3, 4j))) == pytest.approx(
        expected, abs=0.01 * expected.max()
    )


def test_neither_threads_nor_the_cuts_between_pulses_change_the_image():
    grid, whole = make_grid(FLAT, 70.0, 0.5), echoes(flight(), [(5, -9, 0), (-30, 22, 0)])
    assert np.array_equal(formed(grid, whole), formed(grid, whole, threads=3))
    pieces = [whole.select(slice(*ends)) for ends in ((0, 1), (1, 1), (1, 50), (50, 96))]
    assert formed(grid, *pieces) == pytest.approx(formed(grid, whole), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_a_point_has_its_amplitude_in_any_units(scale):
    image = formed(make_grid(FLAT, 10.0, 1.0), echoes(flight(), [(2, -3, 0)], (scale,)))
    assert (image.argmax(), image.max() / scale) == (2 * 11 + 7, pytest.approx(1, abs=0.01))


def test_a_point_is_not_repeated_a_prf_away():
    # The ground repeats every λ R / 2 step = 112 m along the track.
    image = formed(grid := make_grid(FLAT, 300.0, 1.0), echoes(flight(), [(0, 10, 0)]))
    assert image[grid.axis_m == 10].max() == pytest.approx(1, abs=0.01)
    assert not image[np.abs(grid.axis_m) > 60].any()


def test_a_point_is_not_mirrored_across_the_track():
    image = formed(
        grid := make_grid(FLAT, 120.0, 1.0), echoes(flight(step_m=0.005, range_m=25.0), [(0, 0, 0)])
    )
    assert image.max() == pytest.approx(1, abs=0.02)
    assert not image[:, grid.axis_m < -20].any()


def test_looks_add_by_power_whatever_their_phases():
    whole, image = echoes(flight(), [(0, 0, 0)]), Backprojector(make_grid(FLAT, 4.0, 1.0), 1)
    image.add(whole.select(slice(48)))
    image.end_look()
    image.add(whole._replace(layers=-whole.layers).select(slice(48, None)))
    assert image.amplitudes()[2, 2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("window", [np.hamming, np.ones])
@pytest.mark.parametrize("centre", [0, 0.5])
def test_the_band_is_found_from_a_window_or_from_bright_points(window, centre):
    random = np.random.default_rng(0)
    points = np.exp(-2j * np.pi * random.random((32, 3, 1)) * np.arange(128)).sum(axis=1)
    spectra = (points + random.standard_normal((32, 128, 2)) @ [1, 1j]) * window(128)
    assert (
        measured_band_centre(np.fft.ifft(spectra if centre else np.fft.ifftshift(spectra, axes=1))) == centre
    )
