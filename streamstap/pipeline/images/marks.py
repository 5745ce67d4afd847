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
            both_m = self._grid.frame.local(np.array([unknown if appears_m is None else appears_m, lies_m]))[
                :, :2
            ]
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
        """The side that would show nine in ten of them, if most appear outside the grid."""
        reaches_m = np.abs(self.places_m[:, 0]).max(axis=1)
        reaches_m = reaches_m[np.isfinite(reaches_m)]
        if not len(reaches_m) or np.median(reaches_m) <= self._grid.axis_m[-1]:
            return None
        return 10 * math.ceil(2 * float(np.percentile(reaches_m, 90)) / 10)
