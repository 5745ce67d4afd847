"""A TI ``.cfg`` as a device: one chirp profile, sent by one transmitter at a time."""

import re

from streamstap.io.files.boards.antennas import XWR1642, XWR1843, places_on
from streamstap.io.files.boards.device import Device
from streamstap.io.files.boards.ti_commands import Command, Commands
from streamstap.model.errors import InputError

_MOST_CHIRPS, _RECEIVERS = 512, 4  # that a chip holds
_LOW_BAND_HZ = 70e9  # boards at 60 GHz come with three different arrays, so none is assumed


def ti_device(name: str, text: str, board: str | None) -> Device:
    commands = Commands(name, text)
    _refuse_other_modes(commands)
    channel, frame = commands.required("channelCfg"), commands.required("frameCfg")
    mask = channel.whole(1, 1, 2**_RECEIVERS - 1)
    receivers = tuple(number for number in range(_RECEIVERS) if mask >> number & 1)
    chirps = _loop(commands, frame)
    transmitters, profile = _transmitters(chirps), _profile(commands, chirps)
    if (slope_hz_per_s := profile.number(8) * 1e12) < 1:
        raise _unhandled(profile, "has no rising slope", "record with up-chirps")
    samples = profile.whole(10, 2, 2**16)
    sampling_s = samples / (profile.positive(11) * 1e3)
    loop_s = len(chirps) * (max(profile.number(3), 0.0) + profile.positive(5)) * 1e-6
    carrier_hz = profile.positive(2) * 1e9 + slope_hz_per_s * (profile.number(4) * 1e-6 + sampling_s / 2)
    if not 1e9 < carrier_hz < 1e12:
        raise InputError(
            f"{profile.where} gives a carrier of {carrier_hz:.3g} Hz; its field 2 must be in GHz"
        )
    # The xWR29xx has the samples in a chirp before the frame's period.
    period_field = 6 if len(frame.fields) > 7 and frame.number(5) == samples else 5
    adc, buffer = commands.last("adcCfg"), _buffer(commands)
    places = _listed_places(commands, transmitters, receivers) if board is None else None
    assumed = None if board or places else _likely_board(text, transmitters, carrier_hz)
    if known := board or assumed:
        places = places_on(known, transmitters, receivers)
    signs = _listed(commands.last("antPhaseRot"), transmitters, receivers) or ()
    return Device(
        name=name,
        receivers=receivers,
        transmitters=len(chirps),
        samples=samples,
        real_valued=_is_real(adc, buffer),
        frame_pulses=frame.whole(3, 1, 2**16),
        frames=frame.whole(4, 0, 2**32) or None,
        frame_period_s=frame.positive(period_field) / 1e3,
        prf_hz=1 / loop_s,
        carrier_hz=carrier_hz,
        sampled_bandwidth_hz=slope_hz_per_s * sampling_s,
        places=places,
        assumed_board=assumed,
        inverted_channels=tuple(at for at, sign in enumerate(signs) if sign < 0),
        iq_order=buffer and ("qi" if buffer.whole(3, 0, 1) else "iq"),
        adc_bits=adc and 12 + 2 * adc.whole(1, 0, 2),
        interleaved=bool(buffer and not buffer.whole(4, 0, 1)),
    )


def _unhandled(command: Command, mode: str, way_out: str) -> InputError:
    return InputError(f"{command.where} {mode}, which is not handled; {way_out}")


def _refuse_other_modes(commands: Commands) -> None:
    if command := commands.last("chirpComnCfg") or commands.last("chirpTimingCfg"):
        raise _unhandled(command, "is of the xWRL family", "save its samples as an array, and give [radar]")
    mode = commands.last("dfeDataOutputMode")
    if mode and (number := mode.whole(1, 1, 3)) != 1:
        what = "asks for subframes (advanced frames)" if number == 3 else "asks for continuous output"
        raise _unhandled(mode, what, "record with dfeDataOutputMode 1")
    if not mode and (command := commands.last("advFrameCfg") or commands.last("subFrameCfg")):
        raise _unhandled(command, "asks for subframes", "record with frameCfg")
    if (bpm := commands.last("bpmCfg")) and bpm.number(2 if len(bpm.fields) > 3 else 1):
        raise _unhandled(bpm, "turns on binary phase modulation (BPM)", "record with transmitters in turn")
    if command := commands.last("ddmPhaseShiftAntOrder") or commands.last("advChirpCfg"):
        raise _unhandled(command, "codes the chirps (DDM or advanced chirps)", "record with plain chirps")
    channel = commands.last("channelCfg")
    if channel and len(channel.fields) > 2 and channel.number(3):
        raise _unhandled(channel, "cascades several chips", "save the samples as an array, and give [radar]")
    if stream := commands.last("lvdsStreamCfg"):
        way_out = "record with lvdsStreamCfg -1 0 1 0"
        if stream.number(2):
            raise _unhandled(stream, "puts headers in the stream", way_out)
        if stream.number(3) > 1 or (len(stream.fields) > 3 and stream.number(4)):
            raise _unhandled(stream, "puts other data among the samples", way_out)


