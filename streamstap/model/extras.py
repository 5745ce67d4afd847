"""Optional dependencies: the one way in which any command says that an extra is missing."""

import importlib.util
import shlex
import sys

from streamstap.model.errors import InputError

# Each extra of pyproject.toml but "all", and the top-level modules that it brings.
EXTRAS = {
    "cluster": ("dask", "distributed"),
    "cphd": ("sarkit",),
    "hdf5": ("h5py",),
    "plot": ("matplotlib",),
    "sigmf": ("sigmf",),
    "stanag": ("stanag4607",),
    "terrain": ("rasterio",),
    "track": ("stonesoup",),
    "view": ("starlette", "uvicorn"),
}


def require_extra(extra: str, purpose: str) -> None:
    """Raise InputError, with the install command, unless ``extra`` is installed.

    It imports nothing, so call it before the work starts. ``purpose`` is what the user asked for.
    """
    if missing := [module for module in EXTRAS[extra] if importlib.util.find_spec(module) is None]:
        command = shlex.join([sys.executable, "-m", "pip", "install", f"streamstap[{extra}]"])
        raise InputError(f"{purpose} needs {', '.join(missing)}; install the '{extra}' extra with: {command}")
