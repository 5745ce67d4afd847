"""The search for the highest speed at which a node loses nothing and does not fall behind."""

import math
from collections.abc import Callable

from streamstap.evaluation.latency.driver import Driver, Probe
from streamstap.evaluation.latency.figures import Search, Trial, summarise
from streamstap.evaluation.latency.load import Load
from streamstap.evaluation.latency.schedule import plan

PRECISION = 1.05
MAX_TRIALS = 14
MAX_HALVINGS = 5  # each doubles a trial's length
TRIAL_CPIS = 64  # two refit periods of the default config


def bracket(try_speed: Callable[[float], Trial], guess: float, max_trials: int = MAX_TRIALS) -> Search:
    """Double or halve until one speed holds and another does not, and then bisect between them."""
    held: float | None = None
    failed: float | None = None
    trials, speed = [], guess
    for _ in range(max_trials):
        trials.append(try_speed(speed))
        held, failed = (held, speed) if trials[-1].limited_by else (speed, failed)
        if held is None:
            if len(trials) > MAX_HALVINGS:
                break
            speed /= 2
        elif failed is None:
            speed *= 2
        elif failed / held <= PRECISION:
            break
        else:
            speed = math.sqrt(held * failed)
    return Search(held_speed=held, failed_speed=failed, trials=tuple(trials))


def search_rate(
    driver: Driver,
    load: Load,
    probe: Probe,
    *,
    warm_up_s: float,
    trial_s: float,
    max_trials: int = MAX_TRIALS,
    tell: Callable[[Trial], None] = lambda _: None,
) -> Search:
    def try_speed(speed: float) -> Trial:
        schedule = plan(
            load.shape, probe.step_pulses, speed, warm_up_s=warm_up_s, seconds=trial_s, cpis=TRIAL_CPIS
        )
        trial = summarise(driver.run(load, schedule))
        tell(trial)
        return trial

    # Half of what the compute time allows: receiving and learning take time too.
    return bracket(try_speed, probe.step_pulses / load.shape.prf_hz / probe.compute_s / 2, max_trials)