def _loop(commands: Commands, frame: Command) -> list[Command]:
    """Return the ``chirpCfg`` of each chirp in a loop."""
    first = frame.whole(1, 0, _MOST_CHIRPS - 1)
    wanted = range(first, frame.whole(2, first, _MOST_CHIRPS - 1) + 1)
    chirps: dict[int, Command] = {}
    for chirp in commands.every("chirpCfg"):
        start = chirp.whole(1, 0, _MOST_CHIRPS - 1)
        chirps |= dict.fromkeys(range(start, chirp.whole(2, start, _MOST_CHIRPS - 1) + 1), chirp)
    if missing := [index for index in wanted if index not in chirps]:
        raise InputError(f"{frame.where} sends chirp {missing[0]}, which no chirpCfg line defines; add it")
    return [chirps[index] for index in wanted]


def _transmitters(chirps: list[Command]) -> list[int]:
    """Return the number, from 0, of the transmitter that sends each chirp."""
    masks = [chirp.whole(8, 0, 15) for chirp in chirps]
    for chirp, mask in zip(chirps, masks, strict=True):
        if mask.bit_count() != 1:
            mode = "fires several transmitters in one chirp" if mask else "fires no transmitter"
            raise _unhandled(chirp, mode, "record with one transmitter a chirp")
        if any(chirp.number(field) for field in range(4, 8)):
            raise _unhandled(chirp, "has offsets from its profile", "record with its fields 4 to 7 at 0")
    return [mask.bit_length() - 1 for mask in masks]


def _profile(commands: Commands, chirps: list[Command]) -> Command:
    commands.required("profileCfg")
    profiles = {profile.number(1): profile for profile in commands.every("profileCfg")}
    for chirp in chirps:
        if chirp.number(3) not in profiles:
            raise InputError(f"{chirp.where} uses profile {chirp.number(3):g}, which no profileCfg defines")
        if chirp.number(3) != chirps[0].number(3):
            raise _unhandled(chirp, "makes a frame of several profiles", "record with one profileCfg")
    return profiles[chirps[0].number(3)]


def _buffer(commands: Commands) -> Command | None:
    """Return ``adcbufCfg`` with a subframe as its first field, which the oldest firmware leaves out."""
    buffer = commands.last("adcbufCfg")
    return buffer._replace(fields=("-1", *buffer.fields)) if buffer and len(buffer.fields) == 4 else buffer


def _is_real(adc: Command | None, buffer: Command | None) -> bool:
    if adc and buffer and (adc.whole(2, 0, 2) == 0) != (buffer.whole(2, 0, 1) == 1):
        raise InputError(f"{adc.where} and {buffer.where} disagree on whether samples are real; mend one")
    return adc.whole(2, 0, 2) == 0 if adc else bool(buffer and buffer.whole(2, 0, 1))


def _listed(
    command: Command | None, transmitters: list[int], receivers: tuple[int, ...]
) -> list[float] | None:
    """Return a value for each virtual channel, from a list of all the board's or of those in use."""
    if command is None:
        return None
    values, used = [command.number(at + 1) for at in range(len(command.fields))], sorted(set(transmitters))
    if len(values) >= _RECEIVERS * (used[-1] + 1):
        return [values[_RECEIVERS * tx + rx] for tx in transmitters for rx in receivers]
    if len(values) == len(used) * len(receivers):
        count = len(receivers)
        return [values[count * used.index(tx) + at] for tx in transmitters for at in range(count)]
    raise InputError(
        f"{command.where} has {len(values)} entries, but needs {_RECEIVERS} for each transmitter; mend or"
        " remove it"
    )


def _listed_places(
    commands: Commands, transmitters: list[int], receivers: tuple[int, ...]
) -> tuple[float, ...] | None:
    """``antGeometry0`` has the places negated."""
    if (command := commands.last("antGeometry0")) is None:
        return None
    as_written = tuple(0.0 - command.number(at + 1) for at in range(len(command.fields)))
    if max(transmitters) < 3 and as_written == places_on(XWR1843, transmitters, receivers):
        return as_written  # already in the order of the chirps
    return tuple(0.0 - value for value in _listed(command, transmitters, receivers) or ())


def _likely_board(text: str, transmitters: list[int], carrier_hz: float) -> str | None:
    """Return the 77 GHz board that has those transmitters. TI's visualizer names the chip in a comment."""
    platform = re.search(r"platform[ \t]*:[ \t]*([\w-]*)", text, re.I)
    chip = platform[1].lower() if platform else ""
    if carrier_hz < _LOW_BAND_HZ or max(transmitters) > 2 or not re.fullmatch(r"([aix]wr1[68]\w\w)?", chip):
        return None
    return XWR1843 if 2 in transmitters or chip[3:5] == "18" else XWR1642
