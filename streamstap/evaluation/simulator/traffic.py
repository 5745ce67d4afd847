"""Random movers for ever: each one that leaves the beam or the swath is replaced by a new one."""

import numpy as np
from msgspec import structs

from streamstap.evaluation.simulator.points import Point, path_of
from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.scene import Mover, Scene
from streamstap.model.arrays import FloatArray, IntArray

EDGE_BINS = 2
LONGEST_LIFE_CPIS = 1024
ATTEMPTS = 24
REMEMBERED_CPIS = 256


class Traffic:
    """Plans movers CPI by CPI. They come and go only at multiples of ``scene.cpi_pulses``.

    Movers that ended more than REMEMBERED_CPIS ago are forgotten; asking for them plans again from the start.
    """

    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene, self._seed = scene, seed
        self._scripted = [path_of(scene, mover, index) for index, mover in enumerate(scene.scripted)]
        self._restart()

    def _restart(self) -> None:
        self._rng = generator(self._seed, Draw.MOVERS)
        self._movers: list[Point] = []
        self._next_id = len(self._scripted)
        self._known_from = self._planned_to = 0

    def during(self, first_pulse: int, stop_pulse: int) -> list[Point]:
        """Return the movers, scripted and random, that exist at any time in a half-open span of pulses."""
        if first_pulse < self._known_from:
            self._restart()
        while self._planned_to < stop_pulse:
            self._plan()
            forget = min(first_pulse, self._planned_to) - REMEMBERED_CPIS * self._scene.cpi_pulses
            self._known_from = max(self._known_from, forget)
            self._movers = [mover for mover in self._movers if mover.stop_pulse > self._known_from]
        movers = self._scripted + self._movers
        return [
            mover for mover in movers if mover.first_pulse < stop_pulse and mover.stop_pulse > first_pulse
        ]

    def _plan(self) -> None:
        """Fill the vacancies at the start of the next CPI. One that finds no room waits for a later CPI."""
        now = self._planned_to
        living = [mover for mover in self._movers if mover.stop_pulse > now]
        for _ in range(self._scene.movers - len(living)):
            mover = self._newcomer(now, living + self._scripted)
            if mover is not None:
                living.append(mover)
                self._movers.append(mover)
                self._next_id += 1
        self._planned_to += self._scene.cpi_pulses

    def _newcomer(self, now: int, others: list[Point]) -> Point | None:
        """Return a mover that stays clear of the others for life, or else the one that does so longest."""
        scene = self._scene
        best, best_cpis = None, 0
        for _ in range(ATTEMPTS):
            mover = self._draw(now)
            edges = now + scene.cpi_pulses * np.arange(LONGEST_LIFE_CPIS + 1)
            ahead_m, across_m = mover.place(scene, (edges[:-1] + (scene.cpi_pulses - 1) / 2) / scene.prf_hz)
            off_centre = np.abs(
                np.arctan2(ahead_m, across_m) - scene.beam_azimuth_rad(np.hypot(ahead_m, across_m))
            )
            fits = off_centre <= scene.mover_beam_sigmas * scene.beam_width_rad
            bins = self._bins(mover, edges)
            edge = EDGE_BINS + scene.mover_length_m / scene.range_spacing_m / 2
            inside = (bins >= edge) & (bins <= scene.range_bins - 1 - edge)
            cpis = natural_cpis = int(np.cumprod(fits & inside[:-1] & inside[1:]).sum())
            for other in others:
                if cpis <= best_cpis:
                    break
                span = edges[: cpis + 1]
                gap = np.subtract(bins[: cpis + 1], self._bins(other, span))
                clear = np.minimum(gap[:-1], gap[1:]) >= scene.mover_separation_bins
                clear |= np.maximum(gap[:-1], gap[1:]) <= -scene.mover_separation_bins
                clear |= (span[:-1] >= other.stop_pulse) | (span[1:] <= other.first_pulse)
                cpis = int(np.cumprod(clear).sum())
            if cpis > best_cpis:
                best, best_cpis = structs.replace(mover, stop_pulse=int(edges[cpis])), cpis
                if cpis == natural_cpis:
                    break
        return best

    def _bins(self, mover: Point, pulses: IntArray) -> FloatArray:
        return self._scene.range_bin(np.hypot(*mover.place(self._scene, pulses / self._scene.prf_hz)))

    def _draw(self, now: int) -> Point:
        """Draw a mover as it is in the middle of its first CPI."""
        scene, rng = self._scene, self._rng
        range_bin = rng.uniform(0, scene.range_bins - 1)
        half_span_rad = scene.mover_beam_sigmas * scene.beam_width_rad
        depth_rad = 2 * half_span_rad
        if now > 0 and scene.platform_speed_mps > scene.mover_along_track_mps and not scene.movers_pinned:
            # Later movers enter at the leading edge, which keeps them spread evenly over the beam.
            sweep_rad = scene.platform_speed_mps * scene.cpi_pulses / scene.prf_hz / scene.range_m(range_bin)
            depth_rad = min(depth_rad, sweep_rad)
        mover = Mover(
            range_bin=range_bin,
            azimuth_rad=float(scene.beam_azimuth_rad(scene.range_m(range_bin)))
            + half_span_rad
            - depth_rad * rng.random(),
            radial_velocity_mps=rng.uniform(*scene.mover_radial_mps) * (1 if rng.random() < 0.5 else -1),
            along_track_mps=scene.mover_along_track_mps * rng.uniform(-1, 1),
            power_db=scene.mover_db,
            first_pulse=now,
            pinned=scene.movers_pinned,
            length_m=scene.mover_length_m,
        )
        middle_s = (now + (scene.cpi_pulses - 1) / 2) / scene.prf_hz
        return structs.replace(path_of(scene, mover, self._next_id), time_s=middle_s)
