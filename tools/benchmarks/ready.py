"""How long a node takes from its launch to being ready, with its kernels cached and without."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from statistics import median

from streamstap.model.errors import InputError

from .command import COMMAND, set_flags
from .rows import Options, Row

FREE_PORT = "tcp://127.0.0.1:*"


def _ready_s(options: Options, **environment: str) -> float:
    command = [*COMMAND, "node", "--input", FREE_PORT, "--output", FREE_PORT, *set_flags(options.settings)]
    started_s, line = time.perf_counter(), ""
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment) as node:
        try:
            for line in node.stderr:
                if line.startswith("{") and json.loads(line)["event"] == "ready":
                    return time.perf_counter() - started_s
        finally:
            node.kill()
    raise InputError(f"the node ended before it was ready: {line.strip()}")


def ready_rows(options: Options) -> Iterator[Row]:
    _ready_s(options)  # fills the cache
    seconds = [_ready_s(options) for _ in range(options.repeats)]
    work = "Node ready, warm kernel cache"
    yield Row(work=work, value=median(seconds), unit="s", bound="<=", target=3, details={"seconds": seconds})


def compile_rows(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        seconds = _ready_s(options, NUMBA_CACHE_DIR=empty)
    yield Row(
        work="Node ready, empty kernel cache", value=seconds, unit="s", bound="<=", target=60, details={}
    )
