"""Programs from outside Python that some tests need."""

import os
import shutil

import pytest


def required_tool(name: str, *, package: str | None = None) -> str:
    """Return the path of a program. Without it the test is skipped, or fails where CI demands every tool."""
    if path := shutil.which(name):
        return path
    cause = f"{name} is not installed (on Debian: apt-get install {package or name})"
    if os.environ.get("STREAMSTAP_REQUIRE_TOOLS") == "1":
        pytest.fail(f"{cause}, and STREAMSTAP_REQUIRE_TOOLS=1 forbids a skip", pytrace=False)
    pytest.skip(cause)
