"""The streamstap command in a child of a server that has already imported it and loaded its kernels.

Each child is a real process with its own streams, signals and exit status. It saves the second or so of
imports that would otherwise be most of a test's time. The tests of start-up and of the demo start cold.
"""

import multiprocessing
import os
import subprocess
import sys
from multiprocessing.connection import Connection
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["preloaded", "streamstap.cli.commands"])
# The server does not inherit sys.path.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")])
)


def _command(arguments, streams, cwd, environment):
    from streamstap.cli.main import main

    for number, stream in enumerate(streams):
        os.dup2(stream.fileno(), number)
        stream.close()
    sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", 1, errors="backslashreplace", closefd=False)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["streamstap", *arguments]
    main()


class Forked(subprocess.Popen):
    """A ``Popen`` of ``streamstap ARGUMENTS``: the same pipes and methods, with another way to start."""

    def _execute_child(
        self, args, _executable, _preexec, _close, _pass, cwd, env, _info, _flags, _shell, *fds
    ):
        ends = [own if end == -1 else end for own, end in enumerate((fds[0], fds[3], fds[5]))]
        streams = [Connection(os.dup(end)) for end in ends]
        self._child = _CONTEXT.Process(
            target=_command, args=(args, streams, cwd or Path.cwd(), dict(env or os.environ))
        )
        self._child.start()
        self.pid = self._child.pid
        for stream in streams:
            stream.close()
        self._close_pipe_fds(*fds[:6])

    def poll(self):
        self.returncode = self._child.exitcode
        return self.returncode

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode
