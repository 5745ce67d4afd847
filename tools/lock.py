"""Pin what pyproject.toml needs, extras and dev group included, at the versions installed in .venv.

To add or upgrade a package: name it in pyproject.toml, install it with .venv/bin/pip, pass the tests, and
run `.venv/bin/python tools/lock.py`. With --check nothing is written, and a stale lock is an error.
"""

import argparse
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parent.parent
LOCK = ROOT / "requirements.lock"
HEADER = "# The tested versions, which tools/run and tools/test install. Written by tools/lock.py.\n"


def declared() -> list[Requirement]:
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    groups = [
        pyproject["project"]["dependencies"],
        *pyproject["project"].get("optional-dependencies", {}).values(),
        *pyproject["dependency-groups"].values(),
    ]
    return [Requirement(line) for group in groups for line in group]


def installed_closure(requirements: list[Requirement]) -> dict[str, str]:
    """Return the installed version of each requirement, and of all that those require in turn."""
    versions: dict[str, str] = {}
    visited = set()
    pending = [(requirement, "") for requirement in requirements]
    while pending:
        requirement, parent_extra = pending.pop()
        name = canonicalize_name(requirement.name)
        applies = requirement.marker is None or requirement.marker.evaluate({"extra": parent_extra})
        if name == "streamstap" or not applies:
            continue
        try:
            package = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            sys.exit(f"{requirement} is not installed; install it with .venv/bin/pip first")
        if not requirement.specifier.contains(package.version, prereleases=True):
            sys.exit(f"{requirement} is needed, but {package.version} is installed")
        versions[name] = package.version
        for extra in ("", *requirement.extras):
            if (name, extra) not in visited:
                visited.add((name, extra))
                pending += [(Requirement(line), extra) for line in package.requires or ()]
    return versions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a needed version is not pinned")
    pins = [f"{name}=={version}" for name, version in sorted(installed_closure(declared()).items())]
    if not parser.parse_args().check:
        LOCK.write_text(HEADER + "\n".join(pins) + "\n")
    elif missing := sorted(set(pins) - set(LOCK.read_text().splitlines())):
        sys.exit(f"{LOCK.name} lacks {', '.join(missing)}; run .venv/bin/python tools/lock.py")


if __name__ == "__main__":
    main()
