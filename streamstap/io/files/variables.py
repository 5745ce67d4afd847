"""The choice among the variables of a file: one cube, its I and Q, or one for each channel."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from msgspec import Struct, structs

from streamstap.io.files.axes import PLAUSIBLE_CHANNELS
from streamstap.io.files.channels import PLACEHOLDER, in_channel_order
from streamstap.io.files.source import Source
from streamstap.io.files.stored import IQ_FIELDS, PairedArrays, is_complex, is_numeric
from streamstap.model.errors import InputError

LISTED_VARIABLES = 12  # keeps a message to one readable line
_IQ_WORDS = (*IQ_FIELDS, ("inphase", "quadrature"), ("in_phase", "quadrature"), ("inphase", "quad"))
_INDEX = re.compile(r"[{(][0-9,]+[})]")  # of a cell or of a struct array, as MATLAB writes it
_FEWEST_PULSES = 16  # in a CPI
_SIDE_ARRAY_SHARE = 1 / 16  # a much smaller array than another is more likely its calibration

Choice = tuple[str, ...]  # the name of one variable, or those of I and of Q


class Variable(Struct, frozen=True, kw_only=True):
    """``shape`` is as its user knows it.

    Names for the same array share an ``identity``, and ``links`` counts the links that a name goes through.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], Source]
    identity: Hashable | None = None
    links: int = 0


Variables = Mapping[str, Variable]


def element_name(name: str, index: tuple[int, ...], shape: tuple[int, ...], brackets: str) -> str:
    """Return MATLAB's name for an element of a cell ("{}") or of a struct array ("()")."""
    places = [str(at + 1) for at, size in zip(index, shape, strict=True) if size > 1]
    return f"{name}{brackets[0]}{','.join(places)}{brackets[1]}" if places else name


def chosen_sources(file: str, variables: Variables, wanted: str | None) -> list[Source]:
    """Open what ``wanted`` names, or the only thing that could hold pulses. Several are the channels."""
    arrays = {
        name: each
        for name, each in variables.items()
        if is_numeric(each.dtype) and max(each.shape, default=0) > 1
    }
    choices = _unnamed(file, arrays) if wanted is None else _named(file, arrays, wanted)
    one_channel = len(choices) > 1 or PLACEHOLDER in (wanted or "")
    return [structs.replace(_opened(file, arrays, each), one_channel=one_channel) for each in choices]


def _opened(file: str, arrays: Variables, choice: Choice) -> Source:
    if len(choice) == 1:
        return arrays[choice[0]].open()
    real, imag = (arrays[name].open() for name in choice)
    if (real.array.shape, real.reverse) != (imag.array.shape, imag.reverse):
        shapes = " and ".join(f"{name} {arrays[name].shape}" for name in choice)
        raise InputError(f"{shapes} in {file} differ in shape or memory order, so they are not I and Q")
    return structs.replace(
        real,
        name=f"{','.join(choice)} in {file}",
        array=PairedArrays(real.array, imag.array),
        whole_along=lambda axis: min(real.whole(axis), imag.whole(axis)),
    )


def _named(file: str, arrays: Variables, wanted: str) -> list[Choice]:
    items = [wanted] if wanted.lstrip("/") in arrays else re.split(r",(?![0-9,]*[})])", wanted)
    found = []
    for item in items:
        item = item if item in arrays else item.strip().lstrip("/")
        found.append(in_channel_order(item, arrays) if PLACEHOLDER in item else [item] * (item in arrays))
    if not all(found):
        inside = re.compile(re.escape(wanted.strip("/")) + r"($|[./{(])")
        members = {
            n: each for n, each in arrays.items() if inside.match(n) or inside.match(_INDEX.sub("", n))
        }
        if not members:
            raise InputError(
                f"file.variable is {wanted!r}, but the arrays in {file} are: {_listed([*arrays])}"
            )
        return _unnamed(file, members)
    names, partners = [name for each in found for name in each], _partners(arrays)
    lacks_q = [not is_complex(arrays[name].dtype) and arrays[name].shape[-1] != 2 for name in names]
    if len(found) == 2 and len(found[0]) == len(found[1]):
        pairs: list[Choice] = list(zip(*found, strict=True))
        if all(lacks_q) or all(partners.get(real) == imag for real, imag in pairs):
            return pairs
    return [
        (name, partners[name]) if lacking and name in partners else (name,)
        for name, lacking in zip(names, lacks_q, strict=True)
    ]


