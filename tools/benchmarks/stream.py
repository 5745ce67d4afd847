"""Streams too long or wide for a file, through a Processor: real-time factor, memory and scaling."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

from msgspec import structs

from streamstap.pipeline.processor import Processor
from streamstap.pipeline.warm_up import warm_up

from .chain import work_done
from .rows import Options, Row
from .workload import USUAL_SHAPE, Workload

Shape = tuple[int, int, int]
BLOCK_PULSES = 64


class Measured(NamedTuple):
    """``memory_mb`` is the peak, less the loop of test data. ``start_s`` holds the cold fit."""

    shape: str
    data_s: float
    seconds: float
    start_s: float
    memory_mb: float
    details: dict[str, object]


def peak_memory_mb() -> float:
    """Return this process's peak resident size."""
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def _stream(options: Options, shape: Shape, cpis: int) -> Measured:
    config, workload = options.config({"cpi.pulses": shape[0]}), Workload("calm", shape, options)
    warm_up(config)
    processor, reports, cpi_s, detections = Processor(config), [], [0.0] * cpis, 0
    for cpi in range(cpis):
        for view in workload.blocks(cpi, BLOCK_PULSES):
            # A read-only copy, as from a socket, so that any block that is held on to costs memory.
            block = structs.replace(view, samples=view.samples.copy())
            block.samples.flags.writeable = False
            started_s = time.perf_counter()
            new = processor.process(block)
            cpi_s[cpi] += time.perf_counter() - started_s
            # Kept detections would grow with the length of the run, and be taken for a leak.
            detections += sum(len(report.detections) for report in new)
            reports += [structs.replace(report, detections=()) for report in new]
    details = {"threads": config.runtime.threads, "cpis": cpis, **work_done(reports, cpis)}
    return Measured(
        shape=workload.shape,
        data_s=cpis * shape[0] / workload.scene.prf_hz,
        seconds=sum(cpi_s),
        start_s=cpi_s[0],
        memory_mb=peak_memory_mb() - workload.loop_cpis * workload.cube(0).nbytes / 1e6,
        details=details | {"detections_per_cpi": detections / cpis},
    )


def _in_turn(options: Options, *runs: tuple[Shape, int]) -> list[Measured]:
    """Return the medians for each (shape, refit periods). Every run has a process of its own."""
    config = options.config({})
    period = 2 if options.smoke else config.clutter.refit_cpis
    # Both caches are filled here, so that the simulator and the compiler do not count as memory there.
    warm_up(config)
    for shape in {shape for shape, _ in runs}:
        Workload("calm", shape, options)
    results: list[list[Measured]] = [[] for _ in runs]
    for _ in range(options.repeats):
        for (shape, periods), repeats in zip(runs, results, strict=True):
            with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as child:
                repeats.append(child.submit(_stream, options, shape, periods * period).result())
    figures = ("seconds", "start_s", "memory_mb")
    return [
        repeats[0]._replace(**{name: median(getattr(run, name) for run in repeats) for name in figures})
        for repeats in results
    ]


def _real_time(work: str, run: Measured, target: float) -> Row:
    details = {
        "data_s": run.data_s,
        "seconds": run.seconds,
        "start_s": run.start_s,
        "memory_mb": run.memory_mb,
    }
    factor = run.data_s / run.seconds
    return Row(
        work=work, value=factor, unit="x real time", bound=">=", target=target, details=details | run.details
    )


def stream_rows(options: Options) -> Iterator[Row]:
    (run,) = _in_turn(options, ((2171, 3, 384), 1))
    work = f"Stream, {run.shape}"
    yield _real_time(work, run, target=1)
    yield Row(work=work, value=run.memory_mb, unit="MB at peak", bound="<=", target=1000, details=run.details)


def full_swath_rows(options: Options) -> Iterator[Row]:
    (run,) = _in_turn(options, ((2171, 3, 5400), 1))
    yield _real_time(f"Full swath, {run.shape}", run, target=2)


def _growth(work: str, usual: Measured, larger: Measured, memory_target: float) -> Iterator[Row]:
    runs = usual, larger
    times = {
        "shapes": [run.shape for run in runs],
        "seconds": [run.seconds for run in runs],
        "start_s": [run.start_s for run in runs],
    }
    sizes = {"memory_mb": [run.memory_mb for run in runs]}
    for unit, ratio, target, details in (
        ("x the time", larger.seconds / usual.seconds, 11, times | larger.details),
        ("x the memory", larger.memory_mb / usual.memory_mb, memory_target, sizes),
    ):
        yield Row(work=work, value=ratio, unit=unit, bound="<=", target=target, details=details)


def bins_rows(options: Options) -> Iterator[Row]:
    pulses, channels, bins = USUAL_SHAPE
    usual, wide = _in_turn(options, (USUAL_SHAPE, 1), ((pulses, channels, 10 * bins), 1))
    yield from _growth("Ten times the range bins", usual, wide, memory_target=11)


def length_rows(options: Options) -> Iterator[Row]:
    usual, long = _in_turn(options, (USUAL_SHAPE, 1), (USUAL_SHAPE, 10))
    # The tenth is for the allocator, and for bounded tables that one refit period does not fill.
    yield from _growth("Ten times the run length", usual, long, memory_target=1.1)
