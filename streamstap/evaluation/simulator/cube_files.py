"""A simulated cube on disk, with the config and the other files that describe it."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec
import numpy as np

from streamstap.evaluation.simulator.navigator import Navigator
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.simulator import Simulator
from streamstap.evaluation.simulator.world import World
from streamstap.io.output_files import check_output, head_of
from streamstap.model.config_file import SIMULATED_HEADING
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import PulseBlock
from streamstap.model.typed_toml import encoding_of

_DIGEST = "# The cube's SHA-256, by which simulate knows it as its own: "


def cube_files(cube: Path, scene: Scene) -> dict[str, Path]:
    """Return the files to write: the ``cube``, its ``config``, and any ``navigation`` and ``terrain``."""
    if cube.suffix != ".npy":
        raise InputError(f"--out is {cube}, but must end in .npy")
    files = {"cube": cube, "config": cube.with_suffix(".toml")}
    if scene.navigation_rate_hz:
        files["navigation"] = cube.with_suffix(".navigation.csv")
    if scene.hills_m and scene.platform_speed_mps:
        require_extra("terrain", "writing a scene with hills")
        files["terrain"] = cube.with_suffix(".terrain.tif")
    return files


def check_cube_files(files: dict[str, Path], scene: Scene, seed: int, *, force: bool) -> None:
    """Refuse to replace any file that an earlier ``simulate`` did not write."""
    head = head_of(files["config"]) if files["config"].is_file() else b""
    config = head.decode(encoding_of(head), errors="replace")
    config = config if config.startswith(SIMULATED_HEADING) else ""
    is_earlier: dict[str, Callable[[Path], bool]] = {
        "cube": lambda path: _is_simulated(path, files["config"], config) or _starts_as(path, scene, seed),
        "config": lambda _: bool(config),
    }
    for role, path in files.items():
        named = json.dumps(path.name, ensure_ascii=False) in config
        check_output("--out", path, is_earlier.get(role, lambda _, named=named: named), force=force)


def _is_simulated(cube: Path, config_file: Path, config: str) -> bool:
    """The config alone does not tell: a recording may have been saved over the cube since."""
    if digest := re.search(re.escape(_DIGEST) + r"(\w+)", config):
        return _digest(cube) == digest[1]
    # The first release wrote no digest, but always wrote the config just after the cube.
    return (
        bool(config)
        and cube.stat().st_mtime_ns <= config_file.stat().st_mtime_ns
        and _mapped(cube) is not None
    )


def _starts_as(cube: Path, scene: Scene, seed: int) -> bool:
    """Whether the cube came from this scene and seed. That holds when its config has been moved or copied."""
    stored = _mapped(cube)
    if stored is None or stored.shape[1:] != (scene.channels, scene.range_bins):
        return False
    fresh = Simulator(scene, seed).block(min(len(stored), scene.cpi_pulses)).samples
    error = np.abs(stored[: len(fresh)] - fresh).max()
    return bool(error < 1e-3 * np.abs(fresh).max())


def _mapped(cube: Path) -> np.ndarray | None:
    """Return the samples, if they are stored as ``write_cube`` stores them."""
    try:
        stored = np.lib.format.open_memmap(cube, "r")
    except Exception:  # NumPy meets a damaged header with errors of many types
        return None
    plain = stored.ndim == 3 and stored.size and stored.dtype == "<c8" and stored.flags.c_contiguous
    return stored if plain else None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_cube(
    files: dict[str, Path],
    draft_of: Callable[[Path], Path],
    scene: Scene,
    seed: int,
    blocks: Iterable[PulseBlock],
    pulses: int,
) -> None:
    """Write ``pulses`` pulses block by block, and the files that describe them, each to its draft."""
    header = {"descr": "<c8", "fortran_order": False, "shape": (pulses, scene.channels, scene.range_bins)}
    cube = draft_of(files["cube"])
    with cube.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.samples.astype("<c8", copy=False).tobytes())
    if "terrain" in files:
        from streamstap.evaluation.simulator.terrain_file import write_terrain  # needs the extra

        write_terrain(draft_of(files["terrain"]), scene, seed, pulses / scene.prf_hz)
    if "navigation" in files:
        navigator = Navigator(World(scene, seed))
        _write_navigation(draft_of(files["navigation"]), navigator, pulses, scene.cpi_pulses)
    heading = f"{SIMULATED_HEADING}\n{_DIGEST}{_digest(cube) if cube.is_file() else 'unknown'}\n"
    draft_of(files["config"]).write_text(heading + _config_text(scene, files), encoding="utf-8")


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


def _config_text(scene: Scene, files: dict[str, Path]) -> str:
    sections: dict[str, object] = {"cpi": {"pulses": scene.cpi_pulses}, "radar": scene.radar()}
    sections["platform"] = Flight(scene).platform(0.0)
    if "navigation" in files:
        sections["file"] = {"navigation": files["navigation"].name}
    if "terrain" in files:
        sections["terrain"] = {"file": files["terrain"].name}
    text = "version = 1\n"
    for name, table in msgspec.to_builtins(sections).items():
        # These numbers, words and lists are spelled alike in JSON and TOML.
        lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items())
        text += f"\n[{name}]\n" + "".join(lines)
    return text
