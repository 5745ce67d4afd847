"""Explaining a peak away as a static point.

Each such cause is a steering vector a, so they share one test: whiten the peak's vector, z = W y, take out
W a, and see whether more is left than noise and the cause's own errors would leave.
"""

import math
from typing import NamedTuple

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.simd import LANES, abs2, largest, maximum, splat
from streamstap.detect.refine import REACH_BINS, Doppler, Patch, Peak, beamform, power, row_output
from streamstap.detect.refocus import MOST_WRAPS
from streamstap.dsp.apertures import MIDDLE
from streamstap.kron.whitening import Whitening
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

COUNT = 4
MOVER, STATIC_POINT, AMBIGUOUS_POINT, SIDELOBE = range(COUNT)

# No calibration holds a bright point's leak under the first share of its power. A guard for more than the
# second would take movers at every speed.
_LEAST_LEAK, _MOST_LEAK = 2e-5, 0.02
# Ground less than this far over the noise is too faint to show what share of it leaks.
_CLEAR_GROUND = 100.0
# By chance, the brightest of the cells about any peak may have this many times the ground's mean.
_SPECKLE = 6.0
# What leaks is spikier than noise, so it is allowed this much more than the brightest cell nearby predicts.
_SPIKINESS = 1.5
# Crab over hills, and far from broadside, gives a static point an apparent speed. These are its deviations in
# cycles a pulse, for a point within half a PRF of the beam and for an ambiguous one.
_STATIC_SHIFT, _AMBIGUOUS_SHIFT = 0.002, 0.006
# Near their nulls, antennas that differ a little have very different gains. This is the relative deviation of
# a channel's gain so many beam widths (σ) or more from the centre; it grows as the square up to there.
_SIDELOBE_GAIN_ERROR, _SIDELOBE_WIDTHS = 0.4, 4.0
_SWEEPS = 3
# Outside a town, a static point is implausible if the brightest seen so far would have only this share of it.
_IMPLAUSIBLE = 0.15
# From the first leak to the second, the channels go from seeing one ground to seeing partly different ground.
_INCOHERENT_LEAKS = 0.008, 0.025
# A peak must keep this share of the threshold against the leak of the ground in its own cell. That leak is
# allowed for generously, so here it raises the background by at most the second figure.
_LOCAL_SHARE, _MOST_LOCAL = 0.9, 2.0
# Ambiguous points are as common as movers that look like them where the contrast is this.
_TOWN_CONTRAST = 250.0
# The most that lying outside the beam can count against a mover, in log-odds.
_OUTSIDE_ODDS = 6.0


class Statics(NamedTuple):
    """What a static point looks like in one region."""

    whitening: Whitening
    white_inverse: ComplexArray  # (p, p): J⁻¹
    turns: FloatArray  # (block, p, 2, 16): the diagonal of D(f)
    jammer_rank: int
    noise: float
    ground: FloatArray  # (row,): the ground's level b₁
    cells: float  # the independent cells behind a typical row's covariance
    leak: float  # the share of its power that the strongest ground leaves in the noise's modes
    contrast: float  # how many times the ground's level a static point here may have
    signatures: (
        ComplexArray  # (3, p): the ground's, and that times exp(±j2πτ) for a Doppler one PRF up or down
    )
    anywhere: bool  # whether those hold in every row, as on an along-track array
    tolerance: float  # the share of a point's power by which they may miss
    baselines: FloatArray  # (p,): each channel's lead τ in pulses, about their mean
    alias: float  # the distance in Doppler between directions that have the same channel phases


class Bounds(NamedTuple):
    """What one peak is judged by."""

    threshold: float
    margin: float  # what noise may leave of a peak once its cause is taken out
    aperture_growth: float  # of the ground's leak, from the peak's aperture
    range_growth: float  # and from its place in the region


@kernel
def whitened(matrices: FloatArray, row: int, vector: ComplexArray, out: ComplexArray) -> float:
    """Write W(f) × vector, and return its squared norm."""
    norm = 1e-30
    for i in range(matrices.shape[1]):
        out[i] = row_output(matrices, row, i, vector)
        norm += power(out[i])
    return norm


