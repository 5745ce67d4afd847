"""A peak's statistic at its true place between cells, and with as little taper as the ground allows."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, clear, lane, load, load_rows, scratch, store
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.shared import Shared
from streamstap._native.simd import (
    LANES,
    Lanes,
    abs2,
    add_product,
    largest,
    lowest_bit,
    maximum,
    positive_lanes,
    splat,
    total,
)
from streamstap.clutter.filter import Filter
from streamstap.detect.beams import Beams
from streamstap.dsp.apertures import MIDDLE, OFFSETS, REACH_ROWS, Apertures
from streamstap.model.arrays import ComplexArray, FloatArray

REACH_BINS = 3
BINS = 2 * REACH_BINS + 1
# Levels are measured, so noise alone may be this share of a beam's, and a like row this much higher.
NOISE_SHARE, EVEN_LEVEL = 0.85, 1.05
# The narrowest ground has about this many times the power of its strongest row.
_LINE_ROWS = 2.0
_OWN_ROW = (LANE_NUMBERS == MIDDLE).astype(np.float32)
_SINCS = np.sinc(OFFSETS[:, None] - np.arange(-REACH_BINS, REACH_BINS + 1))


class Doppler(NamedTuple):
    """Where the rows lie. Frequencies are in cycles a pulse."""

    frequencies: FloatArray  # (row,): the alias nearest to the ground's centroid
    lowest_row: int  # the one with the lowest of those, just over the seam between aliases
    centroid: float
    width: float  # the beam's standard deviation
    pulses: int
    walk_bins: float  # how far an echo closes in one cycle
    wrap: ComplexArray  # (p,): what alignment would give each channel for one more cycle a pulse
    band_step: ComplexArray  # (1,): the phase step from bin to bin, which sure peaks keep up to date


class Patch(Shared):
    """The cells about one peak, and what is made of them.

    Rows lie in the lanes, with the peak's at MIDDLE.
    """

    cells: FloatArray  # (BINS, p, 2, 16)
    weights: ComplexArray  # (p,): the peak's beam
    outputs: FloatArray  # (BINS, 2, 16): the cells in that beam
    in_doppler: FloatArray  # (2, 16): the aperture's weights
    vector: ComplexArray  # (p,): the cells summed to the peak's true place
    spare: ComplexArray  # (5, p + 2)
    directions: ComplexArray  # (p + 2, p)

    def __init__(self, channels: int) -> None:
        self.cells, self.outputs = aligned_zeros(BINS, channels, 2, LANES), aligned_zeros(BINS, 2, LANES)
        self.in_doppler, (self.weights, self.vector) = (
            aligned_zeros(2, LANES),
            np.zeros((2, channels), np.complex64),
        )
        self.spare = np.zeros((5, channels + 2), np.complex64)
        self.directions = np.zeros((channels + 2, channels), np.complex64)


class Peak(NamedTuple):
    """A refined peak. The offsets are indices into OFFSETS."""

    row: int
    bin: int
    beam: int
    aperture: int
    bin_offset: int
    statistic: float
    row_offset: int = len(OFFSETS) // 2


@part
def power(value: complex | np.complex64) -> float:
    return float(value.real * value.real + value.imag * value.imag)


@part
def row_output(vectors: FloatArray, row: int, index: int, values: ComplexArray) -> np.complex64:
    """Return Σ vectorₖ valuesₖ, for one row's vector in a (block, index, p, 2, 16) array."""
    output = np.complex64(0)
    for k in range(vectors.shape[2]):
        output += lane(vectors, row >> 4, index, k, row & 15) * values[k]
    return output


@kernel
def range_interpolators(step: complex, correlation: float, out: ComplexArray) -> None:
    """Write (offset, BINS) sinc weights of unit noise gain, for a band that turns by ``step`` a bin."""
    likeness, turn = scratch(np.float64, BINS), step.conjugate() / abs(step)
    for lag in range(BINS):
        likeness[lag] = correlation ** (lag * lag)
    for offset in range(len(OFFSETS)):
        gain = 0.0
        for at in range(BINS):
            for other in range(BINS):
                gain += _SINCS[offset, at] * _SINCS[offset, other] * likeness[abs(at - other)]
        weight = (turn * turn * turn).conjugate() / math.sqrt(gain)
        for at in range(BINS):
            out[offset, at], weight = weight * _SINCS[offset, at], weight * turn


@part
def seam_turn(doppler: Doppler, row: int, down: int, k: int) -> Lanes:
    """Return what aligns channel k's 16 rows, from ``down`` past a row on, as if no seam lay between them."""
    rows, over = len(doppler.frequencies), row - doppler.lowest_row
    places = load(LANE_NUMBERS, 0) + (over + rows * (over < 0) + down)
    return (
        1.0
        + (places > rows - 0.5) * (doppler.wrap[k] - 1)
        + (places < -0.5) * (doppler.wrap[k].conjugate() - 1)
    )


