"""MATLAB's ``.mat`` files up to version 7. They may be compressed, so a variable is read whole."""

import re
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from streamstap.io.files.axes import BOARD_AXES, axis_names
from streamstap.io.files.mat5 import BYTE_ORDERS, HEADER_BYTES, read_matrices
from streamstap.io.files.source import Source
from streamstap.io.files.stored import is_complex
from streamstap.io.files.variables import Variable, chosen_sources
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError


def mat_sources(path: Path, config: FileConfig) -> list[Source]:
    """Open the variable that ``file.variable`` names, or the only one that could hold pulses."""
    wanted, axes = config.variable, axis_names(config.axes)
    # Only an axis of length 1 tells one receiver from one transmitter.
    kept_axes = 0 if BOARD_AXES.isdisjoint(axes) else len(axes)
    arrays = _load(path, wanted and re.split(r"[.{(]", wanted)[0], kept_axes)
    named = arrays.get(wanted or "")
    if wanted and (named is None or not (is_complex(named.dtype) or named.shape[-1:] == (2,))):
        arrays = _load(path, None, kept_axes)  # it names several variables, or its Q lies in another
    variables = {
        key: Variable(
            shape=array.shape,
            dtype=array.dtype,
            open=partial(Source, name=f"{key} in {path.name}", array=array, matlab=True),
        )
        for key, array in arrays.items()
    }
    return chosen_sources(path.name, variables, wanted)


def _load(path: Path, only: str | None, kept_axes: int) -> dict[str, AnyArray]:
    try:
        with path.open("rb") as file:
            header = file.read(HEADER_BYTES)
            if 0 in header[:4]:  # version 5 starts with text
                return _load_version_4(path)
            if header[HEADER_BYTES - 2 :] not in BYTE_ORDERS:
                raise ValueError("no header")
            return dict(read_matrices(file, only, kept_axes))
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; save it with MATLAB's -v7.3 option") from None
    except (ValueError, IndexError, RecursionError, zlib.error) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is truncated, damaged or not a MAT-file ({cause})") from None


def _load_version_4(path: Path) -> dict[str, AnyArray]:
    from scipy.io import loadmat  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(str(path), appendmat=False, squeeze_me=True)
    except Exception as error:  # SciPy meets a damaged file with errors of many types
        raise ValueError(error) from None
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
