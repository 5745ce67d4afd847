"""A peak's statistic at its true place between cells, and with as little taper as the ground allows."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane
from streamstap._native.simd import LANES
from streamstap.clutter.filter import Filter
from streamstap.detect.beams import Beams
from streamstap.dsp.apertures import OFFSETS, REACH_ROWS, Apertures
from streamstap.model.arrays import ComplexArray, FloatArray

REACH_BINS = 3
ROWS, BINS = 2 * REACH_ROWS + 1, 2 * REACH_BINS + 1
# Levels are measured, so noise alone may be this share of a beam's, and a like row this much higher.
NOISE_SHARE, EVEN_LEVEL = 0.85, 1.05
# The narrowest ground has about this many times the power of its strongest row.
_LINE_ROWS = 2.0
_SINCS = np.sinc(OFFSETS[:, None] - np.arange(-REACH_BINS, REACH_BINS + 1))


class Doppler(NamedTuple):
    """Where the rows lie. Frequencies are in cycles a pulse."""

    frequencies: FloatArray  # (row,): the alias nearest to the ground's centroid
    centroid: float
    width: float  # the beam's standard deviation
    pulses: int
    walk_bins: float  # how far an echo closes in one cycle
    wrap: ComplexArray  # (p,): what alignment would give each channel for one more cycle a pulse
    band_step: ComplexArray  # (1,): the phase step from bin to bin, which sure peaks keep up to date


class Patch(NamedTuple):
    """The cells about one peak, and what is made of them."""

    cells: ComplexArray  # (ROWS, BINS, p)
    weights: ComplexArray  # (p,): the peak's beam
    outputs: ComplexArray  # (ROWS, BINS): the cells in that beam
    in_doppler: ComplexArray  # (ROWS,): the aperture's weights
    vector: ComplexArray  # (p,): the cells summed to the peak's true place
    spare: ComplexArray  # (5, p + ROWS)
    directions: ComplexArray  # (p + 2, p)


class Peak(NamedTuple):
    """A refined peak. The offset is an index into OFFSETS."""

    row: int
    bin: int
    beam: int
    aperture: int
    bin_offset: int
    statistic: float


def empty_patch(channels: int) -> Patch:
    shapes = (
        (ROWS, BINS, channels),
        channels,
        (ROWS, BINS),
        ROWS,
        channels,
        (5, channels + ROWS),
        (channels + 2, channels),
    )
    return Patch(*(np.zeros(shape, np.complex64) for shape in shapes))


@part
def power(value: complex | np.complex64) -> float:
    return float(value.real * value.real + value.imag * value.imag)


@part
def row_output(vectors: FloatArray, row: int, index: int, values: ComplexArray) -> complex:
    """Return Σ vectorₖ valuesₖ, for one row's vector in a (block, index, p, 2, 16) array."""
    output = np.complex64(0)
    for k in range(vectors.shape[2]):
        output += lane(vectors, row // LANES, index, k, row % LANES) * values[k]
    return complex(output)


@kernel
def range_interpolators(step: complex, correlation: float) -> ComplexArray:
    """Return (offset, BINS) sinc weights of unit noise gain, for a band that turns by ``step`` a bin."""
    out = np.empty((len(OFFSETS), BINS), np.complex64)
    for offset in range(len(OFFSETS)):
        gain = 0.0
        for at in range(BINS):
            for other in range(BINS):
                gain += _SINCS[offset, at] * _SINCS[offset, other] * correlation ** ((at - other) ** 2)
        for at in range(BINS):
            turn = -math.atan2(step.imag, step.real) * (at - REACH_BINS)
            out[offset, at] = complex(math.cos(turn), math.sin(turn)) * (_SINCS[offset, at] / math.sqrt(gain))
    return out


@part
def gather(spectra: FloatArray, doppler: Doppler, row: int, at: int, patch: Patch) -> None:
    """Copy the cells about one into the patch. Bins beyond the window are zero.

    Rows across the seam between Doppler aliases are aligned as if there were none.
    """
    rows, cells = len(spectra) * LANES, patch.cells
    for down in range(ROWS):
        source = (row + down - REACH_ROWS) % rows
        jump = doppler.frequencies[row] + (down - REACH_ROWS) / rows - doppler.frequencies[source]
        for k in range(spectra.shape[2]):
            turn = (
                doppler.wrap[k]
                if jump > 0.5
                else doppler.wrap[k].conjugate()
                if jump < -0.5
                else np.complex64(1)
            )
            for along in range(BINS):
                place = at + along - REACH_BINS
                inside = 0 <= place < spectra.shape[1]
                cells[down, along, k] = (
                    lane(spectra, source // LANES, place, k, source % LANES) * turn if inside else 0
                )


@part
def beamform(patch: Patch) -> None:
    cells, weights = patch.cells, patch.weights
    for down in range(ROWS):
        for along in range(BINS):
            output = np.complex64(0)
            for k in range(len(weights)):
                output += weights[k] * cells[down, along, k]
            patch.outputs[down, along] = output


@part
def best_beam(beams: Beams, row: int, vector: ComplexArray, weights: ComplexArray) -> tuple[int, float]:
    """Return a (p,) vector's strongest beam and its statistic, and write that beam's weights.

    Where modes are summed, the weights are those that the vector itself matches.
    """
    best, statistic, block, place = 0, 0.0, row // LANES, row % LANES
    weights.fill(0)
    for beam in range(beams.weights.shape[1]):
        output = row_output(beams.weights, row, beam, vector)
        if beams.summed:
            statistic += power(output)
            for k in range(len(weights)):
                weights[k] += output.conjugate() * lane(beams.weights, block, beam, k, place)
        elif power(output) > statistic:
            best, statistic = beam, power(output)
    for k in range(len(weights)):
        weights[k] = (
            weights[k] / math.sqrt(statistic + 1e-30)
            if beams.summed
            else lane(beams.weights, block, best, k, place)
        )
    return best, statistic


@part
def passed_level(colouring: FloatArray, row: int, weights: ComplexArray) -> float:
    """Return the interference that the weights would pass in a row."""
    level = 0.0
    for i in range(colouring.shape[1]):
        level += power(row_output(colouring, row % (len(colouring) * LANES), i, weights))
    return level


@part
def _notched(response: FloatArray, row: int, reach: int) -> bool:
    """Say whether a temporal filter acts near a row, and so changes how the rows there are related."""
    for near in range(row - reach, row + reach + 1):
        if abs(response[near // LANES % len(response), near % LANES] - 1) > 0.05:
            return True
    return False


@part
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
    weights, column = patch.weights, patch.outputs[:, REACH_BINS]
    for weight in weights:
        gain += power(weight)
    leak = max(NOISE_SHARE - floor[0] * gain, 0.0) / apertures.durations[0] + floor[1] * gain
    apart = max(abs((row - rows[1] + count // 2) % count - count // 2), REACH_ROWS + 2)
    sidelobes = (
        max(passed_level(chosen.colouring, rows[1], weights) - EVEN_LEVEL, 0.0) * _LINE_ROWS / apart**6
    )
    for m in range(apertures.usable):
        if chosen.temporal and _notched(chosen.response, row, m + 1):
            break
        if max(power(column[REACH_ROWS - m]), power(column[REACH_ROWS + m])) > 4 * power(column[REACH_ROWS]):
            break  # it would take in another echo
        pair = passed_level(chosen.colouring, row - m - 1, weights) + passed_level(
            chosen.colouring, row + m + 1, weights
        )
        curvature = max(curvature, (pair / 2 - EVEN_LEVEL) / (m + 1) ** 2)
        level = 1 + curvature * apertures.spreads[m] + sidelobes * apertures.tails[m]
        level += leak * max(apertures.durations[m] - apertures.durations[0], 0.0)
        if apertures.efficiencies[m] / level < apertures.efficiencies[best] / best_level:
            break
        best, best_level = m, level
    return best, best_level


@part
def _best_offset(outputs: ComplexArray, across: ComplexArray, table: ComplexArray, line: ComplexArray) -> int:
    """Sum a matrix's rows by ``across``, and return which row of ``table`` then gives the most power."""
    for along in range(outputs.shape[1]):
        line[along] = 0
        for down in range(len(outputs)):
            line[along] += across[down] * outputs[down, along]
    best, most = len(table) // 2, 0.0
    for offset in range(len(table)):
        output = np.complex64(0)
        for along in range(outputs.shape[1]):
            output += table[offset, along] * line[along]
        if power(output) > most * (1 + 1e-5):
            best, most = offset, power(output)
    return best


@part
def combine(patch: Patch, in_doppler: ComplexArray, in_range: ComplexArray) -> None:
    """Sum the patch's cells into its vector."""
    cells, vector = patch.cells, patch.vector
    vector.fill(0)
    for down in range(ROWS):
        for along in range(BINS):
            weight = in_doppler[down] * in_range[along]
            for k in range(len(vector)):
                vector[k] += weight * cells[down, along, k]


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
    (row, at), (doppler, apertures, interpolators), line = cell, tables, patch.spare[0]
    ground_row = round(doppler.centroid * len(doppler.frequencies))
    gather(chosen.spectra, doppler, row, at, patch)
    beam, _ = best_beam(beams, row, patch.cells[REACH_ROWS, REACH_BINS], patch.weights)
    aperture, row_offset, bin_offset, level = 0, 0, len(OFFSETS) // 2, 1.0
    for last in (False, True):
        beamform(patch)
        aperture, level = _choose_aperture(chosen, (row, ground_row), patch, floor, apertures)
        in_doppler = apertures.weights[aperture]
        for _ in range(2):
            row_offset = _best_offset(patch.outputs.T, interpolators[bin_offset], in_doppler, line)
            bin_offset = _best_offset(patch.outputs, in_doppler[row_offset], interpolators, line)
        combine(patch, in_doppler[row_offset], interpolators[bin_offset])
        if last:
            break
        # The sum may favour another beam, which needs an aperture of its own.
        before, beam = beam, best_beam(beams, row, patch.vector, patch.weights)[0]
        if beam == before and not beams.summed:
            break
    output = 0j
    for down in range(ROWS):
        patch.in_doppler[down] = apertures.weights[aperture, row_offset, down]
    for k in range(len(patch.vector)):
        output += patch.weights[k] * patch.vector[k]
    return Peak(row, at, beam, aperture, bin_offset, power(output) / level)