def _unnamed(file: str, arrays: Variables) -> list[Choice]:
    distinct: dict[Hashable, str] = {}
    for name in sorted(arrays, key=lambda name: arrays[name].links):
        distinct.setdefault(arrays[name].identity or name, name)
    partners = _partners(arrays)
    paired = {arrays[name].identity or name for pair in partners.items() for name in pair}
    pairs = {(arrays[real].identity or real): (real, imag) for real, imag in partners.items()}
    choices: list[Choice] = [(name,) for identity, name in distinct.items() if identity not in paired]
    candidates = _candidates(arrays, [*choices, *pairs.values()])
    if not candidates:
        raise InputError(f"{file} has no numeric variable with two or more axes")
    if len(candidates) == 1:
        return candidates
    sizes = {each: math.prod(arrays[each[0]].shape) for each in candidates}
    # One array under its own name wins over links, parts and elements, unless it is too small to be the data.
    fewest = min(arrays[each[0]].links for each in candidates)
    plain: list[Choice] = [
        e for e in candidates if len(e) == 1 and arrays[e[0]].links == fewest and not _INDEX.search(e[0])
    ]
    large = [each for each in candidates if sizes[each] >= _SIDE_ARRAY_SHARE * max(sizes.values())]
    if len(plain) == 1 and plain[0] in large:
        return plain
    if len(large) == 1 and large[0] not in plain:
        return large
    if _are_channels(arrays, large):
        return large
    listed = _listed([f"{','.join(each)} {arrays[each[0]].shape}" for each in candidates])
    raise InputError(
        f"{file} has several variables that could hold pulses; set file.variable: {listed} (for one a"
        f" channel, write {PLACEHOLDER} where their names differ; for I and Q, give both and a comma)"
    )


def _candidates(arrays: Variables, choices: list[Choice]) -> list[Choice]:
    """Return the choices that look most like samples: complex matrices, then vectors, then real matrices."""
    ranks = {}
    for choice in choices:
        first = arrays[choice[0]]
        long_axes = sum(size > 1 for size in first.shape)
        if len(choice) > 1 or is_complex(first.dtype):
            ranks[choice] = 3 if long_axes > 1 else 2
        elif long_axes > 1:
            ranks[choice] = 3 if long_axes > 2 and 2 in first.shape else 1
    best = max(ranks.values(), default=0)
    return [choice for choice, rank in ranks.items() if rank == best]


def _are_channels(arrays: Variables, choices: list[Choice]) -> bool:
    """Say whether these are the elements of one list, in order, and cannot be its pulses or its CPIs."""
    indices = [_INDEX.findall(choice[0]) for choice in choices]
    if (
        len({_INDEX.sub("", choice[0]) for choice in choices}) > 1
        or not 1 < len(choices) <= PLAUSIBLE_CHANNELS
    ):
        return False
    if [[index[1:-1] for index in each] for each in indices] != [[str(n + 1)] for n in range(len(choices))]:
        return False
    for choice in choices:
        first = arrays[choice[0]]
        shape = first.shape if len(choice) > 1 or is_complex(first.dtype) else first.shape[:-1]
        lengths = [size for size in shape if size > 1]
        if not 0 < len(lengths) <= 2 or min(lengths) < max(_FEWEST_PULSES, len(choices) + 1):
            return False
    return True


def _partners(arrays: Variables) -> dict[str, str]:
    """Return the name of Q for each name of I, where their names and shapes leave no doubt."""
    real = {name.lower(): name for name, each in arrays.items() if not is_complex(each.dtype)}
    pairs = {
        (name, other)
        for lower, name in real.items()
        for i, q in _IQ_WORDS
        for word in re.finditer(i, lower)
        if (other := real.get(lower[: word.start()] + q + lower[word.end() :]))
        and arrays[other].shape == arrays[name].shape
    }
    uses = Counter(name for pair in pairs for name in pair)
    sure = {i: q for i, q in pairs if uses[i] == uses[q] == 1}
    return {name: sure[name] for name in arrays if name in sure}


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - LISTED_VARIABLES} more" if len(names) > LISTED_VARIABLES else ""
    return (", ".join(names[:LISTED_VARIABLES]) or "none") + more
