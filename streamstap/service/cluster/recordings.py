"""The client's side of recordings: it places shards on workers, and joins their reports in order."""

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import structlog
from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError
from msgspec import structs

from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.reports import Report
from streamstap.model.shards import join_reports, plan_shards
from streamstap.pipeline.swath import SinrShares
from streamstap.pipeline.warm_up import warm_up
from streamstap.service.cluster.connection import WORKER_WAIT_S
from streamstap.service.cluster.recordings_shard import Batch, Job, Part, ShardReader

TASKS_AHEAD = 2  # a worker starts on the next batch while the last is on its way
REPORTS_AHEAD = 256  # a shard with so many waiting for its neighbours, or for the reader, gets no new task
MAX_RESTARTS = 3  # of one shard: beyond this, it is likely the shard that kills its workers
ROLL_CALL_S = 0.5
FETCH_S = 10


def prepare(client: Client, config: Config) -> None:
    """Have every worker compile or load its kernels."""
    with _scheduler_errors(client):
        loading = [
            client.submit(warm_up, config, workers=[worker], allow_other_workers=True, pure=False)
            for worker in _workers(client)
        ]
        for future in loading:
            while not future.done():
                try:
                    future.exception(timeout=FETCH_S)
                except TimeoutError:
                    _workers(client)  # raises if there is none left to wait for
                    structlog.get_logger().info("waiting for the workers to compile their kernels")
            future.result()


def process_recordings(
    client: Client, jobs: Sequence[Job], config: Config
) -> Generator[tuple[int, list[Report]], None, None]:
    """Yield joined reports as they become ready, each stream's in order, with the pulses read meanwhile.

    A file takes as many idle workers as it has shards for, and the rest start on the next file.
    """
    waiting, running, wake = deque(jobs), list[_File](), threading.Event()
    with _scheduler_errors(client):
        workers, roll_call_s = _workers(client), time.monotonic() + ROLL_CALL_S
        while waiting or running:
            wake.clear()
            if time.monotonic() > roll_call_s:
                workers, roll_call_s = _workers(client), time.monotonic() + ROLL_CALL_S
            busy = [lane.worker for file in running for lane in file.lanes]
            while waiting and (idle := [worker for worker in workers if worker not in busy]):
                running.append(_File(client, waiting.popleft(), config, idle, wake))
                busy += [lane.worker for lane in running[-1].lanes]
            for file in list(running):
                for lane in file.lanes:
                    lane.collect()
                    if lane.is_lost(workers):
                        busy.append(min(workers, key=busy.count))
                        lane.restart(busy[-1])
                pulses, reports = file.join()
                for lane in file.lanes:
                    lane.submit()
                if pulses or reports:
                    yield pulses, reports
                if file.finished():
                    running.remove(file)
                    wake.set()
            wake.wait(ROLL_CALL_S)


