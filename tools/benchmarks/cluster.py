"""How much faster two one-thread workers get through a long recording than one."""

from collections.abc import Iterator
from statistics import median

from .command import recorded, run_process
from .rows import Options, Row, WrongResult
from .workload import USUAL_SHAPE, Workload

CPIS = 128  # 3.2 GB at the usual shape, which must fit in the page cache


def cluster_rows(options: Options) -> Iterator[Row]:
    workload = Workload(*USUAL_SHAPE, options)
    settings = {**workload.settings(), **options.settings, "runtime.threads": 1}
    cpis = 2 if options.smoke else CPIS
    seconds: dict[int, list[float]] = {1: [], 2: []}
    with recorded(workload, cpis) as path:
        for _ in range(options.repeats):  # in turn, so that a drift in the machine's speed touches both
            runs = {workers: run_process(path, settings, f"--cluster=local:{workers}") for workers in seconds}
            one, two = ([report.detections for report in run.reports] for run in runs.values())
            if one != two or not any(one):
                raise WrongResult("two workers and one do not give the same detections, or give none")
            for workers, run in runs.items():
                seconds[workers].append(run.seconds)
    yield Row(
        work="Two workers against one",
        value=median(seconds[1]) / median(seconds[2]),
        unit="times",
        bound=">=",
        target=1.6,
        details={"shape": workload.shape, "cpis": cpis, "one_s": seconds[1], "two_s": seconds[2]},
    )
