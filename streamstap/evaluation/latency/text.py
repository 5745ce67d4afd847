"""A result as text for people."""

from streamstap.evaluation.latency.figures import MAX_GROWTH, STATISTICS, Result, Search, Trial, Verdict
from streamstap.evaluation.latency.load import LOADS, Shape
from streamstap.io.logs import printable

LIMITS = {
    "loss": "CPIs were lost",
    "backlog": "the node fell ever further behind",
    "sender": "this sender fell behind its schedule; try longer blocks",
}


def rate(shape: Shape, speed: float) -> str:
    return f"{speed:.4g} x real time, {shape.samples_per_s(speed) / 1e6:.4g} million samples/s"


def _losses(trial: Trial) -> str:
    causes = ", ".join(f"{count} {printable(cause)}" for cause, count in trial.lost_cpis.items())
    text = f"{trial.lost} of {trial.cpis} CPIs" + (f" ({causes})" if causes else "")
    text += f"; {trial.unsent_blocks} blocks could not be sent" if trial.unsent_blocks else ""
    return text + (f"; {trial.partial_cpis} CPIs were searched only in part" if trial.partial_cpis else "")


def _highest(shape: Shape, search: Search) -> str:
    if search.held_speed is None:
        return f"none held, down to {search.failed_speed:.4g} x real time"
    failures = [trial for trial in search.trials if trial.limited_by]
    if not failures:
        return f"at least {rate(shape, search.held_speed)}; no trial failed"
    nearest = min(failures, key=lambda trial: trial.speed)
    return f"{rate(shape, search.held_speed)}; at {nearest.speed:.4g} x, {LIMITS[str(nearest.limited_by)]}"


def verdict_text(verdict: Verdict) -> str:
    unit = {"lost": "CPIs", "speed": "x real time"}.get(verdict.name, "ms")
    value = "could not be measured" if verdict.value is None else f"is {verdict.value:g} {unit}"
    bound = "at least" if verdict.name == "speed" else "at most"
    return f"{'met' if verdict.met else 'MISSED'}: {verdict.name} {value} ({bound} {verdict.limit:g})"


def describe(result: Result) -> str:
    trial, ages = result.trial, result.trial.factor_age_cpis
    facts = [("Simulated feed", str(result.shape)), ("Load", LOADS[result.load])]
    if result.search is not None:
        facts.append(("Highest rate", _highest(result.shape, result.search)))
    facts += [
        ("Measured", f"{trial.cpis} CPIs in {trial.seconds:.1f} s at {rate(result.shape, trial.speed)}"),
        ("Warm-up", f"{trial.warm_up_cpis} CPIs in {trial.warm_up_s:.1f} s, left out"),
        ("Lost", _losses(trial)),
    ]
    if known := [f"{name} {ages[name]:g}" for name in ("p50", "max") if ages[name] is not None]:
        facts.append(("Age of factors", f"{', '.join(known)} CPIs"))
    if trial.limited_by:
        facts.append(("Not sustained", LIMITS[trial.limited_by]))
    elif (trial.growth or 0.0) < -MAX_GROWTH:
        facts.append(("Not settled", "the node was still working off an early backlog; raise --warm-up"))
    lines = [f"{label + ':':<17}{text}" for label, text in facts]
    lines += ["", f"{'Latency, ms':<13}" + "".join(f"{name:>10}" for name in STATISTICS)]
    for stage, figures in trial.latency_ms.items():
        cells = ("-" if value is None else f"{value:.2f}" for value in figures.values())
        lines.append(
            f"{stage if stage == 'total' else '  ' + stage:<13}" + "".join(f"{c:>10}" for c in cells)
        )
    if short := [f"{name} needs {n}" for name, (_, n) in STATISTICS.items() if trial.timed_cpis < n]:
        lines += ["", f"Too few samples: {trial.timed_cpis} CPIs were timed, and {', '.join(short)}."]
    if result.budget:
        lines += ["", *(f"Budget {verdict_text(verdict)}" for verdict in result.budget)]
    return "\n".join(lines)
