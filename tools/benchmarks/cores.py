"""What a second thread or Dask worker gains on the ordinary day, beside what a second process gains.

Two processes that share nothing show the most that this machine gives.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import harmonic_mean, median

from .command import Run, recorded, run_process
from .rows import Options, Row, WrongResult
from .workload import USUAL_SHAPE, Workload

CPIS = 128  # 3.2 GB at the usual shape, which must fit in the page cache


def _gain(options: Options, work: str, flag: str, target: float) -> Row:
    """``flag`` ends where the number of threads or workers goes."""
    workload, cpis = Workload("day", USUAL_SHAPE, options), 2 if options.smoke else CPIS
    settings = {**workload.settings(), **options.settings, "runtime.threads": 1}
    ones, twos, gains_apart = list[Run](), list[Run](), []
    with recorded(workload, cpis) as path, ThreadPoolExecutor(2) as pool:
        for _ in range(options.repeats):  # in turn, so that a drift in the machine's speed touches all
            ones.append(run_process(path, settings, f"{flag}1"))
            twos.append(run_process(path, settings, f"{flag}2"))
            alone, pair = run_process(path, settings), pool.map(run_process, [path] * 2, [settings] * 2)
            gains_apart.append(2 * alone.seconds / harmonic_mean([run.seconds for run in pair]))
    found = [[report.detections for report in run.reports] for run in ones + twos]
    if any(each != found[0] for each in found) or not any(found[0]):
        raise WrongResult(f"{work.lower()} and one do not give the same detections, or give none")
    one_s, two_s = ([run.seconds for run in runs] for runs in (ones, twos))
    return Row(
        work=f"{work}, {workload.shape}",
        value=median(one_s) / median(two_s),
        unit="x one's rate",
        bound=">=",
        target=target,
        details={
            "two_independent_processes": median(gains_apart),
            "cpis": cpis,
            "one_s": one_s,
            "two_s": two_s,
            "identical_detections": sum(map(len, found[0])),
        },
    )


def thread_rows(options: Options) -> Iterator[Row]:
    yield _gain(options, "Two threads", "--set=runtime.threads=", 1.7)


def cluster_rows(options: Options) -> Iterator[Row]:
    yield _gain(options, "Two workers", "--cluster=local:", 1.6)
