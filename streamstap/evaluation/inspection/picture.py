"""An inspection as one picture. Needs the ``plot`` extra."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from streamstap.evaluation.inspection.findings import Clutter, Inspection
from streamstap.evaluation.inspection.text import HEADLINES, named_fits
from streamstap.evaluation.picture_files import save_figure
from streamstap.io.logs import printable

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_GREY, _ORANGE, _BLUE, _RED = "#8c8c8c", "#e69f00", "#0072b2", "#d55e00"
_STYLES = {"as received": (_GREY, "s"), "stated delays": (_ORANGE, "o"), "measured delays": (_BLUE, ".")}


def draw(inspection: Inspection, path: Path) -> None:
    """Save the picture in the format that the suffix names."""
    figure = Figure(figsize=(13, 8), layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))
    heading = f"{printable(inspection.source)[:70]}: {HEADLINES[inspection.verdict]}"
    figure.suptitle(heading, fontsize=14, fontweight="bold", parse_math=False)
    figure.supxlabel(textwrap.fill(" ".join(inspection.reasons), 160), fontsize=10, parse_math=False)
    power, *others = panels = list(figure.subplots(2, 3).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    _power(power, inspection)
    for axes, panel in zip(others, (_doppler, _delays, _spatial, _temporal, _shares), strict=True):
        if inspection.clutter is None:
            axes.set_axis_off()
        else:
            panel(axes, inspection.clutter)
    save_figure(figure, path, dpi=110)


def _count_along(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _power(axes: Axes, inspection: Inspection) -> None:
    levels = [each.power_db for each in inspection.channels if each.power_db is not None] or [0.0]
    floor = min(levels) - 10
    for at, channel in enumerate(inspection.channels):
        faults = [channel.state] * (channel.state != "ok") + ["clipped"] * bool(channel.clipped_share)
        faults += ["NaN"] * bool(channel.non_finite_samples)
        height = 0.0 if channel.power_db is None else channel.power_db - floor
        axes.bar(at, height, 0.6, bottom=floor, color=_RED if faults else _BLUE)
        axes.text(at, floor + 0.4, ", ".join(faults), rotation=90, ha="center", va="bottom")
    axes.set(title="Channel power", xlabel="Channel", ylabel="dB", ylim=(floor, max(levels) + 2))
    _count_along(axes)


def _doppler(axes: Axes, clutter: Clutter) -> None:
    prf_hz = clutter.width_hz / clutter.width_cycles if clutter.width_hz and clutter.width_cycles else None
    scale = prf_hz or 1.0
    axes.plot(np.fft.fftshift(np.fft.fftfreq(clutter.pulses)) * scale, clutter.doppler_spectrum_db, c=_BLUE)
    if clutter.centroid_cycles is not None and clutter.width_cycles is not None:
        centre, width = ((clutter.centroid_cycles + 0.5) % 1 - 0.5) * scale, clutter.width_cycles * scale
        axes.axvline(centre, color=_ORANGE, linewidth=1)
        axes.axvspan(centre - width, centre + width, color=_ORANGE, alpha=0.15, label="centroid ± σ")
        axes.legend(frameon=False, loc="upper right")
    axes.set(title="Doppler spectrum", ylabel="dB over the noise", xlim=(-scale / 2, scale / 2))
    axes.set_xlabel("Doppler (Hz)" if prf_hz else "Doppler (cycles a pulse)")
    axes.set_ylim(top=max(10.0, max(clutter.doppler_spectrum_db) + 3))


def _delays(axes: Axes, clutter: Clutter) -> None:
    fits = named_fits(clutter)[1:]
    for name, fit in fits:
        colour, marker = _STYLES[name]
        axes.plot(clutter.channels, fit.delays_pulses, color=colour, marker=marker, markersize=8, label=name)
    axes.set(title=f"Delay against channel {clutter.channels[0]}", xlabel="Channel", ylabel="Pulses")
    _count_along(axes)
    if fits:
        axes.legend(frameon=False)
    else:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "None stated, none measurable", ha="center", transform=axes.transAxes)


def _spatial(axes: Axes, clutter: Clutter) -> None:
    for name, fit in named_fits(clutter):
        values, (colour, marker) = fit.spatial_spectrum_db, _STYLES[name]
        axes.plot(range(1, len(values) + 1), values, color=colour, marker=marker, markersize=7, label=name)
    title = f"Spatial eigenvalues: rank {clutter.best.spatial_rank}"
    axes.set(title=title, xlabel="Mode", ylabel="dB under the first")
    axes.legend(frameon=False)
    _count_along(axes)


def _temporal(axes: Axes, clutter: Clutter) -> None:
    for name, fit in named_fits(clutter):
        values = fit.temporal_spectrum_db
        axes.plot(range(1, len(values) + 1), values, color=_STYLES[name][0])
    rank = clutter.best.temporal_rank
    axes.axvline(rank, color="black", linestyle=":", label="95% of the power")
    axes.set(title=f"Temporal eigenvalues: rank {rank}", xlabel="Mode", ylabel="dB under the first")
    axes.set_ylim(max(axes.get_ylim()[0], -70), 2)
    axes.legend(frameon=False, loc="upper right")
    _count_along(axes)


def _shares(axes: Axes, clutter: Clutter) -> None:
    for name, fit in named_fits(clutter):
        bars = axes.bar(name, 100 * fit.kronecker_share, 0.6, color=_STYLES[name][0])
        axes.bar_label(bars, fmt="%.1f%%")
    middle = (len(named_fits(clutter)) - 1) / 2
    axes.set(title="Energy in one Kronecker term", ylabel="%", ylim=(0, 108))
    axes.set_xlim(middle - 1.5, middle + 1.5)
