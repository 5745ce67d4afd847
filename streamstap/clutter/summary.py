"""What a refitted model says of the ground and of how well it is cancelled."""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, unrolled
from streamstap._native.memory import load, scratch, store
from streamstap._native.phasors import LANE_NUMBERS, phasor
from streamstap._native.simd import LANES, Lanes, abs2, add_product, largest, maximum, minimum, splat, total
from streamstap.kron.row_algebra import TINY, neighbours, trace
from streamstap.kron.row_covariance import RowCovariance
from streamstap.kron.whitening import Whitening
from streamstap.model.arrays import ComplexArray, FloatArray

# The share of the ground's peak that marks the beam, and of a cell's power that marks it as static.
_IN_BEAM, _STATIC_SHARE = 0.1, 0.9


class Summary(NamedTuple):
    """Powers are for one cell. The *strong rows* are those where the ground has over half its peak level."""

    peak: float = 0.0  # the ground's, over five rows; 0 where there is no ground
    resultant: complex = 0j  # Σ b₁(f) exp(j2πf) / Σ b₁(f), which gives the beam's centre and width
    power: float = 0.0  # of one channel in the strong rows
    left: float = 0.0  # what a mover meets there outside the ground's own mode
    leak: float = 0.0  # how far the worst of the noise's modes there stands over its floor
    cancellation: float = 1.0  # a channel's power over what a mover meets, in all rows


@kernel
def summarise(
    covariance: RowCovariance,
    whitening: Whitening,
    levels: FloatArray,
    least: float,
    sources: int,
    ground: FloatArray,
) -> Summary:
    """Describe the first term's (block, 16) ``levels``, and copy them to ``ground`` if they show any.

    Ground is more than ``least`` in more than one row that was not censored. ``sources`` is the number of
    modes that it and the jammers fill.
    """
    blocks, channels = whitening.matrices.shape[:2]
    shown = peak = splat(0.0)
    for block in range(blocks):  # a row of sidelobes has levels only from its neighbours
        whole = splat(0.0)
        for i in range(channels):
            whole += load(whitening.levels, i, block)
        store(ground, block, minimum(load(levels, block), whole * 2.0))
    for block in range(blocks):
        level, (one, two, _, _) = load(ground, block), neighbours(ground, block)
        shown += (level > least) * (load(covariance.counts, block) > 1.0)
        peak = maximum(peak, minimum(level, (level + one + two) * 0.2))
    top = largest(peak) * (total(shown) > 1)
    strong_rows = strong_power = strong_left = strong_leak = all_power = all_left = splat(TINY)
    for block in range(blocks):
        store(ground, block, load(ground, block) * int(top > 0))
        precision = leak = splat(0.0)
        for i in range(channels):
            precision += 1.0 / load(whitening.levels, i, block)
            if i >= sources:
                leak = maximum(leak, load(whitening.levels, i, block) - whitening.floors[i])
        strong, power = load(ground, block) > top / 2, trace(covariance.matrices[block]) * (1 / channels)
        left = max(channels - 1, 1) / precision
        strong_rows, strong_power = strong_rows + strong, strong_power + strong * power
        strong_left, strong_leak = strong_left + strong * left, strong_leak + strong * leak
        all_power, all_left = all_power + power, all_left + left
    resultant, mass = splat(0j), splat(0.0)
    for block in range(blocks):
        resultant += phasor((load(LANE_NUMBERS, 0) + block * LANES) * (1 / (blocks * LANES))) * load(
            ground, block
        )
        mass += load(ground, block)
    rows = np.float64(total(strong_rows))
    return Summary(
        np.float64(top),
        complex(total(resultant)) / (float(total(mass)) + 1e-300),
        total(strong_power) / rows,
        total(strong_left) / rows,
        total(strong_leak) / rows,
        total(all_power) / np.float64(total(all_left)),
    )


@unrolled
def _brightest(channels: int, cells: FloatArray, signature: ComplexArray) -> Lanes:
    brightest = splat(0.0)
    for at in range(len(cells)):
        whole = splat(0.0)
        for k in range(channels):
            whole += abs2(load(cells, at, k))
        amplitude = splat(0j)
        for k in range(channels):
            amplitude = add_product(amplitude, load(cells, at, k), signature[k])
        brightest = maximum(whole * (abs2(amplitude) > whole * (_STATIC_SHARE * channels)), brightest)
    return brightest


@kernel
def brightest_static(spectra: FloatArray, signature: ComplexArray, ground: FloatArray, peak: float) -> float:
    """Return the most power in any cell of the beam that has the ground's (p,) ``signature``, at unit rms."""
    weights, brightest = scratch(np.complex64, len(signature)), splat(0.0)
    for k in range(len(signature)):
        weights[k] = signature[k].conjugate()
    for block in range(len(spectra)):
        if largest(load(ground, block)) > _IN_BEAM * peak:
            brightest = maximum(_brightest(len(signature), spectra[block], weights), brightest)
    return float(largest(brightest))
