"""A board's speed and mounting angle, against those that the static scene shows."""

import cmath
import math

import numpy as np
import scipy.fft

from streamstap.checks.advice import Advice, advise, rounded
from streamstap.dsp import alignment, doppler, ego_motion
from streamstap.dsp.fft import doppler_rows
from streamstap.dsp.geometry import Geometry
from streamstap.dsp.manifold import manifold
from streamstap.model.arrays import ComplexArray
from streamstap.model.warning_codes import Code

# A scene stands if this share of its range bins has so many times more at 0 Hz than a few rows away.
_STANDING_SHARE, _OVER_BESIDE = 0.2, 10.0
_ONE_DIRECTION = 0.7  # the share of such echoes that one steering vector then holds
# Slower than this, in Doppler rows, a board is as good as standing.
_LEAST_ROWS = 3
# Another velocity must explain this share of the points, and so many times those that the header's does.
_EXPLAINED, _BETTER = 0.6, 2.0
# Echoes in this share of the rows are a scene. If under the second share fit a direction, the array is wrong.
_SCENE_SHARE, _ONE_POINT_SHARE = 0.25, 0.1
_SPEED, _CENTRES, _MOUNTING = "radar.platform_speed_mps", "radar.phase_centers_m", "radar.mounting_angle_deg"
_NO_CENTRES = f"A moving board needs {_CENTRES} to tell static things from movers. Give them, or file.board."
_NO_DIRECTION = (
    "The echoes fit no direction, so static things are reported as movers. Check file.board or"
    f" {_CENTRES}, the order of the channels, and radar.transmitters."
)


def check_travel(samples: ComplexArray, geometry: Geometry) -> Advice | None:
    """``samples`` are range-compressed, as (bin, channel, pulse)."""
    (_, channels, pulses), radar, given = samples.shape, geometry.radar, geometry.travel
    speed_mps, rows = radar.platform_speed_mps, doppler_rows(pulses)
    turns, moves = np.array(geometry.turns or [0.0] * channels), abs(given) * rows > _LEAST_ROWS
    cells = scipy.fft.fft(samples * alignment.tapers(pulses, turns, 0.0), rows)
    cells *= alignment.ramps(rows, turns, 0.0)
    code = Code.GEOMETRY_MISSING if speed_mps is None else Code.GEOMETRY_MISMATCH
    stated = f"{_SPEED} is {'not given' if speed_mps is None else format(speed_mps, 'g')}"
    if _stands(cells):
        cause = f"The scene is at 0 Hz, so the radar stands, but {stated}. Static things may pass for movers."
        return advise(code, cause, {_SPEED: 0.0}) if moves or speed_mps is None else None
    if moves and radar.phase_centers_m is None:
        return advise(Code.GEOMETRY_MISSING, _NO_CENTRES)
    # Without phase centres, the usual ones serve to show that it moves.
    centres_m = np.array(radar.phase_centers_m or np.arange(channels) * radar.wavelength_m / 4)
    if np.ptp(centres_m) < radar.wavelength_m / 20:
        return None
    array = manifold(tuple(2 * centres_m / radar.wavelength_m), tuple(turns))
    strong = ego_motion.strong_cells(doppler.spectra_of(cells))
    seen = ego_motion.sight(strong, array, np.ones(channels, complex), alignment.frequencies(rows, 0.0))
    if moves and len(strong.rows) > max(_SCENE_SHARE * rows, len(seen.dopplers) / _ONE_POINT_SHARE):
        return advise(Code.GEOMETRY_MISMATCH, _NO_DIRECTION)
    if (shown := _other_travel(seen, given)) is None:
        return None
    cause = f"The static scene shows another speed or mounting angle, so it is reported as movers; {stated}."
    if radar.phase_centers_m is None:
        return advise(Code.GEOMETRY_MISSING, f"{cause} Give the speed, {_CENTRES} and {_MOUNTING}.")
    shown_mps, degrees = abs(shown) * radar.wavelength_m * radar.prf_hz / 2, math.degrees(cmath.phase(shown))
    return advise(code, cause, {_SPEED: rounded(shown_mps, 3), _MOUNTING: float(round(degrees))})


def _other_travel(seen: ego_motion.Sightings, given: complex) -> complex | None:
    """Return the travel that the points show, if the chain would not come to it by itself."""
    if (shown := ego_motion.fit_travel(seen, given, math.inf)) is None:
        return None
    followed = ego_motion.fit_travel(seen, given, ego_motion.FOLLOWED_SHARE * abs(given)) or given
    own, other = ego_motion.static_shares(seen, np.array([followed, shown])).mean(axis=1)
    return shown if other > max(_EXPLAINED, _BETTER * own) else None


def _stands(cells: ComplexArray) -> bool:
    """Say whether (bin, channel, row) cells have a line at 0 Hz. One from a single direction is leakage."""
    powers = np.square(np.abs(cells)).sum(axis=1)
    lined = powers[:, 0] > _OVER_BESIDE * powers[:, np.r_[-5:-2, 3:6]].max(axis=1)
    if lined.mean() < _STANDING_SHARE:
        return False
    units = cells[lined, :, 0] / np.sqrt(powers[lined, :1])
    return bool(np.linalg.norm(units, 2) ** 2 < _ONE_DIRECTION * len(units))
