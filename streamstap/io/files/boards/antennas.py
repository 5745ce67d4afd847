"""Where the antennas of the known boards lie, across the board, in half wavelengths of one-way path."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamstap.model.errors import InputError


class Board(NamedTuple):
    """A virtual channel's place is the sum of its transmitter's and its receiver's."""

    transmitters: tuple[int, ...]
    receivers: tuple[int, ...]


XWR1642, XWR1843, XWR6843, BGT60TR13C = "xWR1642BOOST", "xWR1843BOOST", "xWR6843ISK", "BGT60TR13C"
BOARDS = {
    XWR1642: Board((0, 4), (0, 1, 2, 3)),
    # The second transmitter of these two also lies one place higher.
    XWR1843: Board((0, 2, 4), (0, 1, 2, 3)),
    XWR6843: Board((0, 2, 4), (0, 1, 2, 3)),
    # The second and third receivers lie one above the other. Which side the first is on is not established.
    BGT60TR13C: Board((0,), (1, 0, 0)),
}


def board_named(text: str) -> str:
    """Return the board that ``file.board`` names, in any case, as AWR, IWR or xWR, with or without BOOST."""

    def plain(name: str) -> str:
        return re.sub(r"^[aix]wr|boost$", "", re.sub(r"[\W_]", "", name.lower()))

    found = next((name for name in BOARDS if plain(name) == plain(text)), None)
    if found is None:
        raise InputError(
            f"file.board is {text[:40]!r}, but must be one of {', '.join(BOARDS)}; for another board, give"
            " radar.phase_centers_m"
        )
    return found


def places_on(name: str, transmitters: Sequence[int], receivers: Sequence[int]) -> tuple[float, ...]:
    """Return each virtual channel's place. Antennas count from 0, with transmitters in the order of turns."""
    board = BOARDS[name]
    if max(transmitters) >= len(board.transmitters) or max(receivers) >= len(board.receivers):
        raise InputError(
            f"file.device_config uses TX{max(transmitters) + 1} and RX{max(receivers) + 1}, but the {name}"
            " has"
            f" {len(board.transmitters)} transmitters and {len(board.receivers)} receivers; check file.board"
        )
    return tuple(board.transmitters[tx] + board.receivers[rx] for tx in transmitters for rx in receivers)
