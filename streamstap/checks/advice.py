"""A warning with the settings that would end it."""

import json
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamstap.model.warning_codes import Code, ReportWarning

# By dotted key. None removes a key.
Settings = Mapping[str, float | str | bool | tuple[float, ...] | None]


class Advice(NamedTuple):
    warning: ReportWarning
    settings: Settings


def advise(code: Code, cause: str, settings: Settings | None = None) -> Advice:
    """The message is the ``cause``, and then any settings as a config file would have them."""
    lines = [f"{key} = {_written(value)}" for key, value in (settings or {}).items() if value is not None]
    return Advice(code.warning(f"{cause} Set {', and '.join(lines)}." if lines else cause), settings or {})


def _written(value: float | str | bool | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return json.dumps(value) if isinstance(value, bool | str) else f"{value:.8g}"


def rounded(value: float, digits: int = 12) -> float:
    """Return so many significant digits. The default hides only the arithmetic's own error."""
    return float(f"{value:.{digits}g}") + 0.0


def named(channels: Iterable[int]) -> str:
    numbers = list(map(str, channels))
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
