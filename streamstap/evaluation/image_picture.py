"""SAR images as a picture, with axes in metres and a scale in dB."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from streamstap.evaluation.picture_files import drawable
from streamstap.geometry import wgs84
from streamstap.imaging.grid import Grid
from streamstap.model.arrays import FloatArray
from streamstap.pipeline.images.formation import Images

DPI = 130
# About as many as a panel has. A larger image shows the brightest of each group, so that no mover is lost.
_MOST_PIXELS = 600
_LEAST_SPAN_DB, _MOST_SPAN_DB = 20.0, 45.0
# Black lies this far under the median pixel before the filter, and this far over it afterwards.
_SHADOW_DB, _RESIDUE_DB = 10.0, 4.0
# Detections that appear within this share of the side from each other get one ring.
_RING_SHARE = 0.012
_APPEARS, _LIES = "#ffb000", "#00d5ff"


def shrunk(amplitudes: FloatArray) -> FloatArray:
    if (side := len(amplitudes)) <= _MOST_PIXELS:
        return amplitudes
    firsts = np.arange(_MOST_PIXELS) * side // _MOST_PIXELS
    return np.asarray(np.maximum.reduceat(np.maximum.reduceat(amplitudes, firsts), firsts, axis=1))


def draw_image(axes: Axes, grid: Grid, decibels: FloatArray, limits_db: tuple[float, float]) -> AxesImage:
    """Pixels that no pulse saw, at −∞ dB, are left blue."""
    edge_m = float(grid.axis_m[-1]) + grid.spacing_m / 2
    axes.set(facecolor="#10203c", xlim=(-edge_m, edge_m), ylim=(-edge_m, edge_m))
    extent = -edge_m, edge_m, -edge_m, edge_m
    return axes.imshow(
        decibels,
        "gray",
        vmin=limits_db[0],
        vmax=limits_db[1],
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )


def _limits_db(decibels: FloatArray, *, filtered: bool) -> tuple[float, float]:
    """Return black and white. Ground is grey before the filter, and what is left of it is black after."""
    seen = decibels[np.isfinite(decibels)]
    median_db = float(np.median(seen))
    if filtered:
        black_db, white_db = median_db + _RESIDUE_DB, float(seen.max())
    else:
        black_db, white_db = median_db - _SHADOW_DB, float(np.percentile(seen, 99.9))
    return black_db, black_db + min(max(white_db - black_db, _LEAST_SPAN_DB), _MOST_SPAN_DB)


def images_figure(images: Images, title: str) -> Figure:
    """Each image has a scale of its own, since movers are often far dimmer than the ground.

    Both count from the brightest pixel before the filter.
    """
    shown = [images.before] if images.after is None else [images.before, images.after]
    figure = Figure(figsize=(0.9 + 6.3 * len(shown), 6.6), layout="compressed")
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    x_name, y_name, origin = _axis_names(images.grid)
    for axes, amplitudes in zip(panels, shown, strict=True):
        with np.errstate(divide="ignore"):
            decibels = 20 * np.log10(shrunk(amplitudes) / images.before.max())
        limits_db = _limits_db(decibels, filtered=amplitudes is images.after)
        scale = figure.colorbar(draw_image(axes, images.grid, decibels, limits_db), extend="both", aspect=35)
        axes.set_xlabel(x_name)
    panels[0].set_ylabel(y_name)
    if images.after is None:
        scale.set_label("dB from the brightest pixel")
    else:
        scale.set_label("dB from the brightest pixel before the filter")
        panels[0].set_title("Before the filter")
        panels[1].set_title(f"After the filter: {_darkening(images.before, images.after)}")
    if len(images.marks_m):
        _draw_marks(panels[-1], images.grid, images.marks_m)
        figure.legend(
            *panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
    figure.suptitle(drawable(title) + origin, parse_math=False)
    return figure


def _darkening(before: FloatArray, after: FloatArray) -> str:
    both = (before > 0) & (after > 0)
    if not both.any():
        return "other ground"
    fall_db = round(20 * math.log10(float(np.median(before[both]) / np.median(after[both]))))
    return f"the median pixel is {abs(fall_db)} dB {'darker' if fall_db >= 0 else 'brighter'}"


def _axis_names(grid: Grid) -> tuple[str, str, str]:
    if not grid.frame.earth_fixed:
        return "x (m)", "y (m)", ""
    here = wgs84.geodetic(grid.frame.origin_m)
    east, north, _ = wgs84.east_north_up(here.place) @ grid.frame.axes[0]
    origin = f", about {here.latitude_deg:.5f}°, {here.longitude_deg:.5f}°"
    bearing_deg = math.degrees(math.atan2(east, north))
    if abs(bearing_deg - 90) < 0.05:
        return "East (m)", "North (m)", origin
    return f"x (m), on a bearing of {bearing_deg % 360:.1f}°", "y (m)", origin


def _draw_marks(axes: Axes, grid: Grid, marks_m: FloatArray) -> None:
    appears_m, lies_m, ringed = marks_m[:, 0], marks_m[:, 1], list[int]()
    for index in np.flatnonzero(np.isfinite(appears_m).all(axis=1)).tolist():
        if not (
            np.abs(appears_m[ringed] - appears_m[index]).max(axis=1) < _RING_SHARE * np.ptp(grid.axis_m)
        ).any():
            ringed.append(index)
    axes.add_collection(
        LineCollection(list(marks_m[ringed]), colors=_LIES, linewidths=0.5, alpha=0.6), autolim=False
    )
    axes.plot(*appears_m[ringed].T, "o", mfc="none", mec=_APPEARS, ms=15, label="Where a detection appears")
    axes.plot(*lies_m.T, "+", color=_LIES, ms=4, mew=0.7, label="Where it is on the ground, in each CPI")
