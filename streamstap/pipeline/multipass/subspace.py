"""One region of stacked passes, split into its clutter subspace and what the spatial null leaves."""

from typing import NamedTuple

import numpy as np

from streamstap.kron.lrkron import lr_kron
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.pipeline.multipass.registration import bright_rows

# Ground must stand 6 dB over the noise in some Doppler row to show the channels' signature.
_LEAST_GROUND = 4.0
# The signatures settle to -80 dB in a few steps, well before the temporal factor does.
_TOLERANCE, _ITERATIONS = 1e-4, 10
# The widest range response allowed for, in bins either side.
_RANGE_LAGS = 4
# With fewer rows of ground, fitting each bin's channel errors would take too much of a mover with them.
_LEAST_ROWS = 12


class Split(NamedTuple):
    """Images are (pass, Doppler row, bin), in units of each pass's own noise."""

    ground: ComplexArray  # the coordinate along the pass's signature: ground, static objects, part of a mover
    residual: FloatArray  # the mean power of the other modes: movers and noise
    redundancy: float  # range bins to an independent sample


def signatures(spectra: ComplexArray, temporal_rank: int) -> ComplexArray:
    """Return the ground's unit (pass, channel) signatures in (pass, bin, channel, row) spectra.

    LR-Kron is fitted to the passes stacked as channels, with one spatial rank for each. Its spatial factor is
    then H C Hᴴ, with a signature in each block of H and the passes' coherences in C. Taking H from the
    diagonal blocks gives the subspace of the leading eigenvectors, but holds even where C is singular.
    """
    passes, bins, channels, rows = spectra.shape
    power = np.abs(spectra) ** 2
    gains = np.sqrt(np.median(power.mean(axis=(2, 3)), axis=1))[:, None, None, None]
    # No cell may outweigh its row's ground by much, or a strong mover would turn the signature.
    cells = power.sum(axis=2, keepdims=True)
    limit = 4 * np.median(cells, axis=1, keepdims=True)
    tamed = spectra * np.minimum(1, limit / (cells + 1e-300)) / (gains + 1e-300)
    stacked = tamed.transpose(1, 0, 2, 3).reshape(bins, passes * channels, rows)
    spatial = lr_kron(
        stacked,
        spatial_rank=passes,
        temporal_rank=min(temporal_rank, rows),
        tolerance=_TOLERANCE,
        max_iterations=_ITERATIONS,
    ).spatial
    blocks = np.einsum("kikj->kij", spatial.reshape(passes, channels, passes, channels))
    return np.asarray(np.linalg.eigh(blocks)[1][..., -1])


def split(spectra: ComplexArray, temporal_rank: int) -> Split | None:
    """Split (pass, bin, channel, row) spectra, or return None if a pass shows no ground."""
    spectra = spectra.astype(complex)
    basis = signatures(spectra, temporal_rank)
    ground = np.einsum("kc,kbcr->krb", basis.conj(), spectra)
    left = spectra - np.einsum("kc,krb->kbcr", basis, ground)
    for index in range(len(left)):
        _remove_bin_errors(left[index], ground[index].T)
    residual = (np.abs(left) ** 2).sum(axis=2).transpose(0, 2, 1) / (spectra.shape[2] - 1)
    peak = np.median(np.abs(ground) ** 2, axis=2).max(axis=1)
    noise = np.maximum(np.median(residual, axis=(1, 2)), 1e-12 * peak)
    if np.any(peak <= _LEAST_GROUND * noise):
        return None
    noise = noise[:, None, None]
    return Split(ground / np.sqrt(noise), residual / noise, _redundancy(left))


def _remove_bin_errors(left: ComplexArray, ground: ComplexArray) -> None:
    """Take from (bin, channel, row) residuals what each bin's channel errors leak of (bin, row) ground.

    A cell with a large residual has almost no say in the fit, so a mover does not cancel itself.
    """
    bright = bright_rows(np.abs(ground.T) ** 2)
    if bright.sum() < _LEAST_ROWS:
        return
    seen, leaked = ground[:, bright], left[..., bright]
    power = (np.abs(leaked) ** 2).sum(axis=1)
    usual = 3 * np.median(power, axis=1, keepdims=True)
    weighted = seen.conj() * (usual / (np.maximum(power, usual) + 1e-300)) ** 3
    errors = np.einsum("bcr,br->bc", leaked, weighted) / ((weighted * seen).sum(axis=1)[:, None] + 1e-300)
    left -= errors[..., None] * ground[:, None]


def _redundancy(left: ComplexArray) -> float:
    """Return 1 + 2 Σ|ρ|² over range lags, to a quarter. Phases alone are used, so movers count for little."""
    unit = np.exp(1j * np.angle(left[:, :, 0]))
    lags = range(1, min(_RANGE_LAGS + 1, left.shape[1]))
    alike = np.array([abs(np.mean(unit[:, lag:] * unit[:, :-lag].conj())) for lag in lags])
    # For Gaussian samples, the phases' correlation is near π/4 of the samples'.
    return round(4 * (1 + 2 * float(np.sum(np.minimum(4 / np.pi * alike, 1) ** 2)))) / 4
