"""What an experiment is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Options:
    quick: bool = False
    seed: int = 0
    # Takes the share of this experiment that is done, from 0 to 1.
    progress: Callable[[float], None] = lambda share: None
    # The folder of the user's Gotcha files, if they have them.
    gotcha: Path | None = None


@dataclass(frozen=True)
class Estimate:
    """A measured value and its 95% confidence interval. What is not finite is stored as null."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


@dataclass(frozen=True)
class Curve:
    """One method's figures along one axis. A lone figure is a curve of one point."""

    case: str  # the scene or setting; curves of one case and quantity share a panel
    method: str
    x_name: str
    x: Sequence[float]
    y_name: str
    y: Sequence[Estimate]


@dataclass(frozen=True)
class Claim:
    statement: str  # with the criterion that decides it
    holds: bool  # computed from this run's figures
    evidence: str  # those figures, in a line
    source: str = "paper"  # or "ours"


@dataclass(frozen=True)
class Outcome:
    title: str
    curves: Sequence[Curve]
    claims: Sequence[Claim]
    # Gets an empty figure with constrained layout and the title on it, and may set its size.
    draw: Callable[["Figure"], None]


Experiment = Callable[[Options], Outcome]
