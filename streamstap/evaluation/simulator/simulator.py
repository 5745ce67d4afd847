"""The simulator: ground, points, channel errors and noise, cut into blocks."""

import numpy as np

from streamstap.evaluation.simulator.ground import Ground, chunk_pulses
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.points import add_points, static_points
from streamstap.evaluation.simulator.randomness import Draw, complex_normal, generator
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.traffic import Traffic
from streamstap.evaluation.simulator.truth import TrueMover, observe
from streamstap.model.arrays import ComplexArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

TRUTH_REACH_SIGMAS = 4.0  # 35 dB down the beam


def channel_errors(scene: Scene, seed: int) -> ComplexArray:
    """Return each (channel, range) complex gain. The first channel is the reference and has no error."""
    rng = generator(seed, Draw.CHANNELS)
    gain_db = scene.gain_error_db * rng.standard_normal((scene.channels, 1))
    phase_rad = scene.phase_error_rad * rng.standard_normal((scene.channels, 1))
    phase_rad = phase_rad + scene.bin_phase_error_rad * rng.standard_normal(
        (scene.channels, scene.range_bins)
    )
    # Slopes alternate in sign: one that grew along the array would pass for a velocity.
    slopes_rad = -scene.phase_slope_rad * (-1.0) ** np.arange(scene.channels)
    phase_rad += np.outer(slopes_rad, np.linspace(-0.5, 0.5, scene.range_bins))
    errors: ComplexArray = (10 ** (gain_db / 20) * np.exp(1j * phase_rad)).astype(np.complex64)
    errors[0] = 1
    return errors


class Simulator:
    """An endless stream of one scene. The samples depend on the scene and the seed alone."""

    def __init__(
        self, scene: Scene, seed: int = 0, *, stream: str = "radar", run: str = "0", start_time_ns: int = 0
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}, but must be 0 or more")
        self.scene = scene
        self.radar = scene.radar()
        self.next_pulse = 0
        self._seed, self._stream, self._run, self._start_time_ns = seed, stream, run, start_time_ns
        self._ground = None if scene.clutter_db is None else Ground(scene, seed, scene.clutter_db)
        self._traffic = Traffic(scene, seed)
        self._flight = Flight(scene)
        self._errors = channel_errors(scene, seed)
        self._chunk_pulses = chunk_pulses(scene)
        self._chunk: tuple[int, ComplexArray] | None = None

    def block(self, pulses: int, *, last: bool = False) -> PulseBlock:
        """Return the next ``pulses`` pulses."""
        first = self.next_pulse
        samples = np.empty((pulses, self.scene.channels, self.scene.range_bins), np.complex64)
        while (done := self.next_pulse - first) < pulses:
            index, offset = divmod(self.next_pulse, self._chunk_pulses)
            if self._chunk is None or self._chunk[0] != index:
                self._chunk = index, self._render(index)
            piece = self._chunk[1][offset : offset + pulses - done]
            samples[done : done + len(piece)] = piece
            self.next_pulse += len(piece)
        return PulseBlock(
            samples=samples,
            radar=self.radar,
            first_pulse=first,
            time_ns=self.time_ns(first),
            stream=self._stream,
            run=self._run,
            platform=self._flight.platform(first / self.scene.prf_hz),
            last=last,
        )

    def time_ns(self, pulse: float) -> int:
        return self._start_time_ns + round(pulse * 1e9 / self.scene.prf_hz)

    def truth(self, first_pulse: int, pulses: int) -> list[TrueMover]:
        """Return the movers that lie in the swath and the beam during any CPI, past or to come."""
        scene = self.scene
        movers = self._traffic.during(first_pulse, first_pulse + pulses)
        return [
            seen
            for seen in (observe(scene, self._flight, mover, first_pulse, pulses) for mover in movers)
            if -0.5 <= seen.range_bin <= scene.range_bins - 0.5
            and abs(seen.azimuth_rad - scene.squint_rad) <= TRUTH_REACH_SIGMAS * scene.beam_sigma_rad
        ]

    def _render(self, index: int) -> ComplexArray:
        scene, pulses = self.scene, self._chunk_pulses
        first = index * pulses
        samples = np.zeros((pulses, scene.channels, scene.range_bins), np.complex64)
        if self._ground is not None:
            samples[:] = self._ground.chunk(index)
        points = self._traffic.during(first, first + pulses)
        if scene.static_points:
            points += static_points(scene, self._seed, (first + pulses / 2) / scene.prf_hz)
        add_points(scene, points, first, samples)
        samples *= self._errors
        if scene.noise:
            samples += complex_normal(generator(self._seed, Draw.NOISE, index), samples.shape)
        return samples
