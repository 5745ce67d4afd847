"""The spatial modes of the fitted model in each Doppler row."""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, scratch, store
from streamstap._native.simd import LANES, add_product, conj, splat, sqrt
from streamstap.kron.kronecker_sum import KroneckerSum, turned
from streamstap.kron.row_algebra import TINY, squared_norm, trace
from streamstap.kron.white_term import WhiteTerm
from streamstap.kron.whitening import Whitening
from streamstap.model.arrays import FloatArray

_ITERATIONS = 2


@part
def _orthogonal_iteration(matrix: FloatArray, modes: FloatArray, spare: FloatArray) -> None:
    """Multiply each of the (mode, p, 2, 16) vectors by the matrix, and make them orthonormal in turn."""
    channels = len(matrix)
    for i in range(channels):
        for k in range(channels):
            entry = load(modes, i, k) * 1e-6  # so that no vector vanishes
            for m in range(channels):
                entry = add_product(entry, load(matrix, k, m), load(modes, i, m))
            store(spare, k, entry)
        for step in range(2 * i):  # twice, since a strong mode leaves little but rounding of a weak one
            earlier, overlap = modes[step if step < i else step - i], splat(0j)
            for k in range(channels):
                overlap += conj(load(earlier, k)) * load(spare, k)
            for k in range(channels):
                store(spare, k, load(spare, k) - overlap * load(earlier, k))
        scale = 1.0 / sqrt(squared_norm(spare) + TINY * TINY)
        for k in range(channels):
            store(modes, i, k, load(spare, k) * scale)


@kernel
def write_modes(
    factors: KroneckerSum, terms: int, white: WhiteTerm, turns: FloatArray, out: Whitening
) -> None:
    """Write the eigenvectors of M(f) = Σₖ bₖ(f) Aₖ + D(f) J D(f)ᴴ, about strongest first, with no levels yet.

    They are found from the first term's own, after scaling the channels to equal white power.
    """
    channels = len(factors.modes)
    model, modes = (
        scratch(np.float32, channels, channels, 2, LANES),
        scratch(np.float32, channels, channels, 2, LANES),
    )
    spare, gains, power = scratch(np.float32, channels, 2, LANES), scratch(np.float64, channels), 0.0
    for k in range(channels):
        power += white.matrix[k, k].real / channels
    for k in range(channels):
        gains[k] = math.sqrt(power / white.matrix[k, k].real)
    for block in range(len(turns)):
        for k in range(channels):
            for m in range(channels):
                entry = turned(white.matrix, turns[block], k, m)
                for term in range(terms):
                    entry += load(factors.temporal, term, block) * factors.spatial[term, k, m]
                store(model, k, m, entry * (gains[k] * gains[m]))
                store(modes, m, k, factors.modes[k, m] * gains[k])
        scale = 1.0 / trace(model)
        for k in range(channels):
            for m in range(channels):
                store(model, k, m, load(model, k, m) * scale)
        for _ in range(_ITERATIONS):
            _orthogonal_iteration(model, modes, spare)
        for i in range(channels):
            for k in range(channels):
                store(out.matrices, block, i, k, conj(load(modes, i, k)) * gains[k])
                store(out.inverses, block, i, k, load(modes, i, k) * (1 / gains[k]))
