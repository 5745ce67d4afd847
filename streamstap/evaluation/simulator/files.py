"""The simulator's files: scenes in, pulses and truth out."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal

import msgspec
import numpy as np

from streamstap.evaluation.simulator.named_scenes import SCENES
from streamstap.evaluation.simulator.navigator import Navigator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.simulator import Simulator
from streamstap.evaluation.simulator.truth import TrueMover
from streamstap.evaluation.simulator.world import World
from streamstap.model import typed_toml
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import PulseBlock

CONFIG_HEADING = "# Simulated data, written by streamstap simulate.\n"


class TruthLine(msgspec.Struct, frozen=True, kw_only=True):
    """One line of a truth file. It names its CPI as a report does."""

    v: Literal[1] = 1
    stream: str
    run: str
    first_pulse: int
    pulses: int
    time_ns: int
    movers: tuple[TrueMover, ...]


def load_scene(name: str, changes: Iterable[str] | None = None) -> Scene:
    """Return a named scene or the one in a TOML file, with each ``key=value`` applied in turn."""
    if name in SCENES:
        table = msgspec.to_builtins(SCENES[name])
    elif name.endswith(".toml"):
        table = typed_toml.read_table(Path(name))
    else:
        raise InputError(f"there is no scene {name!r}; choose from {', '.join(SCENES)}, or give a .toml file")
    for change in changes or ():
        if not all(part.strip() for part in change.partition("=")):
            raise InputError(f"--with {change!r} must have the form key=value")
        typed_toml.merge(table, dict([typed_toml.parse_setting(change)]))
    for key in ("clutter_db", "texture_shape", "antenna_lengths_m", "coast_bin"):  # TOML has no null
        if table.get(key) == "none":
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


def config_path(cube: Path) -> Path:
    """Return where the config of ``cube`` goes, unless that would destroy a file of the user's own."""
    if cube.suffix != ".npy":
        raise InputError(f"--out is {cube}, but must end in .npy")
    path = cube.with_suffix(".toml")
    if path.exists() and not path.read_bytes().startswith(CONFIG_HEADING.strip().encode()):
        raise InputError(f"{path} exists and simulate did not write it; move it or choose another --out")
    return path


def companions(cube: Path, scene: Scene) -> dict[str, Path]:
    """Return the files that go with ``cube``, by the config's table that names each."""
    wanted = {"file": scene.navigation_rate_hz, "terrain": scene.hills_m and scene.platform_speed_mps}
    paths = {"file": cube.with_suffix(".navigation.csv"), "terrain": cube.with_suffix(".terrain.tif")}
    paths = {table: path for table, path in paths.items() if wanted[table]}
    ours = config_path(cube).read_text(encoding="utf-8") if config_path(cube).exists() else ""
    for path in paths.values():
        if path.exists() and json.dumps(path.name, ensure_ascii=False) not in ours:
            raise InputError(f"{path} exists and simulate did not write it; move it or choose another --out")
    if "terrain" in paths:
        require_extra("terrain", "writing a scene with hills")
    return paths


def write_cube(path: Path, scene: Scene, seed: int, blocks: Iterable[PulseBlock], pulses: int) -> None:
    """Write ``pulses`` pulses block by block, and the files that describe them.

    No cube is left half written.
    """
    config_file, others, unfinished = (
        config_path(path),
        companions(path, scene),
        path.with_suffix(".npy.part"),
    )
    header = {"descr": "<c8", "fortran_order": False, "shape": (pulses, scene.channels, scene.range_bins)}
    try:
        with unfinished.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for block in blocks:
                file.write(block.samples.astype("<c8", copy=False).tobytes())
        if "terrain" in others:
            from streamstap.evaluation.simulator.terrain_file import write_terrain  # needs the extra

            write_terrain(others["terrain"], scene, seed, pulses / scene.prf_hz)
        if "file" in others:
            _write_navigation(others["file"], Navigator(World(scene, seed)), pulses, scene.cpi_pulses)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    config_file.write_text(_config_text(scene, others), encoding="utf-8")


def _write_navigation(path: Path, navigator: Navigator, pulses: int, block_pulses: int) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(("time_s", *Navigation.__struct_fields__[1:])) + "\n")
        written_ns = -math.inf
        for first in range(0, pulses, block_pulses):
            samples = navigator.around(first, min(block_pulses, pulses - first))
            for time_ns, *values in samples.rows() if samples else ():
                if time_ns > written_ns:
                    file.write(",".join([f"{time_ns / 1e9:.9f}", *map(repr, values)]) + "\n")
                    written_ns = time_ns


def _config_text(scene: Scene, others: dict[str, Path]) -> str:
    sections: dict[str, object] = {"cpi": {"pulses": scene.cpi_pulses}, "radar": scene.radar()}
    sections["platform"] = Flight(scene).platform(0.0)
    sections |= {
        table: {"navigation" if table == "file" else "file": path.name} for table, path in others.items()
    }
    text = CONFIG_HEADING + "version = 1\n"
    for name, table in msgspec.to_builtins(sections).items():
        # These numbers, words and lists are spelled alike in JSON and TOML.
        lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items())
        text += f"\n[{name}]\n" + "".join(lines)
    return text
