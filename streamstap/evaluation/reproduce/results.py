"""The files that a run leaves: a PNG for each experiment and one JSON of all figures."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.picture_files import save_figure
from streamstap.evaluation.reproduce.interface import Options, Outcome
from streamstap.io.output_files import head_of, write_whole

FORMAT_VERSION = 1
RESULTS_FILE = "results.json"


def write_picture(outcome: Outcome, path: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    figure.suptitle(outcome.title)
    outcome.draw(figure)
    save_figure(figure, path, 110)


def write_results(
    outcomes: Mapping[str, Outcome], options: Options, path: Path, pending: Sequence[str] = ()
) -> None:
    """``pending`` names the experiments still to run, so that a run cut short does not pass for a whole."""
    document = {
        "format": "streamstap-reproduce",
        "version": FORMAT_VERSION,
        "streamstap": metadata.version("streamstap"),
        "quick": options.quick,
        "seed": options.seed,
        "gotcha": options.gotcha is not None,
        "confidence": 0.95,
        "experiments": {
            name: {"title": outcome.title, "claims": outcome.claims, "curves": outcome.curves}
            for name, outcome in outcomes.items()
        },
    }
    if pending:
        document["pending"] = list(pending)
    write_whole(path, json.dumps(_plain(document), indent=1, allow_nan=False) + "\n")


def is_results(path: Path) -> bool:
    return b'"format": "streamstap-reproduce"' in head_of(path)


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
