"""When a stored sample was taken, and which sample a count or a time points to.

A position counts stored frames from the start of pulse 0, lost ones included.
"""

from typing import NamedTuple, Self

DRIFT = 1e-4  # the most that a sample clock, or a rounded PRF, is taken to be off by


class Clock(NamedTuple):
    """``width`` samples, ``sample_ns`` apart, are kept of every ``period_ns``.

    They are ``continuous`` if they fill it, ``gated`` if they do not, and neither at an unknown rate.
    """

    width: int
    period_ns: float
    sample_ns: float
    continuous: bool = False
    gated: bool = False

    @classmethod
    def of(cls, width: int, prf_hz: float, sample_rate_hz: float | None) -> Self:
        intervals = (sample_rate_hz or 0) / prf_hz / width
        # Samples that overfill a pulse interval were interpolated, so the rate is not theirs.
        if not sample_rate_hz or not 1 - DRIFT < intervals < 1e12:
            return cls(width, 1e9 / prf_hz, 1e9 / prf_hz / width)
        sample_ns = 1e9 / sample_rate_hz
        if intervals < 1 + DRIFT:
            return cls(width, width * sample_ns, sample_ns, continuous=True)
        return cls(width, 1e9 / prf_hz, sample_ns, gated=True)

    def between_ns(self, start: int, stop: int) -> float:
        pulses = stop // self.width - start // self.width
        return pulses * self.period_ns + (stop % self.width - start % self.width) * self.sample_ns

    def pulse_near(self, start: int, elapsed_ns: float) -> int:
        """Return the position of the pulse that begins nearest to some time after ``start``."""
        since_ns = elapsed_ns + start % self.width * self.sample_ns
        return (start // self.width + round(since_ns / self.period_ns)) * self.width

    def sample_near(self, start: int, elapsed_ns: float) -> int | None:
        """Return the position of the sample taken some time after ``start``, or None between two gates."""
        pulses, rest_ns = divmod(elapsed_ns + (start % self.width + 0.5) * self.sample_ns, self.period_ns)
        within = int(rest_ns // self.sample_ns)
        return (start // self.width + int(pulses)) * self.width + within if within < self.width else None

    def counted(self, start: int, step: int) -> list[int]:
        """Return where a step in ``core:global_index`` may lead from ``start``, the likeliest first.

        A receiver that keeps only a gate of each pulse interval may still count the samples between gates.
        """
        if not self.gated:
            return [start + step]
        elapsed_ns = step * self.sample_ns
        pulse, sample = self.pulse_near(start, elapsed_ns), self.sample_near(start, elapsed_ns)
        on_pulse = (
            abs(self.between_ns(start, pulse) - elapsed_ns) <= 1.001 * self.sample_ns and step >= self.width
        )
        return [*[pulse] * on_pulse, start + step, *([] if sample is None else [sample])]

    def resolves(self, step_ns: int) -> bool:
        """Say whether times with this last digit place a sample to within one."""
        return (self.continuous or self.gated) and step_ns <= 2 * self.sample_ns

    def fits(self, start: int, stop: int, elapsed_ns: float, step_ns: int) -> bool:
        """Say whether a time matches a position more closely than it would by chance."""
        error_ns = abs(self.between_ns(start, stop) - elapsed_ns)
        return 8 * step_ns <= self.period_ns and error_ns < max(step_ns - 0.5, self.sample_ns / 2)

    def on_sample(self, start: int, elapsed_ns: float, step_ns: int) -> int | None:
        """Return ``sample_near``, unless the time clearly falls between samples, as another clock's may."""
        sample = self.sample_near(start, elapsed_ns)
        if sample is None or abs(self.between_ns(start, sample) - elapsed_ns) > max(
            step_ns, self.sample_ns / 4
        ):
            return None
        return sample
