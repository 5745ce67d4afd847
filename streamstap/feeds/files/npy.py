"""NumPy's ``.npy`` files."""

from pathlib import Path
from tokenize import TokenError

import structlog
from msgspec import structs
from numpy.lib import format as npy_format

from streamstap.config import Config
from streamstap.errors import InputError
from streamstap.feeds.files.bare import bare_recording
from streamstap.feeds.files.layout import find_layout
from streamstap.feeds.files.mapped import MappedArray
from streamstap.feeds.recording import Recording


def open_npy(path: Path, config: Config) -> Recording:
    """Open a ``.npy`` file without reading it whole. A truncated one gives its whole pulses and a warning."""
    array, fortran_order = _read_header(path)
    layout = find_layout(path.name, array, config.file)
    if fortran_order:  # the same bytes as a C-ordered array with its axes reversed
        array = structs.replace(array, shape=array.shape[::-1])
        layout = structs.replace(layout, axes=layout.axes[::-1])
    rows = (path.stat().st_size - array.offset) // array.row_bytes
    if rows < array.shape[0]:
        if layout.axes[0] != "pulse":
            raise InputError(f"{path} is truncated, and in its order of storage that leaves no pulse whole")
        structlog.get_logger().warning(
            "the file is truncated; reading its whole pulses",
            file=str(path),
            pulses=rows // layout.rows_per_pulse,
            expected=array.shape[0] // layout.rows_per_pulse,
        )
        array = structs.replace(array, shape=(rows, *array.shape[1:]))
    return bare_recording(path.name, array, layout, config)


def _read_header(path: Path) -> tuple[MappedArray, bool]:
    with path.open("rb") as file:
        try:
            old = npy_format.read_magic(file) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, fortran_order, dtype = read(file)
        except (ValueError, SyntaxError, TokenError):
            raise InputError(f"{path} has no valid .npy header; write it with numpy.save") from None
        return MappedArray(path=path, offset=file.tell(), shape=shape, dtype=dtype), fortran_order
