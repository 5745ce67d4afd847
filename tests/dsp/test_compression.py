"""Range compression of point echoes built from theory."""

import numpy as np
import pytest
from kron_reference import gaussian

from streamstap.dsp.compression import compress
from streamstap.ingest.cpi import Cpi
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, Radar, Waveform

RATE_HZ, CHIRP_S, SAMPLES = 1e6, 100e-6, 403
RADAR = Radar(prf_hz=625, carrier_hz=435e6, range_start_m=0, range_spacing_m=SPEED_OF_LIGHT_MPS / 2 / RATE_HZ)
DOMAINS = ["range", "frequency", "raw"]


def compressed(pieces, domain, window="hamming", chirp_bandwidth_hz=5e5, **waveform):
    waveform = Waveform(chirp_bandwidth_hz=chirp_bandwidth_hz, chirp_duration_s=CHIRP_S, **waveform)
    where = {"stream": "s", "run": "0", "first_pulse": 0, "time_ns": 0, "pulses": sum(map(len, pieces))}
    return compress(Cpi(radar=RADAR, domain=domain, waveform=waveform, pieces=tuple(pieces), **where), window)


def noise(*shape):
    return gaussian(np.random.default_rng(0), *shape).astype(np.complex64)


def test_range_samples_pass_untouched_or_conjugated():
    piece = noise(4, 2, 9)
    assert compressed([piece], "range")[0] is piece
    np.testing.assert_array_equal(compressed([piece], "range", phase_sign=1)[0], noise(4, 2, 9).conj())
    np.testing.assert_array_equal(piece, noise(4, 2, 9))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("count", [64, 67])
@pytest.mark.parametrize(("centered", "delay_bins"), [(False, 0), (False, 41), (True, 0), (True, -9)])
def test_frequency_samples_of_a_point_land_in_its_bin_with_our_phase(sign, count, centered, delay_bins):
    phase = 0.7 + 2 * np.pi * np.arange(count) * delay_bins / count
    echo = np.exp(sign * 1j * phase).astype(np.complex64)[None, None]
    profile = compressed([echo], "frequency", "none", phase_sign=sign, centered=centered)[0][0, 0]
    expected = np.zeros(count, complex)
    expected[delay_bins + centered * (count // 2)] = np.sqrt(count) * np.exp(-0.7j)
    np.testing.assert_allclose(profile, expected, atol=1e-5)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("bandwidth_hz", [5e5, -5e5])
@pytest.mark.parametrize("first", [0, 146, 303])
def test_a_chirp_compresses_to_the_bin_where_it_starts(sign, bandwidth_hz, first):
    time_s = np.arange(100) / RATE_HZ
    sweep = 2 * np.pi * bandwidth_hz * (time_s**2 / (2 * CHIRP_S) - time_s / 2 + CHIRP_S / 8)
    echo = np.zeros((1, 1, SAMPLES), np.complex64)
    echo[..., first : first + 100] = np.exp(1j * (sweep + sign * 0.7))
    profile = compressed([echo], "raw", "none", bandwidth_hz, phase_sign=sign)[0][0, 0]
    assert profile.shape == (304,)
    assert np.abs(profile).argmax() == first
    assert profile[first] == pytest.approx(10 * np.exp(-0.7j), abs=1e-4)


def test_the_window_lowers_range_sidelobes():
    echo = np.exp(-2j * np.pi * np.arange(128) * 40.5 / 128).astype(np.complex64)[None, None]
    profile = np.abs(compressed([echo], "frequency")[0][0, 0])
    assert np.delete(profile, range(39, 43)).max() < 0.012 * profile.max()


@pytest.mark.parametrize("window", ["hann", "hamming", "none"])
@pytest.mark.parametrize("domain", ["frequency", "raw"])
def test_noise_keeps_its_power(domain, window):
    assert np.var(compressed([noise(64, 3, SAMPLES)], domain, window)[0]) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("domain", DOMAINS)
def test_the_result_does_not_depend_on_the_blocks_or_their_type(domain):
    pairs = np.random.default_rng(1).integers(-999, 999, (17, 3, SAMPLES, 2), np.int16)
    whole = (pairs[..., 0] + 1j * pairs[..., 1]).astype(np.complex64)
    (expected,) = compressed([whole], domain, phase_sign=1)
    (found,) = compressed([whole[:1], pairs[1:6], whole[6:]], domain, phase_sign=1)
    assert found.dtype == np.complex64
    assert found.tobytes() == expected.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("domain", DOMAINS)
def test_bad_samples_spoil_only_their_own_pulse(domain):
    samples = noise(4, 2, SAMPLES)
    samples[1, 0, 5], samples[2, 1, 7] = np.nan, np.inf
    finite = np.isfinite(compressed([samples], domain, phase_sign=1)[0]).all(axis=(1, 2))
    assert finite.tolist() == [True, False, False, True]
