"""The orders in which a DCA1000's lanes leave 16-bit words, and the plain order of other recorders."""

from typing import Literal

from streamstap.model.arrays import AnyArray
from streamstap.model.config import CaptureLayout

WordOrder = Literal["plain", CaptureLayout]

PLAIN: Literal["plain"] = "plain"
TWO_LANES: CaptureLayout = "dca1000-2lane"
FOUR_LANES: CaptureLayout = "dca1000-4lane"
LANES = 4  # at most, with one receiver on each


def unpacked(words: AnyArray, order: WordOrder, samples: int, parts: int) -> AnyArray:
    """Return a run of words as (line, sample, part). A line is one receiver's or one lane's chirp.

    ``parts`` is 2 for complex samples, and 1 for real ones. Complex words come as I0 Q0 I1 Q1 in plain order,
    as I0 I1 Q0 Q1 on two lanes, and on four as the I of each lane and then the Q of each.
    """
    if order == FOUR_LANES:
        words = words.reshape(-1, samples, parts, LANES).transpose(0, 3, 1, 2)
    elif order == TWO_LANES and parts == 2:
        words = words.reshape(-1, 2, 2).swapaxes(1, 2)
    return words.reshape(-1, samples, parts)
