"""The whole chain, covariance updates and refits included, against a bare FFT along the pulses."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from streamstap.errors import InputError
from streamstap.processor import Processor, warm_up
from streamstap.reports import Report

from .rows import Options, Row
from .workload import Workload

START_CPIS = 2  # these hold the cold fit and the first use of each buffer, and are timed apart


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


def against_fft(
    options: Options, shape: tuple[int, int, int], target: float, settings: dict[str, object] | None = None
) -> Row:
    """Time the two in turn, CPI by CPI, so that a change in the machine's speed falls on both."""
    config = options.config({"cpi.pulses": shape[0], **(settings or {})})
    workload, cpis = Workload(*shape, options), options.cpis(config)
    warm_up(config)
    processor, reports = Processor(config), []
    chain_s, chain_cpu_s, fft_s = np.zeros((3, START_CPIS + cpis))
    with threadpool_limits(1):
        for cpi in range(START_CPIS + cpis):
            (block,) = workload.blocks(cpi)
            cpu_s, started_s = time.process_time(), time.perf_counter()
            reports += processor.process(block)
            chain_s[cpi], chain_cpu_s[cpi] = time.perf_counter() - started_s, time.process_time() - cpu_s
            # From the far side of the loop, so that neither finds its samples cached by the other.
            cube = workload.cube(cpi + workload.loop_cpis // 2)
            started_s = time.perf_counter()
            scipy.fft.fft(cube, axis=0, workers=1)
            fft_s[cpi] = time.perf_counter() - started_s
    timed, samples = slice(START_CPIS, None), workload.cube(0).size
    return Row(
        work=f"Whole chain, {workload.shape}",
        value=float(chain_s[timed].sum() / fft_s[timed].sum()),
        unit="x a bare FFT",
        bound="<=",
        target=target,
        details={
            "threads": config.runtime.threads,
            "cpis": cpis,
            "refit_cpis": config.clutter.refit_cpis,
            "chain_ns_per_sample": float(1e9 * chain_s[timed].mean() / samples),
            "fft_ns_per_sample": float(1e9 * fft_s[timed].mean() / samples),
            "chain_median_ms": float(1e3 * np.median(chain_s[timed])),
            "chain_worst_ms": float(1e3 * chain_s[timed].max()),
            "start_ms": float(1e3 * chain_s[:START_CPIS].sum()),
            "busy_cores": float(chain_cpu_s[timed].sum() / chain_s[timed].sum()),
            **work_done(reports, START_CPIS + cpis),
        },
    )


def chain_rows(options: Options) -> Iterator[Row]:
    yield against_fft(options, (256, 3, 4096), target=3.0)
