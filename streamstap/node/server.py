"""The node: one thread receives and assembles, and the caller's searches and reports.

inlet ▶ Intake ▶ StreamTable ▶ Backlog ▶ serve ▶ Delivery ▶ outlet
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Self

import structlog

from streamstap.config import Config
from streamstap.node.backlog import Backlog
from streamstap.node.delivery import Delivery
from streamstap.node.intake import Intake
from streamstap.node.ledger import Ledger
from streamstap.node.limits import Limits
from streamstap.node.streams import StreamTable
from streamstap.wire.codec import PULSES
from streamstap.wire.endpoints import POLL_MS
from streamstap.wire.inlet import Inlet
from streamstap.wire.outlet import Outlet

# ZeroMQ's own queues, in messages for each peer. A lossless node's input fills up, so that one is short.
# Not over ipc, where libzmq loses the last blocks of a producer that hangs up while the queue is full.
QUEUE_BLOCKS, LOSSLESS_QUEUE_BLOCKS = 256, 16
QUEUE_REPORTS = 10_000


class Node:
    """Opens its sockets at once, so that a wrong endpoint is known before any kernel is compiled."""

    def __init__(
        self, config: Config, input: str, output: str, *, lossless: bool, limits: Limits | None = None
    ) -> None:
        self.ledger = Ledger()
        self._config = config
        self._lossless = lossless
        self._limits = limits or Limits()
        self._stopping = False
        short = lossless and "ipc://" not in input
        self._inlet = Inlet(input, bind=True, queue_messages=LOSSLESS_QUEUE_BLOCKS if short else QUEUE_BLOCKS)
        try:
            self._outlet = Outlet(output, bind=True, refuse_when_full=lossless, queue_messages=QUEUE_REPORTS)
        except BaseException:
            self._inlet.close()
            raise
        self.input, self.output = self._inlet.endpoint, self._outlet.endpoint

    def stop(self) -> None:
        """Make ``run`` finish the CPIs in hand and return. Safe in a signal handler: it takes no lock."""
        self._stopping = True

    def run(self) -> None:
        """Subscribe, and serve until ``stop``. Warm the kernels first."""
        from streamstap.node.search import serve  # imports Numba

        config, limits, ledger, log = self._config, self._limits, self.ledger, structlog.get_logger()
        backlog = Backlog(limits.backlog_bytes, lossless=self._lossless)
        intake = Intake(self._inlet, StreamTable(config.cpi, limits, ledger), backlog, ledger)
        delivery = Delivery(
            self._outlet, ledger, lambda: self._stopping, lossless=self._lossless, patience_s=limits.stop_s
        )
        self._inlet.subscribe(PULSES)
        with ThreadPoolExecutor(1, thread_name_prefix="intake") as thread:
            receiving = thread.submit(
                intake.run, lambda: self._stopping, limits.stop_s, lossless=self._lossless
            )
            receiving.add_done_callback(lambda _: backlog.close())
            try:
                log.info("ready", input=self.input, output=self.output, lossless=self._lossless)
                while not backlog.finished:
                    if job := backlog.take(POLL_MS / 1000):
                        serve(job, config, ledger, delivery.send)
                        del job  # its samples are not needed during the next wait
                    else:
                        self._outlet.subscribed()  # reads subscriptions, which would pile up in an idle node
            finally:
                self.stop()
                backlog.close()
            receiving.result()
        log.info("stopped", **ledger.totals())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._inlet.close()
        self._outlet.close(self._limits.stop_s)
