"""A second censoring, for arrays of many channels.

There a faint mover adds little to a cell's whole distance, yet a row's own covariance has the freedom to null
it. So cells are also judged in the beams that the detector will form.
"""

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import load, scratch, store
from streamstap._native.simd import LANES, abs2, conj, largest, maximum, splat, sqrt
from streamstap.clutter.censoring import Censoring
from streamstap.clutter.outliers import Echoes
from streamstap.kron.row_algebra import TINY, inverse_root
from streamstap.kron.row_covariance import accumulate
from streamstap.model.arrays import ComplexArray, FloatArray

# With fewer channels than this, or more independent cells to each than that, the first censoring is enough.
LEAST_CHANNELS, ENOUGH_CELLS = 10, 8
# A Gaussian cell passes this in some beam about once in a hundred times.
_LIMIT = 7.0


@kernel
def censor_beams(
    spectra: FloatArray, bins: tuple[int, int], steering: ComplexArray, echo: Echoes, work: Censoring
) -> None:
    """Censor the main lobe of each cell where |sᴴ S⁻¹ y|² / sᴴ S⁻¹ s is high for one of the (beam, p) s."""
    blocks, width, channels = spectra.shape[:3]
    root = scratch(np.float32, channels, channels, 2, LANES)
    beams, cell = scratch(np.float32, len(steering) + 1, channels, 2, LANES), len(steering)
    for block in range(blocks):
        weights, before = work.weights[block], load(work.covariance.counts, block)
        inverse_root(work.covariance.matrices[block], root)
        for beam in range(len(steering)):
            norm = splat(TINY)
            for i in range(channels):
                entry = splat(0j)
                for k in range(i + 1):
                    entry += load(root, i, k) * steering[beam, k]
                store(beams, beam, i, conj(entry))
                norm += abs2(entry)
            for i in range(channels):
                store(beams, beam, i, load(beams, beam, i) / sqrt(norm))
        for at in range(width):
            for i in range(channels):
                entry = splat(0j)
                for k in range(i + 1):
                    entry += load(root, i, k) * load(spectra, block, at, k)
                store(beams, cell, i, entry)
            most = splat(0.0)
            for beam in range(len(steering)):
                entry = splat(0j)
                for i in range(channels):
                    entry += load(beams, beam, i) * load(beams, cell, i)
                most = maximum(abs2(entry), most)
            store(work.reaches, at, (most > _LIMIT) * (load(weights, at) > 0.5))
        for at in range(width):
            lobe = echo.unrelated_bins // 2 - 1
            for near in range(
                max(at - lobe, 0), min(at + lobe + 1, width) if largest(load(work.reaches, at)) else 0
            ):
                store(weights, near, load(weights, near) * (1.0 - load(work.reaches, at)))
        accumulate(spectra[block], weights, bins, work.covariance, block)
        after = load(work.covariance.counts, block)
        store(
            work.covariance.counts, block, after - maximum(after - before, 0.0)
        )  # a row of sidelobes stays uncounted
