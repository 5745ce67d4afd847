"""What is done differently with the peaks of an array that finds directions, as a board's does."""

import math

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, store
from streamstap._native.simd import LANES
from streamstap.clutter.ridge import Ridge
from streamstap.detect.causes import MOVER, STATIC_POINT
from streamstap.detect.cell_covariance import Cell
from streamstap.detect.inputs import Criteria, Inputs, Scratch
from streamstap.detect.place import place_peak
from streamstap.detect.refine import REACH_BINS, Peak, best_beam, power
from streamstap.detect.refocus import MOST_WRAPS
from streamstap.detect.wraps import choose_wraps
from streamstap.dsp.apertures import MIDDLE, OFFSETS
from streamstap.kron.row_algebra import squared_norm
from streamstap.model.arrays import AnyArray

# The parts of a body that is close by can pass for a walk in range, by about this share of its statistic.
_BODY_SHARE = 0.1
# Multipath is no plane wave, so what a cell's movers leave counts as its background. An array with wrong
# phase centres leaves as much, so that raises the threshold by no more than the first factor.
_MOST_DIFFUSE, _DIFFUSE_MARGIN = 4.0, 1.2
# A board knows its own velocity to this share.
_TRAVEL_ERROR = 0.005
# A mover's own power is measured less well than its cell's, and need have only this share of the threshold.
_LEAST_OWN = 0.75
# What lies within so many Doppler cells of the ridge is in the main lobe of something static.
_STATIC_CELLS = 1.5
# A peak is searched for several movers only if it has so many times the threshold.
_SHARED_PEAK = 2.0
_MOST_SINE = 0.9999
# A row beside a peak is another echo's if it has so many times the power, and may leak so much more than its
# sidelobes' envelope.
_STRONGER, _LEAK_ALLOWANCE = 2.0, 2.0


@kernel
def is_beam_peak(inputs: Inputs, row: int, at: int, scratch: Scratch) -> bool:
    """Say whether a cell is a peak in its own best beam, though a neighbour is stronger in another."""
    spectra, vector, rows = inputs.chosen.spectra, scratch.patch.vector, len(inputs.doppler.frequencies)
    for k in range(len(vector)):
        vector[k] = lane(spectra, row >> 4, at, k, row & 15)
    own = best_beam(inputs.beams, row, vector, scratch.patch.weights)[1]
    for along in range(max(at - 1, 0), min(at + 2, spectra.shape[1])):
        for down in range(-1, 2):
            output, other = 0j, (row + down) % rows
            for k in range(len(vector)):
                output += scratch.patch.weights[k] * lane(spectra, other >> 4, along, k, other & 15)
            if (along != at or down) and power(output) > own:
                return False
    return True


@part
def cell_of(inputs: Inputs, peak: Peak, scratch: Scratch) -> Cell:
    """Return a refined peak as the fit of directions takes it."""
    patch, rows, beside = scratch.patch, len(inputs.doppler.frequencies), scratch.patch.cells[REACH_BINS]
    store(scratch.leaks, 0, squared_norm(beside))
    own = scratch.leaks[MIDDLE]
    for near in range(LANES):
        # The Hann taper's sidelobes, from a source up to half a row nearer; and what the aperture takes in.
        cells = max((abs(near - MIDDLE) - 0.5) * inputs.doppler.pulses / rows, 1.5)
        share = (math.pi * cells * (cells * cells - 1)) ** -2 + power(lane(patch.in_doppler, near))
        stronger = abs(near - MIDDLE) > 1 and scratch.leaks[near] > _STRONGER * own
        scratch.leaks[near] = _LEAK_ALLOWANCE * share * stronger
    offset = OFFSETS[peak.row_offset] if peak.aperture else 0.0  # one row alone shows none
    doppler = inputs.doppler.frequencies[peak.row] + offset / rows
    range_m, colouring = inputs.ranges_m[0] + peak.bin * inputs.ranges_m[1], inputs.statics.whitening.inverses
    receivers = len(patch.vector) // len(inputs.manifold.wraps)
    return Cell(
        patch.vector, receivers, peak.row, doppler, range_m, colouring, inputs.white, beside, scratch.leaks
    )


