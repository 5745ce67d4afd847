"""Small-matrix algebra for 16 Doppler rows at once.

A *block matrix* is float32 (p, p, 2, 16): one complex p × p matrix in each lane. A *row series* is
(block, 16): one real number for each Doppler row.
"""

import numpy as np

from streamstap._native import simd
from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, scratch, store
from streamstap._native.simd import (
    LANES,
    SHORT_SUM,
    Lanes,
    abs2,
    add_product,
    conj,
    maximum,
    minimum,
    real,
    splat,
    sqrt,
    window,
)
from streamstap.model.arrays import FloatArray

# Single precision leaves nothing but rounding under this share of a covariance's trace.
ROUNDING = 2e-7
TINY = 1e-18


@part
def trace(matrix: FloatArray) -> Lanes:
    total = splat(0.0)
    for k in range(len(matrix)):
        total += real(load(matrix, k, k))
    return total


@part
def bilinear(left: FloatArray, matrix: FloatArray, right: FloatArray) -> Lanes:
    """Return Σ leftₖ matrixₖₘ conj(rightₘ), for (p, 2, 16) vectors."""
    total = splat(0j)
    for m in range(len(matrix)):
        column = splat(0j)
        for k in range(len(matrix)):
            column = add_product(column, load(left, k), load(matrix, k, m))
        total += column * conj(load(right, m))
    return total


@part
def squared_norm(vector: FloatArray) -> Lanes:
    total = splat(0.0)
    for k in range(len(vector)):
        total += abs2(load(vector, k))
    return total


@kernel
def inverse_root(matrix: FloatArray, out: FloatArray) -> None:
    """Write the lower triangle of L⁻¹, where L Lᴴ is the Hermitian ``matrix``, loaded against rounding."""
    loading = trace(matrix) * ROUNDING + TINY
    for i in range(len(matrix)):
        # Row i of L, which waits in the upper triangle; then the same row of its inverse.
        pivot = real(load(matrix, i, i))
        for j in range(i):
            entry = splat(0j)
            for k in range(j + 1):
                entry += load(matrix, i, k) * conj(load(out, j, k))
            store(out, j, i, entry)
            pivot -= abs2(entry)
        scale = 1.0 / sqrt(maximum(pivot, 0.0) + loading)
        for k in range(i):
            entry = splat(0j)
            for j in range(k, i):
                entry -= load(out, j, i) * load(out, j, k)
            store(out, i, k, entry * scale)
        store(out, i, i, scale)


@part
def triangular_output(cells: FloatArray, at: int, root: FloatArray, i: int) -> Lanes:
    """Return entry i of T y for one of the (bin, p, 2, 16) cells.

    T is lower triangular, with a real diagonal.

    For T = L⁻¹ that is what the earlier channels do not predict of channel i, at unit power.
    """
    entry = load(cells, at, i) * real(load(root, i, i))
    for k in range(i):
        weight, value = load(root, i, k), load(cells, at, k)
        entry = add_product(entry, weight, value) if i < SHORT_SUM else entry + weight * value
    return entry


@kernel
def triangular_factor(matrix: FloatArray, out: FloatArray) -> None:
    """Write the lower triangle of T, where Tᴴ T = Nᴴ N, by Gram and Schmidt on the square N's columns."""
    size = len(matrix)
    columns = scratch(np.float32, size, size, 2, LANES)
    for k in range(size):
        for i in range(size):
            store(columns, k, i, load(matrix, i, k))
    for k in range(size - 1, -1, -1):
        norm = sqrt(squared_norm(columns[k]) + TINY * TINY)
        store(out, k, k, norm)
        for m in range(k):
            overlap = splat(0j)
            for i in range(size):
                overlap += conj(load(columns, k, i)) * load(columns, m, i)
            overlap *= 1.0 / norm
            store(out, k, m, overlap)
            for i in range(size):
                store(columns, m, i, load(columns, m, i) - load(columns, k, i) * (overlap * (1.0 / norm)))


@part
def neighbours(series: FloatArray, block: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the sums of a row series at ±1, ±2, ±3 and ±6 rows from each row of a block."""
    before, here = load(series, (block or len(series)) - 1), load(series, block)
    after = load(series, block + 1 if block + 1 < len(series) else 0)
    return (
        window(before, here, 15) + window(here, after, 1),
        window(before, here, 14) + window(here, after, 2),
        window(before, here, 13) + window(here, after, 3),
        window(before, here, 10) + window(here, after, 6),
    )


@part
def series_sum(series: FloatArray) -> float:
    whole = splat(0.0)
    for block in range(len(series)):
        whole += load(series, block)
    return float(simd.total(whole))


@part
def series_peak(series: FloatArray) -> float:
    most = load(series, 0)
    for block in range(len(series)):
        most = maximum(load(series, block), most)
    return float(simd.largest(most))


@part
def ramp(value: Lanes, low: float, high: float) -> Lanes:
    """Return 0 under ``low``, 1 over ``high``, and a straight line between."""
    return minimum(maximum((value - low) * (1 / (high - low)), 0.0), 1.0)
