"""Bring .venv to the pinned versions, with this checkout in it. --dev adds the developers' tools."""

import fcntl
import hashlib
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
COMMAND = VENV / "bin" / "streamstap"
LOCK, DEV_LOCK = ROOT / "requirements.lock", ROOT / "requirements-dev.lock"
LOG = VENV / "install.log"
PYPROJECT = ROOT / "pyproject.toml"


def venv_says(*arguments: str) -> str | None:
    """Return what the environment's Python prints, or None if it fails."""
    try:
        done = subprocess.run([PYTHON, "-I", *arguments], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()


def pip_install(*arguments: str | Path) -> None:
    command = [PYTHON, "-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments]
    with LOG.open("w") as log:
        failed = subprocess.run(command, stdout=log, stderr=subprocess.STDOUT).returncode
    if failed:
        print(*LOG.read_text(errors="replace").splitlines()[-10:], sep="\n")
        sys.exit(f"pip could not install into .venv; {LOG} has all that it said")


def install() -> None:
    print("Installing streamstap and its pinned packages into .venv. The first time takes a minute or two.")
    print("The first command that detects then compiles its kernels, in about a minute more.", flush=True)
    if venv_says("-m", "pip", "--version") is None:
        (VENV / f"{DEV_LOCK.stem}.stamp").unlink(missing_ok=True)
        # Links to an interpreter that has since been removed would stop venv from making new ones.
        for link in VENV.glob("bin/python*"):
            if not link.exists():
                link.unlink()
        if subprocess.run([Path(sys.executable).resolve(), "-m", "venv", VENV]).returncode:
            sys.exit("could not make .venv; on Debian and Ubuntu, install the python3-venv package")
    pip_install("--requirement", LOCK)
    pip_install("--no-deps", "--no-build-isolation", "--editable", ROOT)


def install_dev() -> None:
    print("Adding the test tools to .venv, which takes under a minute.", flush=True)
    pip_install("--constraint", LOCK, "--requirement", DEV_LOCK)


def main() -> None:
    # A second run waits here until the first has finished, and then finds nothing to do.
    fcntl.flock(os.open(ROOT / "tools", os.O_RDONLY), fcntl.LOCK_EX)
    steps = [(LOCK, install), (DEV_LOCK, install_dev)] if "--dev" in sys.argv else [(LOCK, install)]
    for lock, step in steps:
        wanted = hashlib.sha256(bytes(ROOT) + lock.read_bytes() + PYPROJECT.read_bytes()).hexdigest()
        stamp = VENV / f"{lock.stem}.stamp"
        if not (PYTHON.exists() and COMMAND.exists() and stamp.exists() and stamp.read_text() == wanted):
            started_s = time.monotonic()
            step()
            stamp.write_text(wanted)
            print(f"Done in {time.monotonic() - started_s:.0f} s.", flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
