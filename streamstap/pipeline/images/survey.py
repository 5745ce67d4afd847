"""Where a recording looks: the middle of its image, and the Doppler of the ground that it lights."""

import cmath
import math
from collections.abc import Iterable

import numpy as np
from msgspec import structs

from streamstap.dsp.band import BAND_CENTRES, measured_band_centre
from streamstap.dsp.compression import compress
from streamstap.geometry import wgs84
from streamstap.geometry.geolocation import ground_places
from streamstap.geometry.mounting import along_track_equivalent
from streamstap.geometry.terrain import ground_at
from streamstap.geometry.terrain_source import Terrain
from streamstap.imaging.profiles import doppler_of
from streamstap.ingest.cpi import Cpi
from streamstap.model.array_kinds import is_along_track
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import Platform, PulseBlock, as_complex
from streamstap.pipeline.images.apertures import Aim, Path, path_of, whole_blocks

STANDS_STILL = "the radar stands still, and a SAR image needs one that moves; try process --plot"
_LOOK_PULSES = 256
# A channel with less than this share of the strongest one's power is dead.
_DEAD = 1e-3
# A correlation from pulse to pulse that is under this many is chance, and shows no beam.
_STANDARD_ERRORS = 5.0


def ground_point(
    platform: Platform, range_m: float, sine: float, terrain: Terrain | None
) -> FloatArray | None:
    """Return the Earth-fixed ground at a range and the sine of an azimuth, or None if there is none."""
    if not abs(sine) < 1:
        return None
    seen = range_m, math.asin(sine)
    if terrain is not None and abs(height_m := ground_at(terrain, platform, seen).height_m) < 2e4:
        platform = structs.replace(platform, ground_height_m=height_m)
    places = ground_places(platform, np.array([seen]))
    return wgs84.earth_fixed(places[0], platform.ground_height_m) if places else None


def survey(blocks: Iterable[PulseBlock], pulses: int, terrain: Terrain | None) -> tuple[FloatArray, Aim]:
    """Return the scene's Earth-fixed middle, and what an image needs to know of so many ``pulses``.

    The middle is the point of motion compensation. With none, it is the middle of the swath in the beam,
    half-way through the recording. Raises InputError if no such ground can be found.
    """
    cpi, path, channels, samples = _excerpt(blocks, pulses)
    radar, platform = cpi.radar, path.platform
    speed_mps = math.hypot(*platform.velocity_ecef_mps)
    if not speed_mps:
        raise InputError(STANDS_STILL)
    powers = np.median(np.mean(np.abs(samples) ** 2, axis=2), axis=0)
    live = int(np.argmax(powers >= _DEAD * powers.max()))
    band_centre = BAND_CENTRES.get(cpi.domain)
    aim = Aim(
        channels[live],
        measured_band_centre(samples[:, live]) if band_centre is None else band_centre,
        0.0,
        None,
    )
    if cpi.reference is not None:
        point_m = ground_point(
            platform, cpi.reference.range_m, -cpi.reference.range_rate_mps / speed_mps, terrain
        )
        return _found(point_m, cpi.reference.range_m, platform), aim._replace(point_m=point_m)

    per_cycle = radar.wavelength_m * radar.prf_hz / (2 * speed_mps)
    sine = per_cycle * _centroid(cpi, platform, samples[:, live], per_cycle) if is_along_track(radar) else 0.0
    bins = cpi.shard.swath_bins if cpi.shard else samples.shape[2]
    array, far_m = along_track_equivalent(platform, radar), radar.range_start_m + radar.range_spacing_m * bins
    altitude_m = wgs84.geodetic(array.position_ecef_m).height_m - (
        terrain.typical_m if terrain else platform.ground_height_m
    )
    range_m = (min(max(radar.range_start_m, altitude_m), far_m) + far_m) / 2
    middle_m = _found(ground_point(array, range_m, sine, terrain), range_m, platform)
    step_m = np.array(platform.velocity_ecef_mps) / radar.prf_hz
    centroid = float(doppler_of(middle_m, np.array(platform.position_ecef_m), step_m, radar.wavelength_m))
    return middle_m, aim._replace(centroid=centroid)


def _found(point_m: FloatArray | None, range_m: float, platform: Platform) -> FloatArray:
    if point_m is None:
        altitude_m = wgs84.geodetic(platform.position_ecef_m).height_m - platform.ground_height_m
        raise InputError(
            f"the scene, at a range of {range_m:.0f} m, does not meet the ground from {altitude_m:.0f} m over"
            " it; check platform.height_m, platform.ground_height_m, radar.range_start_m and any [reference]"
        )
    return point_m


def _excerpt(blocks: Iterable[PulseBlock], pulses: int) -> tuple[Cpi, Path, tuple[int, ...], ComplexArray]:
    """Return a header, its path, and the channels and (pulse, channel, bin) samples of some pulses after it.

    They are from the recording's middle, or from its start if it has a reference point.
    """
    passed, chosen, parts = 0, None, list[ComplexArray]()
    for block, cpi in whole_blocks(blocks):
        before, passed = passed, passed + block.pulses
        channels = block.channel_indices or tuple(range(block.channels))
        if chosen is None and (2 * passed >= pulses or cpi.reference) and (path := path_of(cpi)):
            later_s = (
                0.0 if cpi.reference else (max(pulses / 2, before) - (before + passed) / 2) / cpi.radar.prf_hz
            )
            chosen = cpi, path._replace(platform=path.platform.after(later_s)), channels
        if chosen and channels == chosen[2]:
            samples = as_complex(compress(cpi, "hamming")[0])
            if not parts or samples.shape[1:] == parts[0].shape[1:]:
                parts.append(np.nan_to_num(samples, posinf=0, neginf=0).astype(complex))
        if sum(map(len, parts)) >= _LOOK_PULSES:
            break
    if chosen is None:
        raise InputError("the later half of its pulses have no platform, or no navigation that covers them")
    return *chosen, np.concatenate(parts)


def _centroid(cpi: Cpi, platform: Platform, samples: ComplexArray, sine_per_cycle: float) -> float:
    """Return the beam's Doppler in cycles a pulse, from (pulse, bin) samples: 0 if broadside is in the beam.

    Of its aliases, it is the one nearest to where the navigation's heading points the array.
    """
    if cpi.radar.doppler_centroid_hz is not None:
        return cpi.radar.doppler_centroid_hz / cpi.radar.prf_hz
    near = 0.0
    if cpi.navigation is not None and cpi.navigation.heading_deg is not None:
        east, north, _ = (
            wgs84.east_north_up(wgs84.geodetic(platform.position_ecef_m).place) @ platform.velocity_ecef_mps
        )
        crab = math.atan2(east, north) - math.radians(cpi.navigation.heading_deg[-1])
        near = math.sin(crab if platform.look == "right" else -crab) / sine_per_cycle
    step = np.vdot(samples[:-1], samples[1:])
    # Noise and jammers add to the power but not to the correlations, so the width comes from two of those.
    spread = math.log(max(abs(step) / (abs(np.vdot(samples[:-2], samples[2:])) or math.inf), 1.0))
    if abs(step) <= _STANDARD_ERRORS * np.linalg.norm(samples[:-1] * samples[1:]):
        return near
    centroid = (cmath.phase(step) / math.tau - near + 0.5) % 1 - 0.5 + near
    return 0.0 if abs(centroid) < math.sqrt(spread / 1.5) / math.tau else centroid
