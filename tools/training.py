"""Set the default beside simpler and less structured filters, with few and with many training bins.

    .venv/bin/python tools/training.py

Each region has that many bins, and trains only on the CPI in hand. All feed the same detector.
"""

import argparse
import statistics
from pathlib import Path

from streamstap.evaluation.cases import FLIGHTS, simulated_cube
from streamstap.evaluation.trials import Trial, run_trials, total

METHODS: dict[str, dict[str, object]] = {
    "Default": {},
    "One term": {"clutter.max_terms": 1, "clutter.shrinkage": False},
    "`kron`": {"filter.kind": "kron"},
    "`post_doppler`": {"filter.kind": "post_doppler"},
}


def trained_on(bins: int) -> dict[str, object]:
    keys = "clutter.region_bins", "clutter.training_bins", "clutter.window_snapshots"
    sizes = dict.fromkeys((*keys, "baseline.training_snapshots"), bins)
    return {**sizes, "clutter.forgetting": 1e-6, "clutter.refit_cpis": 1}


def cell(trials: list[Trial]) -> str:
    score = total(trials)
    snrs = [detection.snr_db for trial in trials for detection, _ in trial.matching.pairs]
    snr = f"{statistics.median(snrs):.1f} dB" if snrs else "none"
    return f"{score.pd or 0:.2f}, {score.false_alarms_per_cpi or 0:.1f}, {snr}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--bins", type=int, nargs="+", default=[8, 32, 256], metavar="N")
    add("--seeds", type=int, default=5, metavar="N")
    add("--first-seed", type=int, default=0, metavar="N")
    add("--cpis", type=int, default=12, metavar="N", help="in a run")
    add("--cache", type=Path, metavar="DIR", help="keep the simulated cubes here, so that reruns are quick")
    options = parser.parse_args()
    print("Each cell is Pd, false alarms a CPI, and the median SNR of the movers found.\n")
    print("| Flight | Training bins |", " | ".join(METHODS), "|")
    print("|---" * (2 + len(METHODS)) + "|")
    for case in FLIGHTS["calm"], FLIGHTS["day"]:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        cubes = {seed: simulated_cube(case.scene, seed, options.cpis, options.cache) for seed in seeds}
        for bins in options.bins:
            configs = [case.config(trained_on(bins) | settings) for settings in METHODS.values()]
            cells = [
                cell(
                    [it for seed, cube in cubes.items() for it in run_trials(case.scene, seed, cube, config)]
                )
                for config in configs
            ]
            print(f"| {case.title} | {bins} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
