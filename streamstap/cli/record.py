"""``streamstap record``: a live feed into SigMF files."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import Allow, ClientKey, Insecure, ServerKey, server_keys
from streamstap.cli.stopping import stop_on_signal
from streamstap.io.recorder import Recorder
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import PULSES, Frame, MessageError, decode_block, topic
from streamstap.io.wire.endpoints import DEFAULT_INPUT, POLL_MS, parse_endpoint
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import Keys
from streamstap.model.errors import InputError

QUEUE_BLOCKS = 256  # for each producer, to ride out a pause of the disk
QUIET_S = 1.0  # as long as a node waits for blocks that "last" has overtaken
LAST_READS_S = 2.0
HINT_AFTER_S = 3.0


def record(
    out: Annotated[
        Path,
        typer.Option(metavar="NAME", help="Write NAME.sigmf-meta and NAME.sigmf-data.", show_default=False),
    ],
    input: Annotated[
        str,
        typer.Option(
            metavar="ENDPOINT", help="A producer that binds. Put @ in front to bind, as a node does."
        ),
    ] = DEFAULT_INPUT,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Take only this stream.")] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="End S seconds after starting to listen.")
    ] = None,
    keep_going: Annotated[
        bool,
        typer.Option("--keep-going", help="Wait for new runs after every stream has sent its last block."),
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an earlier recording of this name.")
    ] = False,
    key: ClientKey = None,
    server_key: ServerKey = None,
    allow: Allow = None,
    insecure: Insecure = False,
) -> None:
    """Write a live feed as SigMF, for process and replay.

    \b
    From a producer that binds (a node may connect to it too):
      streamstap record --out flight --input tcp://127.0.0.1:5560
    In a node's place, for producers that connect, as simulate and replay do:
      streamstap record --out flight --input @tcp://127.0.0.1:5560

    Further streams go to NAME.stream2 and so on. It ends when every stream has sent its last block, after
    --seconds, or on Ctrl-C. In a node's place it takes a node's keys: --key and --allow.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds is {seconds}, but must be more than 0")
    binds = parse_endpoint(input, bind=False)[1]
    if (server_key and binds) or (allow and not binds):
        raise InputError("keys are --key and --allow when --input starts with @, else --key and --server-key")
    admission = None if binds else Admission(input, key, server_key, insecure)
    keys: Keys | None = admission or server_keys(key, allow, insecure, input)
    log = structlog.get_logger()
    malformed: Counter[str] = Counter()
    with (
        closing(Recorder(out, overwrite=force)) as recorder,
        closing(Inlet(input, bind=False, queue_messages=QUEUE_BLOCKS, keys=keys, lossless=True)) as inlet,
    ):

        def ends_in_silence() -> bool:
            recorder.release()
            return recorder.ended and not keep_going

        messages = _messages(inlet, admission, seconds or math.inf, ends_in_silence)
        inlet.subscribe(topic(PULSES, stream))
        log.info("listening", input=inlet.endpoint)
        for frames in messages:
            try:
                block = decode_block(frames)
            except MessageError as error:
                if not malformed[error.cause]:
                    log.warning("malformed message", cause=error.cause, error=str(error))
                malformed[error.cause] += 1
            else:
                recorder.write(block)
    if not recorder.files:
        log.warning("no pulses came, so nothing was written")
    log.info(
        "stopped",
        pulses=recorder.pulses,
        files=recorder.files,
        malformed=malformed.total() + inlet.link.ended["frame"],
        refused_blocks=recorder.refused_blocks,
        unjoined_pulses=recorder.unjoined_pulses,
    )


def _messages(
    inlet: Inlet, admission: Admission | None, seconds: float, ends_in_silence: Callable[[], bool]
) -> Iterator[list[Frame]]:
    deadline_s = time.monotonic() + seconds

    def stop() -> None:
        nonlocal deadline_s
        deadline_s = -math.inf

    def messages() -> Iterator[list[Frame]]:
        heard_s, hint = time.monotonic(), admission is not None
        while time.monotonic() < deadline_s:
            if (frames := inlet.receive(POLL_MS)) is not None:
                yield frames
                heard_s, hint = time.monotonic(), False
                continue
            silent_s = time.monotonic() - heard_s
            if silent_s >= QUIET_S and ends_in_silence():
                return
            if admission is not None:
                admission.check()
            if hint and silent_s >= HINT_AFTER_S:
                hint = False
                structlog.get_logger().warning(
                    "nothing yet; if the producer connects, as to a node, put @ in front of --input"
                )
        # What has already arrived belongs to the recording.
        last_s = time.monotonic() + LAST_READS_S
        while time.monotonic() < last_s and (frames := inlet.receive(0)) is not None:
            yield frames

    stop_on_signal(stop)  # now, and not at the first message
    return messages()
