"""Every cell's statistic: max over the beams of |wᴴ y|² / wᴴ R w, or its sum over the modes."""

import numpy as np

from streamstap._native.jit import kernel, unrolled
from streamstap._native.memory import clear, scratch, store, view
from streamstap._native.simd import LANES, abs2, lowest_bit, maximum, positive_lanes, splat
from streamstap.clutter.filter import Filter
from streamstap.detect.beams import Beams, beam_output
from streamstap.kron.row_algebra import triangular_factor, triangular_output
from streamstap.model.arrays import FloatArray, IntArray

# With more channels, noise alone gives most cells a whitened power over the gate.
_FEW_CHANNELS = 4
_RUN_BINS = 96


@unrolled
def beam_powers(channels: int, weights: FloatArray, summed: bool, cells: FloatArray, out: FloatArray) -> None:
    """Write the (bin, 16) sum or largest of a block's powers after (beam, p, 2, 16) weights."""
    for at in range(len(cells)):
        best, cell = splat(0.0), cells[at]
        for beam in range(len(weights)):
            power = abs2(beam_output(channels, weights[beam], cell))
            best = best + power if summed else maximum(best, power)
        store(out, at, best)


@unrolled
def _whole_powers(
    channels: int, root: FloatArray, gate: float, cells: FloatArray, out: FloatArray, marks: IntArray
) -> int:
    """Write each cell's whitened power. List the bins where some pass the gate, and return how many they are.

    A mark has its bin above 16 bits that show those rows.
    """
    count = 0
    for at in range(len(cells)):
        power = abs2(triangular_output(cells, at, root, 0))
        for i in range(1, channels):
            power += abs2(triangular_output(cells, at, root, i))
        store(out, at, power)
        rows = positive_lanes(power - gate)
        marks[np.uintp(count)], count = (at << LANES) + rows, count + (rows != 0)
    return count


@kernel
def _gated_powers(
    root: FloatArray, weights: FloatArray, gate: float, cells: FloatArray, out: FloatArray
) -> None:
    """No beam has more than a cell's whole whitened power, so beams are formed only where that passes.

    Those cells queue at the front of their own lanes, so that a few vectors hold them all.
    """
    channels, size, count, longest = cells.shape[1], 2 * LANES * cells.shape[1], 0, 0
    queued, powers = scratch(np.float32, _RUN_BINS, channels, 2, LANES), scratch(np.float32, _RUN_BINS, LANES)
    marks, lengths, moves = (
        scratch(np.int64, _RUN_BINS),
        scratch(np.int64, LANES),
        scratch(np.uint32, _RUN_BINS * LANES, 2),
    )
    source, target = view(cells, cells.size), view(queued, queued.size)
    clear(lengths)
    for mark in marks[: _whole_powers(channels, root, gate, cells, out, marks)]:
        at, rows = mark >> LANES, mark & (1 << LANES) - 1
        while rows:
            row, rows = lowest_bit(rows), rows & rows - 1
            place = lengths[row]
            if place == longest:
                longest += 1
                clear(queued[place])
            for offset in range(row, size, LANES):
                target[np.uintp(place * size + offset)] = source[np.uintp(at * size + offset)]
            moves[count, 0], moves[count, 1] = at * LANES + row, place * LANES + row
            lengths[row], count = place + 1, count + 1
    beam_powers(channels, weights, False, queued[:longest], powers)
    for move in moves[:count]:
        view(out, out.size)[move[0]] = view(powers, powers.size)[move[1]]


@kernel
def power_map(chosen: Filter, beams: Beams, gate: float, out: FloatArray) -> None:
    """Write the (block, bin, 16) statistic. A cell that is under the ``gate`` may get any value under it."""
    spectra, (blocks, bins, channels) = chosen.spectra, chosen.spectra.shape[:3]
    root = scratch(np.float32, _FEW_CHANNELS, _FEW_CHANNELS, 2, LANES)
    for block in range(blocks):
        weights, cells, powers = beams.weights[block], spectra[block], out[block]
        if gate > 0 and chosen.whitens and channels <= _FEW_CHANNELS and not beams.summed:
            triangular_factor(chosen.modes[block], root)
            for at in range(0, bins, _RUN_BINS):
                _gated_powers(
                    root,
                    weights,
                    gate,
                    cells[at : at + _RUN_BINS],
                    powers[at : at + _RUN_BINS],
                )
        else:
            beam_powers(channels, weights, beams.summed, cells, powers)
