"""The flights and hard scenes that the default config must hold on, with the score that each must reach."""

import hashlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct, structs

from streamstap.evaluation import simulator
from streamstap.evaluation.measured import GOTCHA_SCENE
from streamstap.evaluation.scoring import Score
from streamstap.evaluation.simulator import SCENES, Scene, Simulator
from streamstap.evaluation.simulator import named_scenes as named
from streamstap.evaluation.simulator.scene import Emitter
from streamstap.evaluation.trials import Trial, run_trials
from streamstap.model.arrays import ComplexArray
from streamstap.model.config import Config


class Case(Struct, frozen=True, kw_only=True):
    """``scored_cpis`` lists the CPIs that count, from 0, where not all do."""

    title: str
    scene: Scene
    least_pd: float = 0.95
    most_false_alarms: float = 0.5
    estimate_alignment: bool = False
    scored_cpis: tuple[int, ...] | None = None
    terrain: bool = False  # whether the detector is given the hills

    def config(self, settings: Mapping[str, object] | None = None) -> Config:
        """Return the defaults with this case's CPI, and then any ``settings``."""
        own = {"cpi.pulses": self.scene.cpi_pulses, "alignment.estimate": self.estimate_alignment}
        return Config.load(None, {**own, **(settings or {})})

    def cpis(self, wanted: int) -> int:
        """Return how many CPIs to run: those wanted, a quarter if they are long, or up to the last scored."""
        wanted = max(wanted // 4, 1) if self.scene.cpi_pulses > 1000 else wanted
        return wanted if self.scored_cpis is None else max(self.scored_cpis) + 1

    def trials(
        self, seed: int, cube: ComplexArray, settings: Mapping[str, object] | None = None
    ) -> list[Trial]:
        """Run a cube of this scene and seed, and return the trials that count."""
        with tempfile.TemporaryDirectory() as folder:
            if self.terrain:
                from streamstap.evaluation.simulator.terrain_file import write_terrain  # needs the extra

                write_terrain(Path(folder, "hills.tif"), self.scene, seed, len(cube) / self.scene.prf_hz)
                settings = {"terrain.file": str(Path(folder, "hills.tif")), **(settings or {})}
            trials = run_trials(self.scene, seed, cube, self.config(settings))
        return trials if self.scored_cpis is None else [trials[cpi] for cpi in self.scored_cpis]

    def met_by(self, score: Score) -> bool:
        if score.pd is None or score.false_alarms_per_cpi is None:
            return False
        return score.pd >= self.least_pd and score.false_alarms_per_cpi <= self.most_false_alarms


def _flight(
    title: str, scene: Scene = named.CALM, pd: float = 0.95, false: float = 0.5, **changes: object
) -> Case:
    """A flight has no navigation unless it says so."""
    scene = structs.replace(scene, **{"navigation_hz": 0.0, **changes})
    return Case(title=title, scene=scene, least_pd=pd, most_false_alarms=false)


def _switched(title: str, scored_cpis: tuple[int, ...]) -> Case:
    """A jammer that starts in the middle of CPIs 1 and 7, and stops in the middle of CPIs 4 and 10."""
    jammers = tuple(Emitter(first_pulse=first * 256 + 100, pulses=3 * 256) for first in (1, 7))
    return structs.replace(_flight(title, SCENES["jammer"], 0.9, 2, jammers=jammers), scored_cpis=scored_cpis)


def _line(channels: int) -> tuple[float, ...]:
    return tuple(round(0.131 * channel, 3) for channel in range(channels))


FLIGHTS = {
    "calm": _flight("Calm air"),
    "crab": _flight("Crab of 4 degrees", crab_deg=4.0),
    "gusts": _flight("Gusts", SCENES["gusts"]),
    "antennas": _flight("Unequal antennas", structs.replace(named.CALM, **named.UNEQUAL_ANTENNAS)),
    "receivers": _flight("Unequal receivers", structs.replace(named.CALM, **named.UNEQUAL_RECEIVERS)),
    "hills": _flight("Hills of 80 m, with crab of 3 degrees", hills_m=80.0, crab_deg=3.0),
    "buildings": _flight("Town of 400 points", structs.replace(named.CALM, **named.TOWN)),
    "weak": _flight("Faint movers, at -11 dB", mover_db=-11.0, mover_radial_mps=(3.0, 6.0)),
    "coast": _flight("Coast", SCENES["coast"], false=2),
    "jammer": _flight("Noise jammer", SCENES["jammer"]),
    "pulsed": _flight("Another radar", SCENES["pulsed"]),
    "narrowband": _flight("Narrowband transmitter", SCENES["narrowband"]),
    "jammer-on": _switched("Second CPI after a jammer starts", (2, 8)),
    "jammer-off": _switched("Second CPI after a jammer stops", (5, 11)),
    "low-prf": _flight("PRF of 700 Hz", pd=0.9, false=1, prf_hz=700.0, mover_db=3.0),
    "short": _flight("128 pulses", pd=0.9, false=1, cpi_pulses=128, mover_db=3.0),
    "drone": _flight("Drone", SCENES["drone"], false=1),
    "day": _flight("Ordinary day", named.ORDINARY_DAY, false=1),
    "day-2": _flight(
        "Ordinary day, two channels", named.ORDINARY_DAY, 0.9, 1, phase_centers_m=_line(2), mover_db=3.0
    ),
    "day-8": _flight(
        "Ordinary day, eight channels and a jammer",
        named.ORDINARY_DAY,
        0.9,
        2,
        phase_centers_m=_line(8),
        jammers=(Emitter(azimuth_rad=0.115),),  # as far from the crabbed beam as the other jammers are
        mover_db=-3.0,
    ),
}

_ROAD = SCENES["road"]
TRAFFIC = {
    "road": _flight("Movers of 8 to 35 m/s", _ROAD),
    "road-fine": _flight(
        "To 24 m/s, 0.25 m bins, -3 dB",
        _ROAD,
        0.9,
        range_spacing_m=0.25,
        mover_radial_mps=(8.0, 24.0),
        mover_db=-3.0,
    ),
    "highway": _flight("60 movers in 256 bins", _ROAD, movers=60, mover_gap_bins=0.25),
    "lorries": _flight(
        "Four lorries of 12 m, 0.3 m bins",
        _ROAD,
        false=2,
        range_spacing_m=0.3,
        range_bins=512,
        movers=4,
        mover_length_m=12.0,
        mover_radial_mps=(3.0, 24.0),
    ),
    "navigated": _flight(
        "Gusts, with navigation at 50 Hz", SCENES["gusts"], navigation_hz=50.0, gust_sway_m=0.3
    ),
    "terrain": structs.replace(
        _flight("Hills of 80 m, with their elevation model", hills_m=80.0), terrain=True
    ),
    "day-long": _flight(
        "Ordinary day, 2171 pulses, with navigation",
        named.ORDINARY_DAY,
        0.9,
        2,
        cpi_pulses=2171,
        navigation_hz=50.0,
    ),
}

HARD_SCENES = {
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
CASES = FLIGHTS | TRAFFIC | HARD_SCENES


def simulated_cube(scene: Scene, seed: int, cpis: int, cache: Path | None = None) -> ComplexArray:
    """Return a scene's first CPIs. A cached cube is used only if the same simulator code made it."""
    pulses = cpis * scene.cpi_pulses
    if cache is None:
        return Simulator(scene, seed).block(pulses).samples
    # What the blocks say about the radar does not change the samples.
    key = hashlib.sha256(
        msgspec.json.encode([structs.replace(scene, geometry_given=True, navigation_hz=0), seed, pulses])
    )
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
