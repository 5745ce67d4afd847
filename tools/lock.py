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
HEADER = "# The tested versions of {}. Written by tools/lock.py.\n"
LOCKS = {
    "requirements.lock": "what tools/run installs",
    "requirements-dev.lock": "what tools/test adds",
}


def declared() -> tuple[list[Requirement], list[Requirement]]:
    """Return what users need, with every extra and what installs this checkout; and what developers need."""
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project, groups = pyproject["project"], pyproject["dependency-groups"]
    users = [project["dependencies"], *project["optional-dependencies"].values(), groups["checkout"]]
    return [Requirement(line) for group in users for line in group], list(map(Requirement, groups["dev"]))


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
    check = parser.parse_args().check
    users, developers = (
        {f"{name}=={version}" for name, version in installed_closure(needs).items()} for needs in declared()
    )
    for (name, purpose), pins in zip(LOCKS.items(), (users, developers - users), strict=True):
        if not check:
            (ROOT / name).write_text(HEADER.format(purpose) + "".join(f"{pin}\n" for pin in sorted(pins)))
        elif missing := sorted(pins - set((ROOT / name).read_text().splitlines())):
            sys.exit(f"{name} lacks {', '.join(missing)}; run .venv/bin/python tools/lock.py")


if __name__ == "__main__":
    main()
