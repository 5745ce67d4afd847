"""Where the captures of a plain SigMF recording lie, if the config says that the radar has frames."""

from itertools import pairwise

from streamstap.io.files.sigmf.placement import Place
from streamstap.io.files.sigmf.segments import Segment
from streamstap.model.errors import InputError


def check_frames(name: str, segments: list[Segment], width: int) -> None:
    """Raise InputError unless every capture starts a frame, and any break before it has a time."""
    radar = segments[0].radar
    if radar.frame_pulses is None:
        if radar.frame_period_s is not None:
            raise InputError(f"{name} does not say how many pulses make a frame; set radar.frame_pulses")
        return
    for segment in segments:
        if segment.start % (width * radar.frame_pulses):
            raise InputError(
                f"capture {segment.number} of {name} starts within a frame of {radar.frame_pulses} pulses of"
                f" {width} samples; check radar.frame_pulses and file.range_bins, or cut it to whole frames"
            )
    for before, segment in pairwise(segments):
        jumps = segment.global_index not in (None, before.stream_index + before.frames)
        if jumps and segment.stamp is None:
            raise InputError(
                f"the core:global_index of capture {segment.number} of {name} jumps, which may be a pause"
                " between frames or a loss; give that capture a core:datetime"
            )


def place_frames(segments: list[Segment], start: int) -> list[Place]:
    """Return the captures' places, end to end: a late time is a pause between frames, and no loss."""
    return [Place(start + segment.start - segments[0].start, None) for segment in segments]
