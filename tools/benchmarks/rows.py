"""What every benchmark takes and gives."""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from streamstap.model.config import Config


class WrongResult(Exception):
    """The two sides of a comparison disagree, so their times say nothing."""


class Options(Struct, frozen=True, kw_only=True):
    """``smoke`` shrinks every run to show that it works; its figures mean nothing."""

    settings: dict[str, object]
    cache: Path
    smoke: bool

    @property
    def repeats(self) -> int:
        """How often a run of some seconds is repeated for its median."""
        return 1 if self.smoke else 3

    def config(self, own: dict[str, object]) -> Config:
        """Return the defaults, with a benchmark's own settings and then the user's."""
        return Config.load(None, {**own, **self.settings})

    def cpis(self, config: Config) -> int:
        """Return how many CPIs to time: whole refit periods, so that refits weigh what they do in use."""
        period = config.clutter.refit_cpis
        return 2 if self.smoke else period * -(-64 // period)


class Row(Struct, frozen=True, kw_only=True):
    """One figure beside its target. ``details`` holds the raw measurements behind it."""

    work: str
    value: float
    unit: str
    bound: Literal["<=", ">="]
    target: float
    details: dict[str, object]

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.bound == "<=" else self.value >= self.target
