"""When each pulse is sent, by a radar that may pause between frames."""

from fractions import Fraction

from streamstap.model.pulses import Radar


def pulse_time_s(radar: Radar, pulse: int) -> Fraction:
    """Return the time from pulse 0. It is exact, so it does not depend on how pulses are cut into blocks."""
    pulse_period_s = 1 / Fraction(float(radar.prf_hz))
    if radar.frame_pulses is None or radar.frame_period_s is None:
        return pulse * pulse_period_s
    frame, within = divmod(pulse, radar.frame_pulses)
    return frame * Fraction(float(radar.frame_period_s)) + within * pulse_period_s


def middle_time_s(radar: Radar, first_pulse: int, pulses: int) -> Fraction:
    """Return the time from pulse 0 to half-way between the first and the last of some pulses."""
    return (pulse_time_s(radar, first_pulse) + pulse_time_s(radar, first_pulse + pulses - 1)) / 2


def seconds_between(radar: Radar, pulse: int, later: int) -> float:
    """Return the difference of two pulses' times, quickly and to a float's precision."""
    if radar.frame_pulses is None or radar.frame_period_s is None:
        return (later - pulse) / radar.prf_hz
    frames = later // radar.frame_pulses - pulse // radar.frame_pulses
    return frames * radar.frame_period_s + (later - pulse - frames * radar.frame_pulses) / radar.prf_hz


def mean_prf_hz(radar: Radar) -> float:
    """Return the pulses in a second, with the pauses between frames counted in."""
    if radar.frame_pulses is None or radar.frame_period_s is None:
        return radar.prf_hz
    return radar.frame_pulses / radar.frame_period_s
