"""List what users' programs can rely on, one promise to a line, and check it against what was released.

With no option, print each released line that this checkout no longer offers, and exit with 1 if there is one.
With --add, write what is new into the list. Nothing here removes a line.
"""

import argparse
import inspect
import sys
import tomllib
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from types import SimpleNamespace
from typing import Literal, get_args, get_origin

import msgspec
import typer

import streamstap
from streamstap.cli.commands import app
from streamstap.evaluation.inspection.findings import Inspection
from streamstap.evaluation.latency.figures import Result
from streamstap.evaluation.simulator import SCENES, Scene
from streamstap.evaluation.simulator.files import TruthLine
from streamstap.io.exports.records import COLUMNS
from streamstap.io.files.sigmf.metadata import Metadata
from streamstap.io.wire.codec import KNOWN_FEATURES, _Header
from streamstap.io.wire.routes import Routes
from streamstap.io.wire.tracks import TrackScan
from streamstap.model.config import ConfigFile
from streamstap.model.previews import Preview
from streamstap.pipeline.multipass.findings import ChangeReport
from streamstap.service.cluster.live.metrics import ClusterMetrics
from streamstap.service.node.latencies import Latencies
from streamstap.service.node.metrics import Metrics
from streamstap.service.node.monitor import ROUTES
from streamstap.service.view.server import make_server

CHECKOUT = Path(__file__).resolve().parent.parent
RELEASED = CHECKOUT / "tests" / "fixtures" / "released_surface.txt"
DOCUMENTS = {
    "config": ConfigFile,
    "block": _Header,
    "report": streamstap.Report,
    "preview": Preview,
    "tracks": TrackScan,
    "routes": Routes,
    "changes": ChangeReport,
    "scene": Scene,
    "truth": TruthLine,
    "latency": Result,
    "inspection": Inspection,
    "sigmf": Metadata,
}


def arguments(name: str, function: object) -> Iterator[str]:
    """Yield each argument with its place, and those that a caller must give."""
    try:
        parameters = [it for it in inspect.signature(function).parameters.values() if it.name != "self"]
    except ValueError:  # an exception's are built in
        return
    for place, each in enumerate(parameters):
        yield f"{name}({each.name})" + ("" if each.kind is each.KEYWORD_ONLY else f" at {place}")
    needed = [it.name for it in parameters if it.default is it.empty and "VAR" not in it.kind.name]
    yield f"{name} needs only ({', '.join(sorted(needed))})"


def python_names() -> Iterator[str]:
    for name in streamstap.__all__:
        value = getattr(streamstap, name)
        yield from (f"python {line}" for line in arguments(name, value))
        for owner in value.__mro__ if inspect.isclass(value) else ():
            for member, held in vars(owner).items() if owner.__module__.startswith("streamstap") else ():
                if not member.startswith("_") or member in ("__enter__", "__iter__"):
                    yield f"python {name}.{member}"
                    if inspect.isfunction(held) or isinstance(held, classmethod):
                        lines = arguments(f"{name}.{member}", getattr(value, member))
                        yield from (f"python {line}" for line in lines)


def keys(path: str, kind: msgspec.inspect.Type) -> Iterator[str]:
    """Yield every key under ``path``, and every word that it may hold."""
    for field in getattr(kind, "fields", ()):
        yield f"{path}.{field.encode_name}"
        yield from keys(f"{path}.{field.encode_name}", field.type)
    yield from (f"{path} = {value}" for value in getattr(kind, "values", ()))
    inner = [getattr(kind, name) for name in ("item_type", "value_type") if hasattr(kind, name)]
    for each in [*inner, *getattr(kind, "types", ()), *getattr(kind, "item_types", ())]:
        yield from keys(path, each)


def commands() -> Iterator[str]:
    group = typer.main.get_command(app)
    for name, command in {"streamstap": group, **group.commands}.items():
        yield f"command {name}"
        for parameter in command.params:
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                yield f"command {name} {flag}"
                kind = parameter.type_descriptor.annotation
                choices = [it.value for it in kind] if isinstance(kind, EnumType) else []
                choices += get_args(kind) if get_origin(kind) is Literal else ()
                yield from (f"command {name} {flag} {choice}" for choice in choices)


def metrics() -> Iterator[str]:
    """Yield the names and labels that an idle node or cluster would serve."""
    counters = SimpleNamespace(received=0)
    stream = SimpleNamespace(name="*", pending_pulses=0, assembler=SimpleNamespace(counters=counters))
    stream.reports, stream.latest, stream.warning_codes = {}, None, ()
    node = (
        SimpleNamespace(totals=dict),
        SimpleNamespace(streams=lambda: [stream], reserved_bytes=0),
        SimpleNamespace(pulses=0, nbytes=0),
        Latencies(),
    )
    for family in [*Metrics(*node).collect(), *ClusterMetrics(SimpleNamespace(places=[]), *node).collect()]:
        yield f"metric {family.name} {family.type} ({', '.join(family._labelnames)})"
        for sample in family.samples if family.type == "counter" else ():
            yield from (f"metric {family.name} {key}={value}" for key, value in sample.labels.items())


def routes() -> Iterator[str]:
    yield from (f"route node {route}" for route in ROUTES)
    page = make_server(None, names=(), exposed=False).config.app._app
    yield from (f"route view {route.path}" for route in page.routes)


def offered() -> set[str]:
    """Return all that this checkout offers."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return {
        *python_names(),
        *(
            f"key {key}"
            for name, it in DOCUMENTS.items()
            for key in keys(name, msgspec.inspect.type_info(it))
        ),
        *(f"key block.requires = {feature}" for feature in KNOWN_FEATURES),
        *(f"key csv.{column}" for column in COLUMNS),
        *(f"scene {name}" for name in SCENES),
        *commands(),
        *(f"extra {name}" for name in project["optional-dependencies"]),
        *metrics(),
        *routes(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--add", action="store_true", help="add what is new to the list")
    parser.add_argument("--list", type=Path, default=RELEASED, help="the list of what was released")
    options = parser.parse_args()
    released, now = set(options.list.read_text(encoding="utf-8").splitlines()), offered()
    if options.add:
        options.list.write_text("".join(f"{line}\n" for line in sorted(released | now)), encoding="utf-8")
    if gone := sorted(released - now):
        sys.exit("\n".join(["Released, but no longer offered:", *gone]))


if __name__ == "__main__":
    main()
