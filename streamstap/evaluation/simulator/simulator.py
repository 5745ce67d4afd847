"""The simulator: ground, points, emitters, receivers and noise, cut into blocks."""

import numpy as np

from streamstap.evaluation.simulator.antennas import pattern_table
from streamstap.evaluation.simulator.emitters import add_emitters
from streamstap.evaluation.simulator.ground import Ground
from streamstap.evaluation.simulator.ground_echo import GroundEcho, chunk_pulses
from streamstap.evaluation.simulator.navigator import Navigator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.point_echo import add_points
from streamstap.evaluation.simulator.points import Point, static_points, vehicle_points
from streamstap.evaluation.simulator.randomness import Draw, complex_normal, generator
from streamstap.evaluation.simulator.receivers import Receivers, padded_bins
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.traffic import Traffic
from streamstap.evaluation.simulator.truth import TrueMover, observe
from streamstap.evaluation.simulator.world import World
from streamstap.model.arrays import ComplexArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

TRUTH_REACH_SIGMAS = 4.0  # 35 dB down a Gaussian beam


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
        self._world, self._patterns = World(scene, seed), pattern_table(scene, seed)
        self._ground: GroundEcho | None = None
        if scene.clutter_db is not None:
            self._ground = GroundEcho(
                self._world, Ground(self._world, seed, scene.clutter_db), self._patterns
            )
        self._traffic = Traffic(scene, seed)
        self._flight, self.navigator = Flight(scene), Navigator(self._world, start_time_ns)
        self._receivers = Receivers(scene, seed)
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
            navigation=self.navigator.around(first, pulses),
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
            for seen in (observe(self._world, self._flight, mover, first_pulse, pulses) for mover in movers)
            if -0.5 <= seen.range_bin <= scene.range_bins - 0.5
            and abs(seen.azimuth_rad - scene.beam_azimuth_rad(seen.range_m))
            <= TRUTH_REACH_SIGMAS * scene.beam_width_rad
        ]

    def echo_of(self, points: list[Point], first_pulse: int, pulses: int) -> ComplexArray:
        """Return the (pulse, channel, range) samples of these points alone, to add to the scene's own."""
        return self._receivers.echoes(self._arriving(points, first_pulse, pulses))

    def _arriving(self, points: list[Point], first_pulse: int, pulses: int) -> ComplexArray:
        arriving = np.zeros((pulses, self.scene.channels, padded_bins(self.scene)), np.complex64)
        patterns = self._patterns / np.float32(self._receivers.point_gain)
        parts = [part for point in points for part in vehicle_points(point, self._seed)]
        add_points(self._world, patterns, parts, first_pulse, arriving)
        return arriving

    def _render(self, index: int) -> ComplexArray:
        scene, pulses = self.scene, self._chunk_pulses
        first = index * pulses
        points = self._traffic.during(first, first + pulses)
        points += static_points(scene, self._seed, (first + pulses / 2) / scene.prf_hz)
        arriving = self._arriving(points, first, pulses)
        if self._ground is not None:
            arriving += self._ground.chunk(index)
        add_emitters(self._world, self._seed, first, arriving)
        samples = self._receivers.echoes(arriving)
        if scene.noise:
            samples += self._receivers.noise(
                complex_normal(generator(self._seed, Draw.NOISE, index), arriving.shape)
            )
        return samples
