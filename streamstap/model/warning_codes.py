"""Warnings and their codes. docs/guide/troubleshooting.md gives each code's cause and way out."""

from collections.abc import Iterable
from enum import StrEnum, auto

from msgspec import Struct

MOST_WARNINGS, MOST_CODE_CHARACTERS, MOST_MESSAGE_CHARACTERS = 8, 64, 1000  # in a block


class Code(StrEnum):
    CLUTTER_NOT_CANCELLED = auto()
    JAMMER_NOT_CANCELLED = auto()
    NAVIGATION_MISSING = auto()
    TERRAIN_MISSING = auto()
    GEOID_UNKNOWN = auto()
    RADAR_IMPLAUSIBLE = auto()
    PLATFORM_IMPLAUSIBLE = auto()
    GEOMETRY_MISSING = auto()
    GEOMETRY_MISMATCH = auto()
    PHASE_SIGN = auto()
    DEAD_CHANNEL = auto()
    COPIED_CHANNEL = auto()
    CLIPPED_SAMPLES = auto()
    REAL_SAMPLES = auto()
    SAMPLE_FORMAT = auto()
    LOST_PACKETS = auto()
    TIME_LINE_CONFLICT = auto()

    def warning(self, message: str) -> "ReportWarning":
        return ReportWarning(code=self.value, message=message[:MOST_MESSAGE_CHARACTERS])


class ReportWarning(Struct, frozen=True, kw_only=True):
    """Why a report may be wrong or incomplete. ``code`` is stable; ``message`` is for people."""

    code: str
    message: str


def join_warnings(warnings: Iterable[ReportWarning]) -> tuple[ReportWarning, ...]:
    """Keep the first warning of each code."""
    first: dict[str, ReportWarning] = {}
    for warning in warnings:
        first.setdefault(warning.code, warning)
    return tuple(first.values())
