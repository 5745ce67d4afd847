"""The simulator's files: scenes in, and truth out."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal

import msgspec

from streamstap.evaluation.simulator.named_scenes import SCENES
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.simulator import Simulator
from streamstap.evaluation.simulator.truth import TrueMover
from streamstap.model import typed_toml
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock
from streamstap.model.toml_text import shortened

MOST_LINE_BYTES = 1 << 24


class TruthLine(msgspec.Struct, frozen=True, kw_only=True):
    """One line of a truth file. It names its CPI as a report does."""

    v: Literal[1] = 1
    stream: str
    run: str
    first_pulse: int
    pulses: int
    time_ns: int
    movers: tuple[TrueMover, ...]


def scene_file(name: str) -> Path | None:
    """Return the file that ``--scene`` names, if it names one."""
    return Path(name) if name.lower().endswith(".toml") else None


def load_scene(name: str, changes: Iterable[str] | None = None) -> Scene:
    """Return a named scene or the one in a TOML file, with each ``key=value`` applied in turn."""
    if name in SCENES:
        table = msgspec.to_builtins(SCENES[name])
    elif path := scene_file(name):
        if not (table := typed_toml.read_table(path)):
            raise InputError(f"{path} is empty; give it a scene's keys, or use --scene open for the defaults")
    else:
        raise InputError(f"there is no scene {name!r}; choose from {', '.join(SCENES)}, or give a .toml file")
    for change in changes or ():
        if not all(part.strip() for part in change.partition("=")):
            raise InputError(f"--with {shortened(change)!r} must have the form key=value")
        typed_toml.merge(table, dict([typed_toml.parse_setting(change)]))
    for key in ("clutter_db", "texture_shape", "antenna_lengths_m", "coast_bin"):  # TOML has no null
        if isinstance(word := table.get(key), str) and word.lower() == "none":
            table[key] = None
    return typed_toml.convert(table, Scene)


def with_truth(blocks: Iterable[PulseBlock], witness: Simulator, file: BinaryIO) -> Iterator[PulseBlock]:
    """Pass blocks on, writing each whole CPI's truth just before its last block goes."""
    first, pulses = 0, witness.scene.cpi_pulses
    for block in blocks:
        while first + pulses <= block.first_pulse + block.pulses:
            line = TruthLine(
                stream=block.stream,
                run=block.run,
                first_pulse=first,
                pulses=pulses,
                time_ns=witness.time_ns(first + (pulses - 1) / 2),
                movers=tuple(witness.truth(first, pulses)),
            )
            file.write(msgspec.json.encode(line) + b"\n")
            file.flush()
            first += pulses
        yield block


def is_truth(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            msgspec.json.decode(file.readline(MOST_LINE_BYTES), type=TruthLine)
    except (ValueError, RecursionError):
        return False
    return True
