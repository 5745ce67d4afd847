"""The picture that ``process --plot`` saves."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamstap.evaluation.picture_files import save_figure
from streamstap.model.previews import Preview
from streamstap.model.reports import Report


def save_picture(preview: Preview, report: Report, path: Path) -> None:
    """Draw one CPI before and after the filter, on one colour scale, with its detections ringed."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    maps = [preview.decibels(levels) for levels in (preview.before, preview.after)]
    top_db, extent = max(float(np.nanmax(maps)), 20.0), (*preview.range_m, *preview.doppler_hz)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, picture, title in zip(panels, maps, ("Before the filter", "After the filter"), strict=True):
        image = axes.imshow(
            picture, "magma", vmin=0, vmax=top_db, origin="lower", aspect="auto", extent=extent
        )
        places = np.array([(each.range_m, each.doppler_hz) for each in report.detections]).reshape(-1, 2)
        axes.scatter(*places.T, s=140, facecolors="none", edgecolors="cyan", linewidths=1)
        axes.set(title=title, xlabel="Range (m)", xlim=extent[:2], ylim=extent[2:])
    panels[0].set_ylabel("Doppler (Hz)")
    figure.colorbar(image, ax=panels, label="Power over noise (dB)")
    name = "".join(letter if letter.isprintable() else "?" for letter in report.stream)
    pulses = f"pulses {report.first_pulse} to {report.first_pulse + report.pulses - 1}"
    figure.suptitle(f"{name}: {pulses}, {len(report.detections)} detections", parse_math=False)
    save_figure(figure, path, 120)
