"""A preview from what a swath holds after a search."""

import numpy as np

from streamstap._native import simd
from streamstap.clutter import kernels
from streamstap.dsp import doppler
from streamstap.ingest import damage
from streamstap.model import previews
from streamstap.model.arrays import FloatArray
from streamstap.model.previews import Preview, RegionSpectra
from streamstap.model.pulses import removed_doppler
from streamstap.model.reports import Report
from streamstap.pipeline.region import Region
from streamstap.pipeline.swath import Swath


def make_preview(swath: Swath, report: Report) -> Preview | None:
    """Return the picture of the CPI just searched, or None if none of it was."""
    sound = [region for region in swath.regions if region.verdict == damage.SOUND]
    if not sound:
        return None
    maps, bins, radar = swath.maps, swath.range_bins, report.radar
    rows, channels = maps.rows, len(swath.channels)
    before, scratch = np.zeros((rows, bins + simd.LANES), np.float32), doppler.tile_scratch(rows)
    each, weights = np.eye(channels, dtype=np.complex64), np.full((rows, channels), 1 / channels, np.float32)
    unused = np.zeros(rows, np.float32), np.zeros((3, max(it.bins for it in sound) + simd.LANES), np.float32)
    for region in sound:
        place = region.first_bin, region.bins
        kernels.power_map(region.spectra, each, weights, unused[0], *place, scratch, before, unused[1])

    start_m = radar.range_start_m + radar.range_spacing_m * swath.shard.held_bins[0]
    start_m += report.reference.range_m if report.reference else 0.0
    offset = removed_doppler(radar, report.reference)
    lowest = round(rows * (-0.5 - offset))  # the row nearest to −PRF/2
    noise = sorted(region.filter.noise for region in sound)[len(sound) // 2]
    after = maps.power[:, maps.margin : maps.margin + bins]
    pictures = [
        _shrink(np.roll(power, -lowest, axis=0) / np.float32(noise)) for power in (before[:, :bins], after)
    ]
    low_hz = ((lowest - 0.5) / rows + offset) * radar.prf_hz
    return Preview(
        stream=report.stream,
        run=report.run,
        first_pulse=report.first_pulse,
        time_ns=report.time_ns,
        rows=min(rows, previews.MAX_ROWS),
        columns=min(bins, previews.MAX_COLUMNS),
        doppler_hz=(low_hz, low_hz + radar.prf_hz),
        range_m=(start_m - radar.range_spacing_m / 2, start_m + radar.range_spacing_m * (bins - 0.5)),
        before=pictures[0],
        after=pictures[1],
        regions=tuple(map(_spectra, sound[:: -(-len(sound) // previews.MAX_REGIONS)])),
    )


def _shrink(power: FloatArray) -> bytes:
    """Keep the strongest cell under each pixel, so that no mover is lost between them."""
    for axis, most in enumerate((previews.MAX_ROWS, previews.MAX_COLUMNS)):
        if power.shape[axis] > most:
            power = np.maximum.reduceat(power, np.arange(most) * power.shape[axis] // most, axis)
    steps = (10 * np.log10(np.maximum(power, 1e-30)) - previews.FLOOR_DB) / previews.STEP_DB
    return bytes((np.clip(np.rint(steps), 1, 255) * (power > 0)).astype(np.uint8).tobytes())


def _spectra(region: Region) -> RegionSpectra:
    def under_largest(values: FloatArray) -> tuple[float, ...]:
        shares = values[: previews.MAX_VALUES] / max(values.max(initial=0), 1e-300)
        return tuple(np.round(10 * np.log10(np.maximum(shares, 1e-12)), 1).tolist())

    factors, notch = region.clutter.factors, region.filter.notch
    assert factors is not None
    return RegionSpectra(
        bins=(region.first_bin, region.first_bin + region.bins),
        spatial_db=under_largest(factors.channel_values),
        temporal_db=under_largest(factors.temporal_values),
        spatial_rank=region.filter.spatial_rank,
        temporal_rank=notch.rank if notch else 0,
        cancellation_db=round(10 * float(np.log10(region.cancellation)), 1),
    )
