"""An array as a file stores it, and the types in which complex samples are stored."""

from typing import Any, Protocol

import numpy as np
from msgspec import Struct

from streamstap.model.arrays import AnyArray

# What MATLAB, h5py, Digital RF and others call the two fields of a complex record.
IQ_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("real", "imaginary"))


class StoredArray(Protocol):
    """An array that can be sliced without being read whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray: ...


class PairedArrays(Struct, frozen=True):
    """I and Q in two arrays of one shape, seen as one array of records."""

    real: StoredArray
    imag: StoredArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.real.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return iq_record(np.result_type(self.real.dtype, self.imag.dtype))

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        real = self.real[index]
        records = np.empty(real.shape, self.dtype)
        records["real"], records["imag"] = real, self.imag[index]
        return records


def iq_record(part: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("real", part), ("imag", part)])


def iq_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of I and Q, if ``dtype`` is a record of just those two numbers."""
    names = {name.lower(): name for name in dtype.names or ()}
    for i, q in IQ_FIELDS:
        if set(names) == {i, q} and all(dtype[name].kind in "fiu" for name in names.values()):
            return names[i], names[q]
    return None


def is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or iq_fields(dtype) is not None


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fiu" or is_complex(dtype)
