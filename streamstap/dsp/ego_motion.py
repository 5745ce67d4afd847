"""A board's own velocity, from the directions and Dopplers of the static scene.

A static point at azimuth θ has the Doppler Re(*travel* × exp(−jθ)), in cycles a pulse. The size of travel is
2 v / (λ PRF), and its angle is the mounting angle.
"""

from typing import NamedTuple

import numpy as np

from streamstap.dsp.manifold import Manifold
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray

# A cell this far over the noise shows its direction to a fiftieth of a beamwidth.
_STRONG = 10.0
# One direction has this share of a cell that holds one point, on an array that is not calibrated.
_ONE_POINT = 0.75
# Such an array's azimuths are off by about this much, in radians.
_AZIMUTH_STD = 0.015
_PAIRS, _ROUNDS, _START_STD = 16, 3, 0.02
# A fit needs static points in so many directions, this far apart in sine. A few movers have fewer.
_LEAST_DIRECTIONS, _DIRECTION_STEP = 10, 0.04
# The chain follows the scene while that corrects the header's velocity by less than this share.
FOLLOWED_SHARE = 0.2


class StrongCells(NamedTuple):
    """The strongest cell of each Doppler row that has a strong one. So a mover counts only by its rows."""

    rows: IntArray  # (cell,)
    vectors: ComplexArray  # (cell, p), of unit norm
    noise_shares: FloatArray  # (cell,)


class Sightings(NamedTuple):
    directions: ComplexArray  # (point,): exp(jθ)
    dopplers: FloatArray  # (point,): true but for a multiple of ``span``
    span: int
    row: float  # the width of one, in cycles a pulse


def strong_cells(spectra: FloatArray) -> StrongCells:
    powers = np.einsum("nbkcl,nbkcl->nlb", spectra, spectra).reshape(-1, spectra.shape[1])
    noise, bins = np.quantile(powers[::3, ::3], 0.3), powers.argmax(axis=1)
    tops = powers[np.arange(len(bins)), bins]
    rows = np.flatnonzero(tops > _STRONG * noise)
    parts = spectra[rows // spectra.shape[4], bins[rows], :, :, rows % spectra.shape[4]]
    vectors = (parts[..., 0] + 1j * parts[..., 1]) / np.sqrt(tops[rows, None])
    return StrongCells(rows, vectors, noise / tops[rows])


def sight(cells: StrongCells, manifold: Manifold, gains: ComplexArray, frequencies: FloatArray) -> Sightings:
    """Return the cells that one point explains. ``frequencies`` are those of all the rows."""
    aliases, steps, channels = manifold.steering.shape
    steering = (manifold.steering.reshape(-1, channels) * gains).conj().astype(np.complex64)
    shares = np.abs(cells.vectors @ steering.T) ** 2 / np.vdot(gains, gains).real
    alone = shares.max(axis=1, initial=0) > _ONE_POINT
    alias, step = np.divmod(shares[alone].argmax(axis=1), steps)
    directions = np.exp(1j * np.arcsin(manifold.sines[step]))
    return Sightings(directions, frequencies[cells.rows[alone]] + alias, aliases, 1 / len(frequencies))


def _misses(seen: Sightings, travel: complex | ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Return how far each point's Doppler is from a static one's, and its deviation."""
    turned = np.multiply.outer(travel, seen.directions.conj())
    misses = (seen.dopplers - turned.real + seen.span / 2) % seen.span - seen.span / 2
    return misses, np.hypot(seen.row, _AZIMUTH_STD * (np.abs(turned.imag) + 0.5 * np.abs(turned)))


def static_shares(seen: Sightings, travel: complex | ComplexArray) -> FloatArray:
    """Return how static each point looks, from 0 to 1, for one travel or for several."""
    misses, deviations = _misses(seen, travel)
    return np.asarray(1 / (1 + (misses / (2.5 * deviations)) ** 4))


def _proposals(seen: Sightings) -> ComplexArray:
    """Return the travels that would make two points static, for some pairs that lie well apart."""
    order = np.argsort(seen.directions.imag)
    starts = np.linspace(0, len(order) // 2, _PAIRS, endpoint=False).astype(int)
    one, two = order[starts], order[starts + len(order) // 2]
    first, second, wraps = seen.directions[one], seen.directions[two], seen.span * np.arange(-1, 2)
    own, other = seen.dopplers[one] + wraps[:, None, None], seen.dopplers[two] + wraps[:, None]
    sine = (second * first.conj()).imag
    return np.asarray(1j * (other * first - own * second) / np.maximum(sine, 0.05)).ravel()


def _refine(seen: Sightings, start: complex) -> complex:
    """Return the least-squares travel of the points that look static. Where they say little, it stays."""
    axes, travel = np.stack([seen.directions.real, seen.directions.imag]), start
    stiffness = 1 / (_START_STD * abs(start) + seen.row) ** 2
    for _ in range(_ROUNDS):
        misses, deviations = _misses(seen, travel)
        weighted, pull = axes * static_shares(seen, travel) / deviations**2, (start - travel) * stiffness
        gram = weighted @ axes.T + stiffness * np.eye(2)
        travel += complex(*np.linalg.solve(gram, weighted @ misses + (pull.real, pull.imag)))
    return travel


def fit_travel(seen: Sightings, given: complex, reach: float, last: complex | None = None) -> complex | None:
    """Return the travel that most points agree on, within reach of the one given; None if too few do."""
    if len(seen.dopplers) < _LEAST_DIRECTIONS:
        return None
    tried = np.concatenate([[last or given, given], _proposals(seen)])
    tried = tried[np.abs(tried - given) <= reach]
    shares = static_shares(seen, tried)
    # With one transmitter, a far greater speed can fit as well by wrapping.
    best = int((shares.sum(axis=1) / (1 + 0.1 * np.abs(tried - given))).argmax())
    if (
        len(np.unique(np.rint(seen.directions[shares[best] > 0.5].imag / _DIRECTION_STEP)))
        < _LEAST_DIRECTIONS
    ):
        return None
    return _refine(seen, complex(tried[best]))
