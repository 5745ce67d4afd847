"""What a perfect navigation system would record of a simulated flight."""

import math
from functools import lru_cache

import numpy as np

from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.world import World
from streamstap.geometry import wgs84
from streamstap.model.navigation import MOST_SAMPLES, SAMPLES_AFTER, SAMPLES_BEFORE, Navigation, Row


class Navigator:
    def __init__(self, world: World, start_time_ns: int = 0) -> None:
        self._world, self._flight, self._start_time_ns = world, Flight(world.scene), start_time_ns
        self._row = lru_cache(2 * MOST_SAMPLES)(self._sample)

    def around(self, first_pulse: int, pulses: int) -> Navigation | None:
        """Return the samples that go with a block, thinned if it is very long; None if the scene has none."""
        scene, rate_hz = self._world.scene, self._world.scene.navigation_rate_hz
        if not rate_hz:
            return None
        first = math.ceil(first_pulse / scene.prf_hz * rate_hz) - SAMPLES_BEFORE
        last = math.floor((first_pulse + pulses - 1) / scene.prf_hz * rate_hz) + SAMPLES_AFTER
        return Navigation.of_rows(map(self._row, range(first, last + 1, (last - first) // MOST_SAMPLES + 1)))

    def _sample(self, index: int) -> Row:
        scene, elapsed_ns = self._world.scene, round(index * 1e9 / self._world.scene.navigation_rate_hz)
        pose = self._world.pose(np.array(elapsed_ns / 1e9))
        origin_m, axes = self._flight.frame(elapsed_ns / 1e9)
        offset_m = pose.origin_m * (0, 1, 1) + scene.phase_centers_m[0] * pose.axis
        here = wgs84.geodetic(origin_m + offset_m @ axes)
        east, north, up = wgs84.east_north_up(here.place) @ (pose.axis @ axes)
        pitch_deg, heading_deg = math.degrees(math.asin(up)), math.degrees(math.atan2(east, north)) % 360
        return self._start_time_ns + elapsed_ns, *here, 0.0, pitch_deg, heading_deg
