"""What each array format hands over."""

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.stored import StoredArray
from streamstap.model.arrays import AnyArray


class Source(Struct, frozen=True, kw_only=True):
    """One stored array.

    ``reverse``: its user knows it with the axes reversed. ``axes``: its order, where the reader settled it.
    ``whole_along``: if the file may be truncated, how many leading indices of a stored axis it holds.
    ``raw_values``: some of its values as they lie in the file, if only the config gives their type.
    """

    name: str
    array: StoredArray
    reverse: bool = False
    axes: str | None = None
    whole_along: Callable[[int], int] | None = None
    one_channel: bool = False
    matlab: bool = False
    raw_values: AnyArray | None = None

    def whole(self, axis: int) -> int:
        return self.whole_along(axis) if self.whole_along else self.array.shape[axis]


def mapped_source(name: str, array: MappedArray, file_bytes: int, *, reverse: bool) -> Source:
    whole_along = partial(array.whole_along, file_bytes=file_bytes)
    return Source(name=name, array=array, reverse=reverse, whole_along=whole_along)
