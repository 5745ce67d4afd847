"""What an inspection finds. ``--json`` prints these structures as they are.

docs/guide/recordings.md explains the main figures. ``Feed`` and ``Channel`` count every pulse, and
``Clutter`` comes from an excerpt.
"""

from typing import Literal

from msgspec import Struct

from streamstap.model.pulses import Domain
from streamstap.model.warning_codes import ReportWarning

Numbers = tuple[float, ...]
ChannelState = Literal["ok", "dead", "incoherent"]
Verdict = Literal["suits", "partly", "unsuited", "no_clutter", "unknown"]


class Finding(Struct, frozen=True, kw_only=True):
    """A part of the result. None stands for what cannot be known."""


class Feed(Finding, frozen=True, kw_only=True):
    """Shape, rates and continuity. ``gaps`` holds the first few as half-open ranges of pulses.

    A bare array has no pulse indices, so its dropouts show only as ``Channel.zero_pulses``. The data rate is
    averaged over any pauses between frames.
    """

    stream: str
    pulses: int
    channels: int
    samples_per_pulse: int
    range_bins: int
    domain: Domain
    dtype: str
    real_valued: bool
    frames: int | None
    radar: dict[str, object]
    missing_keys: tuple[str, ...]
    duration_s: float | None
    data_rate_bytes_per_s: float | None
    timestamp_prf_hz: float | None
    arrival_prf_hz: float | None
    missing_pulses: int
    gap_count: int
    gaps: tuple[tuple[int, int], ...]
    late_pulses: int
    repeated_pulses: int
    restarts: int
    reshaped_blocks: int
    looks_uncompressed: bool


class Traffic(Finding, frozen=True, kw_only=True):
    """What came to a live endpoint besides the stream inspected."""

    malformed_messages: int
    first_fault: str | None
    other_messages: int
    other_streams: tuple[str, ...]


class Channel(Finding, frozen=True, kw_only=True):
    """``power_db`` is over one stored unit squared, and ``clipped_share`` is of the I and Q values."""

    state: ChannelState
    power_db: float | None
    clipped_share: float
    non_finite_samples: int
    zero_pulses: int


class Fit(Finding, frozen=True, kw_only=True):
    """The clutter under one choice of delays. Tuples by channel follow ``Clutter.channels``.

    The spectra are the eigenvalues of A and B in the nearest A ⊗ B. Noise lowers ``kronecker_share``, since
    there are few snapshots. ``residue_db`` is the mean power of all spatial modes but the first, over a noise
    that is estimated from the quietest Doppler rows and the weakest modes.
    """

    delays_pulses: Numbers
    coherence: tuple[Numbers, ...]
    kronecker_share: float
    residue_db: float | None
    spatial_spectrum_db: Numbers
    temporal_spectrum_db: Numbers
    spatial_rank: int
    temporal_rank: int


class Clutter(Finding, frozen=True, kw_only=True):
    """Doppler is in cycles a pulse; the spectrum is over the noise and starts at −PRF/2.

    The centroid is the alias nearest to the stated one, or to zero. The width is a standard deviation.
    """

    channels: tuple[int, ...]
    pulses: int
    snapshots: int
    present: bool
    clutter_to_noise_db: float | None
    centroid_cycles: float | None
    width_cycles: float | None
    centroid_hz: float | None
    width_hz: float | None
    doppler_spectrum_db: Numbers
    as_received: Fit
    stated: Fit | None
    measured: Fit | None

    @property
    def by_default(self) -> Fit:
        """The fit that processing gets without ``alignment.estimate``."""
        return self.stated or self.as_received

    @property
    def needs_estimate(self) -> bool:
        """Whether measured delays do better: by 1 dB of residue, or by 2 % of the energy."""
        usual, measured = self.by_default, self.measured
        if measured is None or usual.residue_db is None or measured.residue_db is None:
            return False
        gain = measured.kronecker_share - usual.kronecker_share
        return gain > 0.02 or (gain > -0.002 and usual.residue_db - measured.residue_db > 1.0)

    @property
    def best(self) -> Fit:
        return self.measured if self.measured and self.needs_estimate else self.by_default


class Inspection(Finding, frozen=True, kw_only=True):
    v: Literal[1] = 1
    source: str
    feed: Feed
    traffic: Traffic | None
    channels: tuple[Channel, ...]
    clutter: Clutter | None
    verdict: Verdict
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    report_warnings: tuple[ReportWarning, ...]  # those of ``warnings`` that reports would carry
    suggested_config: str
