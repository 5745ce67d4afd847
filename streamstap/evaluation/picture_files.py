"""Saving a figure whole, over nothing but an earlier figure."""

import gzip
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from streamstap.io.output_files import EDGE_BYTES, check_output, drafts, head_of, is_stream
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_picture(option: str, path: Path) -> Path:
    """Refuse now what would otherwise fail after a long run. Return the name, with .png if it had no kind."""
    require_extra("plot", option)
    from matplotlib.backend_bases import FigureCanvasBase

    if not path.suffix and not path.is_dir() and not is_stream(path):
        path = path.with_name(f"{path.name.rstrip('.')}.png")
    if path.suffix and path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path} cannot be drawn; give {option} a name that ends in .png, .svg or .pdf")
    check_output(option, path, _is_figure)
    return path


def drawable(name: str) -> str:
    """Return a user's name for a title, with a question mark for each character that cannot be printed."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def save_figure(figure: "Figure", path: Path, dpi: int) -> None:
    try:
        with drafts() as draft_of, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            figure.savefig(draft_of(path), dpi=dpi, format=path.suffix[1:].lower() or "png")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} cannot be drawn: {error}") from None


def _is_figure(path: Path) -> bool:
    """Matplotlib signs PNG and vector files. In the other kinds it leaves colours, and no camera's name."""
    from PIL import Image

    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - EDGE_BYTES))
        head, tail = head_of(path), file.read()
    if head.startswith((b"\x89PNG", b"%PDF", b"%!PS", b"<?xml", b"%% Creator")):
        return b"matplotlib" in (head + tail).lower()
    try:
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as svg:
                return b"Matplotlib" in svg.read(EDGE_BYTES)
        with Image.open(path) as image:
            camera, geo_keys = 0x010F, 0x87AF  # the tags' numbers
            return image.mode in ("RGB", "RGBA", "P") and not {camera, geo_keys} & set(image.getexif())
    except (OSError, EOFError, ValueError, Image.DecompressionBombError):
        return False
