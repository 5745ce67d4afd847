"""The Doppler transform against NumPy in double precision."""

import numpy as np
import pytest
from cubes import assert_close, random_complex, stale

from streamstap._native.memory import pack, unpack
from streamstap.dsp import alignment, doppler, fft
from streamstap.dsp.apertures import OFFSETS, apertures


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def check_transform(rng, pieces, cube, *, channels=None, first_bin=0, bins=None):
    """Compare the transform of ``pieces`` with NumPy's of ``cube``, which holds the same samples."""
    channels = channels or tuple(range(cube.shape[1]))
    pulses, bins = len(cube), bins or cube.shape[2]
    rows = fft.doppler_rows(pulses)
    taper, ramp = random_complex(rng, len(channels), pulses), random_complex(rng, len(channels), rows)
    samples, tile = doppler.Samples(tuple(pieces), channels), doppler.tile_scratch(rows)
    tile[:] = np.nan
    spectra, energy = stale(rows // 16, bins, len(channels), 2, 16), stale(len(channels), pulses)
    how = doppler.Transform(
        pack(np.pad(taper.T, ((0, rows - pulses), (0, 0)))), pack(ramp.T), fft.fft_plan(rows)
    )
    doppler.transform(samples.table, first_bin, how, tile, spectra, energy)

    region = cube[:, channels, first_bin : first_bin + bins].astype(np.complex128).T
    assert_close(doppler.snapshots(spectra), ramp * np.fft.fft(taper * region, rows))
    np.testing.assert_allclose(energy, np.sum(np.abs(region) ** 2, axis=0), rtol=1e-5)
    np.testing.assert_array_equal(samples.copy(slice(first_bin, first_bin + bins)), region.T)


def int16_pairs(rng, *shape):
    pairs = rng.integers(-32768, 32768, (*shape, 2), dtype=np.int16)
    pairs[0, 0, 0] = -32768, 32767
    return pairs, pairs[..., 0] + 1j * pairs[..., 1]


def test_the_fft_size_is_the_first_fast_one_that_holds_the_pulses():
    fast = np.array(sorted(16 * 2**a * 3**b for a in range(14) for b in range(5)))
    pulses = range(16, 4097)
    assert list(map(fft.doppler_rows, pulses)) == fast[np.searchsorted(fast, pulses)].tolist()


@pytest.mark.parametrize("pulses", [16, 17, 27, 32, 33, 81, 97, 128, 251, 256, 2171, 4093])
def test_the_transform_is_a_tapered_fft_for_any_number_of_pulses(rng, pulses):
    cube = random_complex(rng, pulses, 2, 19)
    check_transform(rng, [cube], cube)


@pytest.mark.parametrize("kind", ["cf32", "ci16"])
@pytest.mark.parametrize("bins", [1, 15, 16, 17, 79, 80, 81, 170])
def test_a_ragged_region_holds_its_own_bins(rng, kind, bins):
    shape = (23, 3, bins + 12)
    samples, cube = int16_pairs(rng, *shape) if kind == "ci16" else 2 * [random_complex(rng, *shape)]
    check_transform(rng, [samples], cube, first_bin=5, bins=bins)


def test_damage_beside_a_region_stays_out_of_it(rng):
    cube = random_complex(rng, 16, 2, 40)
    cube[..., :3] = cube[..., 24:] = np.nan
    check_transform(rng, [cube], cube, first_bin=3, bins=21)


def test_pieces_may_differ_in_length_type_and_layout(rng):
    pairs, cube = int16_pairs(rng, 41, 3, 70)
    floats = cube.astype(np.complex64)
    unaligned = np.frombuffer(b"\0" + floats[36:].tobytes(), np.complex64, offset=1).reshape(5, 3, 70)
    pieces = [
        floats[:1],
        pairs[1:8],
        np.asfortranarray(floats[8:20]),
        np.repeat(pairs[20:25], 2, axis=2)[:, :, ::2],
        np.ascontiguousarray(floats[25:30].swapaxes(0, 1)).swapaxes(0, 1),
        floats[30:36][::-1].copy()[::-1],
        unaligned,
    ]
    check_transform(rng, pieces, cube)


@pytest.mark.parametrize("channels", [(4,), (0, 2, 15), tuple(range(16))])
def test_only_the_chosen_channels_are_transformed(rng, channels):
    cube = random_complex(rng, 18, 16, 20)
    check_transform(rng, [cube], cube, channels=channels)


def test_the_layouts_convert_both_ways(rng):
    cube = random_complex(rng, 37, 3, 32)
    spectra = doppler.spectra_of(cube)
    assert spectra[1, 5, 2, :, 3].tolist() == [cube[5, 2, 19].real, cube[5, 2, 19].imag]
    np.testing.assert_array_equal(doppler.snapshots(spectra), cube)
    np.testing.assert_array_equal(unpack(spectra), cube.transpose(2, 0, 1))
    sampled = np.abs(cube[np.arange(0, 37, 4), np.arange(0, 37, 4) % 3]) ** 2
    doppler.block_powers(spectra, powers := np.empty(2))
    assert_close(powers, sampled.reshape(10, 2, 16).sum(axis=(0, 2)))


@pytest.mark.parametrize("m", range(5))
def test_an_aperture_wins_back_the_share_of_the_taper_that_theory_gives(m):
    taper, table = alignment.tapers(256, np.zeros(1), 0.0)[0], apertures(256, 256, 0.0, True)
    rows = np.fft.fft(taper * np.eye(256))[:, np.arange(-4, 5)]  # each pulse's part in each row
    weights = rows @ table.weights[m, len(OFFSETS) // 2]
    assert np.linalg.norm(weights) == pytest.approx(1, abs=1e-4)
    assert abs(weights.sum()) ** 2 / 256 == pytest.approx((2 * m + 2) / (2 * m + 3), abs=0.02)
