"""A bank of steering vectors: radial velocities for an along-track array, linear phase steps otherwise."""

from typing import NamedTuple

import numpy as np

from streamstap.clutter.filters import Filter
from streamstap.detect.thresholds import peak_share
from streamstap.model.arrays import ComplexArray, FloatArray

# Three beams to a beamwidth lose 0.13 dB on average between beams.
_BEAMS_PER_WIDTH = 3
_MOST_BEAMS = 128
# A share of the threshold. A background that has fallen so far under its level has already caused a new fit.
_GATE = 0.5


class Bank(NamedTuple):
    weights: FloatArray  # (row, live mode): a mover's gain over the level
    beams: ComplexArray  # (beam, live mode): each sᴴ, in the filter's modes
    scales: FloatArray  # (row, beam): what gives each beam the row's reference level
    gates: FloatArray  # (row,): a cell of less power than this cannot pass in any beam
    independent: float  # how many independent tests the search amounts to


_NONE = np.zeros((0, 0), np.float32)
NO_BANK = Bank(_NONE, np.zeros((0, 0), np.complex64), _NONE, np.zeros(0), 1.0)


def shortest_baseline(baselines: FloatArray) -> float:
    """Return the least spacing, which sets the alias interval. Channels that coincide count as one."""
    gaps = np.diff(np.sort(baselines))
    return float(gaps[gaps > 0.02 * gaps.sum()].min())


def steering_vectors(signature: ComplexArray, baselines: FloatArray | None) -> ComplexArray:
    """Return (beam, channel) vectors over one alias interval. ``signature`` is the channels' own gains."""
    channels = len(signature)
    if baselines is None:
        places, signature = np.arange(channels, dtype=float), np.ones(channels, complex)
    else:
        places = baselines / shortest_baseline(baselines)
        if np.abs((places - places[0] + 0.5) % 1 - 0.5).max() > 0.05:
            places = places * 3  # unequal baselines do not repeat, so search further
    count = min(2 * round(_BEAMS_PER_WIDTH * (np.ptp(places) + 1) / 2), _MOST_BEAMS)
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.asarray(signature * np.exp(2j * np.pi * steps[:, None] * places))


def make_bank(clutter_filter: Filter, vectors: ComplexArray, pfa: float) -> Bank:
    """Return the (beam, channel) steering vectors as the filter sees them."""
    beams = vectors @ clutter_filter.live_modes.T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-30
    live = slice(clutter_filter.first_live, None)
    response, levels = clutter_filter.response[live].T, clutter_filter.levels[live].T
    weights = response / levels * clutter_filter.reference[:, None]
    scales = 1 / np.maximum((weights * response) @ np.abs(beams.T) ** 2, 1e-30)
    whitened = beams * np.sqrt(np.median(weights * response, axis=0))
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-30
    correlations = np.abs(np.vecdot(whitened, np.roll(whitened, 1, axis=0)))
    independent = max(float(peak_share(correlations, pfa / len(beams)).sum()), 1.0)
    return Bank(
        np.ascontiguousarray(weights, np.float32),
        np.ascontiguousarray(beams.conj(), np.complex64),
        np.ascontiguousarray(scales, np.float32),
        clutter_filter.reference * (_GATE * -np.log(pfa) / weights.shape[1]),
        independent,
    )
