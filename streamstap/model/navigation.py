"""Navigation samples: where the first phase centre is, and how the array points."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

from msgspec import Struct, structs

from streamstap.model.errors import InputError

MOST_SAMPLES = 400  # in one block, so that its header stays under 64 KiB
# A CPI's path is fitted with at least this many samples from before it, and this many from after it.
SAMPLES_BEFORE, SAMPLES_AFTER = 3, 2
LIMITS = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-360, 360),
    "height_m": (-2e4, 1e8),
    "roll_deg": (-360, 360),
    "pitch_deg": (-90, 90),
    "heading_deg": (-720, 720),
}

# One value of each column, in their order; None for an absent one.
Row = tuple[Any, ...]


class Navigation(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Columns of equal length, in rising order of time, at any rate.

    Heights are over the WGS 84 ellipsoid. The attitude is that of the line of phase centres: its heading
    clockwise from true north, and its pitch upwards. A roll about that line moves none of them.
    """

    time_ns: tuple[int, ...]
    latitude_deg: tuple[float, ...]
    longitude_deg: tuple[float, ...]
    height_m: tuple[float, ...]
    roll_deg: tuple[float, ...] | None = None
    pitch_deg: tuple[float, ...] | None = None
    heading_deg: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        times = tuple(map(int, self.time_ns))
        if not times or any(later <= earlier for earlier, later in itertools.pairwise(times)):
            raise InputError("navigation.time_ns must have at least one time, and rise from each to the next")
        if not -(2**63) <= times[0] <= times[-1] < 2**63:
            raise InputError("navigation.time_ns must fit in 64 bits")
        structs.force_setattr(self, "time_ns", times)
        for name, (low, high) in LIMITS.items():
            if (column := getattr(self, name)) is None:
                continue
            values = tuple(map(float, column))
            if len(values) != len(times):
                raise InputError(f"navigation.{name} has {len(values)} values for {len(times)} times")
            if not (math.isfinite(sum(values)) and low <= min(values) and max(values) <= high):
                raise InputError(f"navigation.{name} must lie between {low:g} and {high:g}")
            structs.force_setattr(self, name, values)

    def rows(self) -> Iterator[Row]:
        return zip(*(column or [None] * len(self.time_ns) for column in structs.astuple(self)), strict=True)

    @classmethod
    def of_rows(cls, rows: Iterable[Row]) -> Self:
        """A column that any row lacks is left out."""
        columns: Iterator[Any] = (None if None in column else column for column in zip(*rows, strict=True))
        return cls(**dict(zip(cls.__struct_fields__, columns, strict=True)))
