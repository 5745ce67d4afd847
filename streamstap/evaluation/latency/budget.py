"""Limits that a measurement must keep, for a user's own checks."""

import math
from collections.abc import Iterable

from streamstap.evaluation.latency.figures import STAGES, STATISTICS, Search, Trial, Verdict
from streamstap.model.errors import InputError

TIMES = {f"{stage}.{statistic}": (stage, statistic) for stage in STAGES for statistic in STATISTICS}


def parse_budget(items: Iterable[str]) -> dict[str, float]:
    """Return the limit for each name. Any budget allows no lost CPI, unless it says otherwise."""
    budget = {}
    for item in items:
        name, _, text = (part.strip() for part in item.partition("="))
        name = f"total.{name}" if name in STATISTICS else name
        if name not in (*TIMES, "lost", "speed"):
            raise InputError(
                f"--budget {item!r} names no figure; use {', '.join(STATISTICS)}, one of those after"
                " a stage (compute.p99), lost or speed"
            )
        try:
            limit = float(text.removesuffix("ms") if name in TIMES else text)
        except ValueError:
            limit = math.nan
        if not 0 <= limit < math.inf:
            raise InputError(f"--budget {item!r} needs a number of 0 or more, as in p99=20 (milliseconds)")
        budget[name] = limit
    return budget | {"lost": budget.get("lost", 0.0)} if budget else {}


def cpis_needed(budget: dict[str, float]) -> int:
    return max((STATISTICS[TIMES[name][1]][1] for name in budget if name in TIMES), default=1)


def judge(budget: dict[str, float], trial: Trial, search: Search | None) -> tuple[Verdict, ...]:
    """A figure that could not be measured is a miss."""
    verdicts = []
    for name, limit in budget.items():
        if name == "speed":
            value = None if search is None else search.held_speed
        else:
            value = trial.lost if name == "lost" else trial.latency_ms[TIMES[name][0]][TIMES[name][1]]
        met = value is not None and (value >= limit if name == "speed" else value <= limit)
        verdicts.append(Verdict(name=name, limit=limit, value=value, met=met))
    return tuple(verdicts)
