"""Projecting out narrowband transmitters: a few modes along range that are strong at every Doppler."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, scratch, store, unpack
from streamstap._native.simd import Lanes, abs2, conj, splat, total
from streamstap.dsp.doppler import block_powers
from streamstap.model.arrays import ComplexArray, FloatArray

# Noise and ground are unrelated over these lags, even when windowed; a narrowband signal is not.
_FAR_LAGS = 8, 14
# The mean squared correlation over them that calls for a look, and that the modes found must have by
# themselves.
_LEAST_FAR_CORRELATION, _NARROW_CORRELATION = 0.02, 0.15
# A mode is a transmitter's if it has this much more than the band's upper quartile, in most quiet rows.
_OVER_BAND = 5.0
# What needs more of the modes than this is a jammer, or the band itself.
_MOST_SHARE = 0.25
_MOST_BLOCKS = 8


class RangeCorrelation(NamedTuple):
    """How alike range bins are in the quietest Doppler rows."""

    adjacent: complex  # the correlation coefficient of a bin with the one before it
    far: float  # the mean squared coefficient over _FAR_LAGS
    redundancy: float  # the number of bins to an independent cell, Σ |ρ(lag)|², for a Gaussian correlation


@kernel
def _lag_product(cells: FloatArray, lag: int) -> Lanes:
    product = splat(0j)
    for at in range(lag, len(cells)):
        for k in range(cells.shape[1]):
            product += load(cells, at, k) * conj(load(cells, at - lag, k))
    return product * (1 / max(len(cells) - lag, 1))


@kernel
def range_correlation(spectra: FloatArray) -> RangeCorrelation:
    """Measure the quietest block. Every row counts alike, so that a mover's has no more say than another."""
    powers, quietest = scratch(np.float64, len(spectra)), 0
    block_powers(spectra, powers)
    for block in range(len(spectra)):
        quietest = block if powers[block] < powers[quietest] else quietest
    cells = spectra[quietest]
    power = _lag_product(cells, 0)
    scale = conj(power) / (16.0 * abs2(power) + 1e-36)
    far = 0.0
    for lag in range(*_FAR_LAGS):
        far += abs(total(_lag_product(cells, lag) * scale)) ** 2
    adjacent = complex(total(_lag_product(cells, 1) * scale))
    squared = min(abs(adjacent), 0.95) ** 2
    redundancy = 1 + 2 * (squared + squared**4 + squared**9 + squared**16)
    return RangeCorrelation(adjacent, far / (_FAR_LAGS[1] - _FAR_LAGS[0]), redundancy)


@part
def may_hold_transmitter(correlation: RangeCorrelation, bins: int) -> bool:
    return correlation.far >= _LEAST_FAR_CORRELATION and bins >= 2 * _FAR_LAGS[1]


@part
def is_as_clean(correlation: RangeCorrelation, far_before: float) -> bool:
    """Say whether no transmitter has come or moved since the far correlation had this value."""
    return correlation.far < 1.25 * far_before + _LEAST_FAR_CORRELATION / 4


def _powers(cells: FloatArray, modes: ComplexArray) -> tuple[float, float]:
    """Return a block's power in the (bin, mode) modes, and in all."""
    lines = unpack(cells[None]).mT
    return float(np.linalg.norm(lines @ modes.conj())) ** 2, float(np.linalg.norm(lines)) ** 2


def narrowband_modes(spectra: FloatArray) -> ComplexArray | None:
    """Return the (mode, bin) orthonormal range modes that transmitters fill, if there are any."""
    sampled = spectra[:, ::4].reshape(len(spectra), -1)
    bins, powers = spectra.shape[1], np.vecdot(sampled, sampled)
    rows = unpack(spectra[np.argsort(powers)[: min(-(-len(powers) // 2), _MOST_BLOCKS)]]).transpose(0, 2, 1)
    # Each row is scaled by its wideband level, so that ground and movers have no more say than noise.
    wideband = np.median(
        np.abs(scipy.fft.fft(rows * np.hanning(bins).astype(np.float32))).reshape(len(rows), -1), axis=1
    )
    rows = rows / (wideband[:, None, None] + np.float32(1e-30))
    lines = rows.reshape(-1, bins).astype(complex)
    covariance = lines.T @ lines.conj()
    values, vectors = np.linalg.eigh(covariance)
    level = _OVER_BAND * np.quantile(values[-len(rows) :], 0.75)
    modes = vectors[:, values > level]
    shares = np.square(np.abs(rows @ modes.conj())).sum(axis=1)
    modes = modes[:, np.median(shares, axis=0) * len(rows) > level / 4]
    if not 0 < modes.shape[1] <= _MOST_SHARE * bins:
        return None
    # Ground that is no wider in range frequency than these modes shows that they are the band.
    inside, whole = np.transpose([_powers(spectra[at], modes) for at in (powers.argmin(), powers.argmax())])
    if inside[1] > _OVER_BAND * inside[0] and inside[1] > whole[1] / 2:
        return None
    covariance = modes @ (modes.conj().T @ covariance)
    far = np.mean([abs(covariance.diagonal(lag).mean()) ** 2 for lag in range(*_FAR_LAGS)])
    narrow = far > _NARROW_CORRELATION * abs(covariance.diagonal().mean()) ** 2
    return np.ascontiguousarray(modes.T, np.complex64) if narrow else None


@kernel
def project_out(spectra: FloatArray, modes: ComplexArray) -> None:
    """y ← y − Σ u uᴴ y along range, for each of the (mode, bin) vectors u."""
    blocks, bins, channels = spectra.shape[:3]
    for block in range(blocks):
        for k in range(channels):
            for mode in modes:
                amplitude = splat(0j)
                for at in range(bins):
                    amplitude += load(spectra, block, at, k) * mode[at].conjugate()
                for at in range(bins):
                    store(spectra, block, at, k, load(spectra, block, at, k) - amplitude * mode[at])
