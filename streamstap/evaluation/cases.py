"""The hard scenes that the default config must hold on, with the score that each must reach."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct, structs

from streamstap.evaluation import simulator
from streamstap.evaluation.measured import GOTCHA_SCENE
from streamstap.evaluation.scoring import Score
from streamstap.evaluation.simulator import SCENES, Scene, Simulator
from streamstap.model.arrays import ComplexArray
from streamstap.model.config import Config


class Case(Struct, frozen=True, kw_only=True):
    title: str
    scene: Scene
    least_pd: float = 0.95
    most_false_alarms: float = 0.5
    estimate_alignment: bool = False

    def config(self, settings: Mapping[str, object] | None = None) -> Config:
        """Return the defaults with this case's CPI, and then any ``settings``."""
        own = {"cpi.pulses": self.scene.cpi_pulses, "alignment.estimate": self.estimate_alignment}
        return Config.load(None, {**own, **(settings or {})})

    def met_by(self, score: Score) -> bool:
        if score.pd is None or score.false_alarms_per_cpi is None:
            return False
        return score.pd >= self.least_pd and score.false_alarms_per_cpi <= self.most_false_alarms


CASES = {
    "open": Case(title="Open ground", scene=SCENES["open"]),
    "town": Case(title="Town", scene=SCENES["town"]),
    "strong": Case(title="Four movers at 35 dB", scene=SCENES["strong"]),
    "faint": Case(title="Faint movers", scene=SCENES["faint"], least_pd=0.75),
    "wind": Case(title="Wind", scene=SCENES["wind"], least_pd=0.9, most_false_alarms=2.0),
    "squint": Case(title="Squint of 8 degrees", scene=SCENES["squint"]),
    "long": Case(
        title="2171-pulse CPI",
        scene=structs.replace(SCENES["open"], cpi_pulses=2171),
        least_pd=0.9,
        most_false_alarms=1.0,
    ),
    "gotcha": Case(title="Gotcha ground, simulated channels and movers", scene=GOTCHA_SCENE),
    "blind": Case(
        title="Town with no geometry",
        scene=structs.replace(SCENES["town"], geometry_given=False),
        least_pd=0.9,
        most_false_alarms=1.0,
        estimate_alignment=True,
    ),
}


def simulated_cube(scene: Scene, seed: int, cpis: int, cache: Path | None = None) -> ComplexArray:
    """Return a scene's first CPIs. A cached cube is used only if the same simulator code made it."""
    pulses = cpis * scene.cpi_pulses
    if cache is None:
        return Simulator(scene, seed).block(pulses).samples
    # What the blocks say about the radar does not change the samples.
    key = hashlib.sha256(msgspec.json.encode([structs.replace(scene, geometry_given=True), seed, pulses]))
    for source in sorted(Path(simulator.__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    path = cache / f"{key.hexdigest()[:20]}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part.npy")
        np.save(unfinished, simulated_cube(scene, seed, cpis))
        unfinished.replace(path)
    cube: ComplexArray = np.load(path)
    return cube
