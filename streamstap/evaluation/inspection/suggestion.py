"""The suggested config: the user's own settings, with what the measurements call for, as TOML."""

import math
from collections.abc import Iterator
from typing import Any

from msgspec import to_builtins

from streamstap.checks.advice import Advice, rounded
from streamstap.evaluation.inspection.findings import Clutter, Feed
from streamstap.evaluation.inspection.survey import LEAST_PULSES
from streamstap.evaluation.inspection.verdict import is_narrow, sees_many_angles
from streamstap.model.config import Config
from streamstap.model.config_file import SUGGESTED_HEADING

# For a file whose radar is unknown: values that let it be processed, and what each does to the reports.
STAND_INS = {
    "prf_hz": (1.0, "until then doppler_hz is in cycles a pulse"),
    "carrier_hz": (1e10, "until then no velocity or angle is right"),
    "range_start_m": (0.0, "until then ranges count from the first bin"),
    "range_spacing_m": (1.0, "until then range_m is in bins"),
    "frame_period_s": (1e6, "until then frames follow each other with no pause"),  # the longest allowed
}
# With stand-ins beside them, these would misalign the channels or misplace the movers.
_GEOMETRY = ("platform_speed_mps", "phase_centers_m", "doppler_centroid_hz")

Change = tuple[str, str, object, str]


def suggest(
    config: Config, feed: Feed, clutter: Clutter | None, unbroken_pulses: int, advice: list[Advice]
) -> str:
    """Return a config file's text. It holds nothing that a stream's sender or a file's name chose."""
    defaults = to_builtins(Config())
    lines: dict[str, dict[str, str]] = {}
    if feed.radar["frame_pulses"] is None or config.cpi_pulses_given:  # by default a CPI is a frame
        lines["cpi"] = {"pulses": f"pulses = {config.cpi.pulses}"}
    tables = to_builtins(config)
    tables["platform"] = tables.pop("unplaced_platform") or tables["platform"]
    if config.waveform and not config.phase_sign_omitted:  # a board's default is the other sign
        tables["waveform"]["phase_sign"] = config.waveform.phase_sign
    for section, table in tables.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if value is not None and value != (defaults[section] or {}).get(key):
                line = f"{key} = {_toml(value)}"
                if feed.missing_keys and value and (key in _GEOMETRY or section == "platform"):
                    line = f"# {line}  # put back once the stand-ins are replaced"
                lines.setdefault(section, {})[key] = line
    for section, key, value, why in (
        *_changes(config, feed, clutter, unbroken_pulses),
        *_advised(config, advice),
    ):
        if value is None:
            lines.get(section, {}).pop(key, None)
        else:
            lines.setdefault(section, {})[key] = f"{key} = {_toml(value)}  # {why}"
    if config.file.device_config is not None:
        stated = lines.setdefault("radar", {})
        for key, value in feed.radar.items():
            if value is not None:
                stated.setdefault(key, f"# {key} = {_toml(_shortened(value))}  # with file.device_config")
    if "board" in lines.get("file", {}):
        lines["file"]["board"] += "  # check it: it gives the phase centres"
    text = f"{SUGGESTED_HEADING}\nversion = 1\n"
    for section, table in lines.items():
        unused = section != "radar" and all(line.startswith("#") for line in table.values())
        text += f"\n{'# ' * unused}[{section}]\n" + "".join(f"{line}\n" for line in table.values())
    return text


def _advised(config: Config, advice: list[Advice]) -> Iterator[Change]:
    for warning, settings in advice:
        why, before_mps = f"see the warning {warning.code}", config.radar.platform_speed_mps
        for dotted, value in settings.items():
            section, _, key = dotted.partition(".")
            if (
                section != "platform" or config.platform
            ):  # a recording's own platform cannot be replaced in part
                yield section, key, value, why
            if key == "platform_speed_mps" and isinstance(value, float) and before_mps and config.platform:
                velocity = config.platform.velocity_ecef_mps
                if math.isclose(math.hypot(*velocity), before_mps):  # made from that speed and a course
                    yield "platform", "velocity_ecef_mps", [it * value / before_mps for it in velocity], why


def _changes(config: Config, feed: Feed, clutter: Clutter | None, unbroken_pulses: int) -> Iterator[Change]:
    for key in feed.missing_keys:
        value, frame_pulses = STAND_INS[key][0], feed.radar["frame_pulses"]
        if key == "frame_period_s" and isinstance(frame_pulses, int):
            value = frame_pulses / (config.radar.prf_hz or STAND_INS["prf_hz"][0])
        yield "radar", key, value, f"STAND-IN: replace it; {STAND_INS[key][1]}"
    if feed.looks_uncompressed and config.file.domain is None:
        yield "file", "domain", "frequency", "an FFT sharpens each pulse; remove this if they are compressed"
    if LEAST_PULSES <= unbroken_pulses < config.cpi.pulses and feed.radar["frame_pulses"] is None:
        pulses = 1 << (unbroken_pulses.bit_length() - 1)
        yield "cpi", "pulses", pulses, f"the longest unbroken stretch has {unbroken_pulses}"
        if config.cpi.overlap_pulses >= pulses:
            yield "cpi", "overlap_pulses", pulses // 2, "less than a CPI"
    if feed.range_bins < 2 * config.detector.guard_bins + 2:
        yield "detector", "guard_bins", max(feed.range_bins // 2 - 1, 0), "the swath has room for no more"
    if clutter is None or not clutter.present or sees_many_angles(feed):
        return
    if clutter.needs_estimate or (feed.missing_keys and clutter.stated):
        yield "alignment", "estimate", True, "measure the channels' delays from the clutter"
    if clutter.best.spatial_rank > 1 and not is_narrow(clutter) and len(clutter.channels) >= 4:
        yield "detector", "steering", "bank", "with this many channels, beams are more sensitive"


def _shortened(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_shortened(each) for each in value]
    return rounded(value, 6) if isinstance(value, float) else value


def _toml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return '"' + "".join(map(_character, value)) + '"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value)


def _character(character: str) -> str:
    return character if character.isprintable() and character not in '"\\' else f"\\U{ord(character):08X}"
