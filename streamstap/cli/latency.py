"""``streamstap latency``."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.options import ConfigFile, Settings
from streamstap.evaluation.picture_files import check_picture
from streamstap.io.output_files import check_apart, check_output, head_of, write_whole
from streamstap.model.errors import InputError

if TYPE_CHECKING:
    from streamstap.evaluation.latency.figures import Trial

BUDGET_MISSED = 1
DEFAULT_SECONDS = 10.0
PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _check_files(json: Path | None, plot: Path | None, inputs: list[Path | None]) -> None:
    """Refuse now what would otherwise fail after a long run."""
    json = None if str(json) == "-" else json
    check_apart({"--json": json, "--plot": plot}, inputs)
    if json is not None:
        check_output("--json", json, _is_result)
    if plot is not None:
        if plot.suffix.lower() not in PLOT_SUFFIXES:
            raise InputError(f"--plot is {plot}, but must end in one of {', '.join(PLOT_SUFFIXES)}")
        check_picture("--plot", plot)


def _is_result(path: Path) -> bool:
    return bool(re.match(rb'\{\s*"v": 1,\s*"streamstap": "[^"]*",\s*"node":', head_of(path)))


def _tell(trial: "Trial") -> None:
    structlog.get_logger().info("trial", speed=round(trial.speed, 3), outcome=trial.limited_by or "held")


def latency(
    channels: Annotated[int, typer.Option(min=2, max=64, metavar="N", help="Channels of the feed.")] = 3,
    bins: Annotated[int, typer.Option(min=1, max=16384, metavar="N", help="Range bins of the feed.")] = 384,
    prf: Annotated[float, typer.Option(min=1, max=1e6, metavar="HZ", help="Pulse rate at speed 1.")] = 2171.0,
    dtype: Annotated[Literal["cf32_le", "ci16_le"], typer.Option(help="The samples' format.")] = "cf32_le",
    block_pulses: Annotated[int, typer.Option(min=1, max=16384, metavar="N", help="Pulses a block.")] = 64,
    speed: Annotated[
        float | None,
        typer.Option(
            min=1e-3,
            max=1e6,
            metavar="FACTOR",
            help="A multiple of real time. By default 1, or half of what --search finds.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="S", help="Measure at least this long. By default 10 s, and enough CPIs for p99."
        ),
    ] = None,
    cpis: Annotated[int | None, typer.Option(min=1, metavar="N", help="Measure at least N CPIs.")] = None,
    warm_up: Annotated[float, typer.Option(min=0, metavar="S", help="Leave out this much first.")] = 1.0,
    search: Annotated[
        bool, typer.Option("--search", help="First find the highest sustainable rate.")
    ] = False,
    trial_seconds: Annotated[float, typer.Option(min=0, metavar="S", help="Length of a search trial.")] = 3.0,
    budget: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LIMIT",
            help="Exit with 1 on a miss: p99=20 or compute.max=8 (ms), lost=2, speed=4. May be repeated.",
        ),
    ] = None,
    json: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JSON here; - prints it.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a .png, .svg or .pdf.")] = None,
    node_input: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Drive a running node, whose input is here.")
    ] = None,
    node_output: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="That node's output.")] = None,
    timeout: Annotated[float, typer.Option(min=0.1, metavar="S", help="Give up on a silent node.")] = 20.0,
    config_file: ConfigFile = None,
    settings: Settings = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
    load_name: Annotated[
        Literal["calm", "gusty"],
        typer.Option("--load", help="Calm air with few movers, or gusts with 15 in every 64 bins."),
    ] = "calm",
) -> None:
    """Measure a node's latency and its highest sustainable rate.

    Sends simulated pulses on a fixed schedule, to a node of its own or to one that already runs.
    """
    from importlib import metadata

    import msgspec

    from streamstap.evaluation.latency.budget import cpis_needed, judge, parse_budget
    from streamstap.evaluation.latency.driver import own_node, running_node
    from streamstap.evaluation.latency.figures import STATISTICS, Result, summarise
    from streamstap.evaluation.latency.load import Load, Shape
    from streamstap.evaluation.latency.rate_search import search_rate
    from streamstap.evaluation.latency.schedule import plan
    from streamstap.evaluation.latency.text import describe
    from streamstap.model.config_file import load_config
    from streamstap.service.node.interpreter import steady_interpreter

    log, limits = structlog.get_logger(), parse_budget(budget or ())
    numbers = {"prf": prf, "speed": speed, "seconds": seconds, "warm-up": warm_up, "timeout": timeout}
    for name, number in {**numbers, "trial-seconds": trial_seconds}.items():
        if number is not None and not math.isfinite(number):
            raise InputError(f"--{name} is {number}, but must be finite")
    if "speed" in limits and not search:
        raise InputError("a budget for speed is judged by the search; add --search")
    if (node_input is None) != (node_output is None):
        raise InputError("to drive a running node, give both --node-input and --node-output")
    if node_input is not None and (config_file or settings):
        raise InputError("a running node keeps its own config; leave out --config and --set")
    if node_input is None and (key or server_key):
        raise InputError("keys are for a running node; give --node-input and --node-output too")
    _check_files(json, plot, [config_file, key, server_key])
    if seconds is None and cpis is None:
        seconds, cpis = DEFAULT_SECONDS, max(STATISTICS["p99"][1], cpis_needed(limits))
    shape = Shape(
        cpi_pulses=load_config(config_file, settings).cpi.pulses,
        channels=channels,
        range_bins=bins,
        block_pulses=block_pulses,
        dtype=dtype,
        prf_hz=prf,
    )

    log.info("simulating the feed")
    load = Load(shape, name=load_name)
    if node_input is not None and node_output is not None:
        node = running_node(
            node_input, node_output, timeout, key=key, server_key=server_key, insecure=insecure
        )
    else:
        log.info("starting the node; the first start compiles its kernels")
        arguments = [f"--config={config_file}"] if config_file else []
        node = own_node([*arguments, *(f"--set={setting}" for setting in settings or ())], timeout)
    with node as driver:
        probe = driver.probe(load)
        if probe.cpi_pulses != shape.cpi_pulses:
            shape = msgspec.structs.replace(shape, cpi_pulses=probe.cpi_pulses)
            load = Load(shape, name=load_name)
        steady_interpreter()  # a pause in this process would be charged to the node
        found = None
        if search:
            found = search_rate(driver, load, probe, warm_up_s=warm_up, trial_s=trial_seconds, tell=_tell)
        if speed is None:
            speed = found.held_speed / 2 if found and found.held_speed else 1.0
        schedule = plan(
            shape, probe.step_pulses, speed, warm_up_s=warm_up, seconds=seconds or 0, cpis=cpis or 1
        )
        log.info("measuring", cpis=schedule.cpis, seconds=round(schedule.due_s(schedule.pulses), 1))
        timings = driver.run(load, schedule)

    trial = summarise(timings)
    result = Result(
        streamstap=metadata.version("streamstap"),
        node="own" if node_input is None else "running",
        shape=shape,
        load=load_name,
        trial=trial,
        search=found,
        budget=judge(limits, trial, found),
    )
    document = msgspec.json.format(msgspec.json.encode(result)).decode()
    if json is not None and str(json) != "-":
        write_whole(json, document + "\n")
    with suppress(BrokenPipeError):  # the picture and the exit status are still due
        print(document if str(json) == "-" else describe(result), flush=True)
    if plot is not None:
        from streamstap.evaluation.latency.plot import draw

        draw(result, timings, plot)
    if not all(verdict.met for verdict in result.budget):
        raise typer.Exit(BUDGET_MISSED)
