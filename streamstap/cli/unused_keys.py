"""Which of the keys that a user has set go unused by a command, and where they would apply.

The functions that take a ``key`` return None if it is used, and otherwise the reason why not.
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import structlog

from streamstap.cli.recording_keys import Opened, is_among, why_not_in_domain, why_not_read
from streamstap.io.output_files import head_of
from streamstap.io.recording import Description
from streamstap.model.config import Config
from streamstap.model.config_file import SIMULATED_HEADING, SUGGESTED_HEADING, GivenConfig

Command = Literal["node", "process", "inspect", "changes", "image", "replay", "gnuradio"]

_DESCRIPTION = "file.* radar.* waveform.* platform.* reference.*"
_BRIDGE = "file.range_bins file.domain file.start_time_ns radar.* waveform.* platform.* reference.*"
_CHANGES = (
    "cpi.* compression.* alignment.* clutter.region_bins clutter.max_temporal_rank detector.pfa detector.cfar"
    " detector.guard_bins detector.training_bins detector.static_guard detector.max_detections"
)
_ONE_CHANNEL_IMAGE = (
    "compression.* runtime.* terrain.* file.variable platform.ground_height_m radar.doppler_centroid_hz"
)
_SEPARABLE, _NOTCHED = ("kron", "spatial", "joint", "whiten"), ("kron", "joint", "whiten")
_FILTERS_OF = {
    "clutter.temporal_rank": _NOTCHED,
    "clutter.max_temporal_rank": _NOTCHED,
    "clutter.refit_cpis": (*_SEPARABLE, "lr_stap", "smi"),
    "clutter.training_bins": _SEPARABLE,
    "clutter.window_snapshots": _SEPARABLE,
    "clutter.covariance": _SEPARABLE,
    "baseline.training_snapshots": ("lr_stap", "smi", "post_doppler", "dpca", "ati"),
    "baseline.rank": ("lr_stap",),
    "baseline.loading_db": ("smi", "post_doppler"),
}
# What our own commands write into a recording's config for whichever command may read it.
_NOT_THE_USERS = {SIMULATED_HEADING: "cpi.pulses platform.* terrain.file", SUGGESTED_HEADING: "cpi.pulses"}


def warn_of_unused_keys(
    command: Command, given: GivenConfig, recordings: Iterable[tuple[Path, Description]] = ()
) -> None:
    """Log one warning for each reason. Call it after the checks, so that a refusal stays one line."""
    log = structlog.get_logger()
    opened = [Opened.of(path, description, given.config) for path, description in recordings]
    head = head_of(given.file) if given.file is not None and given.file.is_file() else None
    if head is not None and not head.strip():
        log.warning("the config file is empty, so the defaults are used", file=str(given.file))
    ours = _NOT_THE_USERS.get((head or b"").decode(errors="replace").partition("\n")[0].strip(), "")
    keys = [key for key in given.file_keys if not (opened and is_among(key, ours))]
    unused = defaultdict(list)
    for key in dict.fromkeys([*keys, *given.option_keys]):
        if reason := _why_unused(key, command, given.config, opened):
            unused[reason].append(key)
    for reason, names in unused.items():
        log.warning("these settings are not used", keys=names, reason=reason)


def _why_unused(key: str, command: Command, config: Config, opened: list[Opened]) -> str | None:
    if command == "image" and is_among(key, "cpi.overlap_pulses cpi.taper"):
        return "image chooses its own tapers and overlap; they apply to node and process"
    if command == "image" and not opened:
        used = is_among(key, _ONE_CHANNEL_IMAGE)
        return None if used else "the file describes itself, and is imaged with no filter"
    if not is_among(key, _DESCRIPTION):
        return _why_not_processed(key, command, config, opened)
    if command == "gnuradio":
        if not is_among(key, _BRIDGE):
            return "they apply to files, in process and replay; the bridge's options say what a sink sends"
        if is_among(key, "platform.*") and config.platform is None:
            return "[platform] applies only with a place, such as latitude_deg and longitude_deg"
        return why_not_in_domain(key, config.file.domain or "range")
    if not opened:
        return (
            "a live feed describes itself in each block's header; they apply where the blocks are made, in"
            " replay or gnuradio, and to process"
        )
    reasons = [why_not_read(key, config, each) for each in opened]
    return reasons[0] if all(reasons) else None


def _why_not_processed(key: str, command: Command, config: Config, opened: list[Opened]) -> str | None:
    kinds = {each.kind for each in opened}
    if key == "terrain.geoid_height_m" and config.terrain.file is None:
        return "it applies only with terrain.file"
    if (
        (is_among(key, "terrain.*") and opened and config.file.navigation is not None)
        or (key == "compression.window" and "cphd" in kinds)
        or (key == "cpi.pulses" and "gotcha" in kinds)
        or (is_among(key, "cpi.join_*") and command == "gnuradio")
    ):
        return None
    if command in ("replay", "gnuradio"):
        return f"{command} only sends pulses; they apply to the node that receives them, and to process"
    if command == "changes" and not is_among(key, _CHANGES):
        return "changes has its own filter and detector; they apply to node and process"
    if command != "changes" and (reason := _why_not_in_filter(key, config)):
        return reason
    return _why_not_needed(key, config, opened) if opened else None


def _why_not_in_filter(key: str, config: Config) -> str | None:
    if config.filter.kind not in (kinds := _FILTERS_OF.get(key, (config.filter.kind,))):
        return f'filter.kind is "{config.filter.kind}"; they apply to {", ".join(kinds)}'
    if key == "clutter.max_temporal_rank" and config.clutter.temporal_rank != "auto":
        return 'it applies only if clutter.temporal_rank is "auto"'
    return None


def _why_not_needed(key: str, config: Config, opened: list[Opened]) -> str | None:
    """A recorded feed may change as it goes on, so its first block rules nothing out."""
    wholes = [each.description for each in opened]
    if any(each.kind == "recorded" for each in opened):
        return None
    if is_among(key, "cpi.reorder_pulses cpi.join_*"):
        return "a file's pulses are in order, with every channel; they apply to a node"
    if key == "compression.window" and all(whole.domain == "range" for whole in wholes):
        return 'the samples are already compressed; it applies if file.domain is "raw" or "frequency"'
    if is_among(key, "terrain.*") and not any(whole.platform for whole in wholes):
        return "they apply only with a [platform] or file.navigation"
    standing = all(whole.radar.platform_speed_mps == 0 for whole in wholes)
    if key == "alignment.estimate" and config.alignment.estimate and standing:
        return "it applies only to a radar that moves"
    return None
