"""Any file with a moving platform, as a ``Collection``."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import structlog

from streamstap.geometry.terrain_source import open_terrain
from streamstap.imaging.grid import east_north_frame
from streamstap.io.files import is_cphd, open_recording
from streamstap.io.files.gotcha_sar import FRAME, read_phase_history
from streamstap.io.recording import Description, Recording
from streamstap.model.config import Config, Window
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra
from streamstap.model.pulses import PulseBlock
from streamstap.pipeline.images import passes
from streamstap.pipeline.images.apertures import Aim
from streamstap.pipeline.images.formation import Collection
from streamstap.pipeline.images.passes import BinsNeeded, Step
from streamstap.pipeline.images.survey import STANDS_STILL, survey
from streamstap.pipeline.warm_up import warm_up

_BLOCK_PULSES = 128


def open_collection(
    path: Path, config: Config, gotcha_window: Window
) -> tuple[Collection, Description | None]:
    """Return a file, with its description if the detector can read it too."""
    if history := read_phase_history(path):
        pulses = len(history.spectra)

        def before() -> Iterator[Step]:  # read again, so that many files are not held at once
            again = read_phase_history(path)
            yield Step(
                pulses,
                again and again.profiles(gotcha_window),
                left_out=None if again else ("changed", pulses),
            )

        return Collection(FRAME, pulses, 1, before), None
    if path.is_file() and is_cphd(path) and config.file.navigation is None:
        return _cphd(path, config)
    recording = open_recording(path, config)
    return of_recording(path.name, recording, config), recording.description


def of_recording(name: str, recording: Recording, config: Config) -> Collection:
    whole = recording.description
    if whole.radar.platform_speed_mps == 0:
        raise InputError(f"{name} cannot be imaged: {STANDS_STILL}")
    if whole.platform is None:
        raise InputError(
            f"{name} does not say where the radar was, and an image needs that; give platform.latitude_deg,"
            " longitude_deg, height_m, course_deg and look, with radar.platform_speed_mps;"
            " or file.navigation with platform.look"
        )
    blocks = partial(_blocks, recording)
    try:
        middle_m, aim = survey(blocks(), whole.pulses, open_terrain(config.terrain))
    except InputError as error:
        raise InputError(f"{name} cannot be imaged: {error}") from None
    before = Collection(
        east_north_frame(middle_m),
        whole.pulses,
        1,
        lambda: passes.unfiltered(blocks(), aim, config.compression.window),
    )
    return _with_filter(before, name, recording, aim, config) if whole.channels > 1 else before


def _blocks(recording: Recording) -> Iterator[PulseBlock]:
    stream = recording.description.stream
    return recording.blocks(_BLOCK_PULSES, stream=stream or "image", run="" if stream else "0")


def _with_filter(before: Collection, name: str, recording: Recording, aim: Aim, config: Config) -> Collection:
    whole = recording.description
    config = passes.overlapping(config, whole.radar, whole.channels)
    if whole.pulses < config.cpi.pulses:
        raise InputError(
            f"{name} holds {whole.pulses} pulses, fewer than one CPI of {config.cpi.pulses}; lower cpi.pulses"
        )

    def after(needed: BinsNeeded) -> Iterator[Step]:
        warm_up(config)
        return passes.filtered(_blocks(recording), aim, config, needed)

    return before._replace(channels=whole.channels, after=after)


def _cphd(path: Path, config: Config) -> tuple[Collection, Description | None]:
    """Only the filter needs even timing, one polarisation, and channels that are spaced along track."""
    require_extra("cphd", f"reading {path.name}")
    from streamstap.io.files.cphd.one_channel import CphdChannel  # needs the extra

    channel = CphdChannel(path, config)
    before = Collection(
        channel.frame(), channel.pulses, 1, lambda: (Step(it.pulses, it) for it in channel.profiles())
    )
    if channel.listed_channels == 1:
        return before, None
    try:
        recording = open_recording(path, config)
    except InputError as error:
        structlog.get_logger().warning("there is no image after the filter", reason=str(error))
        return before, None
    # Its blocks state the Doppler of the ground, and are at baseband.
    aim = Aim(channel=0, band_centre=0.0, centroid=0.0, point_m=channel.point_m)
    return _with_filter(before, path.name, recording, aim, config), recording.description
