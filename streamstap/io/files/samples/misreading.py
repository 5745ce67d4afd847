"""Samples that do not look like their label, and the ``[file]`` keys that would read them rightly."""

from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.io.files.samples.number_type import beyond_reason, likelier_type
from streamstap.io.files.samples.unsigned import Kind, Unsigned, likely_unsigned, spoils_signed, with_width
from streamstap.model.arrays import AnyArray

FileKeys = dict[str, str | None]  # None stands for a key to remove


class Misreading(Struct, frozen=True, kw_only=True):
    """``dtype`` and ``unsigned`` are the likeliest reading. Without ``keys``, no reading fits."""

    dtype: np.dtype[Any]
    unsigned: Unsigned | None
    keys: FileKeys

    @property
    def looks(self) -> str:
        """What the samples look like, to follow "the samples of the file"."""
        if not self.keys:
            return "are too large or too small for any receiver's, as numbers of another type would be"
        if self.unsigned is None:
            return f"look like {'signed ' * ('unsigned' in self.keys)}{type_name(self.dtype)}"
        coding = "with zero at mid-scale" if self.unsigned.kind == "offset" else "in two's complement"
        return f"look like unsigned {self.unsigned.bits}-bit values {coding}, in {type_name(self.dtype)}"


def type_name(dtype: np.dtype[Any]) -> str:
    return f"{'big-endian ' * _is_big(dtype)}{dtype.name}"


def instruction(keys: FileKeys) -> str:
    """Return what to do to a config, as in 'set file.byte_order = "big" and remove file.unsigned'."""
    given = ", ".join(f'file.{key} = "{value}"' for key, value in keys.items() if value is not None)
    steps = [f"set {given}"] * bool(given) + [f"remove file.{key}" for key in keys if keys[key] is None]
    return " and ".join(steps)


def find_misreading(
    values: AnyArray, stated: Kind | None, *, typed: bool, real_valued: bool = False
) -> Misreading | None:
    """Judge some stored values (I, Q, I, …) against their type and the ``stated`` unsigned coding.

    The type of a ``typed`` array was set by the library that saved it, so only its byte order is in doubt.
    ``real_valued`` samples may sit on any offset, since the chain removes it.
    """
    keys: FileKeys = {}
    label = values.dtype
    # Two's complement that is padded with zeros is costly to code, so other types would seem to fit better.
    coding = likely_unsigned(values)
    padded = coding is not None and coding.kind == "wrapped" and coding.bits < 8 * label.itemsize
    if other := None if padded else likelier_type(values, same_width=typed):
        if typed:
            other = label.newbyteorder()
        elif other.name != label.name.removeprefix("u"):
            keys["sample_type"] = other.name
        else:
            other = label.newbyteorder()
        if other.itemsize > 1 and (typed or _is_big(other) or _is_big(label)):
            keys["byte_order"] = "big" if typed or _is_big(other) else "little"
        values = values.view(np.uint8)[: values.nbytes - values.nbytes % other.itemsize].view(other)
    elif beyond_reason(values):
        return Misreading(dtype=label, unsigned=None, keys={})
    coding = likely_unsigned(values)
    if real_valued and coding is not None and coding.kind == "offset" and stated != "wrapped":
        return Misreading(dtype=values.dtype, unsigned=None, keys=keys) if keys else None
    if coding is None and stated is None and not real_valued and values.dtype.kind == "u":
        coding = _nearer_coding(values)
    if coding is not None and coding.kind != stated:
        keys["unsigned"] = coding.kind
    elif coding is None and stated is not None and spoils_signed(with_width(stated, values), values):
        keys["unsigned"] = None
    return Misreading(dtype=values.dtype, unsigned=coding, keys=keys) if keys else None


def _nearer_coding(values: AnyArray) -> Unsigned:
    """Return the coding that leaves unsigned integers the least power."""
    codings = [with_width("offset", values), with_width("wrapped", values)]
    return min(codings, key=lambda coding: float(np.square(coding.signed(values)).sum()))


def _is_big(dtype: np.dtype[Any]) -> bool:
    return dtype.str.startswith(">")
