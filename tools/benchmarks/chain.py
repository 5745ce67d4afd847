"""The ``process`` command against a bare FFT along the pulses, and two threads against one.

Its time holds the reading, the cold fit, every update and refit, and the writing of the reports.
"""

import time
from collections.abc import Iterator, Sequence
from statistics import median

import scipy.fft

from streamstap.model.errors import InputError
from streamstap.model.reports import Report

from .command import recorded, run_process
from .rows import Options, Row, WrongResult
from .workload import USUAL_SHAPE, Workload

START_CPIS = 2  # these hold the cold fit and the first use of each buffer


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


def _bare_fft_s(workload: Workload, cpis: int) -> float:
    started_s = time.perf_counter()
    for cpi in range(cpis):
        scipy.fft.fft(workload.cube(cpi), axis=0, workers=1)
    return time.perf_counter() - started_s


def _against_fft(
    options: Options, shape: tuple[int, int, int], target: float, kron_rank: int | None = None
) -> Row:
    """Time the two in turn, so that a change in the machine's speed falls on both."""
    workload = Workload(*shape, options)
    own = workload.settings()
    if kron_rank:
        own |= {"filter.kind": "kron", "clutter.temporal_rank": kron_rank}
    config = options.config(own)
    cpis, runs, fft_s = options.cpis(config), [], []
    _bare_fft_s(workload, 1)  # its plan is start-up too
    with recorded(workload, cpis) as path:
        for _ in range(options.repeats):
            runs.append(run_process(path, own | options.settings))
            fft_s.append(_bare_fft_s(workload, cpis))
    chain_s, samples = [run.seconds for run in runs], cpis * workload.cube(0).size
    search_ms = [report.latency.compute_ms for report in runs[-1].reports]
    return Row(
        work=f"process{f', kron rank {kron_rank}' if kron_rank else ''}, {workload.shape}",
        value=median(chain_s) / median(fft_s),
        unit="x a bare FFT",
        bound="<=",
        target=target,
        details={
            "threads": config.runtime.threads,
            "cpis": cpis,
            "chain_ns_per_sample": 1e9 * median(chain_s) / samples,
            "fft_ns_per_sample": 1e9 * median(fft_s) / samples,
            "chain_s": chain_s,
            "fft_s": fft_s,
            "first_search_ms": search_ms[0],
            "median_search_ms": median(search_ms[1:]),
            **work_done(runs[-1].reports, cpis),
        },
    )


def chain_rows(options: Options) -> Iterator[Row]:
    yield _against_fft(options, USUAL_SHAPE, target=1.5)


def long_cpi_rows(options: Options) -> Iterator[Row]:
    yield _against_fft(options, (2171, 3, 384), target=1.0)


def kron_rows(options: Options) -> Iterator[Row]:
    yield _against_fft(options, USUAL_SHAPE, target=2.5, kron_rank=25)


def channel_rows(options: Options) -> Iterator[Row]:
    yield _against_fft(options, (128, 8, 4096), target=2.5)


def thread_rows(options: Options) -> Iterator[Row]:
    workload = Workload(*USUAL_SHAPE, options)
    settings = workload.settings() | options.settings
    cpis = options.cpis(options.config(settings))
    with recorded(workload, cpis) as path:
        runs = [run_process(path, settings | {"runtime.threads": n}) for n in (1, 2) * options.repeats]
    found = [[report.detections for report in run.reports] for run in runs]
    if any(detections != found[0] for detections in found):
        raise WrongResult("the detections differ between runs on one thread and on two")
    one_s, two_s = ([run.seconds for run in runs[first::2]] for first in (0, 1))
    yield Row(
        work=f"Two threads, {workload.shape}",
        value=median(one_s) / median(two_s),
        unit="x one's rate",
        bound=">=",
        target=1.7,
        details={
            "cpis": cpis,
            "one_thread_s": one_s,
            "two_threads_s": two_s,
            "identical_detections": sum(map(len, found[0])),
            **work_done(runs[-1].reports, cpis),
        },
    )
