"""Blocks made ahead of their time, so that they can leave at an even pace."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor

from streamstap.evaluation.simulator.ground_echo import chunk_pulses
from streamstap.evaluation.simulator.simulator import Simulator
from streamstap.model.pulses import PulseBlock

BLOCK_PULSES = 64


def blocks_ahead(simulator: Simulator, pulses: int | None) -> Generator[PulseBlock, None, None]:
    """Yield ``pulses`` pulses, or pulses for ever. A second thread keeps at most two chunks ahead.

    The simulator does all its work at the start of a chunk, which would otherwise stall the stream.
    """
    chunk = chunk_pulses(simulator.scene)
    size = min(BLOCK_PULSES, chunk)
    waiting: deque[Future[PulseBlock]] = deque()
    worker = ThreadPoolExecutor(max_workers=1)
    try:
        for first in range(0, 2**62 if pulses is None else pulses, size):
            count = size if pulses is None else min(size, pulses - first)
            waiting.append(worker.submit(simulator.block, count, last=first + count == pulses))
            if len(waiting) * size >= 2 * chunk:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        worker.shutdown(cancel_futures=True)
