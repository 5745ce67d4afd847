"""Spreading slow work evenly over CPIs, and samples evenly over a region."""

import itertools
import math
from functools import lru_cache


@lru_cache(maxsize=64)
def spreading_step(period: int) -> int:
    """Return a step that visits every place of a period, and spreads any run of visits evenly over it."""
    return next(step for step in itertools.count(round(0.382 * period)) if math.gcd(step, period) == 1)


def own_turn(region_number: int, period_cpis: int) -> int:
    """Return the CPI of each period in which a region does the work that each does once in it."""
    return -region_number * spreading_step(period_cpis) % period_cpis


def is_turn(cpi_count: int, region_number: int, period_cpis: int) -> bool:
    return cpi_count % period_cpis == own_turn(region_number, period_cpis)
