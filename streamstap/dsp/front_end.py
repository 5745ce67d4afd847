"""From one region's samples to its aligned Doppler spectra."""

import math

import numpy as np

from streamstap._native.memory import pack
from streamstap.dsp import alignment, doppler, fft
from streamstap.dsp.alignment import Beam
from streamstap.dsp.compensation import Compensation
from streamstap.dsp.geometry import Geometry
from streamstap.ingest import damage
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config

# Spectra are scaled into this span of mean powers, where single precision can square a covariance.
_POWER_SPAN = 1e-5, 1e8
# The centroid only chooses each row's alias, so a smaller change, in cycles a pulse, is not followed.
_CENTROID_STEP = 0.03
# Channels that lie within this many pulses of each other are as good as one.
_LEAST_LEAD = 1e-6


class DopplerFrontEnd:
    """The tapers and ramps for a half-open span of ``bins``. ``middle_bin`` counts from the swath's start."""

    def __init__(self, config: Config, channels: int, bins: tuple[int, int], middle_bin: float) -> None:
        self.bins, self._middle_bin = bins, middle_bin
        self._channels, self.pulses = shape = channels, config.cpi.pulses
        self._remove_drift, self.hann = config.alignment.remove_drift, config.cpi.taper == "hann"
        self.rows = fft.doppler_rows(self.pulses)
        self.energy, self.suspect = np.zeros(shape, np.float32), np.zeros(self.pulses, bool)
        self.beam, self.gain = Beam(0.0, 1.0), 1.0
        self.measured_delays: FloatArray | None = None
        self.compensation: Compensation | None = None  # for the CPI in hand
        self._expected_steps: FloatArray | float = 0.0
        self._last_steps: FloatArray | None = None
        self._step_pulses, self._power = self.pulses - config.cpi.overlap_pulses, 1.0

    def tune(self, geometry: Geometry) -> None:
        """Make the tapers and ramps for this geometry and what has been measured."""
        self.geometry, radar = geometry, geometry.radar
        if geometry.centroid is not None:
            self.beam = Beam(geometry.centroid, self.beam.width)
        stated = None if radar.channels_aligned else geometry.delays
        shifts = stated if self.measured_delays is None else self.measured_delays
        self.shifts = np.zeros(self._channels) if shifts is None else shifts
        self.centroid = self.beam.centroid
        self._range_m = range_m = radar.range_start_m + radar.range_spacing_m * self._middle_bin
        drift = alignment.doppler_drift(
            radar, range_m, self.centroid + geometry.offset, self.pulses, geometry.removed_mps2
        )
        tapers = alignment.tapers(self.pulses, self.shifts, drift * self._remove_drift, self.hann)
        self._level_tapers = tapers * np.float32(self.gain)
        ramps = pack(alignment.ramps(self.rows, self.shifts, self.centroid).T)
        self._transform = doppler.Transform(self._level_tapers, ramps, fft.fft_plan(self.rows))
        self.taper: FloatArray = np.abs(tapers).mean(axis=0)
        self._times = (np.arange(self.pulses) - (self.pulses - 1) / 2 + self.shifts[:, None]).astype(
            np.float32
        )
        self.aperture_pulses = alignment.aperture(self.pulses, self.shifts)
        self.baselines = self._baselines()
        self._leads = self.shifts if self.baselines is None else self.baselines
        # D(f): what alignment, ours or the producer's, does to a source that reaches all channels at once.
        self.turns = pack(alignment.ramps(self.rows, self._leads, self.centroid).T)
        # The share of such a source that the shifted tapers put in a second spatial mode.
        self.jammer_spread = float(
            np.var(self._leads) * np.sum(np.diff(self.taper, prepend=0, append=0) ** 2)
        )

    def _baselines(self) -> FloatArray | None:
        """Return each channel's lead in pulses, which turns a mover's channel phases into a velocity."""
        leads = self.geometry.delays
        # Delays under a twentieth of a pulse say that the channels came aligned, not how far apart they are.
        measured = self.measured_delays
        if measured is not None and not self.geometry.radar.channels_aligned and np.ptp(measured) > 0.05:
            leads = measured
        return leads if leads is not None and np.ptp(leads) > _LEAST_LEAD else None

    def transform(
        self, table: doppler.PulseTable, tile: FloatArray, spectra: FloatArray, first_bin: int | None = None
    ) -> tuple[int, int]:
        """Fill ``spectra``, and return the verdict on the samples and the number of ``suspect`` pulses.

        ``first_bin`` is for a table of other bins than the swath's.
        """
        first = self.bins[0] if first_bin is None else first_bin
        how = self._transform
        if self.compensation is not None:
            how = how._replace(
                tapers=how.tapers * self.compensation.phasors(self.geometry, self._range_m, self.centroid)
            )
        doppler.transform(table, first, how, tile, spectra, self.energy)
        verdict, suspects, self._power = damage.assess(self.energy, spectra.shape[1], self.suspect)
        return verdict, suspects

    def rescale(self) -> bool:
        """Change the gain if the samples just transformed call for it, and say whether they did."""
        if _POWER_SPAN[0] < self._power * self.gain**2 < _POWER_SPAN[1]:
            return False
        self.gain = 2.0 ** round(2 - math.log2(self._power) / 2)
        self.tune(self.geometry)
        return True

    def follow_beam(self, resultant: complex) -> None:
        """Take the beam from the ground spectrum's mean of exp(j2πf).

        The ramps follow it at the next ``tune``.
        """
        beam = alignment.beam_of(resultant, self.rows, self.beam.centroid)
        self.beam = beam if self.geometry.centroid is None else Beam(self.beam.centroid, beam.width)

    @property
    def centroid_error(self) -> float:
        """How far the beam lies from where the ramps were made for, in cycles a pulse."""
        return abs(self.beam.centroid - self.centroid)

    def beam_centre_phases(self) -> ComplexArray:
        """Return the (channel,) phasors that D(f) turns into those of a mover in the beam's centre."""
        return np.asarray(np.exp(2j * np.pi * self.beam.centroid * self._leads))

    def turn_error(self, steps: ComplexArray) -> float:
        """Return the mean squared drift over this CPI, in rad², that ``steps`` show was not undone."""
        errors = (_centred(steps) - self._expected_steps) * (self.pulses / self._step_pulses)
        return float(errors @ errors) / len(errors)

    def advance(self, steps: ComplexArray | None) -> None:
        """Prepare for the next CPI: follow the beam, and undo each channel's drift in phase in a turn.

        ``steps`` is the (channel,) phasor gained since the last CPI, if any. Only as much of it is expected
        to go on as agrees with the step before.
        """
        if self.centroid_error > _CENTROID_STEP:
            self.tune(self.geometry)
        last, self._last_steps = self._last_steps, None if steps is None else _centred(steps)
        tapers, phases, self._expected_steps = self._level_tapers, self._last_steps, 0.0
        if phases is not None and last is not None:
            agreement = max(float(phases @ last), 0.0) / max(
                float(phases @ phases), float(last @ last), 1e-12
            )
            self._expected_steps = agreement * phases
            angles = (phases[:, None] * (-agreement / self._step_pulses)).astype(np.float32) * self._times
            tapers = tapers * (np.cos(angles) + np.complex64(1j) * np.sin(angles))
        self._transform = self._transform._replace(tapers=tapers)

    def measure_delays(self, spectra: FloatArray, reach: float) -> FloatArray:
        """Return the delays that the ground shows, within ``reach`` pulses of those in use."""
        snapshots = doppler.snapshots(spectra[:, :: -(-spectra.shape[1] // 80)])
        return alignment.measure_delays(snapshots, self.shifts, self.centroid, reach)


def _centred(steps: ComplexArray) -> FloatArray:
    """Return the phases of (channel,) phasors about their mean."""
    return np.asarray(np.angle(steps * steps.sum().conjugate()))
