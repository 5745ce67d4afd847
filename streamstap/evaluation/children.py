"""Other streamstap commands as child processes, watched through their JSON logs."""

import json
import os
import queue
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from typing import Any, Self

import structlog

from streamstap.model.errors import InputError

STOP_TIMEOUT_S = 5.0
KEPT_LINES = 100
USER_MISTAKE = 2


class Child:
    """A running command. Leaving its ``with`` block stops it and waits for it."""

    def __init__(self, command: str, *arguments: str) -> None:
        self._command = command
        self._lines: deque[str] = deque(maxlen=KEPT_LINES)
        self.refusal: str | None = None  # why a node first turned a block away
        self._ready: queue.Queue[dict[str, Any] | None] = queue.Queue()
        self._process = subprocess.Popen(
            [sys.executable, "-m", "streamstap", command, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def ready(self) -> dict[str, Any]:
        """Wait for the child's ``ready`` event and return it."""
        event = self._ready.get()
        if event is None:
            self._process.wait()
            raise self._failure()
        return event

    def running(self) -> bool:
        """Say whether the child still runs, or raise its error if it has failed."""
        status = self._process.poll()
        if status:
            raise self._failure()
        return status is None

    def cpu_s(self) -> float | None:
        """Return the processor time that the child has used, where the system tells it."""
        try:
            fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        except OSError:
            return None
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")  # utime and stime

    def _failure(self) -> Exception:
        self._reader.join(STOP_TIMEOUT_S)
        status = self._process.returncode
        if status == USER_MISTAKE and self._lines:
            return InputError(self._lines[-1].strip().removeprefix("streamstap: "))
        sys.stderr.writelines(self._lines)
        return ChildProcessError(f"'streamstap {self._command}' ended early, with status {status}")

    def _read(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as log:
            for line in log:
                self._lines.append(line)
                try:
                    event = json.loads(line)
                except ValueError:
                    continue
                if isinstance(event, dict) and event.get("event") == "ready":
                    self._ready.put(event)
                elif isinstance(event, dict) and event.get("event") == "compiling kernels":
                    structlog.get_logger().info(
                        **{it: event[it] for it in ("event", "functions", "seconds", "expect")}
                    )
                elif isinstance(event, dict) and event.get("level") in ("warning", "error"):
                    if "cause" in event and "error" in event:
                        self.refusal = self.refusal or str(event["error"])
                    else:
                        sys.stderr.write(line)
        self._ready.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.terminate()
            self._process.wait(STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            pass
        finally:  # also after a second Ctrl-C
            self._process.kill()
            self._process.wait()
