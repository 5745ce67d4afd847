"""Objects that Python and kernels share, and the lanes' own functions."""

from typing import NamedTuple

import numpy as np
import pytest
from cubes import assert_close, random_complex

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, load_rows, pack, store, unpack
from streamstap._native.phasors import phasor, rough_phasor, sin_pi
from streamstap._native.shared import Shared, interpreted
from streamstap._native.simd import rough_fourth_root, rough_inverse_root
from streamstap.kron.eigen import spectrum
from streamstap.model.arrays import FloatArray


class Numbers(NamedTuple):
    phase: complex
    count: int
    seen: bool


class Counter(Shared):
    numbers: Numbers
    values: FloatArray

    def __init__(self):
        self.values = np.ones(2)

    @property
    @part
    def doubled(self):
        return 2 * self.numbers.count

    @interpreted
    def lengthen(self):
        if len(self.values) > 2:
            raise KeyboardInterrupt
        self.values = np.ones(3)

    @kernel
    def step(self):
        self.numbers = Numbers(self.numbers.phase + 1j, self.numbers.count + 1, True)
        self.lengthen()
        return self.doubled + len(self.values)


def test_each_side_sees_what_the_other_changes_and_errors_pass_through_a_kernel():
    counter = Counter()
    assert (counter.step(), counter.numbers, counter.doubled) == (5, (1j, 1, True), 2)
    with pytest.raises(KeyboardInterrupt):
        counter.step()


@pytest.mark.parametrize("values", [np.ones(4)[::2], np.ones(2, np.float32), np.ones((1, 2))])
def test_an_array_that_kernels_would_misread_is_refused(values):
    with pytest.raises(TypeError, match="contiguous array"):
        Counter().values = values


@kernel
def functions(x, cells, out, windows):
    for at in range(len(x)):
        value = load(x, at)
        store(out, at, 0, phasor(value))
        store(out, at, 1, sin_pi(value))
        store(out, at, 2, rough_inverse_root(value * value))
        store(out, at, 3, rough_fourth_root(value * value))
        store(out, at, 4, rough_phasor(value))
    for at in range(len(windows)):
        store(windows, at, load_rows(cells, at - 32, 1))


def test_the_lanes_functions_are_numpys():
    rng = np.random.default_rng(0)
    x = (rng.integers(-40, 40, (64, 16)) + rng.normal(size=(64, 16)) ** 5).astype(np.float32)
    cells, out, windows = random_complex(rng, 32, 2), aligned_zeros(64, 5, 2, 16), aligned_zeros(80, 2, 16)
    functions(x, pack(cells), out, windows)
    x, (turns, sines, inverse, root, rough_turns) = x.ravel().astype(float), unpack(out).T
    assert_close(turns, np.exp(2j * np.pi * x), 1e-6)
    assert np.abs(rough_turns - np.exp(2j * np.pi * x)).max() < 0.0013
    np.testing.assert_allclose(sines, np.sin(np.pi * x), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose([inverse, root], [1 / np.abs(x), np.abs(x) ** 0.5], rtol=0.04)
    rows = np.arange(80)[:, None] + np.arange(16)
    np.testing.assert_array_equal(unpack(windows), cells[rows.ravel() % 32, 1])


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (2, 0), (3, 1), (3, 3), (8, 2), (64, 64)])
def test_the_small_eigensolver_is_lapacks(size, rank):
    roots = random_complex(np.random.default_rng(0), size, rank).astype(complex) * np.logspace(6, 0, rank)
    matrix, values, vectors = (
        roots @ roots.conj().T - np.eye(size),
        np.empty(size),
        np.empty((size, size), complex),
    )
    spectrum(matrix, values, vectors)
    assert_close(values, np.linalg.eigvalsh(matrix)[::-1], 1e-12)
    assert_close(vectors * values @ vectors.conj().T, matrix, 1e-10)
    assert_close(vectors @ vectors.conj().T, np.eye(size), 1e-12)
