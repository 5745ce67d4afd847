"""Independent trials of figures against training size, gathered into curves."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from streamstap.evaluation.reproduce.grounds import Ground, grounds
from streamstap.evaluation.reproduce.interface import Claim, Curve, Options
from streamstap.evaluation.reproduce.intervals import mean_of
from streamstap.model.arrays import FloatArray

# One trial yields (quantity, method, value), with each method's values in the order of the axis.
Readings = Iterator[tuple[str, str, float]]
# For each (quantity, method), its (trial, point) values.
Table = Mapping[tuple[str, str], FloatArray]
TRAINING_BINS = "training bins"


def sweep(
    options: Options, trials: int, trial: Callable[[np.random.Generator, Ground], Readings]
) -> dict[str, Table]:
    """Return a table for each ground. A trial's draws depend on the seed and its own number alone."""
    tables: dict[str, Table] = {}
    every = grounds(options)
    for index, ground in enumerate(every):
        values: dict[tuple[str, str], list[float]] = {}
        for number in range(trials):
            for quantity, method, value in trial(np.random.default_rng([options.seed, number]), ground):
                values.setdefault((quantity, method), []).append(value)
            options.progress((index + (number + 1) / trials) / len(every))
        tables[ground.name] = {key: np.reshape(found, (trials, -1)) for key, found in values.items()}
    return tables


def curves_of(tables: Mapping[str, Table], x: Sequence[float], x_name: str = TRAINING_BINS) -> list[Curve]:
    return [
        Curve(case, method, x_name, x, quantity, [mean_of(point) for point in values.T])
        for case, table in tables.items()
        for (quantity, method), values in table.items()
    ]


def first_size(sizes: Sequence[int], reached: Sequence[bool]) -> float:
    """Return the size from which on a condition stays true, or infinity."""
    return next((size for at, size in enumerate(sizes) if all(reached[at:])), float("inf"))


def describe_size(size: float, sizes: Sequence[int]) -> str:
    return f"from n = {size}" if size in sizes else f"not by n = {sizes[-1]}"


def leads_at_every_size(statement: str, leads_db: FloatArray, sizes: Sequence[int]) -> Claim:
    """The claim holds if the (trial, size) leads have a mean that is clearly over 0 at each training size."""
    leads = [mean_of(at) for at in leads_db.T]
    evidence = f"it leads by {leads[0]:.1f} dB at n = {sizes[0]}, {leads[-1]:.1f} dB at n = {sizes[-1]}"
    return Claim(statement, all(lead.low > 0 for lead in leads), evidence)