@part
def _brightest(statics: Statics, row: int, patch: Patch) -> tuple[float, float]:
    """Return the most power with the ground's signature in a cell near the peak; far ones count less.

    Also return the white term's power in such a measurement.
    """
    channels, block, place, weights = len(patch.vector), row // LANES, row % LANES, patch.spare[2]
    signature, gain = statics.signatures[0], 0j
    for k in range(channels):  # hᴴ (D J Dᴴ)⁻¹, which nulls any jammer; or else the row's strongest mode
        weights[k] = 0
        for m in range(channels):
            weights[k] += (
                signature[m] * lane(statics.turns, block, m, place).conjugate()
            ).conjugate() * statics.white_inverse[m, k]
        weights[k] *= lane(statics.turns, block, k, place).conjugate()
        gain += weights[k] * signature[k]
    for k in range(channels):
        own = lane(statics.whitening.matrices, block, 0, k, place) * math.sqrt(
            statics.whitening.levels[0, block, place]
        )
        weights[k] = weights[k] * (math.sqrt(channels) / gain.real) if statics.anywhere else own
    amplitude = 0j
    for k in range(channels):
        amplitude += weights[k] * patch.vector[k]
    brightest = power(amplitude) / 2.5  # the peak itself, where refocusing has lifted it over its cells
    down, most = load(LANE_NUMBERS, 0) - MIDDLE, splat(0.0)
    for along in range(-2, 3):
        powers = abs2(beamform(patch.cells, weights, REACH_BINS + along)) * (down * down < 5.0)
        most = maximum(powers / maximum(down * down, max(along * along, 1)), most)
    brightest = max(brightest, largest(most))
    return brightest + 1e-30, channels / gain.real if statics.jammer_rank else statics.noise


