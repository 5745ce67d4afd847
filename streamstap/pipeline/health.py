"""Whether a region's filter has cancelled what is in its way, and the warning if not."""

import math
from typing import NamedTuple

from streamstap._native.jit import kernel, part
from streamstap._native.shared import Shared
from streamstap.clutter.model import ClutterModel
from streamstap.dsp.front_end import Channels
from streamstap.model.arrays import FloatArray
from streamstap.model.warning_codes import Code, ReportWarning

SOUND, GROUND_LEFT, FLOOR_RAISED, TOO_MANY_JAMMERS, JAMMER_IN_BEAM, JAMMER_AND_GROUND_LEFT = range(6)

# The ground is not cancelled if what is left of it hides movers by the first figure and it is less than the
# second down, or if it hides them by the third however far down it is. All are in dB.
_HIDDEN_DB, _LEAST_DEPTH_DB, _BLIND_DB = 6.0, 16.0, 22.0
# A floor that rises by this factor, with the ground as it was, is no longer the receivers' noise.
_RAISED = 4.0
# Noise alone gives the two weakest modes of the white term nearly the same level.
_PLATEAU = 4.0
# A jammer lies in the beam if it leaves a mover less than this share of its SINR at most velocities.
_IN_BEAM = 0.1


class Diagnosis(NamedTuple):
    fault: int
    over_noise_db: float  # what hides movers
    depth_db: float  # how far the ground is down


class Health(Shared):
    noise: float  # the receivers' own, in one cell
    _ground: float
    _rise: float

    def __init__(self) -> None:
        self.noise = math.inf

    @part
    def follow_noise(self, model: ClutterModel) -> None:
        """Take the model's floor as the receivers' noise, unless it has jumped.

        A change of gain lifts the ground too.
        """
        expected = self.noise * (max(model.summary.peak / self._ground, 1.0) if self._ground else 1.0)
        self._rise = model.noise / expected
        if self._rise < _RAISED:
            self.noise, self._ground = model.noise, model.summary.peak

    @kernel
    def diagnose(
        self, model: ClutterModel, channels: Channels, sinr_shares: FloatArray, kind: tuple[bool, bool]
    ) -> Diagnosis:
        """``kind`` says whether the radar is still, and whether it has a clutter ridge.

        A still one's ground is parted from movers by Doppler, and need not be cancelled. A ridge may fill
        every mode of a few rows, so it counts only if it hides most velocities.
        """
        still, ridged = kind
        summary, jammed, hidden = model.summary, model.fit.jammer_rank > 0, 0
        if self._rise >= _RAISED:
            return Diagnosis(FLOOR_RAISED, 10 * math.log10(self._rise), 0.0)
        if channels.along_track and _no_noise_modes(model.white.values, channels.jammer_spread):
            return Diagnosis(TOO_MANY_JAMMERS, 0.0, 0.0)
        for share in sinr_shares:
            hidden += share < _IN_BEAM
        if jammed and 2 * hidden > len(sinr_shares):
            return Diagnosis(JAMMER_IN_BEAM, 0.0, 0.0)
        if still or not summary.peak or (ridged and 2 * hidden <= len(sinr_shares)):
            return Diagnosis(SOUND, 0.0, 0.0)
        hidden_db, depth_db = (
            10 * math.log10(summary.left / self.noise),
            10 * math.log10(summary.power / summary.left),
        )
        if hidden_db < _HIDDEN_DB or (depth_db > _LEAST_DEPTH_DB and hidden_db < _BLIND_DB):
            return Diagnosis(SOUND, 0.0, 0.0)
        return Diagnosis(JAMMER_AND_GROUND_LEFT if jammed else GROUND_LEFT, hidden_db, depth_db)


@part
def _no_noise_modes(values: FloatArray, spread: float) -> bool:
    """Say whether jammers fill all the white term's modes but one.

    Alignment puts ``spread`` of one in a second.
    """
    return len(values) > 1 and values[-2] - 3 * spread * values[0] > _PLATEAU * values[-1]


def warning_for(found: Diagnosis, first_bin: int, stop_bin: int) -> ReportWarning:
    """Return the warning of a fault in a half-open span of bins."""
    where = f"in range bins {first_bin} to {stop_bin - 1}"
    if found.fault == GROUND_LEFT:
        message = (
            f"The ground is only {max(found.depth_db, 0):.0f} dB down {where}, which leaves "
            f"{found.over_noise_db:.0f} dB over the noise, so slow movers are hidden. Check"
            " radar.phase_centers_m and radar.platform_speed_mps, and that the channels share one clock and"
            " one beam."
        )
        return Code.CLUTTER_NOT_CANCELLED.warning(message)
    cause = {
        FLOOR_RAISED: f"The noise floor has risen by {found.over_noise_db:.0f} dB",
        TOO_MANY_JAMMERS: "Jammers leave too few channels to cancel the ground as well",
        JAMMER_IN_BEAM: "A jammer has the channel phases of the beam",
        JAMMER_AND_GROUND_LEFT: f"A jammer and the ground leave {found.over_noise_db:.0f} dB over the noise",
    }[found.fault]
    message = (
        f"{cause} {where}, so movers are hidden. Turn the beam away from the jamming, or use more"
        " channels: one for each jammer, and two more."
    )
    return Code.JAMMER_NOT_CANCELLED.warning(message)
