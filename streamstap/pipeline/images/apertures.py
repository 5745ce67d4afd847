"""From the header of some pulses to the place of each."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap.geometry import wgs84
from streamstap.geometry.motion import fit_motion
from streamstap.geometry.mounting import along_track_equivalent
from streamstap.imaging.profiles import Aperture, doppler_of
from streamstap.ingest.cpi import Cpi, describe
from streamstap.ingest.navigation_log import NavigationLog
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.frames import seconds_between
from streamstap.model.pulses import Platform, PulseBlock

# A header's reference range that is further than this from the fixed point's belongs to another point.
_SAME_POINT_M = 10.0


class Aim(NamedTuple):
    """What holds for a whole recording."""

    channel: int  # the first that has a signal
    band_centre: float  # of its range-compressed samples, in cycles a bin
    centroid: float  # the lit ground's Doppler in cycles a pulse, where a header does not give it
    point_m: FloatArray | None  # the Earth-fixed point to which the samples are motion-compensated


class Path(NamedTuple):
    platform: Platform  # in the middle of the pulses
    times_s: FloatArray  # (pulse,): from that middle
    antennas_m: FloatArray  # (pulse, 3)


def whole_blocks(blocks: Iterable[PulseBlock]) -> Iterator[tuple[PulseBlock, Cpi]]:
    """Describe each block as a CPI of its own, with the navigation that has come so far."""
    run, log = None, NavigationLog()
    for block in filter(lambda each: each.pulses, blocks):
        if block.run != run:
            run, log = block.run, NavigationLog()
        if block.navigation is not None:
            log.add(block.navigation)
        cpi = describe(block, block.first_pulse, block.pulses, sent_ns=None, pieces=(block.samples,))
        navigation = log.take(block.time_ns, 2 * cpi.time_ns - block.time_ns)
        yield block, structs.replace(cpi, navigated=log.heard, navigation=navigation)


def path_of(cpi: Cpi) -> Path | None:
    """Return None for pulses with no platform, or that their run's navigation does not cover."""
    if cpi.platform is None:
        return None
    pulses = range(cpi.first_pulse, cpi.first_pulse + cpi.pulses)
    times_s = np.array([seconds_between(cpi.radar, pulses[0], pulse) for pulse in pulses])
    times_s -= times_s[-1] / 2
    platform = cpi.platform
    offsets_m: FloatArray = np.zeros(3)
    if cpi.navigated:
        if not (motion := cpi.navigation and fit_motion(cpi.navigation, cpi.time_ns, times_s, platform)):
            return None
        platform, offsets_m = motion.platform, motion.offsets_m
    return Path(
        platform,
        times_s,
        offsets_m + platform.position_ecef_m + np.outer(times_s, platform.velocity_ecef_mps),
    )


def aperture_of(cpi: Cpi, path: Path, aim: Aim) -> Aperture:
    """Return it for all the bins that the pulses hold.

    Compensation to a point is undone with the same positions that image the pixels, so that their errors
    cancel.
    """
    radar, (platform, times_s, antennas_m) = cpi.radar, path
    steps_m = np.broadcast_to(np.array(platform.velocity_ecef_mps) / radar.prf_hz, antennas_m.shape)
    removed_m, centroids = np.zeros(cpi.pulses), np.full(cpi.pulses, aim.centroid)
    if cpi.reference is not None:
        removed_m = np.array([cpi.reference.after(each).range_m for each in times_s.tolist()])
        centroids[:] = -2 * cpi.reference.range_rate_mps / (radar.wavelength_m * radar.prf_hz)
        if aim.point_m is not None:
            fixed_m = np.linalg.norm(antennas_m - aim.point_m, axis=1)
            if np.abs(fixed_m - removed_m).min() < _SAME_POINT_M:
                removed_m = fixed_m
                centroids = doppler_of(aim.point_m, antennas_m, steps_m, radar.wavelength_m)
    if radar.doppler_centroid_hz is not None:
        centroids[:] = radar.doppler_centroid_hz / radar.prf_hz
    up = wgs84.east_north_up(wgs84.geodetic(platform.position_ecef_m).place)[2]
    right = np.cross(along_track_equivalent(platform, radar).velocity_ecef_mps, up)
    outward = np.broadcast_to(right if platform.look == "right" else -right, antennas_m.shape)
    start_m = radar.range_start_m + radar.range_spacing_m * (cpi.shard.held_bins[0] if cpi.shard else 0)
    return Aperture(antennas_m, steps_m, outward, start_m + removed_m, removed_m, centroids)


def at_baseband(samples: ComplexArray, band_centre: float) -> ComplexArray:
    """Return (..., bin) samples with the middle of their band, and so the carrier, at 0 cycles a bin."""
    if not band_centre:
        return samples
    turns = np.exp(-2j * np.pi * band_centre * np.arange(samples.shape[-1]))
    return np.asarray(samples * turns.astype(np.complex64))
