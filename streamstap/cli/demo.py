"""``streamstap demo``."""

from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from streamstap.cli.options import ConfigFile, Settings
from streamstap.cli.simulate import SceneChanges, SceneName, Seed, count_pulses
from streamstap.io.logs import printable
from streamstap.model.extras import require_extra


def demo(
    scene_name: SceneName = "demo",
    changes: SceneChanges = None,
    seed: Seed = 0,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How much data to send: 8 s, or 120 s with --view.")
    ] = None,
    view: Annotated[
        bool, typer.Option("--view", help="Also serve the live page, and log its address.")
    ] = False,
    config_file: ConfigFile = None,
    settings: Settings = None,
) -> None:
    """Run a simulator, a node and a subscriber, and print the score.

    \b
      streamstap demo --scene ordinary-day    gusts, crab, hills and a town
      streamstap demo --scene jammed-day      the same, with a jammer from 3 s on

    If a jammer starts or stops, the CPIs with and without it are also scored apart.
    """
    from streamstap.evaluation.demo import run_demo, summary, terrain_arguments
    from streamstap.evaluation.simulator import Simulator
    from streamstap.evaluation.simulator.files import load_scene
    from streamstap.model.config_file import load_config

    if view:
        require_extra("view", "--view")
    if seconds is None:
        seconds = 120.0 if view else 8.0
    config = load_config(config_file, settings)
    cpi = config.cpi
    changes = [f"cpi_pulses={cpi.pulses}", *(changes or ())]
    scene = load_scene(scene_name, changes)
    step = cpi.pulses - cpi.overlap_pulses
    pulses = cpi.pulses + max(0, count_pulses(seconds, scene.prf_hz) - cpi.pulses) // step * step

    node_arguments = [f"--set={setting}" for setting in settings or ()]
    if config_file is not None:
        node_arguments.append(f"--config={config_file}")
    simulate_arguments = [f"--scene={scene_name}", f"--seed={seed}", *(f"--with={item}" for item in changes)]

    with ExitStack() as stack:
        if config.terrain.file is None:
            node_arguments += stack.enter_context(terrain_arguments(scene, seed, pulses / scene.prf_hz))
        outcome = run_demo(
            Simulator(scene, seed),
            pulses,
            node_arguments=node_arguments,
            simulate_arguments=simulate_arguments,
            view=view,
        )

    shape = (
        f"{cpi.pulses} pulses x {scene.channels} channels x {scene.range_bins} bins at {scene.prf_hz:g} Hz"
    )
    figures = {"Simulated scene": f"{printable(scene_name)}, {shape}", **summary(outcome)}
    with suppress(BrokenPipeError):  # the work is done
        for label, text in figures.items():
            print(f"{label + ':':<22}{text}")
