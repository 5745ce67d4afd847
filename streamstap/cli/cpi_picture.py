"""The picture that ``process --plot`` saves."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from msgspec import structs

from streamstap.evaluation.picture_files import drawable, save_figure
from streamstap.model.array_kinds import finds_directions
from streamstap.model.previews import Preview
from streamstap.model.reports import Report

# Only the strongest detections have their speed written beside them.
_MOST_LABELS = 5


def save_picture(preview: Preview, report: Report, path: Path) -> None:
    """Draw one CPI before and after the filter, on one colour scale, with its detections ringed.

    A radar that finds directions also gets a plan of them.
    """
    speed_mps = (
        math.hypot(*report.platform.velocity_ecef_mps) if report.platform else report.radar.platform_speed_mps
    )
    count = 2 + finds_directions(structs.replace(report.radar, platform_speed_mps=speed_mps))
    figure = Figure(figsize=(2 + 5 * count, 5), layout="constrained")
    maps = [preview.decibels(levels) for levels in (preview.before, preview.after)]
    top_db, extent = max(float(np.nanmax(maps)), 20.0), (*preview.range_m, *preview.doppler_hz)
    panels = [figure.add_subplot(1, count, 1)]
    panels.append(figure.add_subplot(1, count, 2, sharex=panels[0], sharey=panels[0]))
    panels[1].tick_params(labelleft=False)
    for axes, picture, title in zip(panels, maps, ("Before the filter", "After the filter"), strict=True):
        image = axes.imshow(
            picture, "magma", vmin=0, vmax=top_db, origin="lower", aspect="auto", extent=extent
        )
        places = np.array([(each.range_m, each.doppler_hz) for each in report.detections]).reshape(-1, 2)
        axes.scatter(places[:, 0], places[:, 1], s=140, facecolors="none", edgecolors="cyan", linewidths=1)
        axes.set(title=title, xlabel="Range (m)", xlim=extent[:2], ylim=extent[2:])
    panels[0].set_ylabel("Doppler (Hz)")
    figure.colorbar(image, ax=panels, label="Power over noise (dB)")
    if count > 2:
        _draw_plan(figure.add_subplot(1, count, 3, projection="polar"), report, preview.range_m[1])
    name = drawable(report.stream)
    pulses = f"pulses {report.first_pulse} to {report.first_pulse + report.pulses - 1}"
    figure.suptitle(f"{name}: {pulses}, {len(report.detections)} detections", parse_math=False)
    save_figure(figure, path, 120)


def _draw_plan(axes: Axes, report: Report, far_m: float) -> None:
    """Draw the detections from above. The boresight is upwards, and the phase centres rise to the right."""
    assert isinstance(axes, PolarAxes)
    axes.set(theta_zero_location="N", theta_direction=-1, thetamin=-90, thetamax=90, ylim=(0, far_m))
    axes.set_title("From above (m)\nOrange recedes, blue closes")
    for number, each in enumerate(report.detections):
        if each.azimuth_rad is not None and each.radial_velocity_mps is not None:
            place, speed_mps = (each.azimuth_rad, each.range_m), each.radial_velocity_mps
            colour, area = "#d55e00" if speed_mps > 0 else "#0072b2", min(max(3 * each.snr_db - 20, 10), 130)
            axes.scatter(*place, s=area, color=colour)
            label = f"{speed_mps:+.1f} m/s" if number < _MOST_LABELS else ""
            side = "left" if each.azimuth_rad > 0 else "right"
            axes.annotate(label, place, (7 if side == "left" else -7, 2), textcoords="offset points", ha=side)
