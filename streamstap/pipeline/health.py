"""Whether a region's filter has cancelled what is in its way, and the warning if not."""

import math

import numpy as np

from streamstap.clutter.model import ClutterModel
from streamstap.dsp.front_end import DopplerFrontEnd
from streamstap.model.arrays import FloatArray
from streamstap.model.reports import CLUTTER_NOT_CANCELLED, JAMMER_NOT_CANCELLED, ReportWarning

# The ground is not cancelled if what is left of it hides movers by the first figure and it is less than the
# second down, or if it hides them by the third however far down it is. All are in dB.
_HIDDEN_DB, _LEAST_DEPTH_DB, _BLIND_DB = 6.0, 16.0, 22.0
# A floor that rises by this factor, with the ground as it was, is no longer the receivers' noise.
_RAISED = 4.0
# Noise alone gives the two weakest modes of the white term nearly the same level.
_PLATEAU = 4.0
# A jammer lies in the beam if it leaves a mover less than this share of its SINR at most velocities.
_IN_BEAM = 0.1


class Health:
    """It judges the half-open span of bins that the messages name."""

    def __init__(self, first_bin: int, stop_bin: int) -> None:
        self._where = f"in range bins {first_bin} to {stop_bin - 1}"
        self.noise, self._ground, self._rise = math.inf, 0.0, 1.0

    def follow_noise(self, model: ClutterModel) -> None:
        """Take the model's floor as the receivers' noise, unless it has jumped.

        A change of gain lifts the ground too.
        """
        expected = self.noise * (max(model.summary.peak / self._ground, 1.0) if self._ground else 1.0)
        self._rise = model.noise / expected
        if self._rise < _RAISED:
            self.noise, self._ground = model.noise, model.summary.peak

    def warnings(
        self, model: ClutterModel, front_end: DopplerFrontEnd, sinr_shares: FloatArray, still: bool
    ) -> tuple[ReportWarning, ...]:
        """A ``still`` radar's ground is parted from movers by Doppler, and need not be cancelled."""
        summary, jammed = model.summary, model.fit.jammer_rank > 0
        if self._rise >= _RAISED:
            return self._jammer(f"The noise floor has risen by {10 * math.log10(self._rise):.0f} dB")
        if front_end.baselines is not None and _no_noise_modes(
            model.white.values.tolist(), front_end.jammer_spread
        ):
            return self._jammer("Jammers leave too few channels to cancel the ground as well")
        if jammed and np.median(sinr_shares) < _IN_BEAM:
            return self._jammer("A jammer has the channel phases of the beam")
        if still or not summary.peak:
            return ()
        hidden_db, depth_db = (
            10 * math.log10(each) for each in (summary.left / self.noise, summary.power / summary.left)
        )
        if hidden_db < _HIDDEN_DB or (depth_db > _LEAST_DEPTH_DB and hidden_db < _BLIND_DB):
            return ()
        if jammed:
            return self._jammer(f"A jammer and the ground leave {hidden_db:.0f} dB over the noise")
        message = (
            f"The ground is only {max(depth_db, 0):.0f} dB down {self._where}, which leaves "
            f"{hidden_db:.0f} dB over the noise, so slow movers are hidden. Check radar.phase_centers_m and"
            " radar.platform_speed_mps, and that the channels share one clock and one beam."
        )
        return (ReportWarning(code=CLUTTER_NOT_CANCELLED, message=message),)

    def _jammer(self, cause: str) -> tuple[ReportWarning, ...]:
        message = (
            f"{cause} {self._where}, so movers are hidden. Turn the beam away from the jamming, or use more"
            " channels: one for each jammer, and two more."
        )
        return (ReportWarning(code=JAMMER_NOT_CANCELLED, message=message),)


def _no_noise_modes(values: list[float], spread: float) -> bool:
    """Say whether jammers fill all the white term's modes but one.

    Alignment puts ``spread`` of one in a second.
    """
    return len(values) > 1 and values[-2] - 3 * spread * values[0] > _PLATEAU * values[-1]
