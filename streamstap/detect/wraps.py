"""Choosing a mover's count of Doppler wraps, and saying when the evidence does not decide."""

import math

from streamstap._native.jit import part
from streamstap.detect.refocus import MOST_WRAPS, Limits
from streamstap.model.arrays import AnyArray, FloatArray

# A choice is sure at these log-odds, 99 to 1.
SURE_ODDS = 4.6
# Interpolation along range may favour one track by this share of the statistic.
_MODEL_ERROR = 0.03


@part
def choose_wraps(tracks: AnyArray, level: float, aliases: FloatArray, limits: Limits) -> tuple[int, int]:
    """Return the index of the likeliest TRACK, and of the next if that is nearly as likely, or else the same.

    ``aliases`` has a row for each count of wraps that the transmitters' turns tell apart: the speed for no
    wraps, in cycles a pulse, and the log-odds from the channel phases. ``level`` is the background's. An echo
    that does not walk as any count would, as after a correction of walk, gives no evidence by its walk. A
    speed over the limit is only ever the alternative.
    """
    top, counts = 0.0, len(tracks) - 1
    for index in range(counts):
        top = max(top, tracks[index]["statistic"])
    walks = (1 - _MODEL_ERROR) * tracks[counts]["statistic"] < top + SURE_ODDS * level
    best = second = MOST_WRAPS + round(min(max(aliases[0, 0], -MOST_WRAPS), MOST_WRAPS))  # the slowest
    slowest, best_odds, second_odds = best, -math.inf, -math.inf
    for within_limit in (True, False):
        for index in range(counts):
            alias, statistic = aliases[(index - MOST_WRAPS) % len(aliases)], tracks[index]["statistic"]
            speed = alias[0] - (index - MOST_WRAPS)
            odds = alias[1] + walks * min(statistic - (1 - _MODEL_ERROR) * top, 0.0) / level
            odds -= 0.5 * (speed / limits.usual_speed) ** 2
            allowed = abs(speed) < limits.most_speed or index == slowest
            if within_limit and allowed and statistic >= 0 and odds > best_odds:
                best, best_odds = index, odds
            elif not within_limit and index != best and statistic >= 0:
                odds -= 0.0 if allowed else SURE_ODDS
                second, second_odds = (index, odds) if odds > second_odds else (second, second_odds)
    return best, second if second_odds > best_odds - SURE_ODDS else best
