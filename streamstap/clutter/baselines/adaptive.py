"""STAP with no Kronecker structure. Snapshots are tapered, aligned spectra: (bin, channel, Doppler row)."""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg

from streamstap.model.arrays import ComplexArray, FloatArray

# From snapshots to filtered ones, whose product with a channel steering vector is the adaptive matched
# filter.
LinearFilter = Callable[[ComplexArray], ComplexArray]


def _eigen(training: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return the (pq, mode) eigenvectors of the sample covariance and its eigenvalues, which descend."""
    rows = training.reshape(len(training), -1).astype(complex)
    wide = len(rows) < rows.shape[1]  # then the n × n Gram matrix has the same spectrum
    values, vectors = scipy.linalg.eigh((rows.conj() @ rows.T if wide else rows.T @ rows.conj()) / len(rows))
    kept = np.flatnonzero(values > 1e-13 * values[-1])[::-1]
    values, vectors = values[kept], vectors[:, kept]
    return rows.T @ vectors / np.sqrt(values * len(rows)) if wide else vectors, values


def _attenuate(basis: ComplexArray, depths: FloatArray, taper: FloatArray | None) -> LinearFilter:
    """Return x − Σ depth u uᴴ x. With a ``taper``, each row is then matched to a tapered tone."""
    basis = basis.astype(np.complex64)
    removed = (basis * depths.astype(np.float32)).T

    def apply(snapshots: ComplexArray) -> ComplexArray:
        rows = snapshots.reshape(len(snapshots), -1)
        left = (rows - (rows @ basis.conj()) @ removed).reshape(snapshots.shape)
        if taper is None:
            return left
        in_time = scipy.fft.ifft(left)[..., : len(taper)] * (taper / taper.max()).astype(np.float32)
        return np.asarray(scipy.fft.fft(in_time, snapshots.shape[-1]))

    return apply


def low_rank_stap(training: ComplexArray, noise: float, rank: int | None) -> LinearFilter:
    """LR-STAP: project out the sample covariance's leading eigenvectors.

    With no ``rank``, it takes all that stand above what noise alone could give with so many snapshots, up
    to half as many as there are snapshots: the weaker ones are too ill known to be worth their ghosts.
    """
    basis, values = _eigen(training)
    if rank is None:
        # The Marchenko–Pastur edge, for noise that a Hann taper has raised 8/3 times in mid-CPI.
        rank = int(np.count_nonzero(values > 8 / 3 * noise * (1 + np.sqrt(len(basis) / len(training))) ** 2))
        rank = min(rank, (len(training) + 1) // 2)
    return _attenuate(basis[:, :rank], np.ones(len(values[:rank])), None)


def loaded_smi(training: ComplexArray, loading: float, taper: FloatArray) -> LinearFilter:
    """Sample-matrix inversion: (S + loading × I)⁻¹, up to its scale."""
    basis, values = _eigen(training)
    # Too few snapshots cannot learn to undo the taper, and matching it would then apply it twice.
    return _attenuate(basis, values / (values + loading), taper if len(training) >= len(basis) else None)


def post_doppler_stap(training: ComplexArray, loading: float) -> ComplexArray:
    """Return (row, p, p) matrices N, where Nᴴ N inverts a loaded sample covariance for each Doppler row."""
    cells = training.transpose(2, 1, 0).astype(complex)
    covariances = cells @ cells.conj().mT / (len(training) * loading)
    rounding = 1e-12 * np.trace(covariances, axis1=1, axis2=2).real  # which samples with no noise leave
    covariances += (1 + rounding[:, None, None]) * np.eye(cells.shape[1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariances)), np.complex64)
