"""What each array format hands over, and the choice among the variables of a file."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.io.files.channels import PLACEHOLDER, in_channel_order
from streamstap.io.files.layout import StoredArray, is_complex
from streamstap.model.errors import InputError

LISTED_VARIABLES = 12  # keeps a message to one readable line

Outline = tuple[tuple[int, ...], np.dtype[Any]]  # a variable's shape, as its user knows it, and its type


class Source(Struct, frozen=True, kw_only=True):
    """One stored array.

    ``reverse``: its user knows it with the axes reversed. ``axes``: its order, where the reader settled it.
    ``whole_along``: if the file may be truncated, how many leading indices of a stored axis it holds.
    """

    name: str
    array: StoredArray
    reverse: bool = False
    axes: str | None = None
    whole_along: Callable[[int], int] | None = None


def choose_variables(file: str, outlines: Mapping[str, Outline], wanted: str | None) -> list[str]:
    """Return the variable that ``wanted`` names, those of its channels, or the only one that could do."""
    arrays = {
        name: (shape, dtype)
        for name, (shape, dtype) in outlines.items()
        if (dtype.kind in "fiu" or is_complex(dtype)) and max(shape, default=0) > 1
    }
    if wanted is not None:
        wanted = wanted if wanted in arrays else wanted.lstrip("/")
        found = in_channel_order(wanted, arrays) if PLACEHOLDER in wanted else [wanted] * (wanted in arrays)
        if not found:
            raise InputError(
                f"file.variable is {wanted!r}, but the arrays in {file} are: {_listed([*arrays])}"
            )
        return found
    long_axes = {name: sum(size > 1 for size in shape) for name, (shape, _) in arrays.items()}
    complex_names = [name for name, (_, dtype) in arrays.items() if is_complex(dtype)]
    pairs = [name for name, (shape, _) in arrays.items() if long_axes[name] > 2 and 2 in shape]
    candidates = (
        [name for name in arrays if name in pairs or (name in complex_names and long_axes[name] > 1)]
        or complex_names
        or [name for name in arrays if long_axes[name] > 1]
    )
    if not candidates:
        raise InputError(f"{file} has no numeric variable with two or more axes")
    if len(candidates) > 1:
        choices = _listed([f"{name} {arrays[name][0]}" for name in candidates])
        raise InputError(
            f"{file} has several variables that could hold pulses; set file.variable: {choices}"
            f" (for one a channel, write {PLACEHOLDER} where their names differ)"
        )
    return candidates


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - LISTED_VARIABLES} more" if len(names) > LISTED_VARIABLES else ""
    shown = (name if name.isprintable() else ascii(name) for name in names[:LISTED_VARIABLES])
    return (", ".join(shown) or "none") + more
