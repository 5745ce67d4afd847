"""Time streamstap on simulated scenes, and print each figure beside its target.

    .venv/bin/python tools/benchmark.py [NAME ...]

Run it on an idle machine. Exits with 1 if a target is missed or a result is wrong.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec
from benchmarks.chain import chain_rows, channel_rows, domain_rows, kron_rows, long_cpi_rows
from benchmarks.checks import checks_rows
from benchmarks.cores import cluster_rows, thread_rows
from benchmarks.image import image_rows
from benchmarks.machine import describe_machine
from benchmarks.node import node_rows
from benchmarks.ready import compile_rows, ready_rows
from benchmarks.refit import long_refit_rows, refit_rows
from benchmarks.rows import Options, Row, WrongResult
from benchmarks.stream import bins_rows, full_swath_rows, length_rows, stream_rows
from benchmarks.tracker import track_rows

from streamstap.model.errors import InputError
from streamstap.model.typed_toml import parse_setting

# A new benchmark is a function in tools/benchmarks that yields rows, and a line here.
BENCHMARKS: dict[str, Callable[[Options], Iterable[Row]]] = {
    "chain": chain_rows,
    "checks": checks_rows,
    "long-cpi": long_cpi_rows,
    "kron": kron_rows,
    "channels": channel_rows,
    "domains": domain_rows,
    "threads": thread_rows,
    "refit": refit_rows,
    "long-refit": long_refit_rows,
    "bins": bins_rows,
    "length": length_rows,
    "stream": stream_rows,
    "full-swath": full_swath_rows,
    "track": track_rows,
    "image": image_rows,
    "compile": compile_rows,
    "ready": ready_rows,
    "node": node_rows,
    "cluster": cluster_rows,
}
SLOW = ("long-refit",)
LINE = "{:<42}{:>8} {:<16}{:<10}{}"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(BENCHMARKS)} (default: all but the slow)")
    add("--slow", action="store_true", help=f"also run {', '.join(SLOW)}")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a config setting; may be repeated")
    add("--json", type=Path, metavar="FILE", help="also write the figures and the machine here")
    add("--cache", type=Path, metavar="DIR", help="keep the simulated cubes here, so that reruns are quick")
    add("--smoke", action="store_true", help="tiny runs, only to show that each benchmark works")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    if arguments.json and (arguments.json.is_dir() or not arguments.json.parent.is_dir()):
        parser.error(f"--json is {arguments.json}, but must name a file in a folder that exists")
    return arguments


def rounded(item: object) -> object:
    if isinstance(item, list):
        return [rounded(each) for each in item]
    return float(f"{item:.5g}") if isinstance(item, float) else item


def pairs(table: dict[str, object]) -> str:
    return ", ".join(f"{key} {rounded(item)}" for key, item in table.items())


def run(names: Iterable[str], options: Options) -> list[dict[str, object]]:
    results = []
    print(LINE.format("Work", "Result", "", "Target", "").rstrip(), flush=True)
    for name in names:
        try:
            rows = list(BENCHMARKS[name](options))
        except WrongResult as error:
            print(f"{name}: WRONG: {error}", flush=True)
            results.append({"benchmark": name, "wrong": str(error), "met": False})
            continue
        for row in rows:
            met = None if options.smoke else row.met
            verdict = {None: "smoke run", True: "met", False: "MISSED"}[met]
            print(LINE.format(row.work, f"{row.value:.2f}", row.unit, f"{row.bound} {row.target:g}", verdict))
            print(f"    {pairs(row.details)}\n" if row.details else "", end="", flush=True)
            results.append({"benchmark": name, **msgspec.to_builtins(row), "met": met})
    return results


def main() -> int:
    arguments, machine = parse_arguments(), describe_machine()
    print(pairs(machine), end="\n\n")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            settings = dict(map(parse_setting, arguments.set))
            options = Options(
                settings=settings, cache=arguments.cache or Path(scratch), smoke=arguments.smoke
            )
            names = arguments.names or [name for name in BENCHMARKS if name not in SLOW]
            names += [name for name in SLOW if arguments.slow and name not in names]
            results = run(names, options)
    except InputError as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 2
    if arguments.json:
        record = {"v": 1, "machine": machine, "set": arguments.set, "smoke": arguments.smoke, "rows": results}
        arguments.json.write_text(json.dumps(record, indent=2) + "\n")
    return int(any(result["met"] is False for result in results))


if __name__ == "__main__":
    sys.exit(main())
