"""The datasets of an HDF5 file by name, through links and through MATLAB's cells and struct arrays."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamstap.io.files.variables import element_name

# h5py maps the library's errors to all of these, the last when a read of ours fails inside it.
DAMAGE = (OSError, RuntimeError, KeyError, ValueError, SystemError, TypeError)
_MOST_ELEMENTS = 64  # of a list that is followed: as many channels as a stream may have
_MOST_STEPS = 4  # links and references in one name, which ends any loop of them
_MOST_FOLLOWED = 4096  # in all


class Found(NamedTuple):
    dataset: Any
    links: int


class Contents:
    """``datasets`` by name, and a line for each link that leads nowhere."""

    def __init__(self, file: Any, *, matlab: bool, truncated: bool) -> None:
        self.datasets: dict[str, Found] = {}
        self.broken_links: list[str] = []
        self._matlab, self._truncated, self._followed = matlab, truncated, 0
        self._add_group(file, "", steps=0, links=0)
        if truncated and not self.datasets:
            raise OSError("it ends before any array")

    def _add_group(self, group: Any, prefix: str, *, steps: int, links: int) -> None:
        import h5py

        names: list[bytes] = []
        lost = DAMAGE if self._truncated or steps else ()
        with suppress(*lost):
            group.id.links.visit(names.append)
        for stored in names:
            name = prefix + stored.decode(errors="replace")
            if self._matlab and name.startswith("#"):  # what cells refer to
                continue
            with suppress(*lost):
                kind = group.id.links.get_info(stored).type
                if kind != h5py.h5l.TYPE_HARD:
                    if kind == h5py.h5l.TYPE_SOFT or not self._truncated:
                        self._add_link(group, stored, name, steps, links)
                elif isinstance(item := group[stored], h5py.Dataset):
                    self._add_dataset(item, name, steps=steps, links=links)

    def _add_link(self, group: Any, stored: bytes, name: str, steps: int, links: int) -> None:
        try:
            self._follow(group, stored, name, steps=steps, links=links + 1)
        except DAMAGE:
            target = group.id.links.get_val(stored)
            parts = (
                part.decode(errors="replace") for part in (target if isinstance(target, tuple) else [target])
            )
            self.broken_links.append(f"{name!r} is a link to {':'.join(parts)!r}, which is missing")

    def _follow(self, group: Any, key: Any, name: str, *, steps: int, links: int) -> None:
        import h5py

        self._followed += 1
        if steps >= _MOST_STEPS or self._followed > _MOST_FOLLOWED:
            return
        if isinstance(item := group[key], h5py.Group):
            self._add_group(item, name + "/", steps=steps + 1, links=links)
        elif isinstance(item, h5py.Dataset):
            self._add_dataset(item, name, steps=steps + 1, links=links)

    def _add_dataset(self, item: Any, name: str, *, steps: int, links: int) -> None:
        import h5py

        if not item.shape:
            return
        kind = item.attrs.get("MATLAB_class") if self._matlab else None
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if not self._matlab:
            self.datasets[name] = Found(item, links)
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            if item.size <= _MOST_ELEMENTS:
                self._add_elements(item, name, cell=kind == "cell", steps=steps)
        elif kind not in ("char", "logical") and "MATLAB_empty" not in item.attrs:
            self.datasets[name.replace("/", ".")] = Found(item, links)

    def _add_elements(self, item: Any, name: str, *, cell: bool, steps: int) -> None:
        """Add a cell's elements, or one field of each element of a struct array."""
        owner, _, field = name.rpartition("/")
        with suppress(*DAMAGE):
            references = item[()].T
            for index, reference in np.ndenumerate(references):
                if cell or not owner:
                    element = element_name(name, index, references.shape, "{}")
                else:
                    element = f"{element_name(owner, index, references.shape, '()')}/{field}"
                self._follow(item.file, reference, element, steps=steps, links=0)
