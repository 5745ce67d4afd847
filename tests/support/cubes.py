"""Random arrays for the kernels' tests, and NumPy's view of the kernels' layouts."""

import numpy as np

from streamstap._native.memory import aligned_zeros, pack
from streamstap.kron.row_covariance import RowCovariance


def random_complex(rng, *shape):
    """Unit power."""
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5).astype(np.complex64)


def stale(*shape):
    """Return a buffer as an earlier CPI might leave it: whatever is not overwritten shows."""
    buffer = aligned_zeros(*shape)
    buffer[:] = np.nan
    return buffer


def assert_close(actual, expected, share=1e-5):
    """The default is the rounding of single precision through an FFT, against the largest value."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :].conj()


def row_covariance(matrices, counts):
    """Take (row, p, p) matrices and (row,) counts."""
    return RowCovariance(
        pack(matrices), np.broadcast_to(counts, len(matrices)).astype(np.float32).reshape(-1, 16)
    )


def sample_covariance(cells):
    """Take (row, bin, p) cells."""
    return row_covariance(outer(cells.astype(complex)).mean(axis=1), cells.shape[1])


def by_row(weights):
    """Return (block, bin, 16) weights as (row, bin)."""
    return weights.transpose(0, 2, 1).reshape(-1, weights.shape[1])


def ramps(rows, channels):
    """Return the (row, p) diagonal of D(f) for channels 2.4 pulses apart."""
    return np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(rows), 2.4 * np.arange(channels)))


def ground_cells(rng, rows, bins, signature, peak=1e3):
    """Return (row, bin, p) ground with a Gaussian spectrum over unit noise, and that (row,) spectrum."""
    levels = peak * np.exp(-0.5 * (np.fft.fftfreq(rows) / 0.08) ** 2)
    echoes = (
        levels[:, None, None] ** 0.5
        * random_complex(rng, rows, bins, 1)
        * signature
        / np.linalg.norm(signature)
    )
    return echoes + random_complex(rng, rows, bins, len(signature)), levels
