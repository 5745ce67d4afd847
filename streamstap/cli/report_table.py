"""The live table of ``listen``: a line for each stream, and the strongest of the latest detections."""

import heapq
import math
import threading
import time
from collections.abc import Iterable
from typing import NamedTuple

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamstap.geometry.mounting import has_own_axes
from streamstap.io.logs import printable
from streamstap.model.reports import Report

SHOWN_STREAMS = 8  # the one heard longest ago makes way for a new one
REFRESH_HZ = 5
_SHOWN_WARNINGS, _WARNING_LENGTH = 3, 400
_FRAME_LINES = 7  # headings, rules and the caption


class _Row(NamedTuple):
    latest: Report
    heard_s: float
    reports: int
    skipped: int


def show_live(reports: Iterable[Report], endpoint: str) -> int:
    """Draw ``reports`` until they end, and return how many there were."""
    rows: dict[str, _Row] = {}
    lock, console, received = threading.Lock(), Console(), 0

    def draw() -> RenderableType:
        with lock:
            shown = [rows[name] for name in sorted(rows)]
        if not shown:
            return Text(f"Waiting for reports from {printable(endpoint)}")
        notes = _sight(shown)
        used = len(shown) + _FRAME_LINES + sum(len(note.wrap(console, console.width)) for note in notes)
        return Group(_streams(shown), *notes, Text(), _detections(shown, console.height - used))

    with Live(get_renderable=draw, console=console, refresh_per_second=REFRESH_HZ):
        for report in reports:
            received += 1
            with lock:
                before = rows.pop(report.stream, _Row(report, 0.0, 0, 0))
                skipped = before.skipped + (report.status == "skipped")
                rows[report.stream] = _Row(report, time.monotonic(), before.reports + 1, skipped)
                if len(rows) > SHOWN_STREAMS:
                    del rows[next(iter(rows))]
    return received


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Stream", no_wrap=True, max_width=16)
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _text(text: str) -> Text:
    """Return text from a message such that neither rich nor the terminal acts on it."""
    return Text(printable(text))


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _streams(rows: list[_Row]) -> Table:
    table = _table("Reports", "Skipped", "Status", "Found", "Queue ms", "Compute ms", "Age s")
    for report, heard_s, reports, skipped in rows:
        table.add_row(
            _text(report.stream),
            str(reports),
            str(skipped),
            _text(report.reason if report.reason and report.status == "skipped" else report.status),
            str(len(report.detections)),
            _number(report.latency.queue_ms, ".1f"),
            _number(report.latency.compute_ms, ".1f"),
            f"{time.monotonic() - heard_s:.0f}",
        )
    return table


def _sight(rows: list[_Row]) -> list[Text]:
    """Return a line on how well each stream sees, and one for each of its warnings."""
    notes = []
    for report in (row.latest for row in rows):
        name = printable(report.stream)[:16]
        if (sight := report.sensitivity) is not None:
            speed = (
                ""
                if sight.min_velocity_mps is None
                else f", sees movers from {sight.min_velocity_mps:.2g} m/s"
            )
            notes.append(Text(f"{name}: loses {sight.loss_db:.1f} dB{speed}"))
        for warning in report.warnings[:_SHOWN_WARNINGS]:
            notes.append(
                Text(printable(f"{name}: {warning.code}: {warning.message}"[:_WARNING_LENGTH]), "yellow")
            )
    return notes


def _detections(rows: list[_Row], lines: int) -> Table:
    wide = all(has_own_axes(row.latest.radar) for row in rows)  # a board sees tens of degrees
    unit, per_rad = ("deg", 180 / math.pi) if wide else ("mrad", 1e3)
    table = _table("Range m", "Doppler Hz", "Velocity m/s", f"Azimuth {unit}", "SNR dB")
    hidden = 0
    for row in rows:
        found = row.latest.detections
        strongest = heapq.nlargest(max(1, lines // len(rows)), found, key=lambda each: each.snr_db)
        hidden += len(found) - len(strongest)
        for each in sorted(strongest, key=lambda each: each.range_m):
            table.add_row(
                _text(row.latest.stream),
                f"{each.range_m:.2f}",
                f"{each.doppler_hz:+.1f}",
                _number(each.radial_velocity_mps, "+.2f"),
                _number(None if each.azimuth_rad is None else per_rad * each.azimuth_rad, "+.1f"),
                f"{each.snr_db:.1f}",
            )
    table.caption = f"and {hidden} weaker" if hidden else None
    return table
