"""The sockets and the clock: blocks out on schedule from one thread, and reports timed in another."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from streamstap.evaluation.children import Child
from streamstap.evaluation.latency.figures import Timings
from streamstap.evaluation.latency.load import Load
from streamstap.evaluation.latency.schedule import Schedule
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import PULSES, encode_block, topic
from streamstap.io.wire.keys import KeyFile
from streamstap.io.wire.outlet import Outlet
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock
from streamstap.model.reports import Report

FREE_PORT = "tcp://127.0.0.1:*"
QUEUE_BLOCKS = 10_000  # views of the loop, so a long queue costs little
LOOK_S = 0.1
PROBE_WAIT_S = 0.02
PROBE_PULSES = 3 * 16384  # three of the longest CPIs that a node allows
PROBE_BYTES = 256 << 20  # after this many, a node that says nothing is sent blocks more slowly


class Probe(NamedTuple):
    """How the node cuts its CPIs, and roughly what one costs."""

    cpi_pulses: int
    step_pulses: int
    compute_s: float


class Driver:
    """Feeds a node a stream of its own. All times come from this process's monotonic clock."""

    def __init__(
        self, outlet: Outlet, reports: Subscriber, stream: str, patience_s: float, check: Callable[[], None]
    ) -> None:
        self._outlet, self._reports, self._stream = outlet, reports, stream
        self._patience_s, self._check = patience_s, check
        self._epoch_ns = time.time_ns() - time.perf_counter_ns()

    def _now_ns(self) -> int:
        """Return Unix time as ``sent_ns`` wants it, but proof against a step of the wall clock."""
        return self._epoch_ns + time.perf_counter_ns()

    def _send(self, block: PulseBlock, *, wait: bool = False) -> bool:
        frames = encode_block(block, self._now_ns())
        heard = self._outlet.subscribed(bytes(frames[0]), wait=wait)
        return heard and self._outlet.send(frames, wait=wait, copy=False)

    def probe(self, load: Load) -> Probe:
        """Send gently until two CPIs have been searched, which also shows that both sockets are through."""
        deadline_s = time.monotonic() + self._patience_s
        while not self._outlet.subscribed(topic(PULSES, self._stream), wait=True):
            self._check()
            if time.monotonic() > deadline_s:
                raise InputError(
                    f"no node subscribed at {self._outlet.endpoint} within {self._patience_s:g} s;"
                    " check --node-input, or raise --timeout"
                )
        run, first, sent_bytes = uuid.uuid4().hex, 0, 0
        seen: list[Report] = []
        deadline_s = time.monotonic() + self._patience_s
        while len(seen) < 2:
            self._check()
            if time.monotonic() > deadline_s:
                raise InputError(
                    f"no CPI was reported at {self._reports.endpoint} within {self._patience_s:g} s;"
                    " check --node-output and the node's log, or raise --timeout"
                )
            block = load.block(first, first + load.shape.block_pulses, self._stream, run)
            if first < PROBE_PULSES and self._send(block):
                first, sent_bytes = first + block.pulses, sent_bytes + block.samples.nbytes
            brisk = first < PROBE_PULSES and sent_bytes < PROBE_BYTES
            report = self._reports.receive(PROBE_WAIT_S * min(block.pulses / 64, 1) if brisk else LOOK_S)
            if report is not None and report.status != "skipped":
                seen.append(report)
            elif report is not None and report.reason in ("config", "internal_error"):
                raise InputError(f"the node skips CPIs of {load.shape} ({report.reason}); see its log")
            elif report is not None:
                seen.clear()  # only neighbours tell the step
        pulses, step = seen[1].pulses, seen[1].first_pulse - seen[0].first_pulse
        # The run ends with a whole CPI, or the node would count and log its leftover pulses as dropped.
        end, size = pulses + ((first - pulses) // step + 1) * step, load.shape.block_pulses
        for at in range(first, end, size):
            self._send(load.block(at, min(at + size, end), self._stream, run, last=at + size >= end))
        while (report := self._reports.receive(self._patience_s)) is not None:
            seen.append(report)
            if report.first_pulse + report.pulses >= end:
                break
        searched_ms = [report.latency.compute_ms or 1.0 for report in seen if report.status != "skipped"]
        return Probe(pulses, step, min(searched_ms) / 1e3)

    def run(self, load: Load, schedule: Schedule) -> Timings:
        """Send a schedule as a new run. Return when its last report has come, or the node falls silent."""
        timings, run, stop = Timings(schedule), uuid.uuid4().hex, threading.Event()
        start_ns = self._now_ns()
        with ThreadPoolExecutor(1, thread_name_prefix="sender") as thread:
            sending = thread.submit(self._keep_schedule, load, schedule, run, start_ns, stop)
            try:
                reached, heard_s = 0, time.monotonic()
                while reached < schedule.pulses and time.monotonic() - heard_s < self._patience_s:
                    report = self._reports.receive(LOOK_S)
                    received_ns = self._now_ns()
                    if report is not None or not sending.done():
                        heard_s = time.monotonic()
                    elif sending.exception():
                        break
                    if report is None:
                        self._check()
                    elif report.run == run:
                        sent_ns = report.sent_ns or received_ns
                        timings.add(report, (sent_ns - start_ns) / 1e9, (received_ns - start_ns) / 1e9)
                        reached = report.first_pulse + report.pulses
            finally:
                stop.set()
            timings.unsent_blocks = sending.result()
        return timings

    def _keep_schedule(
        self, load: Load, schedule: Schedule, run: str, start_ns: int, stop: threading.Event
    ) -> int:
        """Send each block when it is due, never waiting for the node. Return how many found no room."""
        unsent, pulses, size = 0, schedule.pulses, load.shape.block_pulses
        for first in range(0, pulses, size):
            block = load.block(
                first, min(first + size, pulses), self._stream, run, last=first + size >= pulses
            )
            if stop.wait(max(0.0, schedule.due_s(first) - (self._now_ns() - start_ns) / 1e9)):
                break
            sent = self._send(block)
            # The last block makes the node report all that it still holds, so it alone may wait for room.
            deadline_s = time.monotonic() + self._patience_s
            while block.last and not sent and not stop.is_set() and time.monotonic() < deadline_s:
                sent = self._send(block, wait=True)
            unsent += not sent
        return unsent


@contextmanager
def running_node(
    input: str,
    output: str,
    patience_s: float,
    check: Callable[[], None] = lambda: None,
    *,
    key: KeyFile | None = None,
    server_key: KeyFile | None = None,
    insecure: bool = False,
) -> Iterator[Driver]:
    """Drive the node at these endpoints. ``check`` is called in quiet moments, and may raise."""
    stream = f"latency-{uuid.uuid4().hex[:8]}"
    admission = Admission(input, key, server_key, insecure)

    def check_both() -> None:
        check()
        admission.check()

    with ExitStack() as stack:
        reports = stack.enter_context(
            Subscriber(output, stream, key=key, server_key=server_key, insecure=insecure)
        )
        outlet = Outlet(input, bind=False, refuse_when_full=True, queue_messages=QUEUE_BLOCKS, keys=admission)
        stack.callback(outlet.close, 0)
        yield Driver(outlet, reports, stream, patience_s, check_both)


@contextmanager
def own_node(arguments: Sequence[str], patience_s: float) -> Iterator[Driver]:
    """Start a node on free loopback ports, drive it, and stop it afterwards."""
    with Child("node", "--input", FREE_PORT, "--output", FREE_PORT, *arguments) as node:

        def check() -> None:
            if node.refusal is not None:
                raise InputError(f"the node refuses these pulses: {node.refusal}")
            if not node.running():
                raise ChildProcessError("the node was stopped during the measurement")

        ready = node.ready()
        with running_node(ready["input"], ready["output"], patience_s, check) as driver:
            yield driver
