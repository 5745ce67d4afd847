"""The gains of a moving board's channels, from the static scene that it passes.

With the right corrections h, a static cell y leaves nothing after its row's nulls N. So h minimises
Σ ‖N diag(y) h‖² = hᴴ Q h at a fixed norm, which makes it the last eigenvector of Q.
"""

import numpy as np

from streamstap.dsp.ego_motion import StrongCells
from streamstap.model.arrays import ComplexArray, FloatArray

# Shares of an echo's power. A board that is not calibrated has errors of about 1 dB and 10°.
_NOMINAL_ERROR, _LEAST_ERROR = 0.05, 0.002
# The nominal gains count as so many cells.
_NOMINAL_CELLS = 3.0
# A cell that leaves this many times the usual share is taken for a mover, or for one more static point.
_OUTLIER = 4.0
_FORGETTING, _ROUNDS = 0.8, 3


class Calibration:
    def __init__(self, channels: int) -> None:
        self.gains, self.error = np.ones(channels, complex), _NOMINAL_ERROR
        self._form, self._cells, self._errors = np.zeros((channels, channels), complex), 0.0, 0.0

    def update(self, cells: StrongCells, nulls: ComplexArray, places: FloatArray) -> None:
        """Learn from a CPI's strong cells, and the (cell, p, p) nulls of their rows."""
        channels, terms = len(places), nulls * cells.vectors[:, None]
        passed = np.square(np.abs(nulls)).sum(axis=(1, 2))
        on_ridge = passed < channels - 0.5
        terms, noise = terms[on_ridge], (cells.noise_shares * passed / channels)[on_ridge]
        forms, usual = terms.conj().mT @ terms, self.error
        nominal = _NOMINAL_CELLS * (np.eye(channels) - 1 / channels) / channels
        self._form *= _FORGETTING
        self._cells, self._errors = _FORGETTING * self._cells, _FORGETTING * self._errors
        if not len(terms):
            return
        for _ in range(_ROUNDS):
            left = np.square(np.abs(terms @ (1 / self.gains))).sum(axis=1)
            weights = 1 / (1 + (left / (_OUTLIER * (usual + noise))) ** 2) / (1 + noise / usual)
            form = self._form + np.tensordot(weights, forms, 1)
            # Cells that fit better than the nominal gains do are worth more than those.
            self.gains = _without_slope(
                1 / np.linalg.eigh(form + nominal * usual / _NOMINAL_ERROR)[1][:, 0], places
            )
            errors = weights @ np.maximum(left - noise, 0)
            total = self._errors + errors + _NOMINAL_CELLS * _NOMINAL_ERROR
            usual = max(total / (self._cells + weights.sum() + _NOMINAL_CELLS), _LEAST_ERROR)
        self._form, self._cells, self._errors = form, self._cells + weights.sum(), self._errors + errors
        self.error = float(min(usual, 2 * _NOMINAL_ERROR))


def _without_slope(gains: ComplexArray, places: FloatArray) -> ComplexArray:
    """Return them at unit rms. A phase slope is no error of the array's, but a turn of the whole scene."""
    gains = gains * np.exp(-1j * np.angle(gains.sum())) / np.sqrt(np.mean(np.abs(gains) ** 2))
    return np.asarray(gains * np.exp(-1j * places * (np.angle(gains) @ places) / (places @ places)))
