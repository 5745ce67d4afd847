"""``streamstap simulate``."""

import secrets
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey, warn_of_idle_keys
from streamstap.cli.options import Speed
from streamstap.io.output_files import check_apart, check_output, drafts
from streamstap.io.wire.endpoints import DEFAULT_INPUT
from streamstap.model.errors import InputError

SceneName = Annotated[
    str,
    typer.Option(
        "--scene",
        metavar="NAME|FILE.toml",
        help="A scene file, or a name such as demo, ordinary-day or jammed-day. A wrong name lists all.",
    ),
]
SceneChanges = Annotated[
    list[str] | None,
    typer.Option(
        "--with",
        metavar="KEY=VALUE",
        help="Change one field of the scene, such as movers=3. May be repeated.",
        show_default=False,
    ),
]
Seed = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same samples.")
]


def count_pulses(seconds: float, prf_hz: float) -> int:
    if not 1 <= seconds * prf_hz + 0.5 <= 2**53:
        raise InputError(f"--seconds is {seconds}, but must be finite and span a pulse ({1 / prf_hz:g} s)")
    return int(seconds * prf_hz + 0.5)


def simulate(
    scene_name: SceneName = "demo",
    changes: SceneChanges = None,
    seed: Seed = 0,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How much data to make.", show_default="endless")
    ] = None,
    output: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The node's input. Put @ in front to bind instead.")
    ] = DEFAULT_INPUT,
    speed: Speed = 1.0,
    stream: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The stream's name.", show_default="simulated, or the stem of --out"
        ),
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each CPI's true movers here, as JSON lines.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.npy", help="Write the pulses here, with FILE.toml, and send nothing."),
    ] = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
    force: Annotated[
        bool, typer.Option("--force", help="Let --out and --truth replace files that simulate did not write.")
    ] = False,
) -> None:
    """Send a simulated scene to a node, or write it to a file."""
    from streamstap.cli.progress import with_progress
    from streamstap.evaluation.simulator import Simulator, files
    from streamstap.evaluation.simulator.cube_files import check_cube_files, cube_files, write_cube
    from streamstap.evaluation.simulator.lookahead import blocks_ahead
    from streamstap.io.pacing import paced
    from streamstap.io.wire.publisher import Publisher
    from streamstap.model.pulses import PulseBlock

    log = structlog.get_logger()
    scene = files.load_scene(scene_name, changes)
    pulses = None if seconds is None else count_pulses(seconds, scene.prf_hz)
    if out is not None and pulses is None:
        raise InputError("--out needs --seconds, because the scene is endless")
    written = {} if out is None else cube_files(out, scene)
    outputs = {f"the {role} of --out": path for role, path in written.items()}
    check_apart({**outputs, "--truth": truth}, [files.scene_file(scene_name), key, server_key])
    if truth is not None:
        check_output("--truth", truth, files.is_truth, force=force)
    if out is not None:
        check_cube_files(written, scene, seed, force=force)
        warn_of_idle_keys(key, server_key, "--out sends nothing")
    name = stream if stream is not None else "simulated" if out is None else out.stem

    with ExitStack() as stack:
        draft_of, publisher = stack.enter_context(drafts()), None
        if out is None:
            publisher = stack.enter_context(
                Publisher(output, key=key, server_key=server_key, insecure=insecure)
            )
        run, start_time_ns = "0", 0
        if publisher is not None:
            Simulator(scene, seed).block(1)  # compiles the kernels before the data's clock starts
            if not publisher.wait(1.0, stream=name):
                log.info("waiting for a node", endpoint=publisher.endpoint)
                publisher.wait(stream=name)
            run, start_time_ns = secrets.token_hex(4), time.time_ns()

        # The first belongs to another thread, so the truth comes from its twin.
        simulator, witness = (
            Simulator(scene, seed, stream=name, run=run, start_time_ns=start_time_ns) for _ in range(2)
        )
        blocks: Iterable[PulseBlock] = stack.enter_context(closing(blocks_ahead(simulator, pulses)))
        if truth is not None:
            # Beside a live feed it is read as it grows, and is true of what has been sent at any moment.
            truth_file = stack.enter_context((truth if publisher else draft_of(truth)).open("wb"))
            blocks = files.with_truth(blocks, witness, truth_file)
        if pulses is not None:
            blocks = stack.enter_context(with_progress(blocks, pulses, bar=True))

        if publisher is not None:
            log.info("sending", scene=scene_name, stream=name, run=run, endpoint=publisher.endpoint)
            for block in paced(blocks, speed):
                publisher.send(block)
        elif pulses is not None:
            write_cube(written, draft_of, scene, seed, blocks, pulses)
    if out is not None:
        log.info("written", file=str(out), config=str(written["config"]), pulses=pulses)
