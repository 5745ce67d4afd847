"""Each compiled kernel against plain NumPy in double precision."""

import numpy as np
import pytest
from scipy import ndimage

from streamstap._native import simd
from streamstap._native.simd import LANES
from streamstap.clutter import kernels, levels
from streamstap.dsp import doppler
from streamstap.ingest import damage

ROUNDING = 1e-5  # of single precision through an FFT or a projection, against the largest value


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def random_complex(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def orthonormal(rng, length, count):
    return np.linalg.qr(random_complex(rng, length, count))[0].astype(np.complex64)


def stale(*shape):
    """Return a buffer as an earlier CPI might leave it: whatever is not overwritten shows."""
    buffer = simd.aligned_zeros(*shape)
    buffer[:] = np.nan
    return buffer


def to_strips(cube):
    """Lay (bin, channel, row) out as (strip, channel, row, real or imaginary, lane), padded with zeros."""
    padded = np.pad(cube, [(0, -len(cube) % LANES), (0, 0), (0, 0)])
    lanes = np.moveaxis(padded.reshape(-1, LANES, *cube.shape[1:]), 1, -1)
    strips = simd.aligned_zeros(*lanes.shape[:3], 2, LANES)
    strips[..., 0, :], strips[..., 1, :] = lanes.real, lanes.imag
    return strips


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=ROUNDING * np.abs(expected).max())


