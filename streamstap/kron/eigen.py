"""The eigenvectors of one small Hermitian matrix. At this size, a call to LAPACK costs more than the work."""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import scratch
from streamstap.model.arrays import ComplexArray, FloatArray

_MOST_SWEEPS = 30
# An entry is left alone under this share of its two diagonal entries' geometric mean, squared.
_NEGLIGIBLE = 1e-22


@part
def _rotate(matrix: ComplexArray, vectors: ComplexArray, i: int, j: int) -> bool:
    """Zero entry (i, j) by a plane rotation, and say whether it needed one."""
    entry, first, second = matrix[i, j], matrix[i, i].real, matrix[j, j].real
    squared = entry.real**2 + entry.imag**2
    if not squared > _NEGLIGIBLE * abs(first * second) + 1e-280:
        return False
    gap = (second - first) / 2
    slope = 1 / (gap + math.copysign(math.sqrt(gap * gap + squared), gap))  # the tangent, over |entry|
    cosine = 1 / math.sqrt(1 + slope * slope * squared)
    sine = entry * (slope * cosine)
    for k in range(len(matrix)):
        a, b = vectors[k, i], vectors[k, j]
        vectors[k, i], vectors[k, j] = a * cosine - b * sine.conjugate(), a * sine + b * cosine
        if k != i and k != j:
            a, b = matrix[k, i], matrix[k, j]
            a, b = a * cosine - b * sine.conjugate(), a * sine + b * cosine
            matrix[k, i], matrix[k, j], matrix[i, k], matrix[j, k] = a, b, a.conjugate(), b.conjugate()
    matrix[i, i], matrix[j, j] = first - slope * squared, second + slope * squared
    matrix[i, j] = matrix[j, i] = 0
    return True


@kernel
def spectrum(matrix: ComplexArray, values: FloatArray, vectors: ComplexArray) -> None:
    """Write the eigenvalues, descending, and the eigenvectors as columns, by Jacobi's method."""
    size = len(matrix)
    left = scratch(np.complex128, size, size)
    for k in range(size):
        for m in range(size):
            left[k, m], vectors[k, m] = matrix[k, m], k == m
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for j in range(size):
            for i in range(j):
                rotated |= _rotate(left, vectors, i, j)
        if not rotated:
            break
    for i in range(size):
        best = i
        for j in range(i, size):
            best = j if left[j, j].real > left[best, best].real else best
        values[i], left[best, best] = left[best, best].real, left[i, i]
        for k in range(size):
            vectors[k, i], vectors[k, best] = vectors[k, best], vectors[k, i]


@kernel
def from_spectrum(values: FloatArray, vectors: ComplexArray, out: ComplexArray) -> None:
    """Write Σ valueᵢ uᵢ uᵢᴴ over the leading columns uᵢ."""
    for k in range(len(out)):
        for m in range(len(out)):
            entry = 0j
            for i in range(len(values)):
                entry += values[i] * vectors[k, i] * vectors[m, i].conjugate()
            out[k, m] = entry