@part
def _choose_alias(inputs: Inputs, peak: Peak, level: float, scratch: Scratch) -> tuple[int, int]:
    """Return what ``choose_wraps`` does, with the evidence of the directions just fitted."""
    fit, aliases, top = scratch.directions, scratch.aliases[: len(inputs.manifold.wraps)], peak.statistic
    for alias in range(len(aliases)):
        ground = inputs.ridge.ground_doppler(fit.sources[alias, 0]["sine"])
        aliases[alias, 0], aliases[alias, 1] = ground - inputs.doppler.frequencies[peak.row], fit.odds[alias]
    for track in scratch.tracks:
        top = max(top, track["statistic"])
    return choose_wraps(scratch.tracks, level + _BODY_SHARE * top, aliases, inputs.limits)


@part
def _place(ridge: Ridge, source: AnyArray, record: AnyArray) -> None:
    """Write a SOURCE's direction, and the velocity of its own that this leaves."""
    sine = min(max(float(source["sine"]), -_MOST_SINE), _MOST_SINE)
    turning = ridge.travel.imag - ridge.travel.real * sine / math.sqrt(1 - sine * sine)
    record["sine"], record["sine_std"] = sine, source["sine_std"]
    record["shift"] = ridge.ground_doppler(sine) - record["frequency"]
    record["shift_std"] = math.hypot(turning * source["sine_std"], _TRAVEL_ERROR * abs(ridge.travel))


@part
def describe_directions(
    inputs: Inputs, criteria: Criteria, peak: Peak, scratch: Scratch, out: AnyArray
) -> int:
    """Describe each mover of a cell whose channel phases give directions, and return how many they are.

    A body that is close by fills the CFAR's windows itself, so these are measured against their bin's noise.
    """
    fit, ridge, aliases = scratch.directions, inputs.ridge, len(inputs.manifold.wraps)
    threshold, level, count = criteria.thresholds[peak.aperture], ridge.bin_levels[peak.bin], 0
    if inputs.standing or not criteria.guard_static:  # or else the search has just judged it
        fit.take(cell_of(inputs, peak, scratch), ridge)
    fit.fit(inputs.manifold, threshold if peak.statistic > _SHARED_PEAK * threshold else math.inf, level)
    index, other = _choose_alias(inputs, peak, level, scratch)
    out[0]["snr"] = peak.statistic / level
    place_peak(inputs, peak, (level, index), scratch, out)
    alias, other_alias = (index - MOST_WRAPS) % aliases, (other - MOST_WRAPS) % aliases
    sources, snr = fit.sources[alias, : fit.counts[alias]], out[0]["snr"]
    diffuse = min(fit.diffuse[alias], _MOST_DIFFUSE) if inputs.manifold.most_sources > 1 else 1.0
    to_other = scratch.aliases[other_alias, 0] - scratch.aliases[alias, 0] + (index - other)
    least_shift = _STATIC_CELLS / inputs.doppler.pulses * criteria.guard_static
    for source in sources:
        record, alone = out[count], source["power"] * len(ridge.gains) / inputs.statics.noise
        out[count] = out[0]
        _place(ridge, source, record)
        record["snr"], record["other_shift"] = (
            snr * min(alone / peak.statistic, 1.0),
            record["shift"] + to_other,
        )
        record["cause"] = MOVER if abs(record["shift"]) >= least_shift else STATIC_POINT
        record["alias"], record["sources"] = aliases, len(sources)
        count += record["snr"] > threshold * (
            _DIFFUSE_MARGIN * diffuse if max(diffuse, len(sources)) > 1 else _LEAST_OWN
        )
    return count
