"""What one cell of a board may hold besides movers, as a covariance between its calibrated channels.

    R + P C + Σ leak y yᴴ + P ε E

R is noise or trained clutter. P is the cell's own power, beyond what R explains. C is a static echo's
covariance (clutter/ridge.py), and the sum is over the stronger cells y in its bin. E spreads the channels'
share of error ε evenly over each channel and over each receiver, whose error comes again with every
transmitter.
"""

from typing import NamedTuple

from streamstap._native.jit import kernel
from streamstap._native.memory import clear, lane
from streamstap._native.simd import LANES
from streamstap.clutter.ridge import Ridge
from streamstap.detect.refine import power
from streamstap.model.arrays import ComplexArray, FloatArray

# The trained covariance explains a cell with up to so many times its power, as speckle has.
_SPECKLE = 1.5


class Cell(NamedTuple):
    """A peak's channels, where it lies, and what the clutter model knows there."""

    vector: ComplexArray  # (p,)
    receivers: int
    row: int
    doppler: float  # in cycles a pulse
    range_m: float
    colouring: FloatArray  # (block, p, p, 2, 16): columns whose outer products add up to R
    white: ComplexArray  # (p, p): J, the noise and any jammers
    beside: FloatArray  # (p, 2, 16): the rows about it in its bin
    leaks: FloatArray  # (16,): the share of their power that reaches it, for those that are stronger


@kernel
def write_covariance(cell: Cell, ridge: Ridge, trained: bool, static: bool, out: ComplexArray) -> None:
    """Write its lower triangle. R is the ``trained`` covariance or else J. C and the sum need ``static``."""
    gains, channels, block, place = ridge.gains, len(out), cell.row // LANES, cell.row % LANES
    clear(out)
    own = known = 0.0
    for k in range(channels):
        for m in range(k + 1):
            entry = 0j if trained else complex(cell.white[k, m])
            for i in range(channels * trained):
                column = complex(lane(cell.colouring, block, i, m, place)).conjugate()
                entry += complex(lane(cell.colouring, block, i, k, place)) * column
            out[k, m] = entry / (gains[k] * gains[m].conjugate())
        own, known = own + power(cell.vector[k] / gains[k]), known + out[k, k].real
    share = max(1 - _SPECKLE * trained * known / (own + 1e-300), 0.0)
    if static:
        ridge.add_static(cell.doppler, ridge.spread(cell.range_m), share * own / channels, out)
    for near in range(LANES * static):
        for k in range(channels if cell.leaks[near] else 0):
            leak = cell.leaks[near] * lane(cell.beside, k, near) / gains[k]
            for m in range(k + 1):
                out[k, m] += leak * (lane(cell.beside, m, near) / gains[m]).conjugate()
    for k in range(channels):
        out[k, k] += ridge.error / 2 * share * own / channels
        for m in range(k % cell.receivers, k + 1, cell.receivers):
            product = cell.vector[k] / gains[k] * (cell.vector[m] / gains[m]).conjugate()
            out[k, m] += ridge.error / 2 * share * product
