"""Repair, narrowband removal and equalization, each against plain NumPy or against the truth."""

import numpy as np
import pytest
from cubes import assert_close, ground_cells, ramps, random_complex, stale

from streamstap._native.memory import pack, unpack
from streamstap.clutter.equalizer_design import design, empty_design
from streamstap.dsp import equalizer, narrowband
from streamstap.dsp.repair import repair

SIGNATURE = np.array([1, 0.9j, -1.1])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def decibels(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


def along_range(cells, response):
    """Filter (row, bin, p) cells by a (frequency, p) response, and drop the bins that wrap round."""
    return np.fft.ifft(np.fft.fft(cells, axis=1) * response, axis=1)[:, 24:-24]


def test_missing_pulses_are_predicted_down_to_near_the_noise(rng):
    true = np.ascontiguousarray(
        np.fft.ifft(ground_cells(rng, 256, 64, SIGNATURE, 1e4)[0], axis=0, norm="ortho").swapaxes(1, 2),
        np.complex64,
    )
    samples, suspect = true.copy(), np.isin(np.arange(256), [30, 77, 78, 200])
    samples[30], samples[77:79] = 1e3, 0
    assert repair(samples, suspect) == 3  # pulse 200 is sound, and is left as it is
    assert decibels(true) > 28
    assert decibels((samples - true)[[30, 77, 78]]) < 8
    np.testing.assert_array_equal(np.delete(samples, [30, 77, 78], 0), np.delete(true, [30, 77, 78], 0))


def test_range_correlation_is_that_of_the_quietest_block(rng):
    cells = along_range(random_complex(rng, 32, 128, 2), np.hamming(128)[:, None])
    cells[:16] *= 5
    quiet = cells[16:]

    def coefficient(lag):
        product = np.mean(quiet[:, lag:] * quiet[:, :-lag].conj(), axis=(1, 2))
        return np.mean(product / np.mean(np.abs(quiet) ** 2, axis=(1, 2)))

    found = narrowband.range_correlation(pack(cells))
    assert found.adjacent == pytest.approx(coefficient(1), abs=1e-5)
    assert found.far == pytest.approx(np.mean([abs(coefficient(lag)) ** 2 for lag in range(8, 14)]), rel=1e-3)
    assert found.redundancy == pytest.approx(
        np.mean(np.hamming(128) ** 4) / np.mean(np.hamming(128) ** 2) ** 2, rel=0.1
    )


@pytest.mark.parametrize("frequencies", [[0.2], [-0.31, 0.07]])
def test_transmitters_are_projected_out_with_few_modes(rng, frequencies):
    noise = random_complex(rng, 256, 128, 3)[:, 24:-24]
    band = (np.abs(np.fft.fftfreq(128)[:, None] - frequencies) < 0.01).any(axis=1, keepdims=True)
    cells = noise + along_range(100 * random_complex(rng, 256, 128, 1), band) * ramps(256, 3)[:, None]
    spectra = pack(cells)
    modes = narrowband.narrowband_modes(spectra)
    narrowband.project_out(spectra, modes)
    assert len(modes) <= 6 * len(frequencies)
    assert_close(unpack(spectra), cells - modes.T @ (modes.conj() @ cells), 1e-3)
    assert decibels(cells) > 20
    assert decibels(unpack(spectra) - noise) < -5


@pytest.mark.parametrize("oversampling", [1, 2, 4, 8])
def test_the_band_itself_is_not_taken_for_a_transmitter(rng, oversampling):
    frequencies = np.fft.fftfreq(128)[:, None] * oversampling
    band = np.cos(np.pi * frequencies) ** 2 * (np.abs(frequencies) < 0.5) + 1e-3
    spectra = pack(along_range(ground_cells(rng, 256, 128, SIGNATURE)[0], band))
    likely = narrowband.may_hold_transmitter(narrowband.range_correlation(spectra), 80)
    assert not likely or narrowband.narrowband_modes(spectra) is None


def test_equalizing_is_a_filter_along_range_with_taps_of_its_own_at_the_ends(rng):
    cells, taps = random_complex(rng, 32, 20, 3), random_complex(rng, 9, 3, 9)
    spectra = pack(cells)
    equalizer.equalize(spectra, taps, stale(28, 2, 16))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(cells, ((0, 0), (4, 4), (0, 0))), 9, axis=1)
    expected = np.einsum("fbkt,bkt->fbk", windows, taps[[0, 1, 2, 3, *[4] * 12, 5, 6, 7, 8]])
    assert_close(unpack(spectra)[..., 1:], expected[..., 1:])
    np.testing.assert_array_equal(unpack(spectra)[..., 0], cells[..., 0])


@pytest.mark.parametrize("jammer", [0, 30])
@pytest.mark.parametrize("delay_bins", [0, 0.2])
def test_an_equalizer_is_found_only_where_needed_and_restores_the_null(rng, delay_bins, jammer):
    frequencies = np.fft.fftfreq(128)[:, None]
    band = np.cos(np.pi * frequencies / 0.9) ** 2 * (np.abs(frequencies) < 0.45) * 1.7
    cells = ground_cells(rng, 256, 128, SIGNATURE, 1e4)[0]
    cells += jammer * random_complex(rng, 256, 128, 1) * ramps(256, 3)[:, None] * [1, -1, 1]
    spectra = pack(
        along_range(cells, band * np.exp(-2j * np.pi * frequencies * delay_bins * np.array([0, 1, -1])))
    )
    out, line = equalizer.empty_equalizer(3), stale(88, 2, 16)
    found = design((spectra, np.ones((16, 80, 16), np.float32)), False, empty_design(3), line, out)
    assert found == bool(delay_bins)

    def left_db():
        strong = unpack(spectra)[np.arange(-8, 8), 4:-4]
        return 10 * np.log10(np.linalg.eigvalsh(strong.mT @ strong.conj() / 72)[:, 0 if jammer else 1].mean())

    if found:
        assert left_db() > 6
        equalizer.equalize(spectra, out.taps, line)
    assert left_db() < 1.5
