"""``core:datetime`` as nanoseconds on a scale that runs evenly through a leap second."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from streamstap.model.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND_NS = 10**9
# The midnights that followed the latest leap seconds. Any other is known by a time that lies within it.
_LEAPS_NS = frozenset(
    int(datetime(year, month, 1, tzinfo=UTC).timestamp()) * _SECOND_NS
    for year, month in ((2012, 7), (2015, 7), (2017, 1))
)


class Stamp(NamedTuple):
    """A time, and the step of its last digit."""

    time_ns: int
    step_ns: int


def read_stamps(name: str, texts: Sequence[str | None]) -> list[Stamp | None]:
    """Return Unix times. They go on counting through a leap second after the first, so none comes twice."""
    parsed = [_parsed(name, text) if text else None for text in texts]
    known = [each for each in parsed if each]
    leaps = _LEAPS_NS | {stamp.time_ns // _SECOND_NS * _SECOND_NS for stamp, leaping in known if leaping}
    ended = sorted(leaps)

    def passed(stamp: Stamp, leaping: bool) -> int:
        return sum(midnight <= stamp.time_ns for midnight in ended) - leaping

    return [
        each and each[0]._replace(time_ns=each[0].time_ns + (passed(*each) - passed(*known[0])) * _SECOND_NS)
        for each in parsed
    ]


def _parsed(name: str, text: str) -> tuple[Stamp, bool]:
    """Return a time, in nanoseconds, which ``datetime`` cannot hold, and whether its second is the 61st."""
    fraction = re.search(r"[.,]([0-9]+)", text)
    digits = fraction[1][:9] if fraction else ""
    whole, leaping = re.subn(r"(?<=:[0-9]{2}):60", ":59", text.replace(fraction[0], "") if fraction else text)
    try:
        moment = datetime.fromisoformat(whole.upper())
        seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1) + leaping
        # Leap seconds end a day, and a block's time is a 64-bit count.
        if (leaping and seconds % 86_400) or abs(seconds) >= 2**63 // _SECOND_NS:
            raise ValueError
    except ValueError:
        raise InputError(
            f"{name} has core:datetime {text[:40]!r}; write it as 2027-01-15T08:00:00.000Z"
        ) from None
    return Stamp(seconds * _SECOND_NS + int(digits.ljust(9, "0")), 10 ** (9 - len(digits))), bool(leaping)
