"""A stream with one-second CPIs: its real-time factor and peak memory, in a process of its own."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from msgspec import structs
from threadpoolctl import threadpool_limits

from streamstap.processor import Processor, warm_up

from .chain import work_done
from .rows import Options, Row
from .workload import Workload

SHAPE = (2171, 3, 384)
BLOCK_PULSES = 64


def peak_memory_mb() -> float:
    """Return this process's peak resident size."""
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def _run(options: Options) -> list[Row]:
    config = options.config({"cpi.pulses": SHAPE[0]})
    workload, cpis = Workload(*SHAPE, options), options.cpis(config)
    warm_up(config)
    processor, reports = Processor(config), []
    with threadpool_limits(1):
        started_s = time.perf_counter()
        for cpi in range(cpis):
            for block in workload.blocks(cpi, BLOCK_PULSES):
                # A copy, as from a socket, so that any block that is held on to costs memory.
                reports += processor.process(structs.replace(block, samples=block.samples.copy()))
        reports += processor.flush()
        seconds = time.perf_counter() - started_s
    data_s, work = cpis * SHAPE[0] / workload.scene.prf_hz, f"Stream, {workload.shape}"
    run = {
        "threads": config.runtime.threads,
        "data_s": data_s,
        "seconds": seconds,
        **work_done(reports, cpis),
    }
    held = {"of_which_test_data_mb": workload.loop_cpis * workload.cube(0).nbytes / 1e6}
    return [
        Row(work=work, value=data_s / seconds, unit="x real time", bound=">=", target=1, details=run),
        Row(work=work, value=peak_memory_mb(), unit="MB at peak", bound="<=", target=1000, details=held),
    ]


def stream_rows(options: Options) -> Iterator[Row]:
    """The run is timed from its first block, cold fit included."""
    # Both caches are filled here, so that the simulator and the compiler do not count as memory there.
    Workload(*SHAPE, options)
    warm_up(options.config({"cpi.pulses": SHAPE[0]}))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as child:
        yield from child.submit(_run, options).result()
