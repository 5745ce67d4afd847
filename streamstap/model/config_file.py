"""A config from the command line's ``--config`` and ``--set``."""

from collections.abc import Iterable
from pathlib import Path

from streamstap.model.config import Config
from streamstap.model.typed_toml import parse_setting


def load_config(
    path: Path | None, settings: Iterable[str] | None = None, *, axes: str | None = None
) -> Config:
    """Return the defaults, overridden by the file and then by each ``section.key=value`` in turn.

    ``axes`` is the ``--axes`` option, which overrides ``file.axes``.
    """
    overrides = dict(map(parse_setting, settings or ()))
    return Config.load(path, overrides if axes is None else overrides | {"file.axes": axes})
