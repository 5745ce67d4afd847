"""From one region's samples to its aligned Doppler spectra."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, pack, scratch, store, unpack
from streamstap._native.phasors import phasor
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.dsp import alignment, compensation, doppler, fft
from streamstap.dsp.alignment import Beam, Flight
from streamstap.dsp.compensation import Compensation
from streamstap.dsp.geometry import Geometry
from streamstap.dsp.manifold import Manifold, manifold
from streamstap.ingest import damage
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray
from streamstap.model.config import Config

# Spectra are scaled into this span of mean powers, where single precision can square a covariance.
_POWER_SPAN = 1e-5, 1e8
# The centroid only chooses each row's alias, so a smaller change, in cycles a pulse, is not followed.
_CENTROID_STEP = 0.03
# Channels that lie within this many pulses of each other are as good as one.
_LEAST_LEAD = 1e-6


class Channels(NamedTuple):
    """Where the channels lie in time. Leads are in pulses."""

    shifts: FloatArray  # (p,): the leads that our alignment removes, with the transmitters' turns
    leads: FloatArray  # (p,): those that any alignment has removed, ours or the producer's
    along_track: bool  # whether those are known and differ, so that channel phases give a velocity
    amplitudes: FloatArray  # (block of 16 pulses, p, 2, 16): the shifted tapers
    taper: FloatArray  # (pulse,): their mean
    aperture_pulses: float
    jammer_spread: float  # the share of a jammer that they put in a second spatial mode


@lru_cache(maxsize=16)
def _channels(
    pulses: int, hann: bool, shifts: tuple[float, ...], leads: tuple[float, ...] | None
) -> Channels:
    along_track = leads is not None and max(leads) - min(leads) > _LEAST_LEAD
    own, known = np.array(shifts), np.array(leads if along_track else shifts)
    tapers = alignment.tapers(pulses, own, 0.0, hann)
    taper = np.abs(tapers).mean(axis=0)
    spread = float(np.var(known) * np.sum(np.diff(taper, prepend=0, append=0) ** 2))
    amplitudes = pack(np.pad(tapers.T, ((0, -pulses % LANES), (0, 0))))
    return Channels(own, known, along_track, amplitudes, taper, alignment.aperture(pulses, own), spread)


class DopplerFrontEnd(Shared):
    """The tapers and ramps for a half-open span of ``bins``. ``middle_bin`` counts from the swath's start."""

    bins: tuple[int, int]
    pulses: int
    rows: int
    flight: Flight
    channels: Channels
    manifold: Manifold
    tunings: int  # how often those three have been set
    beam: Beam
    centroid_given: bool
    centroid: float  # the one that the ramps are made for
    frequencies: FloatArray  # (row,): the alias nearest to it
    turns: FloatArray  # (block, p, 2, 16): D(f), what alignment does to a jammer
    energy: FloatArray  # (p, pulse), in the last CPI
    suspect: BoolArray  # (pulse,)
    _transform: doppler.Transform
    _ramps_due: bool
    _remove_drift: bool
    _range_m: float
    _gain: float
    _power: float  # a sample's, in the last CPI
    _step_pulses: int
    _last_steps: FloatArray  # (p,): the phase that each channel gained in the last CPI, about their mean
    _expected_steps: FloatArray  # (p,): what the tapers undo of that

    def __init__(self, config: Config, channels: int, bins: tuple[int, int], middle_bin: float) -> None:
        self.bins, self._middle_bin, self.pulses = bins, middle_bin, (pulses := config.cpi.pulses)
        self._remove_drift, self.hann = config.alignment.remove_drift, config.cpi.taper == "hann"
        self.rows = rows = fft.doppler_rows(pulses)
        self.energy, self.suspect = np.zeros((channels, pulses), np.float32), np.zeros(pulses, bool)
        self.beam, self._gain, self._step_pulses = Beam(0.0, 1.0), 1.0, pulses - config.cpi.overlap_pulses
        self.measured_delays: FloatArray | None = None
        self._last_steps, self._expected_steps = np.zeros((2, channels))
        tapers, ramps, self.turns = aligned_zeros(3, rows // LANES, channels, 2, LANES)
        self._transform, self.frequencies = (
            doppler.Transform(tapers, ramps, fft.fft_plan(rows)),
            np.zeros(rows),
        )

    def tune(self, geometry: Geometry) -> None:
        """Take this geometry, and any delays that have been measured."""
        self.geometry, radar, measured = geometry, geometry.radar, self.measured_delays
        self.flight, self.centroid_given = geometry.flight, geometry.centroid is not None
        if geometry.centroid is not None:
            self.beam = Beam(geometry.centroid, self.beam.width)
        self._range_m = radar.range_start_m + radar.range_spacing_m * self._middle_bin
        turns = np.array(geometry.turns or np.zeros(len(self.energy)))
        shifts = turns if radar.channels_aligned or geometry.delays is None else geometry.delays + turns
        shifts = shifts if measured is None else measured
        # Delays under a twentieth of a pulse say that the channels came aligned, not how far apart they are.
        apart = measured is not None and not radar.channels_aligned and np.ptp(shifts - turns) > 0.05
        leads = shifts - turns if apart else geometry.delays
        self.channels = _channels(
            self.pulses,
            self.hann,
            tuple(shifts.tolist()),
            None if leads is None else tuple(leads.tolist()),
        )
        self.manifold = manifold(geometry.places, tuple(turns.tolist()))
        self.tunings += 1
        self.realign()

    @part
    def realign(self) -> None:
        """Make the ramps for the beam as it now lies, at the next transform."""
        self.centroid, self._ramps_due = self.beam.centroid, True

    @kernel
    def _write_ramps(self, leads: FloatArray, out: FloatArray) -> None:
        """Write exp(−j2π f τₖ)."""
        cycles, frequencies = scratch(np.float32, LANES), self.frequencies
        for block in range(len(out)):
            for k in range(len(leads)):
                for at in range(LANES):
                    whole = -leads[k] * frequencies[block * LANES + at]
                    cycles[at] = whole - np.rint(whole)
                store(out, block, k, phasor(load(cycles, 0)))

    @kernel
    def _write_tapers(self, motion: Compensation) -> None:
        """Give the tapers the phases that undo the ground's drift, a turn, and the motion off the line."""
        flight, shifts, amplitudes, pulses = (
            self.flight,
            self.channels.shifts,
            self.channels.amplitudes,
            self.pulses,
        )
        drift = alignment.doppler_drift(flight, self._range_m, self.centroid, pulses) * self._remove_drift
        per_m, cycles = (
            compensation.cycles_per_m(motion, flight, self._range_m, self.centroid),
            scratch(np.float32, LANES),
        )
        for k in range(len(shifts)):
            start, rate = (
                shifts[k] - (pulses - 1) / 2,
                -self._expected_steps[k] / (math.tau * self._step_pulses),
            )
            for block in range(len(amplitudes)):
                for at in range(LANES):
                    pulse = block * LANES + at
                    whole = (drift / 2 * (start + pulse) + rate) * (start + pulse)
                    if pulse < len(motion.offsets_m):
                        whole += compensation.correction(motion, per_m, k, pulse)
                    cycles[at] = whole - np.rint(whole)
                store(
                    self._transform.tapers,
                    block,
                    k,
                    load(amplitudes, block, k) * phasor(load(cycles, 0)) * self._gain,
                )

    @kernel
    def transform(
        self, source: tuple[doppler.Samples, int], motion: Compensation, tile: FloatArray, spectra: FloatArray
    ) -> tuple[int, int]:
        """Fill ``spectra`` from some samples and their first bin to read.

        Return the verdict on them, and the number of ``suspect`` pulses.
        """
        if self._ramps_due:
            self._ramps_due, frequencies = False, self.frequencies
            for row in range(self.rows):
                frequencies[row] = row / self.rows - np.floor(row / self.rows - self.centroid + 0.5)
            self._write_ramps(self.channels.shifts, self._transform.ramps)
            self._write_ramps(self.channels.leads, self.turns)
        self._write_tapers(motion)
        doppler.transform(source[0].table, source[1], self._transform, tile, spectra, self.energy)
        verdict, suspects, self._power = damage.assess(self.energy, spectra.shape[1], self.suspect)
        return verdict, suspects

    @part
    def rescale(self) -> bool:
        """Change the gain if the samples just transformed call for it, and say whether they did."""
        if _POWER_SPAN[0] < self._power * self._gain**2 < _POWER_SPAN[1]:
            return False
        self._gain = 2.0 ** np.rint(2 - math.log2(self._power) / 2)
        return True

    @part
    def follow_beam(self, resultant: complex) -> None:
        """Take the beam from the ground spectrum's mean of exp(j2πf). The ramps wait for ``realign``."""
        beam = alignment.beam_of(resultant, self.rows, self.beam.centroid)
        self.beam = Beam(self.beam.centroid, beam.width) if self.centroid_given else beam

    @property
    @part
    def centroid_error(self) -> float:
        """How far the beam lies from where the ramps were made for, in cycles a pulse."""
        return abs(self.beam.centroid - self.centroid)

    @part
    def beam_centre_phase(self, channel: int) -> complex:
        """Return the phasor that D(f) turns into that of a mover in the beam's centre."""
        return cmath.rect(1.0, math.tau * self.beam.centroid * self.channels.leads[channel])

    @part
    def turn_error(self, steps: ComplexArray) -> float:
        """Return the mean squared drift over this CPI, in rad², that ``steps`` show was not undone."""
        error, mean = 0.0, _mean_step(steps)
        for k in range(len(steps)):
            error += (cmath.phase(steps[k] * mean.conjugate()) - self._expected_steps[k]) ** 2
        return error * (self.pulses / self._step_pulses) ** 2 / len(steps)

    @kernel
    def advance(self, steps: ComplexArray) -> None:
        """Prepare for the next CPI: follow the beam, and undo each channel's drift in phase in a turn.

        ``steps`` is the (p,) phasor gained since the last CPI. Only as much of it is expected to go on as
        agrees with the step before.
        """
        if self.centroid_error > _CENTROID_STEP:
            self.realign()
        last, mean, both, own, other = self._last_steps, _mean_step(steps), 0.0, 0.0, 0.0
        for k in range(len(steps)):
            phase = cmath.phase(steps[k] * mean.conjugate())
            both, own, other, last[k] = both + phase * last[k], own + phase**2, other + last[k] ** 2, phase
        for k in range(len(steps)):
            self._expected_steps[k] = last[k] * max(both, 0.0) / max(own, other, 1e-12)

    def to_pulses(self, cells: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """Undo the last transform, but for its taper and its alignment of the channels with the first.

        From (bin, p, row) cells, return (p, pulse, bin) samples at the first channel's pulses, and that
        taper.
        """
        tapers, ramps = (unpack(each)[:, 0] for each in self._transform[:2])
        tapers = tapers[: self.pulses]
        undone = np.sign(tapers).conj() / np.float32(self._gain)
        samples = scipy.fft.ifft(cells * ramps.conj())[..., : self.pulses] * undone
        return samples.transpose(1, 2, 0), np.abs(tapers) / self._gain

    def measure_delays(self, spectra: FloatArray, reach: float) -> FloatArray:
        """Return the delays that the ground shows, within ``reach`` pulses of those in use."""
        snapshots = doppler.snapshots(spectra[:, :: -(-spectra.shape[1] // 80)])
        return alignment.measure_delays(snapshots, self.channels.shifts, self.centroid, reach)


@part
def _mean_step(steps: ComplexArray) -> complex:
    whole = 0j
    for step in steps:
        whole += step
    return whole / len(steps)
