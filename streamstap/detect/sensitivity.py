"""How much SINR a mover loses to the interference and the filter, against noise alone."""

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, scratch, store
from streamstap._native.simd import LANES, Lanes, abs2, maximum, splat, window
from streamstap.clutter.filter import Filter
from streamstap.detect.beams import beam_output, matched_weights
from streamstap.detect.refine import EVEN_LEVEL, NOISE_SHARE, power
from streamstap.dsp.apertures import Apertures
from streamstap.kron.row_algebra import squared_norm
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.reports import Sensitivity

_SEEN_LOSS_DB = 6.0
# What the widest aperture keeps where alignment takes few pulses.
_WIDEST_EFFICIENCY = 0.88


@part
def _aperture_share(
    chosen: Filter, block: int, weights: FloatArray, noise: float, apertures: Apertures
) -> Lanes:
    """Return what the best aperture for these weights keeps, beside the widest in noise. See refine.py."""
    colouring, pair = chosen.colouring, splat(0.0)
    before, here, after = colouring[block - 1], colouring[block], colouring[(block + 1) % len(colouring)]
    for i in range(len(here)):
        below = above = splat(0j)
        for k in range(len(weights)):
            below += load(weights, k) * window(load(before, i, k), load(here, i, k), 13)
            above += load(weights, k) * window(load(here, i, k), load(after, i, k), 3)
        pair += abs2(below) + abs2(above)
    curvature, best = maximum(pair * 0.5 - EVEN_LEVEL, 0.0) * (1 / 9), splat(0.0)
    excess = maximum(NOISE_SHARE - squared_norm(weights) * noise, 0.0)
    for m in range(apertures.usable):
        growth = max(apertures.durations[m] / apertures.durations[0] - 1, 0)
        best = maximum(
            apertures.efficiencies[m] / (1.0 + curvature * apertures.spreads[m] + excess * growth), best
        )
    return best / max(apertures.efficiencies[-1], _WIDEST_EFFICIENCY)


@kernel
def sinr_shares(
    chosen: Filter,
    steering: ComplexArray,
    turns: FloatArray,
    white: ComplexArray,
    noise: tuple[float, float],
    apertures: Apertures,
    out: FloatArray,
) -> None:
    """Write each row's |wᴴ s|² / wᴴ R w over Σ |sₖ|² / σₖ², as the mean over some movers.

    Their steering vectors s are the (mover, p) ``steering`` times the row's (block, p, 2, 16) ``turns``.
    The channels' σ² have the proportions of the white term's diagonal. ``noise`` is their mean, and the
    model's floor, which a jammer may have raised.
    """
    movers, channels = steering.shape
    vectors = scratch(np.float32, 3, channels, 2, LANES)
    vector, weights, spare = vectors[0], vectors[1], vectors[2]
    scale = 0.0
    for k in range(channels):
        scale += white[k, k].real / (channels * noise[0])
    for block in range(len(turns)):
        share = splat(0.0)
        for mover in steering:
            alone = 0.0
            for k in range(channels):
                store(vector, k, load(turns, block, k) * mover[k])
                alone += power(mover[k]) / white[k, k].real * scale
            matched_weights(channels, chosen.modes[block], chosen.colouring[block], vector, weights, spare)
            kept = _aperture_share(chosen, block, weights, noise[1], apertures)
            share += abs2(beam_output(channels, weights, vector)) * kept * (1 / (alone * movers))
        store(out, block * LANES, share * load(chosen.response, block))


def _median_loss_db(shares: FloatArray) -> FloatArray:
    """Along the last axis. A sort is several times as quick as NumPy's median."""
    middle = np.sort(np.ascontiguousarray(shares))[..., [(shares.shape[-1] - 1) // 2, shares.shape[-1] // 2]]
    return np.asarray(-5 * np.log10(np.clip(middle, 1e-12, 1)).sum(axis=-1))


def summarise(shares: FloatArray, row_mps: float | None) -> Sensitivity:
    """Return the sensitivity from (region, velocity) shares.

    The velocities are in FFT order, ``row_mps`` apart.
    """
    by_velocity, loss_db, speed = (
        _median_loss_db(shares.T),
        round(float(_median_loss_db(shares.ravel())), 1) + 0.0,
        None,
    )
    by_speed = np.maximum(by_velocity, np.roll(by_velocity[::-1], 1))[: len(by_velocity) // 2]
    if row_mps is not None and (seen := by_speed < _SEEN_LOSS_DB).any():
        first = int(seen.argmax())
        rows = np.interp(_SEEN_LOSS_DB, by_speed[[first, first - 1]], [first, first - 1]) if first else 0.0
        speed = float(f"{rows * row_mps:.3g}")
    return Sensitivity(min_velocity_mps=speed, loss_db=loss_db)
