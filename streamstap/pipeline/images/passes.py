"""The two passes through a recording: its pulses as they came, and what the filter leaves of them."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap.dsp import alignment
from streamstap.dsp.compression import compress
from streamstap.imaging.profiles import Aperture, Profiles
from streamstap.ingest import damage
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config, Window
from streamstap.model.pulses import PulseBlock, Radar, as_complex
from streamstap.model.reports import Report
from streamstap.pipeline.images.apertures import Aim, aperture_of, at_baseband, path_of, whole_blocks
from streamstap.pipeline.processor import StagedProcessor
from streamstap.pipeline.swath import Swath

# Returns the half-open span of bins that an image needs from an aperture, given their spacing.
BinsNeeded = Callable[[Aperture, float], tuple[int, int]]


class Step(NamedTuple):
    """``pulses`` more have been read. ``left_out`` has the cause and number of any that cannot be imaged."""

    pulses: int
    profiles: Profiles | None = None
    searched: tuple[Report, float] | None = None  # a CPI's report, and the Doppler centroid of its pulses
    left_out: tuple[str, int] | None = None


def unfiltered(blocks: Iterable[PulseBlock], aim: Aim, window: Window) -> Iterator[Step]:
    """Yield every pulse of one channel, whether or not it lies in a whole CPI."""
    for block, cpi in whole_blocks(blocks):
        channels, radar = block.channel_indices or range(block.channels), cpi.radar
        if aim.channel not in channels:
            yield Step(block.pulses)
        elif (path := path_of(cpi)) is None:
            yield Step(block.pulses, left_out=("no_position", block.pulses))
        else:
            one = structs.replace(cpi, pieces=(block.samples[:, [channels.index(aim.channel)]],))
            lines = at_baseband(as_complex(compress(one, window)[0]).swapaxes(0, 1), aim.band_centre)
            aperture, weights = aperture_of(cpi, path, aim), np.ones(cpi.pulses)
            yield Step(
                block.pulses, Profiles(lines, aperture, radar.range_spacing_m, radar.wavelength_m, weights)
            )


def overlapping(config: Config, radar: Radar, channels: int) -> Config:
    """Return the config with CPIs whose Hann tapers add up to a constant.

    Tapers that only touch would modulate the aperture, and put a ghost 6 dB down on each side of a mover.
    """
    config = config.for_radar(radar)
    delays = None if radar.channels_aligned else alignment.geometric_delays(radar, tuple(range(channels)))
    length = alignment.aperture(config.cpi.pulses, np.zeros(1) if delays is None else delays)
    cpi = structs.replace(config.cpi, taper="hann", overlap_pulses=config.cpi.pulses - round(length / 2))
    return structs.replace(config, cpi=cpi)


def filtered(blocks: Iterable[PulseBlock], aim: Aim, config: Config, needed: BinsNeeded) -> Iterator[Step]:
    """Run the detector, and yield each CPI's report with what the filter leaves in each channel.

    The layers' powers add up to the mean over the channels.
    """
    processor, overlaps, reached = StagedProcessor(config), _Overlaps(), ("", 0)
    for block in chain(blocks, [None]):
        for cpi in processor.assembler.finish() if block is None else processor.assembler.push(block):
            report, stop = processor.search(cpi), cpi.first_pulse + cpi.pulses
            if path := path_of(cpi) if report.searched_bins else None:
                profiles = _left_by(processor.swath, cpi, aperture_of(cpi, path, aim), aim, needed)
                yield Step(
                    0, overlaps.add(cpi, profiles), (report, float(np.median(profiles.aperture.centroids)))
                )
            else:
                first = max(cpi.first_pulse, reached[1]) if reached[0] == cpi.run else cpi.first_pulse
                cause = "no_position" if report.searched_bins else report.reason or "skipped"
                yield Step(0, searched=(report, aim.centroid), left_out=(cause, max(stop - first, 0)))
            reached = cpi.run, stop
        yield Step(block.pulses) if block else Step(0, overlaps.held)


class _Overlaps:
    """Adds up the pulses that CPIs share, so that each is backprojected once. ``held`` is not yet final."""

    def __init__(self) -> None:
        self.held: Profiles | None = None
        self._first_pulse, self._axes = 0, ("", 0.0, 0.0, 0)

    def add(self, cpi: Cpi, profiles: Profiles) -> Profiles | None:
        """Take a CPI's profiles, and return the earlier pulses to which nothing more will be added."""
        done, later = self.held, cpi.first_pulse - self._first_pulse
        axes = cpi.run, cpi.radar.range_start_m, profiles.spacing_m, len(profiles.layers)
        if done is not None and axes == self._axes and 0 < done.pulses - later < profiles.pulses:
            shared, bins = done.pulses - later, min(done.layers.shape[2], profiles.layers.shape[2])
            profiles.layers[:, :shared, :bins] += done.layers[:, later:, :bins]
            profiles.weights[:shared] += done.weights[later:]
            done = done.select(slice(later))
        self.held, self._first_pulse, self._axes = profiles, cpi.first_pulse, axes
        return done


def _left_by(swath: Swath, cpi: Cpi, aperture: Aperture, aim: Aim, needed: BinsNeeded) -> Profiles:
    """Bins that are not needed, or were not searched, are zero."""
    radar, channels = cpi.radar, list(swath.channels)
    first, stop = needed(aperture, radar.range_spacing_m)
    layers = np.zeros((cpi.pieces[0].shape[1], cpi.pulses, min(stop, swath.range_bins)), np.complex64)
    taper: FloatArray = np.zeros(cpi.pulses)
    for index, region in enumerate(swath.regions):
        start, end = region.span.own
        if region.verdict == damage.VALID and start < stop and end > first:
            samples, taper = region.filtered_pulses(swath.remake_map(index))
            layers[channels, :, start:end] = samples[..., : stop - start] / math.sqrt(len(channels))
    return Profiles(
        at_baseband(layers, aim.band_centre), aperture, radar.range_spacing_m, radar.wavelength_m, taper
    )
