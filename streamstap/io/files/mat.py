"""MATLAB's ``.mat`` files up to version 7. They may be compressed, so a variable is read whole."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from streamstap.io.files.source import Source, choose_variables
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError


def mat_sources(path: Path, config: FileConfig) -> list[Source]:
    """Open the variable that ``file.variable`` names, or the only one that could hold pulses."""
    wanted = config.variable
    arrays = dict(_matrices(_load(path, wanted), ""))
    if wanted is not None and wanted not in arrays:
        arrays = dict(_matrices(_load(path, None), ""))
    chosen = choose_variables(path.name, {key: (a.shape, a.dtype) for key, a in arrays.items()}, wanted)
    return [Source(name=f"{key} in {path.name}", array=arrays[key]) for key in chosen]


def _load(path: Path, variable: str | None) -> Mapping[str, object]:
    from scipy.io import loadmat  # slow to import, and no other format needs it

    names = None if variable is None else [variable.partition(".")[0]]
    try:
        return loadmat(str(path), appendmat=False, variable_names=names, simplify_cells=True)
    except PermissionError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; save it with MATLAB's -v7.3 option") from None
    except Exception as error:  # SciPy meets a damaged file with errors of many types
        raise InputError(f"{path} is truncated, damaged or not a MAT-file ({error})") from None


def _matrices(variables: Mapping[str, object], prefix: str) -> Iterator[tuple[str, AnyArray]]:
    """Yield the numeric arrays, with the fields of structs named ``struct.field``."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _matrices(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "cfiu" and not name.startswith("__"):
            yield prefix + name, value
