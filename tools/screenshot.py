"""Make the README's picture: the live page of the simulated demo scene, in the system's Chromium.

.venv/bin/python tools/screenshot.py [--out FILE] [--phone FILE] [--seconds S]
"""

import argparse
import io
import shutil
import sys
from pathlib import Path

from PIL import Image

CHECKOUT = Path(__file__).resolve().parent.parent
LAPTOP, PHONE = {"width": 1360, "height": 820}, {"width": 390, "height": 844}
MAX_BYTES = 300_000


def main() -> None:
    sys.path.insert(0, str(CHECKOUT / "tests" / "support"))
    from chromium import chromium
    from processes import Running

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=CHECKOUT / "docs" / "view.png")
    parser.add_argument("--phone", type=Path, help="also save the page at a phone's width")
    parser.add_argument("--seconds", type=float, default=20.0, help="how long the tracks grow first")
    options = parser.parse_args()
    path = shutil.which("chromium") or sys.exit(
        "chromium is not installed (on Debian: apt-get install chromium)"
    )

    with chromium(path) as browser, Running("demo", "--view", "--seconds", options.seconds + 120) as demo:
        try:
            page = browser.new_page(viewport=LAPTOP)
            url = demo.event("open the live page")["url"]
            demo.event("progress")
            page.wait_for_timeout(options.seconds * 1000)
            page.goto(url)
            page.wait_for_selector("#map-time:not(:empty)")
            picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            if options.phone:
                page.set_viewport_size(PHONE)
                page.screenshot(path=options.phone, full_page=True)
        finally:
            demo.process.terminate()  # a kill would orphan its children
            demo.wait()
    picture.save(options.out, optimize=True)
    if options.out.stat().st_size > MAX_BYTES:
        picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
            options.out, optimize=True
        )
    if (size := options.out.stat().st_size) > MAX_BYTES:
        sys.exit(f"{options.out} takes {size} bytes, but may take {MAX_BYTES}")
    print(f"{options.out}: {size} bytes")


if __name__ == "__main__":
    main()
