"""Which check runs when, so that together they cost a stream little.

A few pulses of every CPI are screened. The header and the ground get a *look* at the start, whenever the
description or the samples change, and otherwise seldom. What a look finds stands until the next.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from msgspec import structs

from streamstap.checks import drift, leads, samples
from streamstap.checks.advice import Advice
from streamstap.checks.ground import Ground, Slopes, measure_ground, measure_under_jammer
from streamstap.checks.platform import HIGHEST_GROUND_M, check_platform
from streamstap.checks.screen import CONSTANT, Screen, some_pulses
from streamstap.checks.travel import check_travel
from streamstap.checks.units import Context, check_units
from streamstap.dsp import alignment, compensation
from streamstap.dsp.geometry import Geometry, has_leakage
from streamstap.ingest.cpi import Cpi
from streamstap.model.array_kinds import SHORT_RANGE_M, is_board
from streamstap.model.arrays import AnyArray, ComplexArray
from streamstap.model.config import Config
from streamstap.model.pulses import Radar, as_complex
from streamstap.model.warning_codes import Code

_LOOK_CPIS, _LOOK_CPIS_WHILE_WARNING = 128, 16
# A change in the channels, or of this share in the speed, brings a look forward, up to so many in a row.
_SPEED_CHANGE, _MOST_EARLY_LOOKS = 0.15, 4
# Two pulses are screened, or as many as give each channel so many samples. At a sign of a fault, one pulse in
# the second figure is checked.
_SCREEN_SAMPLES, _CHECK_STEP = 384, 16
_GROUND_BINS, _JAMMED_BINS, _LEAST_BINS, _POINT_BINS = 32, 128, 8, 256
_LOOK_PULSES, _LEAST_PULSES = 256, 32
# Samples with these faults would be blamed on the description.
_MISLEADING = Code.SAMPLE_FORMAT, Code.REAL_SAMPLES, Code.COPIED_CHANNEL


class StreamChecks:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._standing: list[Advice] = []
        self._phase_sign = drift.PhaseSign()
        self._slopes: Slopes | None = None  # the last that could be measured
        self._description: tuple[object, ...] = ()
        self._header: tuple[object, ...] = ()
        self._screen, self._speed_mps = Screen(0), 0.0
        self._looks = self._age = self._due = 0
        self._early_looks: float = _MOST_EARLY_LOOKS

    def check(
        self, cpi: Cpi, compress: Callable[[], tuple[AnyArray, ...]], motion: compensation.Compensation
    ) -> list[Advice]:
        """Return what is wrong with a CPI. ``compress`` gives its range-compressed pieces."""
        (channels, length), start, found = cpi.pieces[0].shape[1:3], cpi.pulses // 8, []
        if channels != len(self._screen.faults):
            self._screen = Screen(channels)
        more = min(max((_SCREEN_SAMPLES - 1) // length, 1), start)
        places = [start, *range(start + 1, cpi.pulses, cpi.pulses // more)]
        faulty, changed = self._screen.take(some_pulses(cpi.pieces, places))
        if faulty:
            stored = some_pulses(cpi.pieces, sorted({*places, *range(0, cpi.pulses, _CHECK_STEP)}))
            found = list(samples.check_samples(stored, self._screen.faults, cpi.waveform.real_valued))
        if self._is_due(cpi, changed):
            self._screen.remember()
            self._speed_mps = cpi.radar.platform_speed_mps or 0.0
            with np.errstate(all="ignore"):
                misleading = any(each.warning.code in _MISLEADING for each in found)
                self._look(cpi, None if misleading else compress(), motion)
        return found + self._standing

    def _is_due(self, cpi: Cpi, changed: bool) -> bool:
        self._age += 1
        self._early_looks = min(self._early_looks + 1 / _LOOK_CPIS, _MOST_EARLY_LOOKS)
        underground = cpi.platform and math.hypot(*cpi.platform.position_ecef_m) < 6e6
        header = cpi.radar, underground, cpi.run, cpi.domain, cpi.waveform, cpi.pieces[0].shape[1:3]
        if header != self._header:
            self._header, description = header, (_sizes(cpi.radar), header[1:])
            if description != self._description:
                self._description, self._phase_sign, self._looks = description, drift.PhaseSign(), 0
                self._slopes = None
                return True
        if self._age >= self._due:
            return True
        changed |= abs((cpi.radar.platform_speed_mps or 0.0) - self._speed_mps) > _SPEED_CHANGE * (
            self._speed_mps + 1
        )
        early = changed and self._early_looks >= 1
        self._early_looks -= early
        return early

    def _look(self, cpi: Cpi, pieces: tuple[AnyArray, ...] | None, motion: compensation.Compensation) -> None:
        channels, ground, near_bins = tuple(range(cpi.pieces[0].shape[1])), Ground(), None
        board = is_board(Geometry.of(cpi, channels).radar) or _may_be_board(cpi)
        if pieces and cpi.pulses >= _LEAST_PULSES and pieces[0].shape[2] >= _LEAST_BINS and not board:
            ground, near_bins = _ground_of(cpi, pieces, Geometry.of(cpi, channels))
        found = list(self._check_header(cpi, near_bins))
        # The ground is judged by the values that the header is taken to mean.
        meant: dict[str, Any] = {
            key.removeprefix("radar."): value
            for each in found
            for key, value in each.settings.items()
            if key.startswith("radar.")
        }
        geometry = Geometry.of(structs.replace(cpi, radar=structs.replace(cpi.radar, **meant)), channels)
        found += self._check_ground(ground, geometry, len(channels))
        moves = geometry.radar.platform_speed_mps or (ground.slopes and leads.shows_motion(ground.slopes))
        if pieces and (board or is_board(geometry.radar)):
            pulses, bins = _middle(cpi.pulses, min(cpi.pulses, _LOOK_PULSES)), slice(_JAMMED_BINS)
            found += filter(None, [check_travel(_excerpt(pieces, pulses, slice(None), bins), geometry)])
        elif pieces and moves and cpi.pulses >= _LEAST_PULSES:
            self._add_drift(cpi, pieces, geometry, motion, ground)
        found += filter(None, [self._phase_sign.advice(cpi.waveform.phase_sign)])
        fresh = {it.warning.code for it in found} - {it.warning.code for it in self._standing}
        self._standing, self._age, self._looks = found, 0, self._looks + 1
        self._due = _LOOK_CPIS_WHILE_WARNING if found or board else _LOOK_CPIS
        if not pieces or fresh:
            self._due = 1
        elif not found and self._phase_sign.suspect:
            self._due = min(self._due, self._looks**2)
        elif not (ground.shows or ground.slopes):  # it may yet come into the swath
            self._due = min(self._due, self._looks**3)

    def _check_header(self, cpi: Cpi, near_bins: int | None) -> Iterator[Advice]:
        radar, clearance_m = cpi.radar, None
        if cpi.platform is not None:
            advice, height_m = check_platform(cpi.platform, radar, self._config.platform)
            yield from filter(None, [advice])
            ground_m = HIGHEST_GROUND_M if self._config.terrain.file else cpi.platform.ground_height_m
            clearance_m = None if height_m is None else height_m - ground_m
        bins = cpi.shard.swath_bins if cpi.shard else cpi.pieces[0].shape[2]
        if cpi.domain == "raw":
            bins -= cpi.waveform.chirp_samples(radar) - 1
        reference_m = cpi.reference.range_m if cpi.reference else 0.0
        context = Context(bins, cpi.pulses, reference_m, clearance_m, near_bins)
        yield from filter(None, [check_units(radar, context)])

    @property
    def _doubts_leads(self) -> bool:
        return any(
            it.warning.code in (Code.GEOMETRY_MISSING, Code.GEOMETRY_MISMATCH) for it in self._standing
        )

    def _check_ground(self, ground: Ground, geometry: Geometry, channels: int) -> Iterator[Advice]:
        if unplugged := [it for it in ground.without_echo if self._screen.faults[it] != CONSTANT]:
            yield samples.dead_channels(unplugged, "The ground's echo is missing")
        # A warning outlasts a stretch with no ground, but old leads are no reason for a new one.
        slopes = self._slopes = ground.slopes or self._slopes
        if slopes is not None and (ground.slopes or self._doubts_leads):
            turns = np.array(geometry.turns or np.zeros(channels))[list(slopes.channels)]
            slopes = slopes._replace(steps=slopes.steps - np.diff(turns))
            estimating = self._config.alignment.estimate
            yield from filter(None, [leads.check_leads(slopes, geometry, channels, estimating)])
        if ground.slopes is not None:
            yield from filter(None, [leads.check_centroid(ground.slopes, geometry)])

    def _add_drift(
        self,
        cpi: Cpi,
        pieces: tuple[AnyArray, ...],
        geometry: Geometry,
        motion: compensation.Compensation,
        ground: Ground,
    ) -> None:
        radar, flight, bins = geometry.radar, geometry.flight, pieces[0].shape[2]
        spans = -(-bins // _POINT_BINS)
        first = min((spans // 2 + self._looks) % spans * _POINT_BINS, max(bins - _POINT_BINS, 0))
        middle = (cpi.shard.held_bins[0] if cpi.shard else 0) + first + min(bins, _POINT_BINS) / 2
        range_m = radar.range_start_m + radar.range_spacing_m * middle
        centroid = geometry.centroid or (ground.slopes.beam.centroid if ground.slopes else 0.0)
        fall = alignment.doppler_drift(flight, range_m, centroid, _LEAST_PULSES)
        length = int(min(cpi.pulses, 2 * _LOOK_PULSES, math.sqrt(drift.MOST_FALL_ROWS / (abs(fall) + 1e-12))))
        if length < _LEAST_PULSES or (flight.speed_mps and not fall):
            return
        pulses = _middle(cpi.pulses, length)
        if len(motion.offsets_m):
            cycles = motion.offsets_m[pulses] @ compensation.cycles_per_m(motion, flight, range_m, centroid)
            fall += 2 * np.polyfit(np.arange(length), cycles, 2)[0]
        channel = ground.slopes.channels[0] if ground.slopes else 0
        excerpt = _excerpt(pieces, pulses, slice(channel, channel + 1), slice(first, first + _POINT_BINS))
        if (found := drift.measure_drift(excerpt[:, 0])) is not None:
            to_mps2, time_s = radar.wavelength_m * radar.prf_hz**2 / 2, cpi.first_pulse / radar.prf_hz
            expected = fall * to_mps2 if flight.speed_mps else None
            self._phase_sign.add(time_s, found.fall * to_mps2, found.std * to_mps2, expected)


def _sizes(radar: Radar) -> tuple[object, ...]:
    """Return what a producer would change to correct a mistake. Values that drift count by their size."""
    sizes = radar.prf_hz, radar.carrier_hz, radar.range_spacing_m, abs(radar.range_start_m) + 1
    return (
        tuple(round(math.log2(size)) for size in sizes),
        tuple(round(centre / radar.wavelength_m, 1) for centre in radar.phase_centers_m or ()),
        (radar.platform_speed_mps is None, radar.doppler_centroid_hz is None, radar.channels_aligned),
        round(radar.mounting_angle_deg or 0.0),
    )


def _may_be_board(cpi: Cpi) -> bool:
    """Say whether a header that lacks the speed or the phase centres is otherwise a board's."""
    radar = cpi.radar
    unknown = radar.phase_centers_m is None or (radar.platform_speed_mps is None and cpi.platform is None)
    chirps = (
        radar.frame_pulses or radar.transmitters or radar.mounting_angle_deg is not None or has_leakage(cpi)
    )
    return bool(unknown and chirps and radar.range_start_m < SHORT_RANGE_M and cpi.reference is None)