@part
def _leak_scales(statics: Statics, row: int, brightest: float, bounds: Bounds, out: ComplexArray) -> None:
    """Write what gives each whitened mode unit power again, for ground as bright as at the peak.

    Its leak into a mode shows in how far that mode stands over its floor.
    """
    ground = statics.ground[row]
    point = max(brightest - _SPECKLE * ground, 0.0)
    # Only a part of the leak, that of a turn, grows with the aperture.
    point_share = min(max(statics.leak, _LEAST_LEAK), _MOST_LEAK) * math.sqrt(bounds.aperture_growth)
    for i in range(len(statics.baselines)):
        level = statics.whitening.levels[i, row // LANES, row % LANES]
        share = max(level - statics.whitening.floors[i], 0.0) / max(ground, _CLEAR_GROUND * statics.noise)
        leak = max(_SPIKINESS * share * max(brightest, ground), point_share * point)
        # The row's signature is known only as well as its cells show it.
        unsure = 2 * point / (max(ground, _CLEAR_GROUND * statics.noise) * max(statics.cells, 1.0))
        out[i] = 1 / math.sqrt(1 + bounds.range_growth * leak / level + unsure)


@part
def _remove(direction: ComplexArray, vector: ComplexArray) -> complex:
    """Take a direction out of a vector in place, and return how much of it there was."""
    overlap, norm = 0j, 1e-30
    for i in range(len(direction)):
        overlap, norm = overlap + direction[i].conjugate() * vector[i], norm + power(direction[i])
    for i in range(len(direction)):
        vector[i] -= direction[i] * (overlap / norm)
    return overlap / norm


@kernel
def _residual(
    statics: Statics, row: int, patch: Patch, index: int, errors: tuple[float, float, float]
) -> float:
    """Return what a point with one of the signatures leaves of the whitened peak z.

    The point may have an apparent speed and unequal real gains, with the deviations in ``errors``, whose
    last entry scales their variances. Each such error ε costs ε² / 2σ², and they are fitted one at a time.
    The patch's spare vectors hold z and its scales.
    """
    matrices, signature, channels = statics.whitening.matrices, statics.signatures[index], len(patch.vector)
    scales, point, left, sizes = (
        patch.spare[3],
        patch.spare[1, :channels],
        patch.spare[2, :channels],
        patch.spare[4],
    )
    directions, whole = patch.directions, 0.0  # one for each channel's gain, and two for the speed
    for i in range(channels):
        point[i] = directions[channels, i] = 0
        for k in range(channels):
            term = lane(matrices, row // LANES, i, k, row % LANES) * signature[k] * scales[i].real
            point[i], directions[k, i] = point[i] + term, term
            directions[channels, i] += term * (2 * math.pi * statics.baselines[k])
        directions[channels + 1, i], left[i] = (
            1j * directions[channels, i],
            patch.spare[0, i] * scales[i].real,
        )
        whole += power(patch.spare[0, i]) * min(power(scales[i]), power(scales[channels - 1]))
    amplitude, cost = _remove(point, left), 0.0
    for at, direction in enumerate(directions):
        _remove(point, direction)
        for i in range(channels):
            direction[i] *= math.sqrt(errors[2]) * errors[int(at < channels)]
        sizes[at] = 0
    for step in range(_SWEEPS * len(directions)):
        at = step % len(directions)
        pull, stiffness = -0.5 * sizes[at].real, 0.5
        for i in range(channels):
            pull += ((directions[at, i] * amplitude).conjugate() * left[i]).real
            stiffness += power(directions[at, i] * amplitude)
        sizes[at] += pull / stiffness
        for i in range(channels):
            left[i] -= directions[at, i] * amplitude * (pull / stiffness)
    missed = 0.0
    for at in range(len(directions)):
        cost, missed = cost + 0.5 * power(sizes[at]), missed + (power(left[at]) if at < channels else 0.0)
    return cost + max(missed - errors[2] * statics.tolerance * whole, 0.0)


@part
def _outside_odds(statics: Statics, doppler: Doppler, ground_doppler: float) -> float:
    """Return the beam's log-odds against a mover that has the phases of the ground at this Doppler."""
    off_centre = ((ground_doppler - doppler.centroid) / statics.alias + 0.5) % 1 - 0.5
    return min(0.5 * (off_centre * statics.alias / doppler.width) ** 2, _OUTSIDE_ODDS)


@part
def _uncancelled_peak(statics: Statics, row: int) -> float:
    """Return how far ground that differs between the channels may stand over its own mean.

    That part of the ground has any signature, fills even the last mode, and has the ground's contrast.
    """
    last, (low, high) = len(statics.baselines) - 1, _INCOHERENT_LEAKS
    share = 1 - statics.whitening.floors[last] / statics.whitening.levels[last, row // LANES, row % LANES]
    incoherent = 0.0 if statics.jammer_rank else min(max((statics.leak - low) / (high - low), 0.0), 1.0)
    return float(incoherent * share * (statics.contrast + _SPECKLE))


@part
def _own_signature_explains(
    statics: Statics, peak: Peak, patch: Patch, likely: float, bounds: Bounds
) -> bool:
    """Say whether a peak is ground with the row's own signature (its strongest mode), or its leak."""
    z, scales, before, after = patch.spare[0], patch.spare[3], 1e-30, 0.0
    for i in range(1, len(patch.vector)):
        before, after = before + power(z[i]), after + power(z[i] * scales[i])
    if (
        peak.statistic < _uncancelled_peak(statics, peak.row)
        or peak.statistic * max(after / before, 1 / _MOST_LOCAL) < _LOCAL_SHARE * bounds.threshold
    ):
        return True
    return after - likely * statics.tolerance * power(z[0] * scales[0]) < bounds.margin


@kernel
def static_cause(statics: Statics, doppler: Doppler, peak: Peak, patch: Patch, bounds: Bounds) -> int:
    """Return STATIC_POINT if one within half a PRF of the beam explains the peak, and else MOVER.

    The errors allowed to a cause shrink as the peak outshines any point that the region has shown.
    """
    margin = bounds.margin
    row, z, scales, seen = peak.row, patch.spare[0], patch.spare[3], doppler.frequencies[peak.row]
    ground, (brightest, white) = statics.ground[row], _brightest(statics, row, patch)
    likely = min(statics.contrast * max(ground, white) / brightest, 1.0)
    whitened(statics.whitening.matrices, row, patch.vector, z)
    _leak_scales(statics, row, likely * brightest, bounds, scales)
    if statics.jammer_rank >= len(patch.vector) - 1 and likely < 1:
        return MOVER  # in the one mode that jammers leave, every signature looks alike
    outside = _outside_odds(statics, doppler, seen)
    implausible = likely < _IMPLAUSIBLE and statics.contrast < _TOWN_CONTRAST / 4
    if implausible and abs(seen - doppler.centroid) > statics.alias / 2 and outside < _OUTSIDE_ODDS:
        return MOVER  # in the beam at a blind speed, rather than so bright a point in a sidelobe
    if ground > statics.noise and _own_signature_explains(statics, peak, patch, likely, bounds):
        return STATIC_POINT
    if not statics.anywhere:
        return MOVER
    if ground < _CLEAR_GROUND * statics.noise:  # or else that was the better signature
        widths = min(abs(seen - doppler.centroid) / doppler.width / _SIDELOBE_WIDTHS, 1.0)
        scales[: statics.jammer_rank + 1] = 1  # these modes show the point itself
        left = _residual(statics, row, patch, 0, (_STATIC_SHIFT, _SIDELOBE_GAIN_ERROR * widths**2, likely))
        if left < margin + likely * outside:
            return STATIC_POINT
    return MOVER


@kernel
def is_ambiguous_point(
    statics: Statics, doppler: Doppler, peak: Peak, patch: Patch, margin: float, tracks: AnyArray
) -> bool:
    """Say whether ground one PRF away explains a peak, from the patch that ``static_cause`` has left.

    A mover can have such a point's channel phases, but has its range walk only if it wraps too.
    """
    # The filter has whitened any ambiguous ground, so a point in it stands out by no more than its contrast.
    if not statics.anywhere or statics.jammer_rank >= len(patch.vector) - 1:
        return False
    if peak.statistic > 10 * statics.contrast or doppler.width >= 1:
        return False
    errors, seen = (_AMBIGUOUS_SHIFT, _SIDELOBE_GAIN_ERROR, 1.0), doppler.frequencies[peak.row]
    for index, wraps in ((1, 1), (2, -1)):
        outside = _outside_odds(statics, doppler, seen + wraps)
        odds = min(math.log(statics.contrast / _TOWN_CONTRAST), 1.0) + outside
        walks = odds + tracks[MOST_WRAPS + wraps]["statistic"] > tracks[MOST_WRAPS]["statistic"]
        if walks and _residual(statics, peak.row, patch, index, errors) < margin + outside:
            return True
    return False
