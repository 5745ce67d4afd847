"""Previews: a small picture of one CPI, for people to look at."""

from typing import Literal

import numpy as np
from msgspec import Struct

from streamstap.model.arrays import FloatArray
from streamstap.model.errors import InputError

MAX_ROWS, MAX_COLUMNS, MAX_REGIONS, MAX_VALUES, MAX_TERMS = 256, 384, 64, 32, 4
FLOOR_DB, STEP_DB = -20.0, 0.5


class RegionSpectra(Struct, frozen=True, kw_only=True):
    """One region's eigenvalues, in dB under the largest of each factor, and its filter's ranks.

    ``terms_db`` is each Kronecker term's level over the noise, in equal steps of ascending Doppler, and
    ``white_db`` the white term's eigenvalues over its smallest: a jammer shows there.
    """

    bins: tuple[int, int]
    spatial_db: tuple[float, ...]
    temporal_db: tuple[float, ...]
    spatial_rank: int
    temporal_rank: int
    cancellation_db: float
    terms_db: tuple[tuple[float, ...], ...] = ()
    white_db: tuple[float, ...] = ()


class Preview(Struct, frozen=True, kw_only=True):
    """Range-Doppler maps before and after the filter, on one scale.

    Each map is ``rows`` × ``columns`` bytes, row by row. Rows ascend in Doppler and columns in range, and the
    two extents are the outer edges. A byte b is ``floor_db`` + b × ``step_db`` over the noise, for the
    strongest of the cells that it covers; 0 is not searched. ``first_pulse`` and ``run`` name the matching
    report.
    """

    v: Literal[1] = 1
    stream: str
    run: str
    first_pulse: int
    time_ns: int
    rows: int
    columns: int
    doppler_hz: tuple[float, float]
    range_m: tuple[float, float]
    floor_db: float = FLOOR_DB
    step_db: float = STEP_DB
    before: bytes
    after: bytes
    regions: tuple[RegionSpectra, ...]

    def __post_init__(self) -> None:
        if (
            min(self.rows, self.columns) < 1
            or not len(self.before) == len(self.after) == self.rows * self.columns
        ):
            raise InputError(f"a preview's maps must each have {self.rows} × {self.columns} bytes")

    def decibels(self, levels: bytes) -> FloatArray:
        """Return ``before`` or ``after`` as (row, column) dB over the noise, NaN where not searched."""
        steps = np.frombuffer(levels, np.uint8).reshape(self.rows, self.columns)
        return np.where(steps > 0, self.floor_db + self.step_db * steps, np.nan)
