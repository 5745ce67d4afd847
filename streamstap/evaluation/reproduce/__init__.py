"""The experiments of ``streamstap reproduce``. Importing the list loads none of them."""

import importlib

from streamstap.evaluation.reproduce.interface import Experiment

# Each is a module of this package with ``run(options: Options) -> Outcome``. Its name is also that of its
# picture, of its entry in the JSON, and what ``--only`` takes.
EXPERIMENTS = (
    "residual",
    "convergence",
    "auc",
    "corruption",
    "sinr_loss",
    "enhancement",
    "images",
    "multipass",
    "comparison",
)


def load(name: str) -> Experiment:
    experiment: Experiment = importlib.import_module(f"{__name__}.{name}").run
    return experiment
