"""What became of everything that reached a node, and the log of what went wrong."""

import threading
import time
from collections import Counter

import structlog
from msgspec import structs

from streamstap.io.warning_log import STARTED, WarningLog
from streamstap.model.reports import Report
from streamstap.model.warning_codes import Code

# Each cause has a few lines in hand and earns one back at this interval, so a broken feed cannot fill a disk.
FAULT_LINES, NOTE_LINES = 3, 16
LINE_EVERY_S = 10.0
_CODES = frozenset(Code)


class Ledger:
    """Counts by family and cause, for any thread. Both come from fixed sets, never from a message."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._followed: Counter[str] = Counter()
        self._paid_until_s: dict[tuple[str, str], float] = {}
        self._log = structlog.get_logger()
        self.warnings = WarningLog(self._warning)  # for the thread that sends reports

    def count(self, family: str, cause: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[family, cause] += amount

    def fault(self, event: str, family: str, cause: str, amount: int = 1, /, **details: object) -> None:
        """Count a fault, and log it unless its cause has used up its lines for now."""
        if total := self._count_for_log((family, cause), amount, FAULT_LINES):
            self._log.warning(event, cause=cause, **details, total=total)

    def follow(self, event: str, family: str, cause: str, total: int, /, **details: object) -> None:
        """Count as a fault whatever a total that is kept elsewhere has grown by."""
        if (new := total - self._followed[event]) > 0:
            self._followed[event] = total
            self.fault(event, family, cause, new, **details)

    def note(self, event: str, family: str, cause: str, /, **details: object) -> None:
        """The same for something that is no fault, but that a producer can make happen without end."""
        if total := self._count_for_log((family, cause), 1, NOTE_LINES):
            self._log.info(event, **details, total=total)

    def totals(self) -> dict[str, dict[str, int]]:
        families: dict[str, dict[str, int]] = {}
        with self._lock:
            for (family, cause), amount in sorted(self._counts.items()):
                families.setdefault(family, {})[cause] = amount
        return families

    def _warning(self, event: str, code: str, details: dict[str, object]) -> None:
        if event == STARTED:
            self.fault(event, "warnings_started", _cause(code), code=code, **details)
        else:
            self.note(event, "warnings_ended", _cause(code), code=code, **details)

    def _count_for_log(self, key: tuple[str, str], amount: int, lines: int) -> int | None:
        """Count, and return the total if a line may be written."""
        now_s = time.monotonic()
        with self._lock:
            self._counts[key] += amount
            paid_until_s = max(self._paid_until_s.get(key, now_s), now_s)
            if paid_until_s - now_s > (lines - 1) * LINE_EVERY_S:
                return None
            self._paid_until_s[key] = paid_until_s + LINE_EVERY_S
            return self._counts[key]


def _cause(code: str) -> str:
    """A producer may send any code, so those that are not ours share one count."""
    return code if code in _CODES else "other"


def count_report(report: Report, ledger: Ledger) -> None:
    status, reason = report.status, report.reason or "unknown"
    for fate, count in (("reported", len(report.detections)), ("over_limit", report.dropped_detections)):
        if count:
            ledger.count("detections", fate, count)
    if status != "ok":
        where = {"stream": report.stream, "first_pulse": report.first_pulse, "pulses": report.pulses}
        ledger.fault(
            "CPI skipped" if status == "skipped" else "CPI searched in part", status, reason, **where
        )
    for cause, count in structs.asdict(report.explained).items() if report.explained else ():
        ledger.count("explained", cause, count)
    for step, amount in structs.asdict(report.conditioning).items() if report.conditioning else ():
        ledger.count("conditioned", step, int(bool(amount)))
    for warning in report.warnings:
        ledger.count("warned", _cause(warning.code))
    ledger.warnings.note(report)
    ledger.count("reports", status)
