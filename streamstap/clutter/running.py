"""The running covariance, which follows gusts and changes of scene.

Each new CPI is held out from the last filter, so that filter's output on it shows how the scene has changed.
"""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, scratch, store
from streamstap._native.simd import Lanes, conj, maximum, minimum, real, splat, total
from streamstap.kron.row_algebra import TINY, bilinear
from streamstap.kron.row_covariance import RowCovariance
from streamstap.kron.whitening import Whitening
from streamstap.model.arrays import ComplexArray, FloatArray

_SWEEPS = 8
# In log-likelihood, for each channel. Neighbouring cells are alike, so chance gives a few.
_LEAST_GAIN = 10.0
# The strongest mode's level may change threefold, with the ground's texture, and its null still hold.
_TEXTURE_MISFIT = 3 + 1 / 3 - 2


@kernel
def channel_steps(last: Whitening, running: RowCovariance, new: RowCovariance, out: ComplexArray) -> bool:
    """Write the phase that each channel has gained since the last CPI, as (p,) phasors Φ.

    They minimise the last filter's output, Σ tr(W Φᴴ S Φ Wᴴ). If that falls only by chance they
    stay 1, and the result is False.
    """
    blocks, channels = new.matrices.shape[:2]
    form = scratch(np.complex128, channels, channels)
    for k in range(channels):
        form[k, k] = 0
        for m in range(k):
            entry = splat(0j)
            for block in range(blocks):
                precision = splat(0j)
                for i in range(channels):
                    precision += conj(load(last.matrices, block, i, k)) * load(last.matrices, block, i, m)
                weight = minimum(load(new.counts, block), load(running.counts, block))
                entry += precision * load(new.matrices, block, m, k) * weight
            form[k, m] = total(entry)
            form[m, k] = form[k, m].conjugate()
    out.fill(1)
    gain = 0.0
    for step in range(_SWEEPS * channels):
        k, pull = step % channels, 0j
        for m in range(channels):
            pull += form[k, m] * out[m].conjugate()
        size = math.sqrt(pull.real**2 + pull.imag**2)
        if size > 0:
            gain += 2 * ((out[k] * pull).real + size)
            out[k] = pull.conjugate() * (-1 / size)
    if not gain > _LEAST_GAIN * channels:
        out.fill(1)
    return bool(gain > _LEAST_GAIN * channels)


@part
def _drift(weights: FloatArray, matrix: FloatArray, count: Lanes, variance: Lanes) -> float:
    """Return by how much more than chance the worst mode's whitened level differs from 1."""
    worst = 0.0
    for i in range(len(weights)):
        level = maximum(real(bilinear(weights[i], matrix, weights[i])), 1e-9)
        misfit = level + 1.0 / level - 2.0 - 2.0 * variance
        drift = total(minimum(misfit, 1e9) * count) / (total(count) + TINY)
        worst = max(worst, drift - (_TEXTURE_MISFIT if i == 0 else 0.0))
    return worst


@kernel
def blend(
    running: RowCovariance,
    new: RowCovariance,
    last: Whitening,
    steps: ComplexArray,
    forgetting: float,
    redundancy: float,
) -> float:
    """Add a CPI to the running covariance. Return the mean share of the old cells that its changes leave.

    The old covariance and filter are first turned by the channels' ``steps``. If the levels have then drifted
    by a relative variance δ², n independent old cells are worth 1 / (1 / n + δ²).
    """
    blocks, channels = new.matrices.shape[:2]
    kept = 0.0
    for block in range(blocks):
        weights, count, old = last.matrices[block], load(new.counts, block), load(running.counts, block)
        for i in range(channels):
            for k in range(channels):
                store(weights, i, k, load(weights, i, k) * steps[k].conjugate())
        variance = redundancy / maximum(count, redundancy) + redundancy / maximum(old, redundancy)
        drift = _drift(weights, new.matrices[block], minimum(count, old), variance)
        decay = forgetting / (1.0 + old * (drift / redundancy))
        kept += total(old * decay) / total(old * forgetting + TINY) / blocks
        whole = old * decay + count + TINY
        store(running.counts, block, old * decay + count)
        for k in range(channels):
            for m in range(channels):
                turned = load(running.matrices, block, k, m) * (steps[k] * steps[m].conjugate())
                mean = turned * (old * decay / whole) + load(new.matrices, block, k, m) * (count / whole)
                store(running.matrices, block, k, m, mean)
    return kept
