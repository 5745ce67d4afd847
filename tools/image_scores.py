"""Score `streamstap image` on Gotcha's measured ground, under simulated channels and movers.

.venv/bin/python tools/image_scores.py --first-seed 200
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from streamstap.evaluation import image_scenes
from streamstap.evaluation.measured import GOTCHA_FILES


def main() -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "support"))
    from images import image, left_of_gotcha, write_gotcha_flight
    from locations import measured_file

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5, metavar="N")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N")
    options = parser.parse_args()
    history = image_scenes.joined_history([measured_file(name) for name in GOTCHA_FILES])
    print("Phase error in each bin, rad | Seed | Ground darker, dB | Weakest mover over its peak, dB")
    for error_rad in 0.0, 1 / 30:  # the second gives the paper's spatial eigenvalues
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            scene = image_scenes.on_gotcha_ground(history, seed, error_rad)
            with tempfile.TemporaryDirectory() as name:
                arrays, _ = image(
                    Path(name), *write_gotcha_flight(Path(name), history, scene), "--size-m", 70
                )
            left = left_of_gotcha(arrays, history)
            over_db = 20 * math.log10(left.weakest_mover / left.ground_peak)
            print(f"{error_rad:.3f} | {seed} | {-10 * math.log10(left.ground_share):.1f} | {over_db:.1f}")


if __name__ == "__main__":
    main()