class _Lane:
    """One shard of one file. Its reader is a value that Dask keeps on the worker until we drop it."""

    def __init__(
        self, client: Client, job: Job, config: Config, place: tuple[int, int], wake: threading.Event
    ) -> None:
        self._client, self._job, self._config, self._place, self._wake = client, job, config, place, wake
        self.worker = ""
        self.ready: dict[int, Part | None] = {}
        self.taken = self.pulses_read = self._restarts = 0
        self.total: int | None = None
        self._tasks: list[Future[Batch]] = []
        self._ended = self._killed = False

    def start(self, worker: str) -> None:
        self.worker, self._tasks, self._ended, self._killed = worker, [], False, False
        self._reader = self._call(ShardReader, self._job, self._config, *self._place)

    def restart(self, worker: str) -> None:
        """Read the shard again from the start: what the filters had learned went with the worker."""
        name, self._restarts = self._job.path.name, self._restarts + 1
        if self._restarts > MAX_RESTARTS:
            raise InputError(
                f"a shard of {name} lost its worker {self._restarts} times, so the reports stop after"
                f" {self.taken}; see the workers' logs, and whether they have enough memory"
            )
        structlog.get_logger().warning(
            "worker lost; its shard starts again", file=name, lost=self.worker, worker=worker
        )
        self.start(worker)

    def is_lost(self, workers: list[str]) -> bool:
        if self.total is not None and self.taken + len(self.ready) == self.total:
            return False
        stuck = not self._tasks and not self._wants_more and self.taken not in self.ready
        return stuck or self._killed or self.worker not in workers

    def submit(self) -> None:
        while self._wants_more and len(self._tasks) < TASKS_AHEAD:
            wake = self._wake
            self._tasks.append(self._call(ShardReader.advance, self._reader))
            self._tasks[-1].add_done_callback(lambda _, wake=wake: wake.set())

    def collect(self) -> None:
        for task in [task for task in self._tasks if task.done()]:
            if task.status == "error":
                # Reports from before a fault in the file come out first, as they do from one process.
                if task is not self._tasks[0] or self.taken in self.ready:
                    continue
                error = task.exception()
                if isinstance(error, KilledWorker):
                    self._killed = True
                    return
                if isinstance(error, InputError | OSError | ImportError):
                    raise InputError(f"on the worker at {self.worker}: {error}")
            try:
                batch = task.result(timeout=FETCH_S)
            except TimeoutError:  # it may have gone with its worker, which the roll call will show
                return
            self._tasks.remove(task)
            self.ready |= {at: each for at, each in enumerate(batch.reports, batch.first) if at >= self.taken}
            self.pulses_read = max(self.pulses_read, batch.pulses_read)
            if batch.last:
                self._ended, self.total = True, batch.first + len(batch.reports)

    @property
    def _wants_more(self) -> bool:
        return not self._ended and len(self.ready) < REPORTS_AHEAD

    def _call(self, function: Any, *arguments: object) -> "Future[Any]":
        future: Future[Any] = self._client.submit(function, *arguments, workers=[self.worker], pure=False)
        return future


class _File:
    def __init__(
        self, client: Client, job: Job, config: Config, workers: list[str], wake: threading.Event
    ) -> None:
        whole = job.description
        lost = whole.waveform.chirp_samples(whole.radar) - 1 if whole.domain == "raw" else 0
        bins = whole.samples_per_pulse // 2 if whole.waveform.real_valued else whole.samples_per_pulse - lost
        count = len(workers)
        while (planned := len(plan_shards(config, bins, count))) < count:
            count = planned
        self._job, self._config, self._pulses = job, config, 0
        self.lanes = [_Lane(client, job, config, (index, count), wake) for index in range(count)]
        for lane, worker in zip(self.lanes, workers, strict=False):
            lane.start(worker)

    def join(self) -> tuple[int, list[Report]]:
        """Return the pulses that all shards have read since the last call, and the reports now whole."""
        reports = []
        while all(lane.taken in lane.ready for lane in self.lanes):
            parts = [lane.ready.pop(lane.taken) for lane in self.lanes]
            for lane in self.lanes:
                lane.taken += 1
            given = [part.report for part in parts if part is not None]
            if len({(part.run, part.first_pulse, part.pulses) for part in given}) != 1:
                raise self._changed()
            report = join_reports(given, self._config)
            if shares := [part.sinr_shares for part in parts if part and part.sinr_shares]:
                report = structs.replace(report, sensitivity=SinrShares.joined(shares).sensitivity())
            reports.append(report)
        before, self._pulses = self._pulses, min(lane.pulses_read for lane in self.lanes)
        return self._pulses - before, reports

    def finished(self) -> bool:
        ended = [lane.taken == lane.total for lane in self.lanes]
        if any(ended) and any(lane.ready for lane in self.lanes):
            raise self._changed()
        return all(ended)

    def _changed(self) -> InputError:
        return InputError(f"the workers read different pulses from {self._job.path}; give each the same file")


def _workers(client: Client) -> list[str]:
    while not (workers := sorted(client.nthreads())):
        try:
            client.wait_for_workers(1, timeout=WORKER_WAIT_S)
        except TimeoutError:
            raise InputError(
                f"the cluster has had no worker for {WORKER_WAIT_S} s, so the reports are incomplete"
            ) from None
    return workers


@contextmanager
def _scheduler_errors(client: Client) -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise InputError(
            "the workers keep dying; see their logs, and whether they have enough memory"
        ) from None
    except Exception as error:
        # A client without its scheduler fails in many ways, according to what it was doing.
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError("the Dask scheduler was lost, so the reports are incomplete; see its log") from None
