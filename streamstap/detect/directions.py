"""The directions of the movers in one cell, and their Doppler alias, by maximum likelihood.

The cell is whitened by all else that it may hold (cell_covariance.py). What is left of it in some direction
is a mover. The likelihood of K movers is that of the power which their steering vectors leave unexplained.
They are found by alternating projection (Ziskind and Wax, 1988), once for each alias.
"""

import math

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.shared import Shared
from streamstap.clutter.ridge import Ridge
from streamstap.detect.cell_covariance import Cell, write_covariance
from streamstap.detect.refine import power
from streamstap.dsp.manifold import MOST_SOURCES, MOST_STEPS, Manifold
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

# A mover's sine and its deviation, and its power in one channel.
SOURCE = np.dtype([("step", np.int64), *((name, np.float64) for name in ("sine", "sine_std", "power"))])
# A further mover must raise the log-likelihood by this and 1 for each channel, so it leaves a quarter of what
# was left in 8 channels. Errors of the channels seldom have so much in one direction.
_FURTHER_ODDS = 2.0
# Noise leaves no more than its mean and so many deviations.
_CHANCE = 1.5
# Of a steering vector, this share must lie outside those of the other movers. Nearer ones are one wide body.
_RESOLVED_SHARE = 0.3
# Channel errors that look like a turn of the array bias the sine by about this much.
_LEAST_SINE_STD = 0.005
_ROUNDS = 3
# A static echo is off the ridge by these log-odds about once in a thousand times.
_ALONE_ODDS = 6.5
# A mover is alone in its cell if it leaves less than this in each channel, where noise leaves 1.
_ALONE_MISFIT = 1.75
# What static things explain to within this much more than the noise is static.
_LEAST_EXCESS = 1.0
# A mover beside static things must have this share of the threshold off the ridge.
_OFF_RIDGE_SHARE = 0.8
_ROUNDING = 1e-9