@kernel
def gather(spectra: FloatArray, doppler: Doppler, row: int, at: int, cells: FloatArray) -> None:
    """Copy the cells about one into a patch's. Bins beyond the window are zero."""
    for k in range(spectra.shape[2]):
        turn = seam_turn(doppler, row, -MIDDLE, k)
        for along in range(BINS):
            place = at + along - REACH_BINS
            inside = 0 <= place < spectra.shape[1]
            store(cells, along, k, load_rows(spectra, row - MIDDLE, place, k) * turn if inside else splat(0j))


@part
def beamform(cells: FloatArray, weights: ComplexArray, along: int) -> Lanes:
    """Return one bin of a patch's cells in a beam."""
    output = load(cells, along, 0) * weights[0]
    for k in range(1, cells.shape[1]):
        output = add_product(output, load(cells, along, k), weights[k])
    return output


@kernel
def best_beam(beams: Beams, row: int, vector: ComplexArray, weights: ComplexArray) -> tuple[int, float]:
    """Return a (p,) vector's strongest beam and its statistic, and write that beam's weights.

    Where modes are summed, the weights are those that the vector itself matches.
    """
    best, statistic, block, place = 0, 0.0, row >> 4, row & 15
    clear(weights)
    for beam in range(beams.weights.shape[1]):
        output = row_output(beams.weights, row, beam, vector)
        if beams.summed:
            statistic += power(output)
            for k in range(len(weights)):
                weights[k] += output.conjugate() * lane(beams.weights, block, beam, k, place)
        else:
            best, statistic = beam if power(output) > statistic else best, max(statistic, power(output))
    for k in range(len(weights)):
        weights[k] = (
            weights[k] / math.sqrt(statistic + 1e-30)
            if beams.summed
            else lane(beams.weights, block, best, k, place)
        )
    return best, statistic


@part
def passed_levels(colouring: FloatArray, row: int, weights: ComplexArray) -> Lanes:
    """Return the interference that the weights would pass in the 16 rows from one on."""
    levels = splat(0.0)
    for i in range(len(weights)):
        gain = splat(0j)
        for k in range(len(weights)):
            gain += load_rows(colouring, row, i, k) * weights[k]
        levels += abs2(gain)
    return levels