def check_transform(rng, pieces, cube, *, channels=None, first_bin=0, bins=None):
    """Compare the transform of ``pieces`` with NumPy's of ``cube``, which holds the same samples."""
    channels = channels or tuple(range(cube.shape[1]))
    pulses, bins = len(cube), bins or cube.shape[2]
    rows = doppler.doppler_rows(pulses)
    taper, ramp = random_complex(rng, len(channels), pulses), random_complex(rng, len(channels), rows)
    table, scratch = doppler.pulse_table(tuple(pieces), channels), doppler.tile_scratch(rows)
    scratch[:] = np.nan
    spectra, energy = stale(-(-bins // LANES), len(channels), rows, 2, LANES), stale(len(channels), pulses)
    where = (table.addresses, table.sample_bytes, first_bin, bins)
    doppler.transform(*where, taper, ramp, *doppler.fft_plan(rows), scratch, spectra, energy)

    region = cube[:, channels, first_bin : first_bin + bins].astype(np.complex128).T
    assert_close(spectra, to_strips(ramp * np.fft.fft(taper * region, rows)))
    np.testing.assert_allclose(energy, np.sum(np.abs(region) ** 2, axis=0), rtol=ROUNDING)


def int16_pairs(rng, *shape):
    pairs = rng.integers(-32768, 32768, (*shape, 2), dtype=np.int16)
    pairs[0, 0, 0] = -32768, 32767
    return pairs, pairs[..., 0] + 1j * pairs[..., 1]


def test_the_fft_size_is_the_first_fast_one_that_holds_the_pulses():
    fast = np.array(sorted(2**a * 3**b for a in range(14) for b in range(5)))
    pulses = range(16, 4097)
    assert list(map(doppler.doppler_rows, pulses)) == fast[np.searchsorted(fast, pulses)].tolist()


@pytest.mark.parametrize("pulses", [16, 17, 27, 32, 33, 81, 97, 128, 251, 256, 2171, 4093])
def test_the_transform_is_a_tapered_fft_for_any_number_of_pulses(rng, pulses):
    cube = random_complex(rng, pulses, 2, 19)
    check_transform(rng, [cube], cube)


@pytest.mark.parametrize("kind", ["cf32", "ci16"])
@pytest.mark.parametrize("bins", [1, 15, 16, 17, 63, 64, 65, 150])
def test_a_ragged_region_holds_its_own_bins_and_then_zeros(rng, kind, bins):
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


def test_snapshots_are_the_chosen_bins(rng):
    cube, bins = random_complex(rng, 37, 3, 18), np.array([36, 0, 15, 16, 16])
    np.testing.assert_array_equal(doppler.snapshots(to_strips(cube), bins), cube[bins])


@pytest.mark.parametrize(
    ("where", "factor", "reason"),
    [
        (np.s_[:], 1, None),
        (np.s_[:], 1e-6, None),
        (np.s_[:], 1e6, None),
        (np.s_[5], 10, None),
        (np.s_[5, 1, 3], np.nan, "non_finite_samples"),
        (np.s_[5, 1, 3], 1e4, "huge_samples"),
        (np.s_[:], 1e17, "huge_samples"),
        (np.s_[:], 0, "zero_samples"),
        (np.s_[10:14], 0, "zero_samples"),
        (np.s_[:, 2], 0, "dead_channel"),
    ],
)
def test_damage_is_named_from_the_energy_of_each_pulse(rng, where, factor, reason):
    cube = random_complex(rng, 32, 3, 16).astype(np.complex128)
    cube[where] *= factor
    energy = np.ascontiguousarray(np.sum(np.abs(cube) ** 2, axis=2).T, np.float32)
    assert damage.REASONS[damage.verdict(energy, 16)] == reason


def test_a_pulse_that_fades_over_a_few_bins_is_no_damage():
    energy = np.ones((2, 16), np.float32)
    energy[0, 3] = 0
    assert damage.verdict(energy, 2) == damage.SOUND


@pytest.mark.parametrize(
    ("bins", "channels", "rows", "spatial", "blocks"),
    [(16, 2, 16, 1, 1), (37, 3, 27, 3, 2), (5, 8, 36, 2, 7)],
)
def test_the_notch_is_the_dense_kronecker_filter(rng, bins, channels, rows, spatial, blocks):
    cube, temporal = random_complex(rng, bins, channels, rows), blocks * kernels.MODE_BLOCK
    u, v = orthonormal(rng, channels, spatial), orthonormal(rng, rows, temporal)
    depths = rng.random((spatial, temporal), np.float32)
    band = np.delete(np.arange(rows), [0, 3, 4])
    v[[0, 3, 4]] = 0
    basis = np.ascontiguousarray(v[band].reshape(-1, blocks, kernels.MODE_BLOCK).swapaxes(0, 1))
    spectra = to_strips(cube)
    out = stale(*spectra.shape)
    kernels.notch(
        spectra, np.ascontiguousarray(u.conj().T), band, basis, depths, doppler.tile_scratch(rows), out
    )

    modes = np.kron(u, v).astype(np.complex128)
    dense = np.eye(channels * rows) - modes * depths.ravel() @ modes.conj().T
    assert_close(out, to_strips((cube.reshape(bins, -1) @ dense.T).reshape(cube.shape)))
    np.testing.assert_array_equal(spectra, to_strips(cube))


def assert_fills_only(power, column, expected):
    """The columns on either side belong to other regions, which other threads may be writing."""
    own = np.s_[column : column + expected.shape[1]]
    assert_close(power[:, own], expected)
    assert np.isnan(np.delete(power, own, axis=1)).all()


@pytest.mark.parametrize(("bins", "channels", "count"), [(1, 2, 1), (32, 3, 2), (37, 16, 16)])
def test_the_power_map_fills_its_own_columns_and_sums_them_up(rng, bins, channels, count):
    rows, column = 18, 7
    cube, modes = random_complex(rng, bins, channels, rows), random_complex(rng, count, channels)
    weights = rng.random((rows, count), np.float32)
    expected = np.einsum("rm,bmr->rb", weights, np.abs(modes @ cube.astype(np.complex128)) ** 2)
    inverse_level = (kernels.CLIP * rng.uniform(0.2, 2, rows) / expected.mean(axis=1)).astype(np.float32)
    spectra, scratch = to_strips(cube), doppler.tile_scratch(rows)
    power, summary = stale(rows, column + bins + 20), stale(3, len(spectra) * LANES)
    kernels.power_map(spectra, modes, weights, inverse_level, column, bins, scratch, power, summary)

    assert_fills_only(power, column, expected)
    relative = expected * inverse_level[:, None]
    assert_close(summary[0, :bins], relative.max(axis=0))
    assert_close(summary[1, :bins], np.minimum(relative, kernels.CLIP).sum(axis=0))
    assert_close(summary[2, :bins], np.sum(np.abs(cube[:, 0]) ** 2, axis=1))


@pytest.mark.parametrize(
    ("bins", "channels", "count", "bank"), [(1, 2, 1, 2), (32, 3, 2, 8), (37, 16, 16, 64)]
)
def test_the_beam_map_holds_each_cells_best_beam(rng, bins, channels, count, bank):
    rows, column = 16, 7
    cube, modes = random_complex(rng, bins, channels, rows), random_complex(rng, count, channels)
    weights, scales = rng.random((rows, count), np.float32), rng.random((rows, bank), np.float32)
    beams, power = random_complex(rng, bank, count), stale(rows, column + bins + 20)
    scratch = doppler.tile_scratch(rows)
    norm, gates = rng.random(power.shape, np.float32), np.where(np.arange(rows) % 2, 0.5, 2)
    kernels.beam_map(
        to_strips(cube), modes, weights, beams, scales, gates, column, bins, scratch, norm, power
    )

    formed = np.einsum("km,rm,bmr->rkb", beams, weights, modes @ cube.astype(np.complex128))
    expected, whole = np.max(scales[..., None] * np.abs(formed) ** 2, axis=1), bins // LANES * LANES
    expected[::2, :whole] = norm[::2, column : column + whole]
    assert_fills_only(power, column, expected)


@pytest.mark.parametrize(("bins", "empty"), [(1, 0), (7, 0), (32, 0), (30, 20)])
def test_typical_power_is_the_lower_median_of_the_bins_that_hold_anything(rng, bins, empty):
    summary = rng.uniform(1, 2, (3, 48)).astype(np.float32)
    summary[:, :empty] = 0
    expected = np.quantile(summary[1:, empty:bins], 0.5, axis=1, method="lower")
    assert kernels.typical_power(summary, bins) == tuple(expected)


@pytest.mark.parametrize(
    ("start", "loudest", "wanted", "expected"),
    [(0, 5.0, 2, [0, 3]), (4, 5.0, 3, [5, 0, 3]), (1, 5.0, 6, [3, 5, 0]), (0, 1.0, 2, [3])],
)
def test_quiet_bins_go_round_the_region_past_loud_and_empty_ones(start, loudest, wanted, expected):
    summary = np.ones((3, LANES), np.float32)
    summary[0, :6], summary[:, 2] = (4, 9, 0, 2, 7, 5), 0
    out = np.full(wanted, -1)
    assert out[: kernels.quiet_bins(summary, 6, start, loudest, out)].tolist() == expected


@pytest.mark.parametrize("bins", [range(37), range(5), [0, 17, 36]])
def test_mode_power_is_the_power_along_each_mode(rng, bins):
    cube, modes, bins = random_complex(rng, 37, 3, 18), random_complex(rng, 2, 3), np.array(bins)
    expected = np.abs(np.einsum("mc,bcr->mrb", modes, cube[bins].astype(np.complex128))) ** 2
    assert_close(kernels.mode_power(to_strips(cube), modes, bins).powers, expected)


@pytest.mark.parametrize("width", [1, 3, 11])
def test_levels_are_bridged_and_then_smoothed_by_a_running_median(rng, width):
    raw, filled = rng.exponential(size=(3, 40)), rng.random((3, 40)) < np.array([[0], [0.3], [1]])
    expected, clear = raw.copy(), np.flatnonzero(~filled[1])
    expected[1] = np.minimum(raw[1], np.interp(np.arange(40), clear, raw[1, clear], period=40))
    out = np.empty_like(raw)
    levels.bridge_and_smooth(raw, filled, np.empty(width), out)
    np.testing.assert_allclose(raw, expected)
    np.testing.assert_allclose(out, ndimage.median_filter(expected, (1, width), mode="wrap"))


def test_only_a_row_of_sidelobes_is_coherent_along_range(rng):
    cube = random_complex(rng, 64, 2, 6)
    cube[:, 1, 4] += 1000 * np.sinc(np.arange(64) - 20.4)
    coherent = kernels.mode_power(to_strips(cube), np.eye(2, dtype=np.complex64), np.arange(64)).coherent
    assert np.argwhere(coherent).tolist() == [[1, 4]]
