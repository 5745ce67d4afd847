"""Where detections lie in an image, and where they appear.

An image takes every echo for static ground. So it shows a mover at the ground that has the mover's range and
Doppler: −R v / V along the track, for a radial velocity v seen from a platform at V.
"""

import math

import numpy as np

from streamstap.geometry import wgs84
from streamstap.geometry.terrain_source import Terrain
from streamstap.imaging.grid import Grid
from streamstap.model.arrays import FloatArray
from streamstap.model.reports import Report
from streamstap.pipeline.images.survey import ground_point

MOST_MARKS = 20_000


class Marks:
    """The detections that have either place in a grid. Beyond ``MOST_MARKS`` they are only counted."""

    def __init__(self, grid: Grid, terrain: Terrain | None) -> None:
        self._grid, self._terrain, self._kept = grid, terrain, list[FloatArray]()
        self._shifts_m: list[float] = []  # from where the first detections lie to where they appear
        self.detections = self.inside = 0

    def add(self, report: Report, centroid: float) -> None:
        """``centroid`` is the Doppler, in cycles a pulse, about which the report's pulses were imaged."""
        radar, platform, unknown = report.radar, report.platform, np.full(3, np.nan)
        self.detections += len(report.detections)
        if platform is None or not (speed_mps := math.hypot(*platform.velocity_ecef_mps)):
            return
        for each in report.detections:
            doppler = (each.doppler_hz / radar.prf_hz - centroid + 0.5) % 1 - 0.5 + centroid
            sine = doppler * radar.prf_hz * radar.wavelength_m / (2 * speed_mps)
            appears_m, lies_m = ground_point(platform, each.range_m, sine, self._terrain), unknown
            if each.latitude_deg is not None and each.longitude_deg is not None:
                lies_m = wgs84.earth_fixed((each.latitude_deg, each.longitude_deg), each.height_m or 0.0)
            both_m = np.array([unknown if appears_m is None else appears_m, lies_m])
            both_m = self._grid.frame.local(both_m)[:, :2]
            if len(self._shifts_m) < MOST_MARKS and np.isfinite(both_m).all():
                self._shifts_m.append(float(np.abs(both_m[0] - both_m[1]).max()))
            if (np.abs(both_m) <= self._grid.axis_m[-1]).all(axis=1).any():
                self.inside += 1
                if len(self._kept) < MOST_MARKS:
                    self._kept.append(both_m)

    @property
    def places_m(self) -> FloatArray:
        """(detection, 2, 2): the x and y where each appears, then where it lies. NaN is unknown."""
        return np.array(self._kept).reshape(-1, 2, 2)

    @property
    def size_needed_m(self) -> int | None:
        """The side that would show nine in ten of the grid's movers, if most would appear outside it."""
        side_m = float(np.ptp(self._grid.axis_m))
        if not self._shifts_m or np.median(self._shifts_m) <= side_m / 2:
            return None
        return 10 * math.ceil((side_m + 2 * float(np.percentile(self._shifts_m, 90))) / 10)
