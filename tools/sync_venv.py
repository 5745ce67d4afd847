"""Bring .venv to the versions in requirements.lock, with this checkout installed in it."""

import fcntl
import hashlib
import os
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
COMMAND = VENV / "bin" / "streamstap"
STAMP = VENV / "streamstap.stamp"
LOCK = ROOT / "requirements.lock"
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
    if subprocess.run(command).returncode:
        sys.exit("pip could not install into .venv; mend the cause above and run this again")


def checkout_is_installed() -> bool:
    version = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]["version"]
    probe = "import importlib.metadata as m, streamstap as s; print(m.version('streamstap'), *s.__path__)"
    return COMMAND.exists() and venv_says("-c", probe) == f"{version} {ROOT / 'streamstap'}"


def install() -> None:
    print("Installing the pinned packages into .venv; the first time takes a minute or two.", flush=True)
    if venv_says("-m", "pip", "--version") is None:
        # Links to an interpreter that has since been removed would stop venv from making new ones.
        for link in VENV.glob("bin/python*"):
            if not link.exists():
                link.unlink()
        if subprocess.run([Path(sys.executable).resolve(), "-m", "venv", VENV]).returncode:
            sys.exit("could not make .venv; on Debian and Ubuntu, install the python3-venv package")
    pip_install("--requirement", LOCK)
    if not checkout_is_installed():
        pip_install("--no-deps", "--no-build-isolation", "--editable", ROOT)


def main() -> None:
    # A second run waits here until the first has finished, and then finds nothing to do.
    fcntl.flock(os.open(ROOT / "tools", os.O_RDONLY), fcntl.LOCK_EX)
    wanted = hashlib.sha256(bytes(ROOT) + LOCK.read_bytes() + PYPROJECT.read_bytes()).hexdigest()
    if not (PYTHON.exists() and COMMAND.exists() and STAMP.exists() and STAMP.read_text() == wanted):
        install()
        STAMP.write_text(wanted)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
