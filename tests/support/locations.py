"""Where the tests' files are. Measured recordings are not ours to ship, so tests skip without them."""

import os
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
FIXTURES = CHECKOUT / "tests" / "fixtures"


def measured_file(name):
    folder = Path(os.environ.get("STREAMSTAP_TEST_DATA") or CHECKOUT.parent / "shared" / "data")
    if not (folder / name).is_file():
        pytest.skip(
            f"the measured recording {name} is not in {folder}; set STREAMSTAP_TEST_DATA to its folder"
        )
    return folder / name
