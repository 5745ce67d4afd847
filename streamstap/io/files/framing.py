"""What a board's file adds to the config: its frames, its transmitters and the kind of its samples."""

from msgspec import structs

from streamstap.model.config import Config, CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import Waveform

# TI's chips send at most 255 loops a frame, and Infineon's 512 chirps. More pulses are likelier several
# frames.
MOST_PULSES_OF_ONE_FRAME = 512


def as_dechirped(config: Config, *, real_valued: bool) -> Config:
    """Return the config of an FMCW board's samples, whose phase grows with range. The user's keys win."""
    waveform = config.waveform or Waveform()
    sign = 1 if config.waveform is None or config.phase_sign_omitted else waveform.phase_sign
    return structs.replace(
        config,
        file=structs.replace(config.file, domain=config.file.domain or "frequency"),
        waveform=structs.replace(waveform, phase_sign=sign, real_valued=real_valued or waveform.real_valued),
        phase_sign_omitted=False,
    )


def framed(name: str, config: Config, size: dict[str, int], pulses: int) -> Config:
    """Return the config with ``radar.transmitters`` and ``radar.frame_pulses`` settled.

    ``size`` has the lengths of the stored axes, and ``pulses`` are those that will be read.
    """
    radar = config.radar
    if "tx" in size and radar.transmitters not in (None, size["tx"]):
        raise _conflict(name, f"{size['tx']} transmitters", "radar.transmitters", radar.transmitters)
    frame_pulses = _frame_pulses(name, config, size, pulses)
    if frame_pulses is not None and 0 < frame_pulses < pulses and radar.frame_period_s is None:
        raise InputError(
            f"{name} holds {-(-pulses // frame_pulses)} frames of {frame_pulses} pulses; set"
            " radar.frame_period_s to the time from the start of one to the start of the next"
        )
    radar = structs.replace(radar, transmitters=size.get("tx", radar.transmitters), frame_pulses=frame_pulses)
    return structs.replace(config, radar=radar)


def frame_pulses_given(config: Config) -> int | None:
    """Return ``radar.frame_pulses``, or the user's ``cpi.pulses`` for a radar that has a frame period."""
    chosen = config.cpi_pulses_given or config.cpi.pulses != CpiConfig().pulses
    if config.radar.frame_pulses is None and config.radar.frame_period_s is not None and chosen:
        return config.cpi.pulses
    return config.radar.frame_pulses


def _frame_pulses(name: str, config: Config, size: dict[str, int], pulses: int) -> int | None:
    radar, stored = config.radar, size["pulse"]
    if "frame" in size:
        if radar.frame_pulses not in (None, stored):
            raise _conflict(name, f"frames of {stored} pulses", "radar.frame_pulses", radar.frame_pulses)
        return stored
    if radar.frame_pulses is not None:
        if "tx" in size and (
            radar.frame_pulses > stored
            or (radar.frame_period_s is None and radar.frame_pulses < stored <= MOST_PULSES_OF_ONE_FRAME)
        ):
            raise _conflict(name, f"{stored} pulses", "radar.frame_pulses", radar.frame_pulses)
        return radar.frame_pulses
    if radar.frame_period_s is None:
        return stored if "tx" in size and stored <= MOST_PULSES_OF_ONE_FRAME else None
    fits = radar.prf_hz is None or 0.999 * stored <= radar.frame_period_s * radar.prf_hz
    given = frame_pulses_given(config)
    if fits and ("tx" in size or given is None):
        return stored
    if given is None:
        raise InputError(
            f"the {pulses} pulses of {name} last longer than radar.frame_period_s; set radar.frame_pulses"
            " to those of one frame"
        )
    return given


def _conflict(name: str, found: str, key: str, value: int | None) -> InputError:
    return InputError(
        f"{name} reads as {found}, but {key} is {value}; remove that key, or check the order given by --axes"
    )
