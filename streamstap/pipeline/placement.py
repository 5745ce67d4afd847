"""Where a CPI was flown, from its navigation, and where its detections lie, on the terrain."""

import math

import numpy as np
from msgspec import structs

from streamstap.dsp.compensation import NO_COMPENSATION, Compensation, compensation_for
from streamstap.dsp.geometry import Geometry
from streamstap.geometry import wgs84
from streamstap.geometry.geolocation import Ground, locate
from streamstap.geometry.motion import Motion, fit_motion, sights_from
from streamstap.geometry.mounting import along_track_equivalent, is_at_ground_level
from streamstap.geometry.terrain import ground_at
from streamstap.geometry.terrain_source import Terrain
from streamstap.ingest.cpi import Cpi
from streamstap.model.array_kinds import is_along_track
from streamstap.model.pulses import Platform
from streamstap.model.reports import Detection, Report
from streamstap.model.warning_codes import Code

# The ground's height only aims the motion compensation, which should not follow each hill.
_HEIGHT_STEP_M = 25.0

_NO_NAVIGATION = Code.NAVIGATION_MISSING.warning(
    "The navigation samples do not cover this CPI, so its motion is not compensated and the header's"
    " platform is used. Check that their times are on the pulses' clock, and have no gaps.",
)
_NO_TERRAIN = Code.TERRAIN_MISSING.warning(
    "Some of the swath lies outside the elevation model, or over a void, so detections there are"
    " placed at platform.ground_height_m. Give a terrain.file that covers it.",
)
_NO_GEOID = Code.GEOID_UNKNOWN.warning(
    "The elevation model does not say how far its zero lies over the ellipsoid, so 0 m is assumed and"
    " positions may be tens of metres off. Set terrain.geoid_height_m.",
)


class Placement:
    """One CPI's. ``cpi`` has the navigation's platform and speed, if there are samples to give them."""

    def __init__(self, cpi: Cpi, terrain: Terrain | None, range_bins: int) -> None:
        self.cpi, self._terrain = cpi, terrain
        self._path: Motion | None = None
        if cpi.navigation is not None and cpi.platform is not None:
            pulses_s = (np.arange(cpi.pulses) - (cpi.pulses - 1) / 2) / cpi.radar.prf_hz
            self._path = fit_motion(cpi.navigation, cpi.time_ns, pulses_s, cpi.platform)
        if self._path is not None and cpi.radar.platform_speed_mps != 0:
            platform = self._path.platform
            radar = structs.replace(cpi.radar, platform_speed_mps=math.hypot(*platform.velocity_ecef_mps))
            self.cpi = structs.replace(cpi, platform=platform, radar=radar)
        self.motion = self._compensation(cpi.shard.swath_bins if cpi.shard else range_bins)

    def _range_m(self, range_bin: float) -> float:
        radar, reference = self.cpi.radar, self.cpi.reference
        return (
            radar.range_start_m
            + radar.range_spacing_m * range_bin
            + (reference.range_m if reference else 0.0)
        )

    def compensation(self, channels: tuple[int, ...]) -> Compensation:
        """Return ``motion`` for some of the channels."""
        centres_m = self.motion.centres_m
        return self.motion._replace(centres_m=centres_m[list(channels)]) if len(centres_m) else self.motion

    def _compensation(self, swath_bins: int) -> Compensation:
        radar, motion = self.cpi.radar, self._path
        if motion is None or not radar.platform_speed_mps or not is_along_track(radar):
            return NO_COMPENSATION
        channels = tuple(range(self.cpi.pieces[0].shape[1]))
        if Geometry.of(self.cpi, channels).places:  # no one line of sight serves a board's beam
            return NO_COMPENSATION
        ground_m = motion.platform.ground_height_m
        if self._terrain is not None:
            height_m = ground_at(
                self._terrain, motion.platform, (self._range_m(swath_bins / 2), 0.0)
            ).height_m
            ground_m = (
                _HEIGHT_STEP_M * round(height_m / _HEIGHT_STEP_M) if math.isfinite(height_m) else ground_m
            )
        # The producer's own alignment has moved the channels, so their attitude no longer applies.
        centres = None if radar.channels_aligned else radar.phase_centers_m
        ahead_m = np.array([centres[it] - centres[0] if centres else 0.0 for it in channels])
        return compensation_for(motion, sights_from(motion.platform, ground_m), ahead_m.astype(float))

    def place(self, report: Report, centroid: float) -> Report:
        """Return a searched CPI's report with its platform, its detections' places, and any warning of those.

        ``centroid`` is the ground's Doppler in cycles a pulse, which says where the beam points.
        """
        platform, found = self.cpi.platform, list(report.detections)
        warnings = [_NO_NAVIGATION] if self.cpi.navigated and self._path is None else []
        if platform is not None and self._terrain is not None:
            here = wgs84.geodetic(platform.position_ecef_m)
            ground_m = self._terrain.height_m(*here.place)
            if is_at_ground_level(here.height_m - ground_m) and abs(ground_m) < 2e4:
                platform, covered = structs.replace(platform, ground_height_m=ground_m), True
                found = locate(found, along_track_equivalent(platform, self.cpi.radar))
            else:
                array = along_track_equivalent(platform, self.cpi.radar)
                beam = centroid if is_along_track(self.cpi.radar) else 0.0
                found, covered = self._on_terrain(self._terrain, array, report, beam)
            warnings += [_NO_TERRAIN] * (not covered) + [_NO_GEOID] * (self._terrain.geoid_height_m is None)
        elif platform is not None and found:
            found = locate(found, along_track_equivalent(platform, self.cpi.radar))
        return structs.replace(
            report, platform=platform, detections=tuple(found), warnings=(*report.warnings, *warnings)
        )

    def _on_terrain(
        self, terrain: Terrain, platform: Platform, report: Report, centroid: float
    ) -> tuple[list[Detection], bool]:
        """Return the placed detections, and whether the model covers them and the ends of the swath."""
        radar, level, covered = self.cpi.radar, Ground(platform.ground_height_m), True
        speed_mps = math.hypot(*platform.velocity_ecef_mps) or math.inf
        beam_rad = math.asin(min(max(centroid * radar.wavelength_m * radar.prf_hz / (2 * speed_mps), -1), 1))
        for end in report.searched_bins[0][0], report.searched_bins[-1][1] - 1:
            covered &= math.isfinite(ground_at(terrain, platform, (self._range_m(end), beam_rad)).height_m)
        grounds = []
        for each in report.detections:
            ground = (
                level
                if each.azimuth_rad is None
                else ground_at(terrain, platform, (each.range_m, each.azimuth_rad))
            )
            covered &= math.isfinite(ground.height_m)
            grounds.append(ground if math.isfinite(ground.height_m) else level)
        return locate(list(report.detections), platform, grounds), covered
