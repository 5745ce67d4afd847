"""The text of a TI ``.cfg``: one command a line, as the chip's command line would take them."""

import math
import re
from typing import NamedTuple

from streamstap.model.errors import InputError

_MOST_VALUE = 1e12


class Command(NamedTuple):
    """``where`` starts a message. Fields count from 1 after the name, as in TI's manuals."""

    name: str
    where: str
    fields: tuple[str, ...]

    def number(self, field: int) -> float:
        if field > len(self.fields):
            raise InputError(f"{self.where} has {len(self.fields)} fields, but needs {field} or more")
        text = self.fields[field - 1]
        try:
            value = float(int(text, 16) if text.lower().startswith("0x") else text)
        except (ValueError, OverflowError):
            value = math.nan
        if not abs(value) <= _MOST_VALUE:
            raise InputError(
                f"field {field} of {self.where} is {text[:20]!r}, but must be a number, with a point for any"
                " decimals"
            )
        return value

    def whole(self, field: int, least: int, most: int) -> int:
        value = self.number(field)
        if not (value.is_integer() and least <= value <= most):
            raise InputError(
                f"field {field} of {self.where} is {value:g}, but must be a whole number from {least} to"
                f" {most}"
            )
        return int(value)

    def positive(self, field: int) -> float:
        if (value := self.number(field)) < 1 / _MOST_VALUE:
            raise InputError(f"field {field} of {self.where} is {value:g}, but must be above 0")
        return value


class Commands:
    """Names match in any letter case. Chirps that are set after ``flushCfg`` replace all earlier ones."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self._named: dict[str, list[Command]] = {}
        flushed = False
        for number, line in enumerate(text.split("\n"), 1):
            # A copy of the terminal has the chip's prompt before each command.
            words = re.split(r"%|#|//", line)[0].rpartition(":/>")[2].split()
            if not words:
                continue
            if (key := words[0].lower()) == "flushcfg":
                flushed = True
            elif flushed and key in ("profilecfg", "chirpcfg", "framecfg"):
                for old in "profilecfg", "chirpcfg", "framecfg":
                    self._named.pop(old, None)
                flushed = False
            command = Command(words[0], f"{words[0][:40]} (line {number} of {name})", tuple(words[1:]))
            self._named.setdefault(key, []).append(command)

    def every(self, name: str) -> list[Command]:
        return self._named.get(name.lower(), [])

    def last(self, name: str) -> Command | None:
        """A command that is repeated replaces the earlier one."""
        return next(reversed(self.every(name)), None)

    def required(self, name: str) -> Command:
        if (command := self.last(name)) is None:
            raise InputError(
                f"{self.name} has no {name} line; file.device_config must be the TI .cfg that was sent to the"
                " board, or an Infineon config.json"
            )
        return command
