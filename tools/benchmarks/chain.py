"""The ``process`` command against a bare FFT along the pulses.

Its time holds the reading, the cold fit, every update and refit, and the writing of the reports.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.model.arrays import ComplexArray
from streamstap.model.errors import InputError
from streamstap.model.reports import Report

from .command import Run, recorded, run_process
from .rows import Options, Row
from .workload import USUAL_SHAPE, Workload

START_CPIS = 2  # these hold the cold fit and the first use of each buffer
ROUGH_FLIGHTS = {"gusts": "Gusts", "day": "Ordinary day", "jammer": "Jammer"}


def work_done(reports: Sequence[Report], cpis: int) -> dict[str, object]:
    """Say what the timed run did. A run that skipped work would look fast, so it is refused."""
    searched = sum(report.status == "ok" for report in reports)
    if searched < cpis:
        reasons = sorted({str(report.reason) for report in reports if report.status != "ok"})
        raise InputError(f"only {searched} of {cpis} CPIs were searched in full {reasons}; check --set")
    states = [report.clutter for report in reports if report.clutter is not None]
    return {
        "detections_per_cpi": sum(len(report.detections) for report in reports) / len(reports),
        "largest_spatial_rank": max((state.spatial_rank for state in states), default=None),
        "largest_temporal_rank": max((state.temporal_rank for state in states), default=None),
        "oldest_factors_cpis": max((state.factor_age_cpis for state in states), default=None),
    }


class Timed(NamedTuple):
    """Times are in seconds for one CPI."""

    chain_s: float  # the median of the runs
    fft_s: float  # the fastest repeat
    first_cpi: float  # its search, over the median one's
    details: dict[str, object]


def _fastest_s(work: Callable[[ComplexArray], object], workload: Workload) -> float:
    """Return the least time for one CPI, each of which comes from memory."""
    seconds = []
    for cpi in range(2 * workload.loop_cpis):
        started_s = time.perf_counter()
        work(workload.cube(cpi))
        seconds.append(time.perf_counter() - started_s)
    return min(seconds)


def _time_in_turn(
    options: Options, workloads: Sequence[Workload], own: Mapping[str, object] = {}
) -> list[Timed]:
    """Time each workload, the FFT and a copy in turn, so that a drift in the machine's speed touches all."""
    settings = [{**workload.settings(), **own, **options.settings} for workload in workloads]
    config, cube = options.config(settings[0]), workloads[0].cube(0)
    cpis, spare, fft_s, copy_s = options.cpis(config), np.ones_like(cube), [], []
    runs: list[list[Run]] = [[] for _ in workloads]
    with ExitStack() as stack:
        paths = [stack.enter_context(recorded(workload, cpis)) for workload in workloads]
        for _ in range(options.repeats):
            for path, each, done in zip(paths, settings, runs, strict=True):
                done.append(run_process(path, each))
                fft_s.append(_fastest_s(partial(scipy.fft.fft, axis=0), workloads[0]))
                copy_s.append(_fastest_s(partial(np.copyto, spare), workloads[0]))
    timed, ns = [], 1e9 / cube.size
    for done in runs:
        chain_s = [run.seconds / cpis for run in done]
        searches = [[report.latency.compute_ms for report in run.reports] for run in done]
        details = {
            "chain_ns_per_sample": ns * median(chain_s),
            "fft_ns_per_sample": ns * min(fft_s),
            "copy_ns_per_sample": ns * min(copy_s),
            "each_chain_ns": [ns * each for each in chain_s],
            "slowest_fft_ns": ns * max(fft_s),
            "threads": config.runtime.threads,
            "cpis": cpis,
            **work_done(done[-1].reports, cpis),
        }
        timed.append(
            Timed(median(chain_s), min(fft_s), median(ms[0] / median(ms[1:]) for ms in searches), details)
        )
    return timed


def _at_most(work: str, value: float, unit: str, target: float, details: Mapping[str, object] = {}) -> Row:
    return Row(work=work, value=value, unit=unit, bound="<=", target=target, details=dict(details))


def _against_fft(work: str, timed: Timed, target: float) -> Row:
    return _at_most(work, timed.chain_s / timed.fft_s, "x a bare FFT", target, timed.details)


def chain_rows(options: Options) -> Iterator[Row]:
    workloads = [Workload(name, USUAL_SHAPE, options) for name in ("calm", *ROUGH_FLIGHTS, "highway")]
    calm, *rough, highway = _time_in_turn(options, workloads)
    yield _against_fft(f"Calm air, {workloads[0].shape}", calm, 1.2)
    yield _at_most("Calm air, first CPI", calm.first_cpi, "x the median", 3)
    for title, timed in zip(ROUGH_FLIGHTS.values(), rough, strict=True):
        yield _against_fft(title, timed, 1.5)
        yield _at_most(title, timed.chain_s / calm.chain_s, "x calm air", 1.5)
        yield _at_most(f"{title}, first CPI", timed.first_cpi, "x the median", 3)
    yield _against_fft(f"{workloads[-1].scene.movers} movers", highway, 2)


def long_cpi_rows(options: Options) -> Iterator[Row]:
    workload = Workload("calm", (2171, 3, 384), options)
    yield _against_fft(f"Calm air, {workload.shape}", *_time_in_turn(options, [workload]), 1.0)


def kron_rows(options: Options) -> Iterator[Row]:
    workload, own = (
        Workload("calm", USUAL_SHAPE, options),
        {"filter.kind": "kron", "clutter.temporal_rank": 25},
    )
    yield _against_fft("Calm air, kron at rank 25", *_time_in_turn(options, [workload], own), 2.5)


def channel_rows(options: Options) -> Iterator[Row]:
    workload = Workload("day", (128, 8, 4096), options)
    yield _against_fft(f"Ordinary day, {workload.shape}", *_time_in_turn(options, [workload]), 2.5)


def domain_rows(options: Options) -> Iterator[Row]:
    """What compression adds, against bare FFTs along range: one for frequency samples, two for raw."""
    calm, frequency, raw = workloads = [Workload("calm", USUAL_SHAPE, options) for _ in range(3)]
    frequency.to_frequency()
    raw.to_raw()
    compressed, *others = _time_in_turn(options, workloads)
    length = scipy.fft.next_fast_len(raw.cube(0).shape[2])
    needed = scipy.fft.ifft, lambda cube: scipy.fft.ifft(scipy.fft.fft(cube, length))
    for name, workload, ffts, timed in zip(
        ("frequency", "raw"), (frequency, raw), needed, others, strict=True
    ):
        ffts_s, ns = _fastest_s(ffts, workload), 1e9 / calm.cube(0).size
        details = timed.details | {
            "calm_ns_per_sample": ns * compressed.chain_s,
            "range_ffts_ns_per_sample": ns * ffts_s,
        }
        yield _at_most(
            f"Added by {name} samples",
            (timed.chain_s - compressed.chain_s) / ffts_s,
            "x their FFTs",
            1.2,
            details,
        )