def _ground_of(cpi: Cpi, pieces: tuple[AnyArray, ...], geometry: Geometry) -> tuple[Ground, int | None]:
    """Measure the brightest stretch of the swath. If the first is as bright, also return its bins."""
    sizes = np.abs(as_complex(some_pulses(pieces, [cpi.pulses // 4, 3 * cpi.pulses // 4]))).sum(axis=(0, 1))
    width = min(_GROUND_BINS, len(sizes))
    levels = np.nan_to_num(np.sort(sizes[: len(sizes) // width * width].reshape(-1, width))[:, width // 2])
    first = width * int(levels.argmax())
    lead = 0.0 if geometry.delays is None else float(np.abs(np.diff(geometry.delays)).max(initial=0))
    pulses = _middle(cpi.pulses, int(min(cpi.pulses, max(_LOOK_PULSES, 8 * lead))))
    ground = measure_ground(_excerpt(pieces, pulses, slice(None), slice(first, first + width)))
    if ground.jammed and not (ground.slopes and leads.is_precise(ground.slopes)):
        first = max(min(first, len(sizes) - _JAMMED_BINS), 0)
        slopes = measure_under_jammer(
            _excerpt(pieces, pulses, slice(None), slice(first, first + _JAMMED_BINS))
        )
        # What is left of a jammer passes for ground that comes to all channels at once.
        ground = ground._replace(slopes=slopes if slopes and leads.shows_motion(slopes) else None)
    from_start = not (cpi.shard and cpi.shard.held_bins[0]) and 2 * levels[0] > levels.max()
    return ground, width if ground.slopes and from_start else None


def _middle(pulses: int, length: int) -> slice:
    return slice((pulses - length) // 2, (pulses + length) // 2)


def _excerpt(pieces: tuple[AnyArray, ...], pulses: slice, channels: slice, bins: slice) -> ComplexArray:
    """Return (bin, channel, pulse) samples near unit size, with zeros for any that are not finite."""
    parts, start = [], 0
    for piece in pieces:
        own = slice(max(pulses.start - start, 0), max(pulses.stop - start, 0))
        parts.append(as_complex(piece[own, channels, bins]).T)
        start += len(piece)
    excerpt = np.empty((*parts[0].shape[:2], pulses.stop - pulses.start), np.complex64)
    values = np.concatenate(parts, axis=2, out=excerpt).view(np.float32)
    if not math.isfinite(top := float(values.max())):
        top = float(np.nan_to_num(values, copy=False, posinf=0, neginf=0).max())
    values *= np.float32(1 / max(top, 1e-30))
    return excerpt
