"""Finding an equalizer's taps.

They minimise what is left in the nulls of the strongest rows. So the ground, a jammer or any mix of them can
be what they are measured on. Tap t of channel k has the index k × TAPS + t in a matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear, lane, load, scratch, store
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.simd import LANES, Lanes, abs2, conj, narrow, real, splat, sqrt, total, widen
from streamstap.dsp.doppler import block_powers
from streamstap.dsp.equalizer import REACH, TAPS, Equalizer
from streamstap.kron.row_algebra import TINY, inverse_root, series_sum, trace
from streamstap.model.arrays import ComplexArray, FloatArray

_BLOCKS, _LEAST_BINS, _LEAST_ROWS = 2, 16, 8
# Only a source this far over the weakest mode shows a mismatch, or could leak through one.
_LEAST_SOURCE = 30.0
# What the taps must take from the log-determinant of a held-out row's covariance to come into use, and to
# stay.
_GAIN_TO_START, _GAIN_TO_STAY = 0.25, 0.1
# Rows are held out in runs of four, since neighbours share their noise.
_TRAINING_LANES = (LANE_NUMBERS // 4 % 2 == 0).astype(np.float32)
_RIDGE = 1e-6
# Under a strong jammer, single precision would lose the nulls in a sum of more products than these.
_RUN_BINS = 4


class Design(NamedTuple):
    """Working space."""

    moments: FloatArray  # (block, n, n, 2, 16): Σ w yᵢ conj(yⱼ) over the bins, for j ≤ i
    form: ComplexArray  # (n, n): H, for which gᴴ H g is the whitened power in the nulls after taps g
    factor: ComplexArray  # (n, n): a Cholesky factor of part of it


def empty_design(channels: int) -> Design:
    size = channels * TAPS
    return Design(np.empty((_BLOCKS, size, size, 2, LANES)), *np.empty((2, size, size), complex))


@kernel
def _write_moments(cells: FloatArray, weights: FloatArray, line: FloatArray, out: FloatArray) -> Lanes:
    """Write one block's moments, and return 1 for each row that has enough uncensored cells."""
    bins, count = (len(cells) - 2 * REACH) // _RUN_BINS * _RUN_BINS, splat(0.0)
    for i in range(len(out)):
        for at in range(bins):
            store(line, at, load(cells, at + i % TAPS, i // TAPS) * load(weights, at + REACH))
        for j in range(i + 1):
            moment, k, tap = widen(splat(0j)), j // TAPS, j % TAPS
            for first in range(0, bins, _RUN_BINS):
                run = load(line, first) * conj(load(cells, first + tap, k))
                for at in range(1, _RUN_BINS):
                    run += load(line, first + at) * conj(load(cells, first + at + tap, k))
                moment += run
            store(out, i, j, moment)
    for at in range(bins):
        count += load(weights, at + REACH) > 0.25
    return count > max(_LEAST_BINS, 2 * cells.shape[1]) - 0.5


@part
def _moment(moments: FloatArray, i: int, j: int) -> Lanes:
    return load(moments, i, j) if j <= i else conj(load(moments, j, i))


@part
def _precision(root: FloatArray, k: int, m: int) -> Lanes:
    """Return entry (k, m) of S⁻¹, from L⁻¹."""
    entry = widen(splat(0j))
    for i in range(max(k, m), len(root)):
        entry += widen(conj(load(root, i, k))) * load(root, i, m)
    return entry


@kernel
def _filtered(moments: FloatArray, taps: ComplexArray, out: FloatArray) -> Lanes:
    """Write S, S⁻¹ and L⁻¹ after the (channel, tap) filters, for S at unit trace. Return the trace."""
    matrix, precision, root, channels = out[0], out[1], out[2], len(taps)
    for k in range(channels):
        for m in range(k + 1):
            entry = widen(splat(0j))
            for t in range(TAPS):
                row = widen(splat(0j))
                for s in range(TAPS):
                    row += _moment(moments, k * TAPS + t, m * TAPS + s) * taps[m, s].conjugate()
                entry += row * taps[k, t]
            store(matrix, m, k, conj(narrow(entry)))
            store(matrix, k, m, narrow(entry))
    power = trace(matrix) + TINY
    for k in range(channels):
        for m in range(channels):
            store(matrix, k, m, load(matrix, k, m) * (1.0 / power) + 1e-9 * (k == m))
    inverse_root(matrix, root)
    for k in range(channels):
        for m in range(channels):
            store(precision, k, m, narrow(_precision(root, k, m)))
    return power


@part
def _norm(matrix: FloatArray) -> Lanes:
    """Return the Frobenius norm, which is a little over the largest eigenvalue."""
    squared = splat(0.0)
    for k in range(len(matrix)):
        for m in range(len(matrix)):
            squared += abs2(load(matrix, k, m))
    return sqrt(squared)


@kernel
def _write_form(work: Design, rows: FloatArray, taps: ComplexArray, matrices: FloatArray) -> None:
    """Write H for marked (block, 16) rows. Their nulls are all modes but the strongest, after the taps."""
    form = work.form
    clear(form)
    for block in range(len(rows)):
        moments = work.moments[block]
        weight = load(rows, block) / _filtered(moments, taps, matrices)
        strongest = 1.0 / _norm(matrices[0])
        for k in range(len(taps)):
            for m in range(k + 1):
                null = (_precision(matrices[2], k, m) - strongest * int(k == m)) * weight
                for i in range(k * TAPS, (k + 1) * TAPS):
                    for j in range(m * TAPS, min((m + 1) * TAPS, i + 1)):
                        form[i, j] += total(conj(load(moments, i, j)) * null)


@kernel
def _solve(work: Design, place: int, out: ComplexArray) -> None:
    """Write the (channel, tap) g that minimises gᴴ H g, with the first channel left alone.

    It uses only the taps that reach within the window from this place.
    """
    form, factor, ridge, taps = work.form, work.factor, 1e-300, out.flat
    for i in range(len(form)):
        ridge += _RIDGE * form[i, i].real / len(form)
    free, count = scratch(np.int64, len(form)), 0
    solved = scratch(np.complex128, len(form))
    for i in range(len(form)):
        taps[i] = i == REACH
        if i >= TAPS and abs(i % TAPS + place - 2 * REACH) <= REACH:
            free[count], count = i, count + 1
    for i in range(count):
        pivot, right = (
            form[free[i], free[i]].real + ridge,
            ridge * (free[i] % TAPS == REACH) - form[free[i], REACH],
        )
        for j in range(i):
            entry = form[free[i], free[j]]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k].conjugate()
            factor[i, j] = entry = entry * factor[j, j].real
            pivot, right = pivot - entry.real**2 - entry.imag**2, right - entry * solved[j]
        factor[i, i] = 1 / math.sqrt(max(pivot, 0.1 * ridge))
        solved[i] = right * factor[i, i].real
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            solved[i] -= factor[j, i].conjugate() * solved[j]
        taps[free[i]] = solved[i] = solved[i] * factor[i, i].real


@kernel
def _log_coherence(work: Design, rows: FloatArray, taps: ComplexArray, matrices: FloatArray) -> float:
    """Return minus the marked rows' mean log-determinant, with every channel scaled to unit power."""
    whole = 0.0
    for block in range(len(rows)):
        _filtered(work.moments[block], taps, matrices)
        for k in range(len(taps)):
            store(matrices, 1, k, k, real(load(matrices, 0, k, k)) * abs2(load(matrices, 2, k, k)))
            for row in range(LANES):
                whole += math.log(lane(matrices, 1, k, k, row).real) if rows[block, row] else 0.0
    return whole / series_sum(rows)


@part
def _power(whole: ComplexArray, taps: ComplexArray, less: ComplexArray, share: float) -> float:
    """Return the power in all channels after ``taps`` − ``share`` × ``less``, from (p, tap, tap) moments."""
    power = 0.0
    for k in range(len(taps)):
        for t in range(TAPS):
            for s in range(TAPS):
                pair = (taps[k, t] - share * less[k, t]) * (taps[k, s] - share * less[k, s]).conjugate()
                power += (whole[k, t, s] * pair).real
    return power


@kernel
def _write_places(work: Design, rows: FloatArray, out: Equalizer) -> None:
    """Solve for every place.

    Each channel keeps its mean gain and phase, on which a steering vector may rely.
    """
    channels, usual = out.taps.shape[1], out.taps[REACH]
    whole = scratch(np.complex128, channels, TAPS, TAPS)
    for place in range(TAPS):
        _solve(work, place, out.taps[place])
    clear(whole)
    for k in range(channels):
        gain = 0j
        for t in range(TAPS):
            for s in range(TAPS):
                for block in range(len(rows)):
                    whole[k, t, s] += total(
                        _moment(work.moments[block], k * TAPS + t, k * TAPS + s) * load(rows, block)
                    )
            gain += usual[k, t] * whole[k, t, REACH]
        scale = gain.conjugate() * (whole[k, REACH, REACH].real / (abs(gain) ** 2 + 1e-300))
        for place in range(TAPS):
            for t in range(TAPS):
                out.taps[place, k, t] *= scale
    for place in range(TAPS):
        out.leaks[place] = max(_power(whole, out.taps[place], usual, 1.0), 0.0) / _power(
            whole, usual, usual, 0.0
        )


@kernel
def design(
    cells: tuple[FloatArray, FloatArray], in_use: bool, work: Design, line: FloatArray, out: Equalizer
) -> bool:
    """Write an equalizer and say whether it would help.

    ``cells`` is the spectra and their training weights.
    """
    (spectra, weights), (bins, channels), blocks = cells, cells[0].shape[1:3], min(_BLOCKS, len(cells[0]))
    if channels < 2 or bins < _LEAST_BINS + TAPS:
        return False
    powers, marks = scratch(np.float64, len(spectra)), scratch(np.float32, 3, blocks, LANES)
    matrices, (usable, trained, held_out) = (
        scratch(np.float32, 3, channels, channels, 2, LANES),
        (marks[0], marks[1], marks[2]),
    )
    identity, taps, strong = out.taps[0], out.taps[REACH], 0.0
    clear(identity)
    for k in range(channels):
        identity[k, REACH] = 1
    block_powers(spectra, powers)
    for block in range(blocks):
        best = 0
        for other in range(len(powers)):
            best = other if powers[other] > powers[best] else best
        rows, powers[best] = _write_moments(spectra[best], weights[best], line, work.moments[block]), -1.0
        store(usable, block, rows)
        store(trained, block, rows * load(_TRAINING_LANES, 0))
        store(held_out, block, rows - load(trained, block))
        _filtered(work.moments[block], identity, matrices)
        strong += total(rows * (_norm(matrices[0]) * _norm(matrices[1]) > _LEAST_SOURCE))
    if min(series_sum(trained), series_sum(held_out)) < _LEAST_ROWS / 2 or 2 * strong <= series_sum(usable):
        return False
    for start in (identity, taps):  # the nulls and the taps, by turns
        _write_form(work, trained, start, matrices)
        _solve(work, REACH, taps)
    gain = _log_coherence(work, held_out, taps, matrices) - _log_coherence(work, held_out, identity, matrices)
    if not gain > (_GAIN_TO_STAY if in_use else _GAIN_TO_START):
        return False
    _write_form(work, usable, taps, matrices)
    _write_places(work, usable, out)
    return True
