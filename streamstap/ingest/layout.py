"""Whether two blocks' pulses may share a CPI. Values need agree only as far as the echoes would show."""

import math

from streamstap.model.frames import seconds_between
from streamstap.model.pulses import PulseBlock, Radar

# What a difference may come to over a CPI or a swath: in pulses, in radians, and in range bins.
_PULSES, _RADIANS, SAME_GATE_BINS = 0.02, 0.1, 0.05
# A gate that follows the ground moves no faster than the platform, or than this, or by a bin at a time.
_GATE_MPS, _GATE_STEP_BINS = 30.0, 1.01
_GATE_SHARE = 1 / 8  # of the swath, in a CPI
_RINGING_BINS = 3
# As much as rounding may change the frame period, as a share of it, and the mounting angle.
_PERIOD_SHARE, _MOUNTING_DEG = 1e-3, 0.1


def alike(one: PulseBlock, other: PulseBlock, cpi_pulses: int) -> bool:
    """Say whether they describe the same samples, but for the range gate. Speed and centroid may drift."""
    if _shape(one) != _shape(other):
        return False
    mine, theirs = one.radar, other.radar
    if mine == theirs:
        return True
    bins, to_radians = one.range_bins, 4 * math.pi / mine.wavelength_m
    far_m = abs(mine.range_start_m) + bins * mine.range_spacing_m
    centres = zip(mine.phase_centers_m or (), theirs.phase_centers_m or (), strict=True)
    return (
        abs(theirs.prf_hz / mine.prf_hz - 1) * cpi_pulses <= _PULSES
        and abs(theirs.carrier_hz / mine.carrier_hz - 1) * far_m * to_radians <= _RADIANS
        and abs(theirs.range_spacing_m / mine.range_spacing_m - 1) * bins <= SAME_GATE_BINS
        and all(abs(a - b) * to_radians <= _RADIANS for a, b in centres)
        and math.isclose(mine.frame_period_s or 0.0, theirs.frame_period_s or 0.0, rel_tol=_PERIOD_SHARE)
        and abs(math.remainder(_mounting_deg(mine) - _mounting_deg(theirs), 360)) <= _MOUNTING_DEG
    )


def _mounting_deg(radar: Radar) -> float:
    return 90.0 if radar.mounting_angle_deg is None else radar.mounting_angle_deg


def _shape(block: PulseBlock) -> tuple[object, ...]:
    return (
        (block.array_channels, block.samples.shape[2]),
        block.domain,
        block.waveform,
        block.radar.phase_centers_m is None,
        bool(block.radar.channels_aligned),
        block.radar.frame_pulses,
        block.radar.transmitters or 1,
        block.reference is None,
        block.shard,
    )


def gate_offset(block: PulseBlock, base: PulseBlock) -> float:
    """Return how many bins further out than ``base``'s a block's range gate lies."""
    return (block.radar.range_start_m - base.radar.range_start_m) / base.radar.range_spacing_m


def edge_bins(slide_bins: float) -> int:
    """Return how many bins at the swath's ends are spoiled by moving pulses this far."""
    return 0 if slide_bins < 0.5 else math.ceil(slide_bins) + _RINGING_BINS


def follows(block: PulseBlock, previous: PulseBlock, first: PulseBlock, cpi_pulses: int) -> bool:
    """Say whether a block may go on with the CPI that ``first`` began. Its gate may have slid."""
    if not alike(first, block, cpi_pulses):
        return False
    radar = block.radar
    if radar.range_start_m == previous.radar.range_start_m:
        return True
    seconds = abs(seconds_between(radar, previous.first_pulse, block.first_pulse))
    step = max(
        _GATE_STEP_BINS, max(radar.platform_speed_mps or 0.0, _GATE_MPS) * seconds / radar.range_spacing_m
    )
    bins = block.shard.swath_bins if block.shard else block.range_bins
    return abs(gate_offset(block, previous)) <= step and abs(gate_offset(block, first)) <= _GATE_SHARE * bins
