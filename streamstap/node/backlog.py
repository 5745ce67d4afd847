"""CPIs that wait to be searched: bounded in bytes, in order within a stream, and fair among streams."""

import threading
from collections import deque
from dataclasses import dataclass, field

from msgspec import structs

from streamstap.node.streams import Job

# Roughly the size of the objects around a job, and around each block. With it, outages are bounded too.
OVERHEAD_BYTES = 1024


def job_bytes(job: Job) -> int:
    return OVERHEAD_BYTES + sum(piece.nbytes + OVERHEAD_BYTES for piece in job.cpi.pieces)


@dataclass(slots=True)
class _Lane:
    """One stream's jobs. Those in ``shed`` hold no samples, and precede those in ``waiting``."""

    served_bytes: int
    shed: deque[Job] = field(default_factory=deque)
    waiting: deque[Job] = field(default_factory=deque)
    sample_bytes: int = 0


class Backlog:
    """A queue between one thread that puts and one that takes.

    The next job is from the stream that has been served the fewest bytes, so a heavy stream cannot starve
    a light one. When it is full, a ``lossless`` backlog makes ``put`` wait. Any other turns the oldest CPI
    of the stream that holds most into an outage. A lone CPI is let in whatever its size.
    """

    def __init__(self, limit_bytes: int, *, lossless: bool) -> None:
        self.nbytes = 0
        self._limit_bytes = limit_bytes
        self._lossless = lossless
        self._lanes: dict[str, _Lane] = {}
        self._whole = 0  # jobs that hold samples
        self._turn_bytes = 0  # where a stream that had nothing waiting joins the order
        self._closed = False
        self._changed = threading.Condition(threading.Lock())

    @property
    def finished(self) -> bool:
        with self._changed:
            return self._closed and not self._lanes

    def put(self, job: Job) -> None:
        size = job_bytes(job)
        with self._changed:
            # Without ``lossless``, this waits only if the reports of outages alone fill the backlog.
            while not self._closed and self._must_wait(size):
                self._changed.wait()
            lane = self._lanes.get(job.cpi.stream)
            if lane is None:
                lane = self._lanes[job.cpi.stream] = _Lane(self._turn_bytes)
            lane.waiting.append(job)
            self._count(lane, job, size, +1)
            while self.nbytes > self._limit_bytes and self._whole > 1 and not self._lossless:
                self._shed(max(self._lanes.values(), key=lambda lane: lane.sample_bytes))
            self._changed.notify()

    def take(self, timeout_s: float) -> Job | None:
        """Return the next job, or None if there is none in time."""
        with self._changed:
            if not self._lanes and not self._closed:
                self._changed.wait(timeout_s)
            if not self._lanes:
                return None
            name, lane = min(self._lanes.items(), key=lambda item: item[1].served_bytes)
            job = (lane.shed or lane.waiting).popleft()
            size = job_bytes(job)
            self._count(lane, job, size, -1)
            self._turn_bytes = lane.served_bytes
            lane.served_bytes += size
            if not lane.shed and not lane.waiting:
                # If it comes straight back, it goes behind the stream whose turn is next.
                del self._lanes[name]
                self._turn_bytes = min((other.served_bytes for other in self._lanes.values()), default=0)
            self._changed.notify()
            return job

    def close(self) -> None:
        """Say that no more is to come, or that no more will be taken. Nothing waits from now on."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _must_wait(self, size: int) -> bool:
        if self._lossless:
            return bool(self._lanes) and self.nbytes + size > self._limit_bytes
        return self.nbytes - sum(lane.sample_bytes for lane in self._lanes.values()) > self._limit_bytes

    def _count(self, lane: _Lane, job: Job, size: int, sign: int) -> None:
        self.nbytes += sign * size
        lane.sample_bytes += sign * (size - OVERHEAD_BYTES)
        self._whole += sign * bool(job.cpi.pieces)

    def _shed(self, lane: _Lane) -> None:
        while not (job := lane.waiting.popleft()).cpi.pieces:
            lane.shed.append(job)
        outage = job._replace(cpi=structs.replace(job.cpi, pieces=(), reason="overload"))
        self._count(lane, job, job_bytes(job), -1)
        self._count(lane, outage, OVERHEAD_BYTES, +1)
        lane.shed.append(outage)
