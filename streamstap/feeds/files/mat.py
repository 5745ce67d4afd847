"""MATLAB's ``.mat`` files up to version 7. They may be compressed, so a variable is read whole."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from streamstap.arrays import AnyArray
from streamstap.config import Config
from streamstap.errors import InputError
from streamstap.feeds.files.bare import bare_recording
from streamstap.feeds.files.layout import find_layout
from streamstap.feeds.recording import Recording


def open_mat(path: Path, config: Config) -> Recording:
    """Open the variable that ``file.variable`` names, or the only one that could hold pulses."""
    wanted = config.file.variable
    arrays = dict(_matrices(_load(path, wanted), ""))
    if wanted is not None and wanted not in arrays:
        choices = ", ".join(dict(_matrices(_load(path, None), ""))) or "none"
        raise InputError(f"file.variable is {wanted!r}, but the matrices in {path.name} are: {choices}")
    variable = wanted or _only_candidate(path.name, arrays)
    name, array = f"{variable} in {path.name}", arrays[variable]
    return bare_recording(name, array, find_layout(name, array, config.file), config)


def _load(path: Path, variable: str | None) -> Mapping[str, object]:
    from scipy.io import loadmat  # slow to import, and no other format needs it

    names = None if variable is None else [variable.partition(".")[0]]
    try:
        return loadmat(str(path), appendmat=False, variable_names=names, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path} is a version 7.3 MAT-file; save it with MATLAB's -v7 option") from None
    except PermissionError:
        raise
    except Exception as error:  # SciPy meets a damaged file with errors of many types
        raise InputError(f"{path} is damaged or is not a MAT-file ({error})") from None


def _matrices(variables: Mapping[str, object], prefix: str) -> Iterator[tuple[str, AnyArray]]:
    """Yield the numeric arrays of two or more axes, with the fields of structs named ``struct.field``."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _matrices(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.ndim >= 2 and value.dtype.kind in "cfiu":
            yield prefix + name, value


def _only_candidate(name: str, arrays: Mapping[str, AnyArray]) -> str:
    candidates = [key for key, array in arrays.items() if array.dtype.kind == "c" or array.ndim > 2]
    candidates = candidates or list(arrays)
    if not candidates:
        raise InputError(f"{name} has no numeric variable with two or more axes")
    if len(candidates) > 1:
        choices = ", ".join(f"{key} {arrays[key].shape}" for key in candidates)
        raise InputError(f"{name} has several variables that could hold pulses; set file.variable: {choices}")
    return candidates[0]
