"""One pass over a stream's blocks: tallies of them all, and a bounded excerpt for the clutter's structure."""

import numpy as np
import scipy.fft
from msgspec import structs, to_builtins

from streamstap.dsp.compression import compress
from streamstap.evaluation.inspection.checking import Checking
from streamstap.evaluation.inspection.findings import Feed
from streamstap.evaluation.inspection.tallies import Continuity, Health
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import AnyArray, ComplexArray
from streamstap.model.config import Config
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock, as_complex

# The excerpt: so many stretches of unbroken pulses, by so many regions of range. At most 13 MB.
STRETCHES, REGIONS, REGION_BINS = 4, 3, 128
LEAST_PULSES, MOST_PULSES, MOST_SNAPSHOT_SAMPLES = 16, 256, 1024
SHOWN_GAPS = 8


class Survey:
    """Takes the shape of ``first``, which must then be added like any other block.

    With ``expected_pulses`` the excerpt is spread over that many; otherwise it comes from the start.
    """

    def __init__(self, first: PulseBlock, config: Config, expected_pulses: int = 0) -> None:
        config = config.for_radar(first.radar)
        self.first, self._window = first, config.compression.window
        self.continuity, self.health = Continuity(), Health(first.channels, first.waveform.real_valued)
        self.checking = Checking(config, expected_pulses)
        self.complete = False
        self.pulses = self.longest_stretch = self._reshaped = self._unbroken = 0
        fitting = max(MOST_SNAPSHOT_SAMPLES // first.channels, LEAST_PULSES)
        self._length = min(config.cpi.pulses, MOST_PULSES, fitting)
        self._stride = expected_pulses // STRETCHES
        if (frame_pulses := first.radar.frame_pulses) and self._stride > frame_pulses:
            self._stride -= self._stride % frame_pulses
        self._regions = _regions(first.range_bins, config.clutter.region_bins)
        self._stretches: list[ComplexArray] = []
        self._pieces: list[ComplexArray] = []
        self._longest_part: list[ComplexArray] = []
        self._follows: tuple[str, int] | None = None

    def add(self, block: PulseBlock) -> None:
        self.continuity.add(block)
        self.checking.add(block)
        self.complete = block.last
        shapes = [(each.samples.shape[1:3], each.range_bins, each.domain) for each in (block, self.first)]
        if shapes[0] != shapes[1]:
            self._reshaped += 1
        elif block.pulses:
            self.health.add(block.samples)
            frame_pulses = block.radar.frame_pulses
            new_frame = frame_pulses is not None and block.first_pulse % frame_pulses == 0
            if new_frame or self._follows != (block.run, block.first_pulse):
                self._pieces, self._unbroken = [], 0
            self._follows = block.run, block.first_pulse + block.pulses
            self._unbroken += block.pulses
            self.longest_stretch = max(self.longest_stretch, self._unbroken)
            self._keep(block)
            self.pulses += block.pulses

    def excerpt(self) -> ComplexArray | None:
        """Return range-compressed (region, stretch, bin, channel, pulse), or None with too few pulses."""
        stretches = self._stretches
        if not stretches:
            if sum(map(len, self._longest_part)) < LEAST_PULSES:
                return None
            stretches = [np.concatenate(self._longest_part)]
        return np.stack(stretches).transpose(3, 0, 4, 2, 1)

    def feed(self, missing_keys: tuple[str, ...], arrival_prf_hz: float | None) -> Feed:
        """Sum up. ``missing_keys`` are those of the blocks' radar that hold stand-ins."""
        first, flow = self.first, self.continuity
        prf_hz = None if "prf_hz" in missing_keys else first.radar.prf_hz
        stated, radar = to_builtins(structs.asdict(first.radar)), first.radar
        spanned = self.pulses + flow.missing - flow.repeated
        duration_s = float(pulse_time_s(radar, spanned))
        mean_prf_hz = radar.prf_hz
        if radar.frame_pulses and radar.frame_period_s:
            mean_prf_hz = radar.frame_pulses / radar.frame_period_s
        return Feed(
            stream=first.stream,
            pulses=self.pulses,
            channels=first.channels,
            samples_per_pulse=first.samples.shape[2],
            range_bins=first.range_bins,
            domain=first.domain,
            dtype="cf32" if first.samples.dtype.kind == "c" else "ci16",
            real_valued=first.waveform.real_valued,
            frames=radar.frame_pulses and -(-spanned // radar.frame_pulses),
            radar={key: None if key in missing_keys else value for key, value in stated.items()},
            missing_keys=missing_keys,
            duration_s=prf_hz and duration_s,
            data_rate_bytes_per_s=prf_hz and mean_prf_hz * first.samples[0].nbytes,
            timestamp_prf_hz=prf_hz and flow.timestamp_prf_hz,
            arrival_prf_hz=arrival_prf_hz,
            missing_pulses=flow.missing,
            gap_count=len(flow.holes.spans) + flow.holes.forgotten + flow.earlier_gaps,
            gaps=tuple(flow.holes.spans[:SHOWN_GAPS]),
            late_pulses=flow.late,
            repeated_pulses=flow.repeated,
            restarts=flow.restarts,
            reshaped_blocks=self._reshaped,
            looks_uncompressed=first.domain == "range" and _sharper_in_frequency(first.samples[:64]),
        )

    def _keep(self, block: PulseBlock) -> None:
        at = 0
        while len(self._stretches) < STRETCHES:
            at = max(at, len(self._stretches) * self._stride - self.pulses)
            if at >= block.pulses:
                return
            held = sum(map(len, self._pieces))
            samples = block.samples[at : at + self._length - held]
            self._pieces.append(self._compressed(block, samples)[:, :, self._regions])
            at, held = at + len(samples), held + len(samples)
            if held == self._length:
                self._stretches.append(np.concatenate(self._pieces))
                self._pieces = []
            elif held > sum(map(len, self._longest_part)):
                self._longest_part = list(self._pieces)

    def _compressed(self, block: PulseBlock, samples: AnyArray) -> ComplexArray:
        cpi = Cpi(
            stream=block.stream,
            run=block.run,
            first_pulse=block.first_pulse,
            pulses=len(samples),
            time_ns=block.time_ns,
            radar=block.radar,
            domain=block.domain,
            waveform=block.waveform,
            pieces=(samples,),
        )
        return as_complex(compress(cpi, self._window)[0])


def _regions(range_bins: int, wanted_bins: int) -> AnyArray:
    """Return (region, bin) indices: a region in the middle of each equal part of the swath."""
    width = min(max(wanted_bins, 32), REGION_BINS, range_bins)
    count = min(REGIONS, range_bins // width)
    starts = ((np.arange(count) + 0.5) * range_bins / count - width / 2).astype(int)
    return np.asarray(starts[:, None] + np.arange(width))


def _sharper_in_frequency(samples: AnyArray) -> bool:
    """Say whether an FFT along each pulse gathers its energy into peaks, as it does for dechirped samples."""
    cube = as_complex(samples).astype(complex)
    cube[~np.isfinite(cube)] = 0
    cube -= cube.mean(axis=2, keepdims=True)  # a receiver's offset is not an echo
    if not cube.any():
        return False
    profiles = [(np.abs(each) ** 2).mean(axis=(0, 1)) for each in (cube, scipy.fft.fft(cube))]
    stored, transformed = (np.mean((profile / profile.mean()) ** 2) for profile in profiles)
    # Compressed data sampled at k times its bandwidth gives about k, and up to 2 k with a window.
    return bool(transformed > max(6.0, 3 * stored))
