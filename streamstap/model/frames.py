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
