"""CPIs that wait to be searched: bounded in bytes and age, in order within a stream, fair among streams."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec import structs

from streamstap.service.node.stream import Job

# Roughly the size of the objects around a job, and around each block. With it, outages are bounded too.
OVERHEAD_BYTES = 1024
# A stream's newest CPI may wait this many times the age limit, or a slow neighbour would shut it out.
NEWEST_PATIENCE = 10
# A producer that has closed leaves its last megabytes with the system, which gives them up after 5 minutes
# with no progress. So a lossless backlog that stays full takes this much more, or so many CPIs, at this
# interval.
STALL_BYTES, STALL_JOBS, STALL_S = 16 << 20, 8, 200.0


def job_bytes(job: Job) -> int:
    return OVERHEAD_BYTES + sum(piece.nbytes + OVERHEAD_BYTES for piece in job.cpi.pieces)


def _training(job: Job) -> object:
    """Return what a stream must have been trained for, if this CPI is not to need a cold fit."""
    return job.cpi.run, job.cpi.pulses, job.cpi.pieces[0].shape[1:3]


def _cold(job: Job) -> bool:
    return bool(job.cpi.pieces) and job.stream.trained_for != _training(job)


@dataclass(slots=True)
class _Lane:
    """One stream's jobs. Those in ``shed`` hold no samples, and precede those in ``waiting``."""

    shed: deque[Job] = field(default_factory=deque)
    waiting: deque[Job] = field(default_factory=deque)
    sample_bytes: int = 0
    whole: int = 0

    @property
    def head(self) -> Job:
        return (self.shed or self.waiting)[0]

    def oldest_whole(self) -> Job:
        while not self.waiting[0].cpi.pieces:
            self.shed.append(self.waiting.popleft())
        return self.waiting[0]


class Backlog:
    """A queue between one thread that puts and one that takes.

    Streams share the search's time equally (start-time fair queueing). All cold fits together get one such
    share, so inventing streams or runs gains a producer nothing. When it is full, a ``lossless`` backlog
    makes ``put`` wait, and uses ``spare_bytes`` more only in a long stall. Any other turns the oldest CPI of
    the stream that holds most into an outage, and also each CPI older than ``limit_s``. A lone CPI is let in
    whatever its size.
    """

    def __init__(
        self,
        limit_bytes: int,
        limit_s: float = math.inf,
        *,
        lossless: bool,
        spare_bytes: int = 0,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.nbytes = 0
        self.pulses = 0  # whose fate is open, those of the job in hand included
        self._limit_bytes, self._limit_s = limit_bytes, math.inf if lossless else limit_s
        self._lossless, self._spare_bytes, self._stall_bytes = lossless, spare_bytes, 0
        self._clock = clock
        self._lanes: dict[str, _Lane] = {}
        self._whole = self._sample_bytes = 0  # of the jobs that hold samples
        self._turn_s = 0.0  # the place of the latest job taken, where a stream that was idle joins the order
        self._cold_served_s = 0.0
        self._closed = False
        self._changed = threading.Condition(threading.Lock())

    @property
    def finished(self) -> bool:
        with self._changed:
            return self._closed and not self._lanes

    def put(self, job: Job) -> None:
        size = job_bytes(job)
        with self._changed:
            self.pulses += job.new_pulses
            # Without ``lossless``, this waits only if the reports of outages alone fill the backlog.
            while not self._closed and self._must_wait(size):
                if not self._changed.wait(STALL_S):
                    more = max(STALL_BYTES, STALL_JOBS * size)
                    self._stall_bytes = min(self._stall_bytes + more, self._spare_bytes)
            lane = self._lanes.setdefault(job.cpi.stream, _Lane())
            lane.waiting.append(job)
            self._count(lane, job, +1)
            while self.nbytes > self._limit_bytes and self._whole > 1 and not self._lossless:
                self._shed(max(self._lanes.values(), key=lambda lane: lane.sample_bytes))
            self._changed.notify()

    def take(self, timeout_s: float) -> Job | None:
        """Return the next job, or None if there is none in time. Call ``done`` before the next."""
        with self._changed:
            if not self._lanes and not self._closed:
                self._changed.wait(timeout_s)
            if not self._lanes:
                return None
            self._shed_stale(self._clock())
            name, lane = min(self._lanes.items(), key=lambda item: self._place_s(item[1].head))
            job = (lane.shed or lane.waiting).popleft()
            self._count(lane, job, -1)
            self._turn_s = self._place_s(job)
            self._stall_bytes = max(self._stall_bytes - job_bytes(job) // 2, 0)
            if not lane.shed and not lane.waiting:
                del self._lanes[name]
            self._changed.notify()
            return job

    def done(self, job: Job, seconds: float) -> None:
        """Charge a job's stream for the time that it took."""
        with self._changed:
            self.pulses -= job.new_pulses
            job.stream.served_s = self._turn_s + seconds
            if _cold(job):
                self._cold_served_s = job.stream.served_s
                job.stream.trained_for = _training(job)

    def close(self) -> None:
        """Say that no more is to come, or that no more will be taken. Nothing waits from now on."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _place_s(self, job: Job) -> float:
        return max(self._turn_s, job.stream.served_s, self._cold_served_s if _cold(job) else 0.0)

    def _must_wait(self, size: int) -> bool:
        if self._lossless:
            return bool(self._lanes) and self.nbytes + size > self._limit_bytes + self._stall_bytes
        return self.nbytes - self._sample_bytes > self._limit_bytes

    def _count(self, lane: _Lane, job: Job, sign: int) -> None:
        size, whole = job_bytes(job), sign * bool(job.cpi.pieces)
        self.nbytes += sign * size
        self._sample_bytes += sign * (size - OVERHEAD_BYTES)
        lane.sample_bytes += sign * (size - OVERHEAD_BYTES)
        self._whole += whole
        lane.whole += whole

    def _shed_stale(self, now_s: float) -> None:
        for lane in self._lanes.values():
            while lane.whole:
                patience_s = self._limit_s * (NEWEST_PATIENCE if lane.whole == 1 else 1)
                if now_s - lane.oldest_whole().arrived_s <= patience_s:
                    break
                self._shed(lane)

    def _shed(self, lane: _Lane) -> None:
        job = lane.oldest_whole()
        outage = job._replace(cpi=structs.replace(job.cpi, pieces=(), reason="overload"))
        self._count(lane, lane.waiting.popleft(), -1)
        self._count(lane, outage, +1)
        lane.shed.append(outage)
