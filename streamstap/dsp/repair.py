"""Replacing pulses that another radar hit, or that are missing.

A pulse of zeros would spread the ground over all Doppler, so each is predicted from its neighbours instead.
"""

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import aligned_zeros, load
from streamstap._native.simd import LANES, conj, splat, total
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray

_NEIGHBOURS = 16
# Each round measures the spectrum on the last one's result, whose gaps spread less of the ground.
_ROUNDS = 3
_LOADING = 1e-5
# A loud pulse that its neighbours predict to this share of its energy was a beat between strong echoes.
_PREDICTED = 0.6


def repair(samples: ComplexArray, suspect: BoolArray) -> int:
    """Replace the suspect pulses of (pulse, channel, bin) samples in place, and return how many were."""
    columns, bad, good = samples.reshape(len(samples), -1), np.flatnonzero(suspect), np.flatnonzero(~suspect)
    if not len(good):
        return 0
    received, lost = columns[bad], np.all(samples[bad] == 0, axis=2).any(axis=1)
    nearest = good[np.argsort(np.abs(good - bad[:, None]), axis=1, kind="stable")[:, :_NEIGHBOURS]]
    columns[bad] = 0
    lags = 1 + np.ptp(np.column_stack([nearest, bad]), axis=1).max()
    taper = np.hanning(len(columns) + 2)[1:-1] / (float(np.abs(columns.view(np.float32)).max()) + 1e-30)
    tapered = aligned_zeros(len(columns), -(-columns.shape[1] // LANES), 2, LANES)
    products, changed = np.zeros((len(columns), lags), np.complex64), np.ones(len(columns), bool)
    for _ in range(_ROUNDS):
        _lag_products(columns, taper, changed, tapered, products)
        weights, changed = _predictors(products.sum(axis=0, dtype=complex), bad, nearest), suspect
        columns[bad] = (weights[:, None] @ columns[nearest])[:, 0]
    predicted, energy = (np.vecdot(each, each).real for each in (columns[bad], received))
    sound = (predicted > _PREDICTED * energy) & ~lost
    columns[bad[sound]] = received[sound]
    return len(bad) - int(np.count_nonzero(sound))


@kernel
def _lag_products(
    columns: ComplexArray, taper: FloatArray, changed: BoolArray, tapered: FloatArray, out: ComplexArray
) -> None:
    """Renew those (pulse, lag) sums of x(n + lag) conj x(n) over the columns that hold a ``changed`` pulse.

    ``tapered`` keeps x, as (pulse, block, 2, 16).
    """
    for pulse in range(len(columns)):
        for at in range(columns.shape[1] * changed[pulse]):
            value = columns[pulse, at] * np.float32(taper[pulse])
            tapered[pulse, at >> 4, 0, at & 15], tapered[pulse, at >> 4, 1, at & 15] = value.real, value.imag
    for pulse in range(len(columns)):
        for lag in range(min(out.shape[1], len(columns) - pulse)):
            if changed[pulse] or changed[pulse + lag]:
                product = splat(0j)
                for block in range(tapered.shape[1]):
                    product += load(tapered, pulse + lag, block) * conj(load(tapered, pulse, block))
                out[pulse, lag] = total(product)


def _predictors(lags: ComplexArray, bad: IntArray, nearest: IntArray) -> ComplexArray:
    """Return the (bad pulse, neighbour) Wiener weights w, which solve Σⱼ wⱼ r(j − i) = r(bad − i).

    ``lags`` is the autocorrelation r from lag 0 up.
    """
    lags = np.concatenate([lags, lags[:0:-1].conj()]) / (lags[0].real + 1e-300)
    gram = lags[nearest[:, None] - nearest[..., None]] + _LOADING * np.eye(nearest.shape[1])
    return np.asarray(np.linalg.solve(gram, lags[bad[:, None] - nearest][..., None])[..., 0], np.complex64)
