"""Make the README's picture: a simulated flight before and after the filter.

.venv/bin/python tools/picture.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

OUT = Path(__file__).resolve().parent.parent / "docs" / "before-after.png"
# The jammed day, cut to one second, with a swath that fills the square.
SIMULATE = (
    "simulate --scene jammed-day --seconds 1.024 --out simulated.npy --with range_bins=640 --with mover_db=10"
    " --with mover_beam_sigmas=1 --with jammers=[{first_pulse=1500,azimuth_rad=0.115,range_m=5e5}]"
)
IMAGE = "image simulated.npy --config simulated.toml --size-m 900 --spacing-m 1.5 --looks 3 --out image.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for arguments in SIMULATE, IMAGE:
            subprocess.run([sys.executable, "-m", "streamstap", *arguments.split()], cwd=folder, check=True)
        with Image.open(Path(folder, "image.png")) as picture:
            small = picture.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(OUT, optimize=True)
    print(f"{OUT}: {OUT.stat().st_size} bytes")


if __name__ == "__main__":
    main()
