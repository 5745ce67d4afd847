"""streamstap commands as real child processes, watched through their JSON logs."""

import json
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

from forking import Forked
from prometheus_client.parser import text_string_to_metric_families

COMMAND = [sys.executable, "-m", "streamstap"]
FREE_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 30  # only a failing test waits this long


def start(arguments, **options):
    """Start a command. One that must be set up before it runs cannot come from the shared server."""
    arguments = list(map(str, arguments))
    if "preexec_fn" in options:
        return subprocess.Popen([*COMMAND, *arguments], text=True, **options)
    return Forked(arguments, text=True, **options)


def run(*arguments, input=None, **options):
    """Run a command to its end."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with start(arguments, **pipes, **options) as process:
        try:
            output, log = process.communicate(input, PATIENCE_S)
        finally:
            process.kill()
    return subprocess.CompletedProcess(arguments, process.returncode, output, log)


class Running:
    """A command in the background. Leaving its ``with`` block kills it, if it still runs."""

    def __init__(self, *arguments, stdout=subprocess.DEVNULL, **options):
        self.process = start(
            arguments, stdin=subprocess.DEVNULL, stdout=stdout, stderr=subprocess.PIPE, **options
        )
        self.events = []
        self._ended = False
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def event(self, name, **fields):
        """Return the first log event, past or to come, with this name and these fields."""
        wanted = {"event": name, **fields}.items()

        def find():
            return next((event for event in self.events if wanted <= event.items()), None)

        with self._changed:
            self._changed.wait_for(lambda: find() or self._ended, PATIENCE_S)
            assert find(), f"no {dict(wanted)} in {self.events}"
            return find()

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return status

    def stop(self, number=signal.SIGTERM):
        """Ask it to stop, require a clean end, and return its ``stopped`` event."""
        self.process.send_signal(number)
        assert self.wait() == 0, self.events
        assert all("event" in event for event in self.events), self.events
        return self.event("stopped")

    def _read(self):
        with self.process.stderr as log:
            for line in log:
                with self._changed:
                    self.events.append(json.loads(line) if line.startswith("{") else {"text": line})
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()
        if self.process.stdout:
            self.process.stdout.close()


class RunningNode(Running):
    """A node on free loopback ports. ``input`` and ``output`` wait until it is ready."""

    def __init__(self, *arguments, input=FREE_PORT, output=FREE_PORT):
        super().__init__("node", "--input", input, "--output", output, *arguments)

    @property
    def input(self):
        return self.event("ready")["input"]

    @property
    def output(self):
        return self.event("ready")["output"]

    def get(self, route):
        """Return the status and text of a route. The node needs ``--metrics 0``."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = direct.open(self.event("ready")["metrics"] + route, timeout=PATIENCE_S)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, reply.read().decode()

    def metrics(self, until=lambda metrics: True):
        """Return values by ``(name, *labels)``, without the names' prefix, once they satisfy ``until``."""
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            metrics = {
                (
                    sample.name.removeprefix("streamstap_"),
                    *(sample.labels[key] for key in sorted(sample.labels)),
                ): sample.value
                for family in text_string_to_metric_families(self.get("/metrics")[1])
                for sample in family.samples
            }
            if until(metrics):
                return metrics
            assert time.monotonic() < deadline_s, metrics
            time.sleep(0.02)  # a counter gives no event to wait for


def reports_until(subscriber, stop_pulse):
    """Return one stream's reports, up to the one that reaches ``stop_pulse``."""
    reports = []
    while not reports or reports[-1].first_pulse + reports[-1].pulses < stop_pulse:
        report = subscriber.receive(PATIENCE_S)
        assert report is not None, f"the reports stopped after {len(reports)}"
        reports.append(report)
    return reports
