"""Whether a peak is a stronger one's sidelobe."""

import math

from streamstap._native.jit import kernel
from streamstap._native.simd import LANES
from streamstap.model.arrays import FloatArray

# An unweighted sinc stays under 0.5 / distance in amplitude, measured from its highest sample.
_ENVELOPE = 0.7
# Mirrored sidelobes differ a little, as the filter and the noise differ between them.
_MIRROR_MARGIN = 1.2


@kernel
def _around(nearby: FloatArray, at: int, column: int) -> float:
    """Return the largest power within one cell of a place, or infinity if that is outside."""
    if not (1 <= at < len(nearby) - 1 and 1 <= column < nearby.shape[1] - 1):
        return math.inf
    most = 0.0
    for along in range(at - 1, at + 2):
        for down in range(column - 1, column + 2):
            most = max(most, nearby[along, down])
    return most


@kernel
def is_sidelobe(nearby: FloatArray, place: tuple[int, int], threshold: float) -> bool:
    """Say whether a stronger cell in the same row or bin of (bin, row) powers explains the one at ``place``.

    A sidelobe lies under the sinc's envelope, and has a mirror image on the other side of its source. A peak
    stays if it passes ``threshold`` once the smaller of those two is taken from its amplitude.
    """
    at, column = place
    own = nearby[at, column]
    for along, down in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        for distance in range(2, len(nearby) if along else LANES):
            if not 0 <= at + along * distance < len(nearby):
                break
            source = nearby[at + along * distance, column + down * distance]
            bound = source * (_ENVELOPE / distance) ** 2
            # A cell on the way down from a stronger one is no source, and has no mirror image of its own.
            beyond = min(max(at + along * (distance + 1), 0), len(nearby) - 1), column + down * (distance + 1)
            if source > own and bound > 1 and nearby[beyond] <= source:
                mirror = _around(nearby, at + 2 * along * distance, column + 2 * down * distance)
                if mirror == math.inf:  # out of sight, so the sidelobes beyond the peak stand in for it
                    mirror = _around(nearby, at - 3 * along, column - 3 * down) * (1 + 3 / distance) ** 2
                if math.sqrt(own) < _MIRROR_MARGIN * math.sqrt(min(bound, mirror)) + math.sqrt(threshold):
                    return True
    return False
