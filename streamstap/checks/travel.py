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
_ONE_DIRECTION = 0.7
# Slower than this, in Doppler rows, a board is as good as standing.
_LEAST_ROWS = 3
# Another velocity must explain this share of the points, and so many times those that the header's does.
_EXPLAINED, _BETTER = 0.6, 2.0
_SPEED = "radar.platform_speed_mps"


def check_travel(samples: ComplexArray, geometry: Geometry) -> Advice | None:
    """``samples`` are range-compressed, as (bin, channel, pulse)."""
    (_, channels, pulses), radar, given = samples.shape, geometry.radar, geometry.travel
    rows, turns = doppler_rows(pulses), np.array(geometry.turns or np.zeros(channels))
    cells = scipy.fft.fft(samples * alignment.tapers(pulses, turns, 0.0), rows) * alignment.ramps(
        rows, turns, 0.0
    )
    if _stands(cells):
        cause = f"The scene is at 0 Hz, so the radar stands, but {_SPEED} is {radar.platform_speed_mps:g}."
        cause += " Static things are reported as movers."
        return (
            advise(Code.GEOMETRY_MISMATCH, cause, {_SPEED: 0.0}) if abs(given) * rows > _LEAST_ROWS else None
        )
    strong, array = (
        ego_motion.strong_cells(doppler.spectra_of(cells)),
        manifold(geometry.places, tuple(turns)),
    )
    seen = ego_motion.sight(strong, array, np.ones(channels, complex), alignment.frequencies(rows, 0.0))
    if (shown := ego_motion.fit_travel(seen, given, math.inf)) is None:
        return None
    followed = ego_motion.fit_travel(seen, given, ego_motion.FOLLOWED_SHARE * abs(given)) or given
    own, other = ego_motion.static_shares(seen, np.array([followed, shown])).mean(axis=1)
    if other < max(_EXPLAINED, _BETTER * own):
        return None
    speed_mps, degrees = abs(shown) * radar.wavelength_m * radar.prf_hz / 2, math.degrees(cmath.phase(shown))
    cause = (
        "The static scene does not have the Doppler that the radar's speed and mounting angle give it, so it"
        " is"
        " reported as movers."
    )
    settings = {_SPEED: rounded(speed_mps, 3), "radar.mounting_angle_deg": float(round(degrees))}
    return advise(Code.GEOMETRY_MISMATCH, cause, settings)


def _stands(cells: ComplexArray) -> bool:
    """Say whether (bin, channel, row) cells have a line at 0 Hz. One of a single direction is only leakage."""
    powers = np.square(np.abs(cells)).sum(axis=1)
    lined = powers[:, 0] > _OVER_BESIDE * powers[:, np.r_[-5:-2, 3:6]].max(axis=1)
    if lined.mean() < _STANDING_SHARE:
        return False
    units = cells[lined, :, 0] / np.sqrt(powers[lined, :1])
    return bool(np.linalg.norm(units, 2) ** 2 < _ONE_DIRECTION * len(units))