class DirectionFit(Shared):
    """One thread's working space, and the outcome for each alias."""

    sources: AnyArray  # (alias, MOST_SOURCES) of SOURCE
    counts: AnyArray  # (alias,)
    odds: FloatArray  # (alias,): the log-odds
    diffuse: FloatArray  # (alias,): the level in each other direction, over the background; 1 if only noise
    _trial: AnyArray  # (MOST_SOURCES,) of SOURCE
    _root: ComplexArray  # (p, p): L, with L Lᴴ the covariance
    _cell: ComplexArray  # (2, p): whitened, and what the other movers leave of it
    _steering: ComplexArray  # (step, p): whitened, for one alias
    _basis: ComplexArray  # (MOST_SOURCES, p): the other movers', orthonormal
    _scores: FloatArray  # (step, 2): the power that each direction explains, and its squared norm

    def __init__(self, channels: int) -> None:
        self.sources, self._trial = np.zeros((channels, MOST_SOURCES), SOURCE), np.zeros(MOST_SOURCES, SOURCE)
        self.counts, (self.odds, self.diffuse) = np.zeros(channels, np.int64), np.zeros((2, channels))
        self._root, self._cell = np.zeros((channels, channels), complex), np.zeros((2, channels), complex)
        self._steering, self._basis = (
            np.zeros((MOST_STEPS, channels), complex),
            np.zeros((MOST_SOURCES, channels), complex),
        )
        self._scores = np.zeros((MOST_STEPS, 2))

    @kernel
    def judge(self, cell: Cell, ridge: Ridge, manifold: Manifold, threshold: float) -> bool:
        """Say whether a cell holds a mover, and leave it whitened for ``fit``.

        One that is alone in its cell need only fit it better than static things do. One that shares it with
        those must pass a share of the ``threshold`` by what lies off the ridge.
        """
        self._whiten(cell, ridge, False, True)
        static = self._whole
        if static < len(cell.vector) + _LEAST_EXCESS:
            return False
        self._whiten(cell, ridge, False, False)
        alone = self._least_left(manifold)
        if static - alone > _ALONE_ODDS and alone < _ALONE_MISFIT * len(cell.vector):
            return True
        self._whiten(cell, ridge, True, True)
        return self._whole - self._least_left(manifold) > _OFF_RIDGE_SHARE * threshold

    @part
    def take(self, cell: Cell, ridge: Ridge) -> None:
        """Whiten a cell that is known to hold a mover, and nothing static."""
        self._whiten(cell, ridge, False, False)

    @property
    @part
    def _whole(self) -> float:
        return _overlap(self._cell[0], self._cell[0]).real

    @kernel
    def _whiten(self, cell: Cell, ridge: Ridge, trained: bool, static: bool) -> None:
        """Whiten the cell by the covariance that ``write_covariance`` gives for these."""
        root, vector = self._root, self._cell[0]
        write_covariance(cell, ridge, trained, static, root)
        for k in range(len(vector)):  # Cholesky's factor, in place
            vector[k] = cell.vector[k] / ridge.gains[k]
            least = _ROUNDING * root[k, k].real + 1e-300
            for m in range(k + 1):
                entry = root[k, m]
                for i in range(m):
                    entry -= root[k, i] * root[m, i].conjugate()
                root[k, m] = entry / root[m, m].real if m < k else math.sqrt(max(entry.real, least))
        self._solve(vector)

    @kernel
    def _solve(self, vector: ComplexArray) -> None:
        root = self._root
        for k in range(len(vector)):
            entry = vector[k]
            for m in range(k):
                entry -= root[k, m] * vector[m]
            vector[k] = entry * (1 / root[k, k].real)

    @kernel
    def _steer(self, manifold: Manifold, alias: int) -> None:
        for step in range(len(manifold.sines)):
            vector = self._steering[step]
            for k in range(len(vector)):
                vector[k] = manifold.steering[alias, step, k]
            self._solve(vector)

    @kernel
    def _least_left(self, manifold: Manifold) -> float:
        """Return what one mover leaves of the whitened power."""
        least = math.inf
        for alias in range(len(manifold.wraps)):
            self._steer(manifold, alias)
            least = min(least, self._place(manifold, 0, 1))
        return least

    @kernel
    def fit(self, manifold: Manifold, threshold: float, level: float) -> None:
        """Find the movers for each alias. A further one must explain ``threshold`` times the background."""
        freedom = max(len(self._root) - 1, 1)
        for alias in range(len(manifold.wraps)):
            self._steer(manifold, alias)
            best, before = -math.inf, math.inf
            for count in range(1, manifold.most_sources + 1):
                left = self._place(manifold, count - 1, count) / level
                for turn in range(_ROUNDS * count if count > 1 else 0):
                    left = self._place(manifold, turn % count, count) / level
                # Where more is left than noise explains, the channels' errors are as large as that shows.
                misfit = left if left < freedom else freedom * (1 + math.log(left / freedom))
                if count > 1 and before - left < threshold:
                    break
                odds = 0.0 - misfit - (_FURTHER_ODDS + len(self._root)) * count
                if odds > best:
                    best, self.counts[alias], self.odds[alias] = odds, count, odds
                    others = freedom + 1 - count
                    self.diffuse[alias] = max((left - _CHANCE * math.sqrt(others)) / others, 1.0)
                    for index in range(count):
                        source = self.sources[alias]
                        source[index] = self._trial[index]
                        spread = source[index]["sine_std"] * math.sqrt(level * max(left / freedom, 1.0))
                        source[index]["sine_std"] = math.hypot(spread, _LEAST_SINE_STD)
                before = left

    @kernel
    def _place(self, manifold: Manifold, index: int, count: int) -> float:
        """Move one of so many trial movers to its best direction, and return the power that they leave."""
        basis, rest, scores, others, best = self._basis, self._cell[1], self._scores, 0, 0
        for k in range(len(rest)):
            rest[k] = self._cell[0, k]
        for other in range(count):
            if other != index:
                for k in range(len(rest)):
                    basis[others, k] = self._steering[self._trial[other]["step"], k]
                for earlier in range(others):
                    _project_out(basis[earlier], basis[others])
                scale = 1 / math.sqrt(_overlap(basis[others], basis[others]).real + 1e-300)
                for k in range(len(rest)):
                    basis[others, k] *= scale
                _project_out(basis[others], rest)
                others += 1
        for step in range(len(manifold.sines)):
            vector = self._steering[step]
            norm = whole = _overlap(vector, vector).real + 1e-300
            for other in range(others):
                norm -= power(_overlap(basis[other], vector))
            scores[step, 0] = power(_overlap(vector, rest)) / norm if norm > _RESOLVED_SHARE * whole else 0.0
            scores[step, 1], best = max(norm, 1e-300), step if scores[step, 0] > scores[best, 0] else best
        offset, top, deviation = _vertex(scores[: len(manifold.sines)], best)
        source, spacing = (
            self._trial[index],
            manifold.sines[-1] - manifold.sines[max(len(manifold.sines) - 2, 0)],
        )
        source["step"], source["sine"] = best, manifold.sines[best] + offset * spacing
        source["sine_std"], source["power"] = min(deviation * spacing, 1.0), top / scores[best, 1]
        return max(_overlap(rest, rest).real - top, 0.0)


@part
def _overlap(first: ComplexArray, second: ComplexArray) -> complex:
    overlap = 0j
    for k in range(len(first)):
        overlap += first[k].conjugate() * second[k]
    return overlap


@part
def _project_out(unit: ComplexArray, vector: ComplexArray) -> None:
    overlap = _overlap(unit, vector)
    for k in range(len(unit)):
        vector[k] -= unit[k] * overlap


@part
def _vertex(scores: FloatArray, best: int) -> tuple[float, float, float]:
    """Return the offset and height of a log-likelihood's top, and its deviation. Lengths are in steps."""
    middle = min(max(best, 1), len(scores) - 2)
    before, here, after = scores[middle - 1, 0], scores[middle, 0], scores[middle + 1, 0]
    bend = max(2 * here - before - after, 1e-6 * here + 1e-300)
    if middle != best or not (before and after):
        return 0.0, scores[best, 0], max(1 / math.sqrt(bend), 1.0)
    return (after - before) / (2 * bend), here + (after - before) ** 2 / (8 * bend), 1 / math.sqrt(bend)
