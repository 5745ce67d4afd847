"""``streamstap image``: SAR images of the ground, before and after the filter."""

import math
import time
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from msgspec import structs

from streamstap.cli.options import Axes, ConfigFile, Settings, stream_name
from streamstap.cli.progress import with_progress
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.evaluation.picture_files import check_picture, save_figure
from streamstap.io.output_files import check_apart, check_output
from streamstap.io.recording import Description
from streamstap.io.warning_log import WarningLog
from streamstap.model.config import RuntimeConfig
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

if TYPE_CHECKING:
    from streamstap.geometry.terrain_source import Terrain
    from streamstap.imaging.grid import Frame
    from streamstap.pipeline.images.formation import Collection, Formation, Images

MOST_BYTES = 4 << 30
MOST_SIZE_M = 100e3


def image(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Recordings with a platform, CPHD, or Gotcha volumetric .mat files. Several add up.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option("--out", metavar="OUT", help="A picture (.png), a GeoTIFF (.tif) or arrays (.npz)."),
    ],
    size_m: Annotated[float, typer.Option(metavar="M", help="The side of the square.")] = 100.0,
    spacing_m: Annotated[float, typer.Option(metavar="M", help="The distance between pixels.")] = 0.25,
    center: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="The square's middle, in degrees, in place of the scene's own."),
    ] = None,
    looks: Annotated[
        int,
        typer.Option(
            min=1,
            metavar="N",
            help="Image this many spans of the pulses apart, and add their powers: less speckle and smear.",
        ),
    ] = 1,
    config_file: ConfigFile = None,
    settings: Settings = None,
    axes: Axes = None,
) -> None:
    """Form SAR images before and after the filter."""
    _check_square(size_m, spacing_m)
    place, given = _parse_place(center), read_config(config_file, settings, axes=axes)
    check_apart({"--out": out}, [*files, *given.files])
    save = _saver(out, files)

    from streamstap.geometry.terrain_source import open_terrain
    from streamstap.imaging.grid import make_grid
    from streamstap.io.images.collections import open_collection
    from streamstap.pipeline.images.formation import Formation

    config, keys = given.config, {*given.file_keys, *given.option_keys}
    if "runtime.threads" not in keys:
        config = structs.replace(config, runtime=RuntimeConfig(threads="auto"))
    # AFRL's own imaging of the Gotcha set uses no window.
    opened = [
        open_collection(it, config, config.compression.window if "compression.window" in keys else "none")
        for it in files
    ]
    collections, terrain = [each for each, _ in opened], open_terrain(config.terrain)
    described = [(file, whole) for file, (_, whole) in zip(files, opened, strict=True) if whole]
    _check_alike(files, collections)
    _check_starts(described)
    _check_memory(size_m, spacing_m, max(each.channels for each in collections))
    grid = make_grid(_frame(collections[len(files) // 2].frame, place, terrain), size_m, spacing_m, terrain)
    warn_of_unused_keys("image", given, described)

    formation, warnings, started_s = Formation(collections, grid, terrain), WarningLog(), time.perf_counter()
    with with_progress(
        formation.steps(looks, config.runtime.thread_count), formation.pulses, bar=True
    ) as steps:
        for step in steps:
            if step.searched is not None:
                warnings.note(step.searched[0])
    _tell(formation, time.perf_counter() - started_s)
    save(formation.images)


def _check_square(size_m: float, spacing_m: float) -> None:
    if not 0 < size_m <= MOST_SIZE_M:
        raise InputError(f"--size-m is {size_m:g}, but must be over 0 and at most {MOST_SIZE_M:g}")
    if not 1e-4 <= spacing_m <= size_m:
        raise InputError(
            f"--spacing-m is {spacing_m:g}, but must be between 0.0001 and --size-m ({size_m:g})"
        )


def _check_memory(size_m: float, spacing_m: float, channels: int) -> None:
    from streamstap.imaging.backprojection import image_bytes
    from streamstap.imaging.grid import side_pixels

    if image_bytes(side := side_pixels(size_m, spacing_m), channels) > MOST_BYTES:
        most = math.isqrt(MOST_BYTES // image_bytes(1, channels))
        raise InputError(
            f"{side} pixels a side would take over {MOST_BYTES >> 30} GiB, and the most is {most};"
            " raise --spacing-m or lower --size-m"
        )


def _parse_place(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        latitude_deg, longitude_deg = map(float, text.split(","))
    except ValueError:
        latitude_deg = longitude_deg = math.nan
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360):
        raise InputError(
            f"--center is {text!r}, but must be a latitude and a longitude in degrees, such as 39.78,-84.08"
        )
    return latitude_deg, longitude_deg


def _saver(out: Path, files: list[Path]) -> Callable[["Images"], None]:
    """Refuse now an output that could not be written, and return what writes it."""
    kind = out.suffix.lower()
    if kind not in (".png", ".tif", ".tiff", ".npz"):
        raise InputError(f"--out is {out}, but its name must end in .png, .tif or .npz")
    if kind == ".png":
        check_picture("--out", out)
        from streamstap.evaluation.image_picture import DPI, images_figure

        title = stream_name(None, files[0])[:60] + (f" and {len(files) - 1} more" if files[1:] else "")
        return lambda images: save_figure(images_figure(images, title), out, DPI)
    from streamstap.io.images import rasters

    if kind == ".npz":
        check_output("--out", out, rasters.is_npz_image)
        return lambda images: rasters.write_npz(images, out)
    require_extra("terrain", "a GeoTIFF")
    check_output("--out", out, rasters.is_geotiff_image)
    return lambda images: rasters.write_geotiff(images, out)


def _check_alike(files: list[Path], collections: list["Collection"]) -> None:
    first = collections[0]
    for file, each in zip(files, collections, strict=True):
        if each.frame.earth_fixed != first.frame.earth_fixed:
            raise InputError(
                f"only one of {files[0].name} and {file.name} has a place on the Earth; image them apart"
            )
        if (each.after is None) != (first.after is None):
            raise InputError(
                f"only one of {files[0].name} and {file.name} has channels to filter; image them apart"
            )


def _check_starts(described: list[tuple[Path, Description]]) -> None:
    """One config gives every bare array the same start, and their sum would be no image of anything."""
    for (file, one), (other_file, other) in combinations(described, 2):
        if (one.start_time_ns, one.platform) == (other.start_time_ns, other.platform):
            raise InputError(
                f"{file.name} and {other_file.name} start at the same time and place, so they are not parts"
                " of one flight; image them apart"
            )


def _frame(own: "Frame", place: tuple[float, float] | None, terrain: "Terrain | None") -> "Frame":
    from streamstap.imaging.grid import centred_on

    if place is not None and not own.earth_fixed:
        raise InputError(
            "--center needs a file with a place on the Earth, and Gotcha files have none; leave it out"
        )
    return centred_on(own, place, terrain) if own.earth_fixed else own


def _tell(formation: "Formation", seconds: float) -> None:
    """Log what the images lack. Raises InputError if one of them is blank."""
    log, (grid, before, after, _), marks = structlog.get_logger(), formation.images, formation.marks
    if not before.any():
        causes = ", ".join(f"{count} {cause}" for cause, count in (+formation.left_out["before"]).items())
        advice = f"pulses left out: {causes}" if causes else "check --center, the platform and its look side"
        raise InputError(f"no pulse has an echo from the square; {advice}")
    if after is not None and not after.any():
        causes = ", ".join(+formation.left_out["after"]) or "the square's range bins were not searched"
        raise InputError(f"no CPI could be filtered ({causes}); run process to see its reports")
    for name, left_out in formation.left_out.items():
        if counts := dict(+left_out):  # a recording seldom ends with a whole CPI
            write = log.info if set(counts) == {"unfinished"} else log.warning
            write("some pulses are not in the image", image=name, pulses=counts)
    if formation.partial_cpis:
        log.warning("some CPIs were searched only in part", cpis=dict(formation.partial_cpis))
    if grid.off_terrain is not None and (share := float(grid.off_terrain[before > 0].mean())):
        log.warning("the ground is taken as level where terrain.file has no height", share=round(share, 4))
    if (size_m := marks.size_needed_m) is not None:
        log.info("movers are shifted out of a square so small; raise --size-m", size_m=size_m)
    found = {} if after is None else {"detections": marks.detections, "in_the_square": marks.inside}
    seen = round(float((before > 0).mean()), 3)
    log.info("imaged", pixels=list(before.shape), share_seen=seen, **found, seconds=round(seconds, 3))
