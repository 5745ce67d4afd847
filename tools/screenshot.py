"""Make the guide's picture of the live page: a simulated recording, in the system's Chromium.

.venv/bin/python tools/screenshot.py [--out FILE] [--phone FILE]
"""

import argparse
import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

CHECKOUT = Path(__file__).resolve().parent.parent
LAPTOP, PHONE = {"width": 1280, "height": 930}, {"width": 390, "height": 844}
MAX_BYTES = 150_000
SCENE = "--scene", "ordinary-day", "--seconds", "6.4"  # 50 CPIs
CPI_PULSES, SHOWN_CPI = 256, 36


def write_recording(command: list[str], cube: Path) -> None:
    """Simulate a flight with two faults, so that the page has a warning and skipped CPIs to show."""
    subprocess.run([*command, "simulate", *SCENE, "--out", cube], check=True)
    samples = np.load(cube, mmap_mode="r+")
    samples[10 * CPI_PULSES : 12 * CPI_PULSES] = 0
    samples[32 * CPI_PULSES : 40 * CPI_PULSES, 2] = 0
    samples.flush()


def main() -> None:
    sys.path.insert(0, str(CHECKOUT / "tests" / "support"))
    from chromium import chromium
    from processes import COMMAND, Running

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=CHECKOUT / "docs" / "guide" / "live-page.png")
    parser.add_argument("--phone", type=Path, help="also save the page at a phone's width")
    options = parser.parse_args()
    path = shutil.which("chromium") or sys.exit(
        "chromium is not installed (on Debian: apt-get install chromium)"
    )

    with tempfile.TemporaryDirectory() as folder, chromium(path) as browser:
        write_recording(COMMAND, cube := Path(folder) / "simulated.npy")
        with Running("view", cube, "--config", cube.with_suffix(".toml"), "--port", 0) as view:
            view.event("read")
            page = browser.new_page(viewport=LAPTOP)
            page.goto(f"{view.event('ready')['url']}?cpi={SHOWN_CPI}")
            page.wait_for_selector("#map-time:not(:empty)")
            picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            if options.phone:
                page.set_viewport_size(PHONE)
                page.screenshot(path=options.phone, full_page=True)
    picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
        options.out, optimize=True
    )
    if (size := options.out.stat().st_size) > MAX_BYTES:
        sys.exit(f"{options.out} takes {size} bytes, but may take {MAX_BYTES}")
    print(f"{options.out}: {size} bytes")


if __name__ == "__main__":
    main()
