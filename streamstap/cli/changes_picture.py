"""The picture that ``changes --plot`` saves."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.picture_files import save_figure
from streamstap.pipeline.multipass.change_detection import Maps
from streamstap.pipeline.multipass.findings import ChangeReport

_MARKS = {"mover": ("o", "cyan"), "arrived": ("^", "lime"), "left": ("v", "white")}


def save_picture(maps: Maps, report: ChangeReport, prf_hz: float, offset_hz: float, path: Path) -> None:
    """Draw a row for each pass: its ground, its movers, and its change from the pass before.

    ``offset_hz`` is what motion compensation has taken from every Doppler.
    """
    passes, rows, bins = maps.ground.shape
    figure = Figure(figsize=(14, 3.5 * passes), layout="constrained")
    panels = figure.subplots(passes, 3, sharex=True, sharey=True)
    top_db, half_row = 10 * np.log10(max(float(maps.ground.max()), 100)), prf_hz / rows / 2
    extent = -0.5, bins - 0.5, -prf_hz / 2 - half_row, prf_hz / 2 - half_row
    turn = rows // 2 + round(offset_hz / prf_hz * rows)
    for index, row in enumerate(panels):
        views = [
            (f"Pass {index + 1}: clutter subspace", maps.ground[index], []),
            (f"Pass {index + 1}: after the filter", maps.residual[index], ["mover"]),
        ]
        if index:
            views.append((f"Change from pass {index}", maps.difference[index - 1], ["arrived", "left"]))
        for axes, (title, power, kinds) in zip(row, views, strict=False):
            decibels = 10 * np.log10(np.roll(np.where(power > 0, power, np.nan), turn, axis=0))
            image = axes.imshow(
                decibels, "magma", vmin=0, vmax=top_db, origin="lower", aspect="auto", extent=extent
            )
            for kind in kinds:
                found = [
                    each for each in report.findings if (each.kind, each.pass_number) == (kind, index + 1)
                ]
                places = np.array([(each.range_bin, each.doppler_hz) for each in found]).reshape(-1, 2)
                marker, colour = _MARKS[kind]
                axes.scatter(
                    *places.T, s=160, marker=marker, facecolors="none", edgecolors=colour, label=kind
                )
            if kinds:
                axes.legend(loc="upper right", facecolor="grey")
            axes.set(title=title, xlim=extent[:2], ylim=extent[2:])
        row[0].set_ylabel("Doppler (Hz)")
    panels[0, 2].set_axis_off()
    for axes in panels[-1]:
        axes.set_xlabel("Range bin")
    figure.colorbar(image, ax=panels, label="Power over noise (dB)")
    figure.suptitle(f"{report.pulses} pulses from pulse {report.first_pulse[0]} of pass 1")
    save_figure(figure, path, 110)
