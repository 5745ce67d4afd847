"""The adaptive matched filter over a bank of beams: radial velocities along track, or directions."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part, unrolled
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
    splat,
    sqrt,
)
from streamstap.clutter.filter import Filter
from streamstap.dsp.manifold import repeats
from streamstap.model.array_kinds import shortest_baseline
from streamstap.model.arrays import ComplexArray, FloatArray

# Three beams to a beamwidth lose 0.13 dB on average between beams.
BEAMS_PER_WIDTH = 3
MOST_BEAMS = 128


class Beams(NamedTuple):
    """A region's beams. Each output Σ weights × y has unit power in the interference."""

    weights: FloatArray  # (block, beam, p, 2, 16)
    looks: FloatArray  # (block, 16): how many independent tests a row's beams amount to
    summed: bool  # the "beams" are the filter's whitened modes, and their powers are added


def bank_phases(channels: int, baselines: FloatArray | None) -> ComplexArray:
    """Return (beam, channel) phasors over one alias interval, half a step off the ground's own."""
    places = np.arange(channels, dtype=float)
    if baselines is not None:
        # Unequal baselines do not repeat, so the search goes further.
        places = baselines / shortest_baseline(baselines) * (1 if repeats(baselines) else 3)
    count = min(2 * round(BEAMS_PER_WIDTH * (np.ptp(places) + 1) / 2), MOST_BEAMS)
    steps = (np.arange(count) + 0.5) / count - 0.5
    return np.asarray(np.exp(2j * np.pi * steps[:, None] * places))


@part
def beam_output(channels: int, weights: FloatArray, cell: FloatArray) -> Lanes:
    """Return Σ weightsₖ cellₖ for two (p, 2, 16) vectors."""
    output = load(weights, 0) * load(cell, 0)
    for k in range(1, channels):
        weight, value = load(weights, k), load(cell, k)
        output = add_product(output, weight, value) if channels <= SHORT_SUM else output + weight * value
    return output


@unrolled
def matched_weights(
    channels: int,
    modes: FloatArray,
    colouring: FloatArray,
    steering: FloatArray,
    weights: FloatArray,
    coloured: FloatArray,
) -> None:
    """Write conj(w) for w = Nᴴ N s / √(wᴴ R w), and the unit vector of w's gains on R's columns."""
    for i in range(len(modes)):
        store(coloured, i, conj(beam_output(channels, modes[i], steering)))
    for k in range(channels):
        weight = splat(0j)
        for i in range(len(modes)):
            weight = add_product(weight, load(coloured, i), load(modes, i, k))
        store(weights, k, weight)
    level = splat(1e-36)
    for i in range(channels):
        gain = beam_output(channels, weights, colouring[i])
        store(coloured, i, gain)
        level += abs2(gain)
    scale = 1.0 / sqrt(level)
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
    vectors = scratch(np.float32, 3, channels, 2, LANES)
    vector, coloured, previous = vectors[0], vectors[1], vectors[2]
    for block in range(len(out.weights)):
        looks = splat(0.0)
        for step in range(beams + 1):
            beam = step if step < beams else 0
            for k in range(channels):
                store(vector, k, steering[beam, k])
            matched_weights(
                channels,
                chosen.modes[block],
                chosen.colouring[block],
                vector,
                out.weights[block, beam],
                coloured,
            )
            if step:
                cosine = minimum(sqrt(abs2(beam_output(channels, previous, coloured))), 1.0)
                squared = (1.0 - cosine) / (1.0 + cosine) * (4 / math.pi * threshold)
                looks += sqrt(squared / sqrt(1.0 + squared * (squared + 1.0)))  # that erf, within 10%
            for k in range(channels):
                store(previous, k, conj(load(coloured, k)))
        store(out.looks, block, maximum(looks, 1.0))
