"""The adaptive matched filter over a bank of beams: radial velocities along track, or linear phase steps."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap._native.simd import LANES, Lanes, abs2, conj, maximum, minimum, splat, sqrt
from streamstap.clutter.filter import Filter
from streamstap.kron.row_algebra import squared_norm
from streamstap.model.arrays import ComplexArray, FloatArray

# Three beams to a beamwidth lose 0.13 dB on average between beams.
_BEAMS_PER_WIDTH = 3
MOST_BEAMS = 128


class Beams(NamedTuple):
    """A region's beams. Each output Σ weights × y has unit power in the interference."""

    weights: FloatArray  # (block, beam, p, 2, 16)
    looks: FloatArray  # (block, 16): how many independent tests a row's beams amount to
    summed: bool  # the "beams" are the filter's whitened modes, and their powers are added


def shortest_baseline(baselines: FloatArray) -> float:
    """Return the least spacing, which sets the alias interval. Channels that coincide count as one."""
    gaps = np.diff(np.sort(baselines))
    return float(gaps[gaps > 0.02 * gaps.sum()].min())


def bank_phases(channels: int, baselines: FloatArray | None) -> ComplexArray:
    """Return (beam, channel) phasors over one alias interval, half a step off the ground's own."""
    places = np.arange(channels, dtype=float)
    if baselines is not None:
        places = baselines / shortest_baseline(baselines)
        if np.abs((places - places[0] + 0.5) % 1 - 0.5).max() > 0.05:
            places = places * 3  # unequal baselines do not repeat, so search further
    count = min(2 * round(_BEAMS_PER_WIDTH * (np.ptp(places) + 1) / 2), MOST_BEAMS)
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.asarray(np.exp(2j * np.pi * steps[:, None] * places))


@part
def beam_output(weights: FloatArray, cell: FloatArray) -> Lanes:
    """Return Σ weightsₖ cellₖ for two (p, 2, 16) vectors."""
    output = splat(0j)
    for k in range(len(cell)):
        output += load(weights, k) * load(cell, k)
    return output


@part
def matched_weights(
    chosen: Filter, block: int, steering: FloatArray, weights: FloatArray, coloured: FloatArray
) -> None:
    """Write conj(w) for w = Nᴴ N s / √(wᴴ R w), and the unit vector of w's gains on R's columns."""
    modes, colouring, channels = chosen.modes[block], chosen.colouring[block], len(steering)
    for k in range(channels):
        store(weights, k, 0.0)
    for mode in modes:
        amplitude = conj(beam_output(mode, steering))
        for k in range(channels):
            store(weights, k, load(weights, k) + amplitude * load(mode, k))
    for i in range(channels):
        store(coloured, i, beam_output(weights, colouring[i]))
    scale = 1.0 / sqrt(squared_norm(coloured) + 1e-36)
    for k in range(channels):
        store(weights, k, load(weights, k) * scale)
        store(coloured, k, load(coloured, k) * scale)


@kernel
def form_beams(chosen: Filter, steering: ComplexArray, threshold: float, out: Beams) -> None:
    """Write the weights for (beam, p) steering vectors, and count each row's independent looks.

    A false alarm at ``threshold`` beats a neighbour at an angle θ with a chance of erf(√threshold tan(θ /
    2)).
    """
    beams, channels = steering.shape
    vector, coloured, previous = np.empty((3, channels, 2, LANES), np.float32)
    for block in range(len(out.weights)):
        looks = splat(0.0)
        for step in range(beams + 1):
            for k in range(channels):
                store(vector, k, steering[step % beams, k])
            matched_weights(chosen, block, vector, out.weights[block, step % beams], coloured)
            if step:
                cosine = minimum(sqrt(abs2(beam_output(previous, coloured))), 1.0)
                squared = (1.0 - cosine) / (1.0 + cosine) * (4 / math.pi * threshold)
                looks += sqrt(squared / sqrt(1.0 + squared * (squared + 1.0)))  # that erf, within 10%
            for k in range(channels):
                store(previous, k, conj(load(coloured, k)))
        store(out.looks, block, maximum(looks, 1.0))


@part
def beam_power(beams: Beams, block: int, beam: int, cell: FloatArray) -> Lanes:
    """Return one beam's power in a (p, 2, 16) cell, or the mean over the modes if those are summed."""
    if not beams.summed:
        return abs2(beam_output(beams.weights[block, beam], cell))
    power = splat(0.0)
    for weights in beams.weights[block]:
        power += abs2(beam_output(weights, cell))
    return power * (1 / beams.weights.shape[1])


@kernel
def power_map(spectra: FloatArray, beams: Beams, out: FloatArray) -> None:
    """Write the (bin, row) statistic: max over the beams of |wᴴ y|² / wᴴ R w, or its sum over the modes."""
    blocks, bins, channels = spectra.shape[:3]
    for block in range(blocks):
        weights, cells = beams.weights[block], spectra[block]
        for at in range(0, bins, 2):  # two bins share each load of the weights
            other, best, other_best = min(at + 1, bins - 1), splat(0.0), splat(0.0)
            for beam in range(len(weights)):
                first = second = splat(0j)
                for k in range(channels):
                    weight = load(weights, beam, k)
                    first += weight * load(cells, at, k)
                    second += weight * load(cells, other, k)
                if beams.summed:
                    best, other_best = best + abs2(first), other_best + abs2(second)
                else:
                    best, other_best = maximum(best, abs2(first)), maximum(other_best, abs2(second))
            store(out, at, block * LANES, best)
            store(out, other, block * LANES, other_best)
