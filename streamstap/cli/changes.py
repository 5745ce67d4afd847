"""``streamstap changes``: movers and static changes in repeat passes."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import msgspec
import structlog
import typer

from streamstap.cli.options import Axes, ConfigFile, Settings, stream_name
from streamstap.cli.progress import with_progress
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.evaluation.picture_files import check_picture
from streamstap.io.files import open_recording
from streamstap.io.output_files import check_apart
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError

# Memory grows with the passes, and the fit with their square.
MOST_PASSES = 16


def changes(
    passes: Annotated[
        list[Path],
        typer.Argument(
            metavar="PASS PASS [PASS...]",
            help="Registered recordings of the same ground, earliest first, in any of process's formats.",
        ),
    ],
    config_file: ConfigFile = None,
    settings: Settings = None,
    axes: Axes = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Save the maps of the CPI with the most findings as a picture."
        ),
    ] = None,
) -> None:
    """Find movers and static changes in repeat passes.

    Prints one JSON line for each CPI, with the movers of each pass and the objects that arrived or left.
    """
    if not 2 <= len(passes) <= MOST_PASSES:
        raise InputError(
            f"changes compares 2 to {MOST_PASSES} passes, not {len(passes)}; give a file for each"
        )
    if plot is not None:
        plot = check_picture("--plot", plot)
    given = read_config(config_file, settings, axes=axes)
    config = given.config
    check_apart({"--plot": plot}, [*passes, *given.files])
    recordings = [open_recording(path, config) for path in passes]
    frames = [recording.description.radar.frame_pulses for recording in recordings]
    if len(set(frames)) > 1:
        listed = ", ".join(
            f"{path.name}: {frame or 'none'}" for path, frame in zip(passes, frames, strict=True)
        )
        raise InputError(f"the passes must agree in radar.frame_pulses, but do not ({listed})")
    config = config.for_radar(recordings[0].description.radar)
    lengths = [recording.description.pulses for recording in recordings]
    if (shortest := min(lengths)) < config.cpi.pulses:
        raise InputError(
            f"{passes[lengths.index(shortest)].name} holds {shortest} pulses, fewer than one CPI of"
            f" {config.cpi.pulses}; lower cpi.pulses, or give --axes (file.axes) if the pulses lie along"
            " another axis"
        )
    warn_of_unused_keys("changes", given, zip(passes, (each.description for each in recordings), strict=True))

    from streamstap.dsp.geometry import Geometry
    from streamstap.pipeline.multipass.comparison import Comparison
    from streamstap.pipeline.multipass.pairing import paired_cpis

    log = structlog.get_logger()
    first, *others = (
        recording.blocks(config.cpi.pulses, stream=stream_name(None, path), run="")
        for recording, path in zip(recordings, passes, strict=True)
    )
    comparison, most, pictured = Comparison(config), -1, None
    statuses, kinds, reasons = Counter[str](), Counter[str](), Counter[str]()
    with with_progress(first, lengths[0], bar=not sys.stdout.isatty()) as shown:
        for cpis in paired_cpis([shown, *others], config.cpi):
            report = comparison.compare(cpis)
            sys.stdout.buffer.write(msgspec.json.encode(report) + b"\n")
            sys.stdout.buffer.flush()
            statuses[report.status] += 1
            kinds.update(finding.kind for finding in report.findings)
            reasons.update([report.reason] if report.reason else [])
            if plot and report.searched_bins and len(report.findings) > most:
                prf_hz = cpis[0].radar.prf_hz
                offset_hz = prf_hz * Geometry.of(cpis[0], (0,)).offset
                most, pictured = len(report.findings), (comparison.maps, report, prf_hz, offset_hz)
    if not statuses["ok"] + statuses["partial"]:
        raise InputError(
            f"no CPI could be compared ({', '.join(reasons)}); each pass needs sound samples and ground above"
            " the noise, which 'streamstap inspect' checks"
        )
    if max(lengths) > shortest:
        log.warning("passes_differ_in_length", pulses_not_compared=[each - shortest for each in lengths])
    log.info("compared", passes=len(passes), reports=dict(statuses), findings=dict(kinds))
    if plot is not None and pictured is not None:
        from streamstap.cli.changes_picture import save_picture

        save_picture(*pictured, plot)
