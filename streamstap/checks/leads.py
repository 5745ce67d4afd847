"""The header's speed, phase centres and Doppler centroid, against those that the ground shows."""

import math

import numpy as np

from streamstap.checks.advice import Advice, Settings, advise, rounded
from streamstap.checks.ground import Slopes
from streamstap.dsp.geometry import Geometry
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar
from streamstap.model.warning_codes import Code

# A lead is wrong if it is off by this share, by so many deviations, and by this much phase at one deviation
# of the beam. Crab and unequal antennas come to half of the first and of the last.
_SHARE, _STDS, _PHASE_RAD = 0.2, 5.0, 0.15
# A simple slip explains the leads if it leaves less than this share of them.
_EXPLAINED = 0.1
# In cycles a pulse. With hills and crab the beam's centre differs by half of this across a swath.
_CENTROID_ERROR = 0.2

_CENTRES, _SPEED = "radar.phase_centers_m", "radar.platform_speed_mps"
# What the centres, or else the speed, must be multiplied by.
_CENTRE_SLIPS = {
    0.5: "the receivers' own places, where the two-way phase centres are wanted",
    2.0: "phase centres halved twice",
    0.3048: "phase centres in feet",
    0.0254: "phase centres in inches",
    0.01: "phase centres in cm",
    0.001: "phase centres in mm",
}
_SPEED_SLIPS = {1 / 3.6: "a speed in km/h"}


def shows_motion(slopes: Slopes) -> bool:
    return _differ(slopes, np.zeros(len(slopes.steps)))


def is_precise(slopes: Slopes) -> bool:
    return bool((_STDS * slopes.stds < _SHARE * np.abs(slopes.steps)).all())


def check_leads(slopes: Slopes, geometry: Geometry, channels: int, estimating: bool) -> Advice | None:
    """``geometry`` is that of all ``channels``.

    A filter that is ``estimating`` the leads needs only the speed.
    """
    radar, leads = geometry.radar, geometry.delays
    stated = np.zeros(channels) if leads is None or radar.channels_aligned else leads
    if not _differ(slopes, np.diff(stated[list(slopes.channels)])):
        return None
    measured = np.interp(range(channels), slopes.channels, [0.0, *np.cumsum(slopes.steps)])
    shown = f"The ground shows that the channels lead the first by {_listed(measured)} pulses"
    if leads is None:
        return None if estimating and not geometry.standing else _missing(shown, measured, radar)
    if radar.channels_aligned and not estimating:
        cause = f"{shown}, so they are not aligned yet, and movers are hidden."
        return advise(Code.GEOMETRY_MISMATCH, cause, {"radar.channels_aligned": False})
    if not _differ(slopes, np.diff(leads[list(slopes.channels)])):
        return None
    why, settings = _explain(slopes, leads, measured, radar)
    if estimating and why and _SPEED not in settings:
        return None
    why = why or f"The leads are {_CENTRES} × radar.prf_hz / {_SPEED}; check the last two first."
    wrong = "azimuths may be" if estimating else "velocities are"
    cause = f"{shown}, where the header gives {_listed(leads - leads[0])}, so {wrong} wrong. {why}"
    return advise(Code.GEOMETRY_MISMATCH, cause, settings)


def check_centroid(slopes: Slopes, geometry: Geometry) -> Advice | None:
    given, beam = None if geometry.places else geometry.centroid, slopes.beam
    if given is None or abs(error := (beam.centroid - given + 0.5) % 1 - 0.5) < max(
        _CENTROID_ERROR, beam.width
    ):
        return None
    centroid_hz = (given + error + geometry.offset) * geometry.radar.prf_hz
    cause = (
        f"The ground's Doppler is centred on {centroid_hz:.0f} Hz, or whole PRFs from that, but"
        f" radar.doppler_centroid_hz is {geometry.radar.doppler_centroid_hz:g}. Correct it, or leave it out."
    )
    return advise(Code.GEOMETRY_MISMATCH, cause, {"radar.doppler_centroid_hz": None})


def _differ(slopes: Slopes, stated: FloatArray) -> bool:
    least = np.maximum(_SHARE * np.minimum(np.abs(stated), np.abs(slopes.steps)), _STDS * slopes.stds)
    floor = _PHASE_RAD / (math.tau * min(slopes.beam.width, 0.2))
    return bool((np.abs(slopes.steps - stated) > np.maximum(least, floor)).any())


def _missing(shown: str, measured: FloatArray, radar: Radar) -> Advice:
    """The leads are the centres over the speed, so either gives the other."""
    centres, speed_mps = np.array(radar.phase_centers_m or [0.0]), radar.platform_speed_mps
    absent = [key for key, value in ((_SPEED, speed_mps), (_CENTRES, radar.phase_centers_m)) if not value]
    cause = (
        f"{shown}, so the radar moves; without {' and '.join(absent)} slow movers are hidden and none has a"
        " velocity."
    )
    settings: Settings
    if speed_mps:
        settings = {_CENTRES: _measured_centres(measured, radar)}
    elif (scale := float((centres - centres[0]) @ measured) if len(centres) > 1 else 0.0) > 0:
        settings = {_SPEED: rounded(scale / float(measured @ measured) * radar.prf_hz, 3)}
    else:
        cause += (
            f" Each centre is its lead × the speed / {radar.prf_hz:g} Hz. Give both, or have the leads"
            " measured."
        )
        settings = {"alignment.estimate": True, _SPEED: None}
    return advise(Code.GEOMETRY_MISSING, cause, settings)


def _explain(slopes: Slopes, leads: FloatArray, measured: FloatArray, radar: Radar) -> tuple[str, Settings]:
    """Return the simple slip that fits, if any, and the settings that give the measured leads."""
    assert radar.phase_centers_m is not None
    assert radar.platform_speed_mps is not None
    centres, speed_mps, live = (
        np.array(radar.phase_centers_m),
        radar.platform_speed_mps,
        list(slopes.channels),
    )
    if not shows_motion(slopes):
        return "They seem to be aligned already.", {"radar.channels_aligned": True}
    ranks, scatter = np.argsort(np.argsort(measured)), 3 * np.linalg.norm(slopes.stds)
    orders = (
        (np.arange(len(centres)), ""),
        (np.arange(len(centres))[::-1], "channels in reverse order (centres rise towards the nose)"),
        (np.argsort(centres)[ranks], "channels in another order"),
    )
    for factor in 1.0, *_CENTRE_SLIPS, *_SPEED_SLIPS:
        for order, disorder in orders:
            stated = np.diff(leads[order][live]) * (1 / factor if factor in _SPEED_SLIPS else factor)
            if np.linalg.norm(slopes.steps - stated) > max(_EXPLAINED * np.linalg.norm(stated), scatter):
                continue
            slips = " and ".join(filter(None, (disorder, (_CENTRE_SLIPS | _SPEED_SLIPS).get(factor))))
            if factor not in _SPEED_SLIPS:
                return f"That fits {slips}.", {_CENTRES: tuple(map(rounded, centres[order] * factor))}
            if not disorder:
                return f"That fits {slips}.", {_SPEED: rounded(speed_mps * factor, 4)}
    return "", {_CENTRES: _measured_centres(measured, radar)}


def _measured_centres(leads: FloatArray, radar: Radar) -> tuple[float, ...]:
    return tuple(rounded(lead * (radar.platform_speed_mps or 0.0) / radar.prf_hz, 3) for lead in leads)


def _listed(leads: FloatArray) -> str:
    shown = [f"{lead:.3g}" for lead in leads[1:]]
    return ", ".join(shown if len(shown) < 9 else [*shown[:3], "…", shown[-1]])
