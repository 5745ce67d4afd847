"""``streamstap reproduce``: check the paper's claims, and ours, on this code."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from streamstap.evaluation.picture_files import check_picture
from streamstap.evaluation.reproduce import EXPERIMENTS, load
from streamstap.evaluation.reproduce.interface import Options
from streamstap.io.output_files import check_output
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the pictures and results.json.")],
    quick: Annotated[bool, typer.Option("--quick", help="Run few trials, for wider intervals.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Run just this one; may be repeated: {', '.join(EXPERIMENTS)}."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of every simulation.")] = 0,
    gotcha: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also use measured ground, from this folder of Gotcha files."),
    ] = None,
) -> None:
    """Rerun the paper's experiments and our comparisons, and say which claims hold."""
    if unknown := [name for name in only or () if name not in EXPERIMENTS]:
        raise InputError(f"there is no experiment '{unknown[0]}'; --only takes {', '.join(EXPERIMENTS)}")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give --out a folder")
    require_extra("plot", "reproduce")
    from threadpoolctl import threadpool_limits

    from streamstap.evaluation.reproduce.results import RESULTS_FILE, is_results, write_picture, write_results

    if gotcha is not None:
        from streamstap.evaluation.reproduce.grounds import measured_ground

        measured_ground(gotcha)
    options = Options(quick=quick, seed=seed, gotcha=gotcha)
    out.mkdir(parents=True, exist_ok=True)
    names = [name for name in EXPERIMENTS if not only or name in only]
    check_output("--out", out / RESULTS_FILE, is_results)
    for name in names:
        check_picture("--out", out / f"{name}.png")
    outcomes = {}
    for name in names:
        experiment = load(name)
        # The matrices are small, and on a busy machine BLAS threads mostly wait for each other.
        with threadpool_limits(1):
            outcome = outcomes[name] = experiment(replace(options, progress=_progress(name)))
        write_picture(outcome, out / f"{name}.png")
        write_results(outcomes, options, out / RESULTS_FILE, names[len(outcomes) :])
        print(f"{name}: {outcome.title}")
        for claim in outcome.claims:
            verdict = "holds" if claim.holds else "DOES NOT HOLD"
            print(f"  {verdict} ({claim.source}): {claim.statement}\n      {claim.evidence}", flush=True)
    verdicts = [claim.holds for outcome in outcomes.values() for claim in outcome.claims]
    print(f"{sum(verdicts)} of {len(verdicts)} claims hold. The pictures and {RESULTS_FILE} are in {out}")
    if quick and not all(verdicts):
        print("With --quick a claim may fail for want of trials; a full run decides it.")


def _progress(name: str) -> Callable[[float], None]:
    """Return a meter on standard error: one line on a terminal, and a line for each quarter in a log."""
    terminal, shown = sys.stderr.isatty(), -1

    def show(share: float) -> None:
        nonlocal shown
        step = 1 if terminal else 25
        if (percent := int(100 * share) // step * step) > shown:
            shown = percent
            print(f"{name}: {percent}%", end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    show(0)
    return show
