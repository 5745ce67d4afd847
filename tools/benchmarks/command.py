"""The ``process`` command, run as a user would run it, on a file that is in the page cache."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec import Struct

from streamstap.model.errors import InputError
from streamstap.model.reports import Report

from .workload import Workload

COMMAND = (sys.executable, "-m", "streamstap")


class Run(Struct, frozen=True):
    """``seconds`` is the command's own figure: from its kernels being loaded to its last line written."""

    seconds: float
    reports: list[Report]


def set_flags(settings: dict[str, object]) -> list[str]:
    return [f"--set={key}={msgspec.json.encode(value).decode()}" for key, value in settings.items()]


@contextmanager
def recorded(workload: Workload, cpis: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cube.npy"
        workload.save(path, cpis)
        yield path


def run_process(path: Path, settings: dict[str, object], *flags: str) -> Run:
    with path.open("rb") as file:  # a virtual machine may have dropped idle pages
        while file.read(1 << 20):
            pass
    with tempfile.TemporaryFile() as out:
        command = [*COMMAND, "process", str(path), *set_flags(settings), *flags]
        result = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
        out.seek(0)
        lines = out.read()
    if result.returncode:
        raise InputError(f"process failed: {result.stderr.strip()}")
    events = [msgspec.json.decode(line) for line in result.stderr.splitlines() if line.startswith("{")]
    (summary,) = (event for event in events if event["event"] == "processed")
    return Run(summary["seconds"], msgspec.json.Decoder(Report).decode_lines(lines))
