"""One detection for one mover: its smear is merged, and its sidelobes are dropped."""

import math

from streamstap._native.jit import kernel, part
from streamstap.model.arrays import FloatArray, IntArray

# Further than this in range, sidelobes are flat enough for the CFAR to take them as background.
SIDELOBE_BINS = 48
# An unweighted sinc stays under 0.5 / distance in amplitude, measured from its highest sample.
_ENVELOPE = 0.7
# Twins differ a little, as the filter and the noise differ between them.
_TWIN_MARGIN = 1.2


@part
def _mirror(power: FloatArray, row: int, column: int, down: int, along: int) -> float:
    """Return the largest power near the cell opposite an offset, or infinity where that was not searched."""
    most = 0.0
    if not 1 <= column - along < power.shape[1] - 1 or power[row, column - along] == 0:
        return math.inf
    for at in range(row - down - 1, row - down + 2):
        for beside in range(column - along - 1, column - along + 2):
            most = max(most, power[at % len(power), beside])
    return most


@kernel
def thin(
    power: FloatArray,
    places: IntArray,
    values: FloatArray,
    order: IntArray,
    smear_rows: int,
    smear_bins: IntArray,
    keep: IntArray,
    sources: IntArray,
) -> None:
    """Clear ``keep`` for the peaks that a stronger one explains. ``order`` lists the strongest first.

    A sidelobe has a twin on the other side of its source, and lies under the sinc's envelope. A peak stays
    if it passes its threshold once the smaller of those two is taken from its amplitude.
    """
    rows, count = len(power), 0
    for peak in order:
        amplitude, merged = math.sqrt(values[peak, 0]), False
        for index in range(count):
            source = sources[index]
            along = places[peak, 1] - places[source, 1]
            if abs(along) > SIDELOBE_BINS:
                continue
            down = (places[peak, 0] - places[source, 0] + rows // 2) % rows - rows // 2
            past_rows, past_bins = abs(down) - smear_rows, abs(along) - smear_bins[source]
            if past_rows <= 1 and past_bins <= 1:
                keep[peak], merged = 0, True
                break
            bound = math.sqrt(values[source, 0])
            bound *= (_ENVELOPE / past_rows if past_rows > 1 else 1) * (
                _ENVELOPE / past_bins if past_bins > 1 else 1
            )
            if bound * bound > values[peak, 2]:
                twin = _mirror(power, places[source, 0], places[source, 1], down, along)
                if smear_rows > 2:  # a smeared source has no centre to be mirrored in
                    twin = math.inf
                if amplitude < _TWIN_MARGIN * min(bound, math.sqrt(twin)) + math.sqrt(values[peak, 1]):
                    keep[peak] = 0
        if not merged and values[peak, 0] > 6 * values[peak, 2]:
            sources[count] = peak
            count += 1


@kernel
def centre(power: FloatArray, row: int, column: int, smear_rows: int, smear_bins: int) -> tuple[float, float]:
    """Return the (row, column) offset of a smeared peak's centre of power."""
    floor, mass, down, along = 0.1 * power[row, column], 0.0, 0.0, 0.0
    for at in range(-smear_rows - 1, smear_rows + 2):
        for beside in range(max(-smear_bins - 1, -column), min(smear_bins + 2, power.shape[1] - column)):
            cell = power[(row + at) % len(power), column + beside]
            if cell > floor:
                mass, down, along = mass + cell, down + cell * at, along + cell * beside
    return down / mass, along / mass