@part
def _notched(response: FloatArray, row: int, reach: int) -> bool:
    """Say whether a temporal filter acts near a row, and so changes how the rows there are related."""
    for near in range(row - reach, row + reach + 1):
        if abs(response[near // LANES % len(response), near % LANES] - 1) > 0.05:
            return True
    return False


@kernel
def _choose_aperture(
    chosen: Filter,
    rows: tuple[int, int],
    patch: Patch,
    floor: tuple[float, float],
    apertures: Apertures,
) -> tuple[int, float]:
    """Return the aperture with the best SINR, and its interference over that of one row.

    ``rows`` is the peak's and the ground's. ``floor`` is the noise, and the ground's leak in a turn for a
    duration of one CPI². A wider aperture takes in more of the nearby rows, of the ground's far sidelobes,
    and of what leaks at the CPI's ends. All that is over the noise is assumed to be such a leak.
    """
    row, count, curvature, gain, best, best_level = rows[0], len(chosen.colouring) * LANES, 0.0, 0.0, 0, 1.0
    weights, lines, in_ground = patch.weights, scratch(np.float32, 2, LANES), 0.0
    store(lines, 0, abs2(load(patch.outputs, REACH_BINS)))
    store(lines, 1, passed_levels(chosen.colouring, row - MIDDLE, weights))
    column, levels = lines[0], lines[1]
    for i in range(len(weights)):
        gain, in_ground = (
            gain + power(weights[i]),
            in_ground + power(row_output(chosen.colouring, rows[1], i, weights)),
        )
    leak = max(NOISE_SHARE - floor[0] * gain, 0.0) / apertures.durations[0] + floor[1] * gain
    apart = float(max(min(abs(row - rows[1]), count - abs(row - rows[1])), REACH_ROWS + 2))
    sidelobes = max(in_ground - EVEN_LEVEL, 0.0) * _LINE_ROWS / apart**6
    for m in range(apertures.usable):
        if chosen.temporal and _notched(chosen.response, row, m + 1):
            break
        if max(column[MIDDLE - m], column[MIDDLE + m]) > 4 * column[MIDDLE]:
            break  # it would take in another echo
        pair = levels[MIDDLE - m - 1] + levels[MIDDLE + m + 1]
        curvature = max(curvature, (pair / 2 - EVEN_LEVEL) / (m + 1) ** 2)
        level = 1 + curvature * apertures.spreads[m] + sidelobes * apertures.tails[m]
        level += leak * max(apertures.durations[m] - apertures.durations[0], 0.0)
        if apertures.efficiencies[m] / level < apertures.efficiencies[best] / best_level:
            break
        best, best_level = m, level
    return best, best_level


@kernel
def _best_offsets(
    outputs: FloatArray, in_doppler: FloatArray, reach: int, in_range: ComplexArray
) -> tuple[int, int]:
    """Return the fractions of a row and of a bin at which a patch's outputs are strongest.

    ``in_doppler`` is an aperture's (row, 2, 16) weights with the offsets in lanes, and ``reach`` its own.
    """
    lines, powers, best = (
        scratch(np.float32, BINS, 2, LANES),
        scratch(np.float32, len(OFFSETS), LANES),
        splat(0.0),
    )
    for along in range(BINS):
        line = splat(0j)
        for down in range(-reach, reach + 1):
            line += load(in_doppler, REACH_ROWS + down) * lane(outputs, along, MIDDLE + down)
        store(lines, along, line)
    for offset in range(len(OFFSETS)):
        output = splat(0j)
        for along in range(BINS):
            output = add_product(output, load(lines, along), in_range[offset, along])
        store(powers, offset, abs2(output))
        best = maximum(abs2(output), best)
    least = largest(best) * (1 - 1e-5)
    for offset in range(len(OFFSETS)):
        lanes = positive_lanes(load(powers, offset) - least)
        if lanes:
            return lowest_bit(lanes), offset
    return len(OFFSETS) // 2, len(OFFSETS) // 2


@kernel
def combine(patch: Patch, in_range: ComplexArray) -> None:
    """Sum the patch's cells into its vector."""
    cells, vector = patch.cells, patch.vector
    for k in range(len(vector)):
        line = splat(0j)
        for along in range(BINS):
            line = add_product(line, load(cells, along, k), in_range[along])
        vector[k] = total(line * load(patch.in_doppler))


@kernel
def rough_statistic(
    spectra: FloatArray, beams: Beams, cell: tuple[int, int], tables: tuple[Doppler, Apertures, ComplexArray]
) -> float:
    """Return most of what ``refine`` would find, for a fraction of the work.

    It keeps to the cell's own beam and the two bins beside it, with the whole taper and with the least.
    """
    (row, at), (doppler, apertures, interpolators), channels = cell, tables, spectra.shape[2]
    vectors, lines = scratch(np.complex64, 2, channels), scratch(np.float32, 3, 2, LANES)
    for k in range(channels):
        vectors[0, k] = lane(spectra, row >> 4, at, k, row & 15)
    best_beam(beams, row, vectors[0], vectors[1])
    clear(lines)
    for k in range(channels):
        weight = seam_turn(doppler, row, -MIDDLE, k) * vectors[1, k]
        for place in range(max(at - 1, 0), min(at + 2, spectra.shape[1])):
            cells = load_rows(spectra, row - MIDDLE, place, k)
            store(lines, place - at + 1, add_product(load(lines, place - at + 1), cells, weight))
    widest, best = apertures.by_offset[apertures.usable - 1], splat(0.0)
    for along in range(3):  # lanes 0 to 6 take the widest aperture's offsets, and MIDDLE keeps the row's own
        line = load(lines, along) * load(_OWN_ROW, 0)
        for down in range(-REACH_ROWS, REACH_ROWS + 1):
            line += load(widest, REACH_ROWS + down) * lane(lines, along, MIDDLE + down)
        store(lines, along, line)
    for offset in range(0, len(OFFSETS), 2):
        output = splat(0j)
        for along in range(3):
            output = add_product(output, load(lines, along), interpolators[offset, REACH_BINS - 1 + along])
        best = maximum(abs2(output), best)
    return float(largest(best))


@part
def refine(
    chosen: Filter,
    beams: Beams,
    cell: tuple[int, int],
    floor: tuple[float, float],
    tables: tuple[Doppler, Apertures, ComplexArray],
    patch: Patch,
) -> Peak:
    """Search the fractions of a row and of a bin about a (row, bin) cell. The patch is left filled."""
    (row, at), (doppler, apertures, interpolators) = cell, tables
    cells, weights, outputs, vector = patch.cells, patch.weights, patch.outputs, patch.vector
    ground_row = round(doppler.centroid * len(doppler.frequencies)) % len(doppler.frequencies)
    gather(chosen.spectra, doppler, row, at, cells)
    for k in range(len(vector)):
        vector[k] = lane(chosen.spectra, row >> 4, at, k, row & 15)
    beam, _ = best_beam(beams, row, vector, weights)
    aperture, row_offset, bin_offset, level = 0, 0, 0, 1.0
    for last in range(2):
        for along in range(BINS):
            store(outputs, along, beamform(cells, weights, along))
        aperture, level = _choose_aperture(chosen, (row, ground_row), patch, floor, apertures)
        row_offset, bin_offset = _best_offsets(
            outputs, apertures.by_offset[aperture], aperture, interpolators
        )
        store(patch.in_doppler, load(apertures.by_row, aperture, row_offset))
        combine(patch, interpolators[bin_offset])
        if last:
            break
        # The sum may favour another beam, which needs an aperture of its own.
        before, beam = beam, best_beam(beams, row, vector, weights)[0]
        if beam == before and not beams.summed:
            break
    output = np.complex64(0)
    for k in range(len(vector)):
        output += weights[k] * vector[k]
    return Peak(row, at, beam, aperture, bin_offset, power(output) / level, row_offset)
