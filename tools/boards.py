"""Score a simulated FMCW board in a street of parked cars, pedestrians and cyclists.

.venv/bin/python tools/boards.py --first-seed 200
"""

import argparse
import math
import time
from collections.abc import Callable
from statistics import median

from msgspec import structs

from streamstap import Processor
from streamstap.evaluation.boards.board import Board, Truth
from streamstap.evaluation.boards.drive import CLEAR_MPS, Outcome, drive, is_clear, judge

CHANGES: dict[str, Callable[[Board], Board]] = {
    "": lambda board: board,
    ", echoes 18 dB stronger": lambda board: structs.replace(board, snr_db=58.0),
    ", errors of 1.5 dB and 12°": lambda board: structs.replace(
        board, gain_error_db=1.5, phase_error_deg=12.0
    ),
    ", 64 chirps": lambda board: structs.replace(board, pulses=64),
    ", one transmitter": lambda board: structs.replace(board, transmitters=1, prf_hz=2 * board.prf_hz),
    ", 25 m/s": lambda board: structs.replace(board, speed_mps=25.0),
}
BOARDS = {"Standing": Board()} | {
    name + change: changed(Board(speed_mps=10.0, mounting_angle_deg=degrees))
    for change, changed in CHANGES.items()
    for name, degrees in (("Forwards", 0.0), ("Sideways", 90.0))
}


def pd(outcomes: list[Outcome], counts: Callable[[Truth], bool]) -> str:
    found = sum(counts(truth) for each in outcomes for truth, _ in each.found)
    whole = found + sum(counts(truth) for each in outcomes for truth in each.missed)
    return f"{found / max(whole, 1):.2f} of {whole}"


def row(board: Board, seeds: range, frames: int) -> list[str]:
    outcomes, seconds, warned = [], [], 0
    for seed in seeds:
        processor = Processor()
        for block, truths in drive(board, seed, frames):
            started_s = time.perf_counter()
            (report,) = processor.process(block)
            seconds.append(time.perf_counter() - started_s)
            outcomes.append(judge(board, report, truths))
            warned += bool(report.warnings)
    errors = [abs((it.azimuth_rad or 0) - truth.azimuth_rad) for each in outcomes for truth, it in each.found]
    return [
        pd(outcomes, is_clear),
        pd(outcomes, lambda truth: abs(truth.radial_velocity_mps) >= CLEAR_MPS),
        pd(outcomes, lambda _: True),
        f"{sum(len(each.false) for each in outcomes) / len(outcomes):.2f}",
        f"{math.degrees(median(errors)):.1f}°",
        f"{1e3 * median(seconds):.0f} ms",
        str(warned),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=12, metavar="N")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N")
    parser.add_argument("--frames", type=int, default=5, metavar="N", help="in a drive")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(
        "| Board | Pd, clear | Pd, any SNR | Pd, all | False a frame | Azimuth error | Time a frame | Warned"
        " |"
    )
    print("|---" * 8 + "|")
    for name, board in BOARDS.items():
        print(f"| {name} |", " | ".join(row(board, seeds, options.frames)), "|", flush=True)


if __name__ == "__main__":
    main()
