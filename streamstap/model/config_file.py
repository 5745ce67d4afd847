"""A config from the command line's ``--config`` and ``--set``."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from streamstap.model.config import Config, with_paths_from
from streamstap.model.typed_toml import Table, merge, parse_setting, read_table

# The first lines of the configs that simulate and inspect write.
SIMULATED_HEADING = "# Simulated data, written by streamstap simulate."
SUGGESTED_HEADING = "# Suggested by streamstap inspect."


class GivenConfig(NamedTuple):
    """A config, and the dotted keys that were written for it, whether or not they changed a default."""

    config: Config
    file: Path | None
    file_keys: tuple[str, ...]
    option_keys: tuple[str, ...]

    @property
    def files(self) -> list[Path | str | None]:
        """The config's own file and those that it names."""
        named = self.config.file
        return [self.file, named.navigation, named.device_config, self.config.terrain.file]


def read_config(
    path: Path | None, settings: Iterable[str] | None = None, *, axes: str | None = None
) -> GivenConfig:
    """Return the defaults, overridden by the file and then by each ``section.key=value`` in turn.

    ``axes`` is the ``--axes`` option, which overrides ``file.axes``. The file is read once: it may be a pipe.
    """
    table: Table = {}
    options: Table = {}
    if path is not None:
        merge(table, with_paths_from(path.parent, read_table(path)))
    file_keys = _keys(table)
    for key, value in [*map(parse_setting, settings or ()), *[("file.axes", axes)] * (axes is not None)]:
        merge(options, {key: value})
    merge(table, options)
    return GivenConfig(Config.load(None, table), path, file_keys, _keys(options))


def load_config(path: Path | None, settings: Iterable[str] | None = None) -> Config:
    return read_config(path, settings).config


def _keys(table: Table) -> tuple[str, ...]:
    return tuple(f"{name}.{key}" for name, keys in table.items() if isinstance(keys, dict) for key in keys)
