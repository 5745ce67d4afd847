"""One job through its stream's processor. Whatever goes wrong there costs that CPI and nothing else."""

import time
from collections.abc import Callable

from msgspec import structs

from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.reports import Latency, Report
from streamstap.pipeline.processor import StagedProcessor
from streamstap.service.node.latencies import Latencies
from streamstap.service.node.ledger import Ledger, count_report
from streamstap.service.node.previewing import Previewing
from streamstap.service.node.stream import Job, Stream


def serve(
    job: Job,
    config: Config,
    ledger: Ledger,
    latencies: Latencies,
    send: Callable[[Report], None],
    previewing: Previewing | None = None,
) -> float:
    """Search a CPI, send its report, and only then make any preview. Return the seconds of work."""
    started_s = time.monotonic()
    report = _search(job, config, ledger)
    queue_s, compute_s = started_s - job.arrived_s, time.monotonic() - started_s
    latency = Latency(queue_ms=round(1e3 * queue_s, 3), compute_ms=round(1e3 * compute_s, 3))
    send(structs.replace(report, latency=latency))
    sent_s = time.monotonic()
    if report.status != "skipped":
        latencies.add(queue_s, compute_s)
    _account(job, report, ledger)
    if previewing is not None and job.stream.processor is not None:
        try:
            previewing.offer(job.stream.processor, report)
        except Exception:
            _start_afresh(job.stream, ledger)
    return compute_s + time.monotonic() - sent_s


def _account(job: Job, report: Report, ledger: Ledger) -> None:
    stream, status, reason = job.stream, report.status, report.reason or "unknown"
    stream.reports[status] += 1
    if status != "skipped":
        stream.latest = structs.replace(report, detections=())
    if status != "skipped" or report.warnings:
        stream.warning_codes = frozenset(each.code for each in report.warnings)
    if job.new_pulses:
        ledger.count("pulses", reason if status == "skipped" else "processed", job.new_pulses)
    count_report(report, ledger)


def _search(job: Job, config: Config, ledger: Ledger) -> Report:
    stream = job.stream
    try:
        if stream.processor is None:
            stream.processor = StagedProcessor(config)
        return stream.processor.search(job.cpi)
    except InputError as error:
        ledger.fault("the config does not fit", "errors", "config", stream=stream.name, error=str(error))
        stream.processor = None
        return job.cpi.skipped("config")
    except Exception:
        _start_afresh(stream, ledger)
        return job.cpi.skipped("internal_error")


def _start_afresh(stream: Stream, ledger: Ledger) -> None:
    """Log the exception in hand, and discard state that it may have left half updated."""
    ledger.fault("processing failed", "errors", "internal_error", stream=stream.name, exc_info=True)
    stream.processor = None
