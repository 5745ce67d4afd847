"""Radar values in the wrong unit, found by judging them against each other.

No value has a plausible span of its own: an HF radar's wavelength is longer than a board's whole swath.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from streamstap.checks.advice import Advice, advise, rounded
from streamstap.model.array_kinds import is_board
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, Radar
from streamstap.model.warning_codes import Code

# A band is at most twice its carrier wide, so bins of λ/4 already resolve all that there is.
_LEAST_BIN_WAVELENGTHS = 1 / 8
# Under this span of speeds, in m/s, a walker's Doppler wraps many times over. A board that watches breathing
# has such a span, but at a short range and with at least the first of these PRFs. A PRF in kHz is under the
# second.
_LEAST_SPAN_MPS, _SHORT_RANGE_M, _LOW_PRFS_HZ = 0.5, 100.0, (8.0, 100.0)
# The ground's Doppler wraps unless the antenna is twice as long as the flight between pulses.
_LONGEST_STEP_M = 20.0
# Alignment keeps a quarter of the CPI; see dsp/alignment.py.
_MOST_LEAD = 0.75
# Off a satellite, phase centres further apart than this have no common beam to speak of.
_MOST_SPACING_WAVELENGTHS, _ORBITAL_MPS = 200.0, 2000.0
# Only aircraft are this fast, and they keep further than so many seconds of flight from the ground.
_AIRCRAFT_MPS, _LEAST_CLEARANCE_S = 70.0, 1.0
# Radars lie between these carriers; others are accepted, but never suggested.
_CARRIERS_HZ = 1e6, 1e12

_RANGES = "range_start_m", "range_spacing_m"
# Each quantity's likeliest slips first: the keys, the unit that they seem to be in, and its size.
_SLIPS: tuple[list[tuple[tuple[str, ...], str, float]], ...] = (
    [(("carrier_hz",), unit, size) for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))],
    [(("prf_hz",), "kHz", 1e3)],
    [(_RANGES, "km", 1e3), (_RANGES[:1], "km", 1e3), (_RANGES[1:], "km", 1e3), (_RANGES[1:], "mm", 1e-3)],
    [(("phase_centers_m",), unit, size) for unit, size in (("mm", 1e-3), ("cm", 1e-2))],
)


class Context(NamedTuple):
    """What else is known of a stream. ``near_bins`` is how many bins out ground shows, if it starts at 0."""

    range_bins: int
    cpi_pulses: int
    reference_m: float = 0.0
    clearance_m: float | None = None  # the least that the platform may be over the ground
    near_bins: int | None = None


def check_units(radar: Radar, context: Context) -> Advice | None:
    """Return what is implausible, with the fewest changes of unit that make it all plausible."""
    if (doubt := next(_doubts(radar, context), None)) is None:
        return None
    for count in range(1, len(_SLIPS) + 1):
        for slips in (
            it for some in itertools.combinations(_SLIPS, count) for it in itertools.product(*some)
        ):
            values = {key: _scaled(getattr(radar, key), size) for keys, _, size in slips for key in keys}
            if _is_plausible(radar, values, context):
                units = " and ".join(f"{' and '.join(keys)} in {unit}" for keys, unit, _ in slips)
                settings = {f"radar.{key}": value for key, value in values.items()}
                return advise(Code.RADAR_IMPLAUSIBLE, f"{doubt} That fits {units}.", settings)
    return advise(Code.RADAR_IMPLAUSIBLE, f"{doubt} Check those values; every unit is SI.")


def _scaled(value: Any, size: float) -> Any:
    if isinstance(value, tuple):
        return tuple(rounded(each * size) for each in value)
    return value and rounded(value * size)


def _is_plausible(radar: Radar, values: dict[str, Any], context: Context) -> bool:
    try:
        changed = structs.replace(radar, **values)
        changed.__post_init__()
    except ValueError:
        return False
    if "carrier_hz" in values and not _CARRIERS_HZ[0] <= changed.carrier_hz <= _CARRIERS_HZ[1]:
        return False
    return next(_doubts(changed, context), None) is None


def _doubts(radar: Radar, context: Context) -> Iterator[str]:
    wavelength_m, prf_hz, speed_mps = radar.wavelength_m, radar.prf_hz, radar.platform_speed_mps or 0.0
    start_m, depth_m = radar.range_start_m + context.reference_m, radar.range_spacing_m * context.range_bins
    if radar.range_spacing_m < _LEAST_BIN_WAVELENGTHS * wavelength_m:
        yield (
            f"Range bins of {radar.range_spacing_m:g} m (radar.range_spacing_m) need a wider band than a"
            f" carrier of {radar.carrier_hz:g} Hz (radar.carrier_hz) can have."
        )
    if depth_m > 1.05 * (unambiguous_m := SPEED_OF_LIGHT_MPS / (2 * prf_hz)):
        yield (
            f"The swath is {depth_m:.4g} m deep (radar.range_spacing_m), but at a PRF of {prf_hz:g} Hz"
            f" (radar.prf_hz) only {unambiguous_m:.4g} m fit between pulses."
        )
    span_mps = wavelength_m * prf_hz / 2
    if span_mps < _LEAST_SPAN_MPS and prf_hz < _LOW_PRFS_HZ[start_m + depth_m > _SHORT_RANGE_M]:
        yield f"At a PRF of {prf_hz:g} Hz (radar.prf_hz) the Doppler wraps every {span_mps:.2g} m/s."
    if speed_mps / prf_hz > max(_LONGEST_STEP_M, wavelength_m):
        yield (
            f"At a PRF of {prf_hz:g} Hz (radar.prf_hz) the radar flies {speed_mps / prf_hz:.3g} m between"
            " pulses."
        )
    if context.clearance_m is not None and start_m + depth_m < context.clearance_m:
        yield (
            f"The swath ends at a range of {start_m + depth_m:.4g} m (radar.range_start_m), but the platform"
            f" is {context.clearance_m:.0f} m over the ground (platform.ground_height_m)."
        )
    if context.near_bins and start_m > 0 and speed_mps > _AIRCRAFT_MPS:
        near_m = start_m + radar.range_spacing_m * context.near_bins
        if near_m < _LEAST_CLEARANCE_S * speed_mps:
            yield (
                f"The ground shows within {near_m:.3g} m (radar.range_start_m) of a radar at {speed_mps:g}"
                " m/s."
            )
    yield from _array_doubts(radar, context.cpi_pulses)


def _array_doubts(radar: Radar, cpi_pulses: int) -> Iterator[str]:
    centres_m, speed_mps = np.unique(radar.phase_centers_m or ()), radar.platform_speed_mps or 0.0
    if len(centres_m) < 2:
        return
    length_m, spacing_m = np.ptp(centres_m), np.diff(centres_m).min()
    if speed_mps < _ORBITAL_MPS and spacing_m > _MOST_SPACING_WAVELENGTHS * radar.wavelength_m:
        yield (
            f"The phase centres are {spacing_m:.4g} m apart (radar.phase_centers_m), which is"
            f" {spacing_m / radar.wavelength_m:.0f} wavelengths."
        )
    # A board that creeps along is as good as standing, however long its array takes to pass.
    flown_m = speed_mps * cpi_pulses / radar.prf_hz
    aligns = not (radar.channels_aligned or is_board(radar))
    if aligns and radar.wavelength_m < flown_m < length_m / _MOST_LEAD:
        yield (
            f"The array is {length_m:.4g} m long (radar.phase_centers_m), but flies only {flown_m:.3g} m in a"
            " CPI (cpi.pulses), so its channels hardly see the same ground."
        )
