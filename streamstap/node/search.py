"""One job through its stream's processor. Whatever goes wrong there costs that CPI and nothing else."""

import time
from collections.abc import Callable

from msgspec import structs

from streamstap.config import Config
from streamstap.errors import InputError
from streamstap.node.ledger import Ledger
from streamstap.node.streams import Job, Stream
from streamstap.processor import StagedProcessor
from streamstap.reports import Latency, Report


def serve(job: Job, config: Config, ledger: Ledger, send: Callable[[Report], None]) -> None:
    """Search a CPI, send its report, and only then learn from it."""
    started_s = time.monotonic()
    report = _search(job, config, ledger)
    latency = Latency(
        queue_ms=round(1e3 * (started_s - job.arrived_s), 3),
        compute_ms=round(1e3 * (time.monotonic() - started_s), 3),
    )
    send(structs.replace(report, latency=latency))
    ledger.count("reports", report.status)
    if report.status == "skipped":
        ledger.fault(
            "CPI skipped",
            "skipped",
            report.reason or "unknown",
            stream=report.stream,
            first_pulse=report.first_pulse,
            pulses=report.pulses,
        )
    if job.stream.processor is not None:
        try:
            job.stream.processor.learn()
        except Exception:
            _start_afresh(job.stream, ledger)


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
