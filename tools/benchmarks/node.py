"""A node on a gusty, crowded feed: its highest rate against the same work with no sockets, and its tail."""

import json
import time
from collections.abc import Iterator

from msgspec import structs
from threadpoolctl import threadpool_limits

from streamstap.evaluation.latency.driver import own_node
from streamstap.evaluation.latency.figures import spread, summarise
from streamstap.evaluation.latency.load import Load, Shape
from streamstap.evaluation.latency.rate_search import MAX_TRIALS, search_rate
from streamstap.evaluation.latency.schedule import plan
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.pipeline.processor import Processor
from streamstap.pipeline.warm_up import warm_up
from streamstap.service.node.interpreter import steady_interpreter

from .chain import START_CPIS, work_done
from .rows import Options, Row
from .workload import SMOKE_BINS

BINS = 4096
TAIL_CPIS = 600
PATIENCE_S = 60.0


def speed_without_sockets(load: Load, config: Config, cpis: int) -> float:
    """Return the multiple of real time that the chain reaches when fed as ``process`` feeds it."""
    config = structs.replace(config, runtime=structs.replace(config.runtime, threads=1))
    warm_up(config)
    processor, reports, pulses = Processor(config), [], load.shape.cpi_pulses
    with threadpool_limits(1):
        for cpi in range(START_CPIS + cpis):
            if cpi == START_CPIS:
                started_s = time.perf_counter()
            reports += processor.process(load.block(cpi * pulses, (cpi + 1) * pulses, "file", "0"))
        seconds = time.perf_counter() - started_s
    work_done(reports, START_CPIS + cpis)
    return cpis * pulses / load.shape.prf_hz / seconds


def node_rows(options: Options) -> Iterator[Row]:
    config, smoke = options.config({}), options.smoke
    shape = Shape(
        cpi_pulses=config.cpi.pulses,
        channels=3,
        range_bins=SMOKE_BINS if smoke else BINS,
        block_pulses=64,
        dtype="cf32_le",
        prf_hz=2000.0,
    )
    whole_cpis = Load(structs.replace(shape, block_pulses=shape.cpi_pulses), options.cache, "gusty")
    alone = speed_without_sockets(whole_cpis, config, 2 * options.cpis(config))
    del whole_cpis
    load, size = Load(shape, options.cache, "gusty"), f"{shape.cpi_pulses} x 3 x {shape.range_bins}"
    settings = [f"--set={key}={json.dumps(value)}" for key, value in options.settings.items()]
    warm_up_s, trial_s, trials, cpis = (0.0, 0.0, 3, 8) if smoke else (1.0, 4.0, MAX_TRIALS, TAIL_CPIS)
    with own_node(settings, PATIENCE_S) as driver:
        probe = driver.probe(load)
        steady_interpreter()
        search = search_rate(driver, load, probe, warm_up_s=warm_up_s, trial_s=trial_s, max_trials=trials)
        yield Row(
            work=f"Node's rate, {size}",
            value=(search.held_speed or 0.0) / alone,
            unit="x no sockets",
            bound=">=",
            target=0.85,
            details={
                "threads": config.runtime.threads,
                "held_x_real_time": search.held_speed,
                "failed_x_real_time": search.failed_speed,
                "no_sockets_x_real_time": alone,
                "trials": [(round(trial.speed, 2), trial.limited_by or "held") for trial in search.trials],
            },
        )
        speed = (search.held_speed or search.trials[-1].speed) / 2
        timings = driver.run(
            load, plan(shape, probe.step_pulses, speed, warm_up_s=warm_up_s, seconds=0, cpis=cpis)
        )
    trial, tail = summarise(timings), "max" if smoke else "p99"
    tail_ms, compute_ms = trial.latency_ms["total"][tail], trial.latency_ms["compute"]["p50"]
    if trial.lost or tail_ms is None or compute_ms is None:
        raise InputError(f"the node lost CPIs at half its rate {trial.lost_cpis}; is the machine idle?")
    yield Row(
        work=f"Node's {tail}, {size}",
        value=tail_ms / compute_ms,
        unit="x p50 compute",
        bound="<=",
        target=1.5,
        details={
            "x_real_time": speed,
            "cpis": trial.cpis,
            "compute_p50_ms": compute_ms,
            **{f"{stage}_{tail}_ms": figures[tail] for stage, figures in trial.latency_ms.items()},
            f"from_sent_{tail}_ms": spread(timings.ms["total"] - timings.ms["sender"])[tail],
        },
    )
