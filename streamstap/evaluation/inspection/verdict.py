"""From measurements to plain words: whether the method suits the data, and what is wrong with the feed."""

from collections.abc import Iterator, Sequence, Set
from statistics import median

from streamstap.evaluation.inspection.findings import Channel, Clutter, Feed, Traffic, Verdict
from streamstap.evaluation.inspection.structure import NARROW_MODES
from streamstap.model.warning_codes import Code

# Rules of thumb, which docs/guide/recordings.md states.
GOOD_SHARE, POOR_SHARE = 0.9, 0.5
_NOTABLE_RESIDUE_DB = 6.0
_HEAVY_CLIPPING = 0.01
# A line stands this far over the Doppler rows just outside the taper's main lobe.
_LINE_DB, _BESIDE_ROWS = 6.0, (3, 4, 5)


def is_narrow(clutter: Clutter) -> bool:
    """Say whether the clutter is one Doppler line, as from a radar that stands still."""
    return clutter.best.temporal_rank <= NARROW_MODES and (clutter.width_cycles or 1.0) < 0.04


def sees_many_angles(feed: Feed) -> bool:
    """Say whether the radar stands, or is a board whose array is not known to lie along its track."""
    speed_mps, mounting_deg = feed.radar["platform_speed_mps"], feed.radar["mounting_angle_deg"]
    if speed_mps is None:
        return feed.frames is not None or feed.real_valued
    return speed_mps == 0 or (isinstance(mounting_deg, int | float) and mounting_deg % 180 != 90)


def judge(channels: Sequence[Channel], clutter: Clutter | None, feed: Feed) -> tuple[Verdict, list[str]]:
    """Return the verdict and its reasons."""
    working = [channel for channel in channels if channel.state == "ok"]
    verdict, reasons = _judge_clutter(len(working), clutter, feed)
    if 2 <= len(working) < len(channels):
        reasons.append(f"This is for the {len(working)} of {len(channels)} channels that work.")
    clipped = max((channel.clipped_share for channel in working), default=0.0)
    if verdict == "suits" and clipped > _HEAVY_CLIPPING:
        return "partly", [*reasons, f"But up to {clipped:.1%} of values are clipped, which raises the noise."]
    return verdict, reasons


def _judge_clutter(working: int, clutter: Clutter | None, feed: Feed) -> tuple[Verdict, list[str]]:
    if working < 2:
        return "unsuited", [
            f"The method cancels clutter between channels, so it needs two that work; found: {working}."
        ]
    if clutter is None:
        return "unknown", ["Measuring the clutter takes 16 unbroken pulses with echoes, and none were found."]
    if not clutter.present:
        return "no_clutter", [
            "Nothing stands out of the noise, in Doppler or between channels, so there is nothing to cancel.",
            "Movers can still be detected. If you expected ground echoes, check the range gate and the axes.",
        ]
    if sees_many_angles(feed):
        return _judge_board(clutter, feed.radar["platform_speed_mps"])
    best = clutter.best
    reasons = [f"One Kronecker term holds {best.kronecker_share:.1%} of the covariance's energy."]
    if clutter.needs_estimate:
        usual = "the stated delays" if clutter.stated else "the channels as they come"
        reasons.append(
            f"That needs delays measured from the clutter (alignment.estimate): with {usual} it holds"
            f" {clutter.by_default.kronecker_share:.1%}."
        )
    if best.kronecker_share < POOR_SHARE and (clutter.clutter_to_noise_db or 0) < 3:
        return "partly", [
            *reasons,
            "The clutter is weak, so noise takes the rest; there is little to cancel.",
        ]
    if best.kronecker_share < POOR_SHARE:
        return "unsuited", [*reasons, "The channels do not see the same clutter, whatever their delays."]
    if best.spatial_rank > 1:
        way = (
            "It is one narrow Doppler line, so movers clear of that line are still found."
            if is_narrow(clutter)
            else "Whitening copes with that better than nulling does."
        )
        return "partly", [
            *reasons,
            f"The clutter fills {best.spatial_rank} of {working} spatial modes, where the method expects one:"
            " it comes from many angles, or the channels differ.",
            way,
        ]
    residue_db = best.residue_db or 0.0
    reasons.append(
        f"The clutter has one spatial mode; nulling it leaves {residue_db:+.1f} dB over the noise."
    )
    if residue_db > _NOTABLE_RESIDUE_DB:
        reasons.append("What is left will hide faint slow movers: look for wind or channel mismatch.")
    return "suits" if best.kronecker_share >= GOOD_SHARE else "partly", reasons


def _judge_board(clutter: Clutter, speed_mps: object) -> tuple[Verdict, list[str]]:
    """Such a radar's static scene fills every spatial mode, and its movers may outshine it."""
    if speed_mps:
        return "partly", [
            "The array does not lie along the track, so the static scene has one Doppler for each angle.",
            "One Kronecker term is not expected to hold it. Movers are found where they differ from it.",
        ]
    levels_db, middle = clutter.doppler_spectrum_db, clutter.pulses // 2
    beside_db = median(levels_db[middle + side * row] for side in (-1, 1) for row in _BESIDE_ROWS)
    if levels_db[middle] < beside_db + _LINE_DB:
        return "partly", [
            "There is no line at 0 Hz, which a standing radar's static scene would give.",
            "If the radar moves, give radar.platform_speed_mps and radar.mounting_angle_deg.",
        ]
    return "suits", [
        "The radar stands, so its static scene is one line at 0 Hz, from whatever angle it comes.",
        "That line is cancelled, and movers clear of it are found.",
        *["Set radar.platform_speed_mps = 0 to say so."] * (speed_mps is None),
    ]


def feed_warnings(feed: Feed, traffic: Traffic | None) -> Iterator[str]:
    if feed.missing_keys:
        yield f"The radar is not described: give {', '.join(feed.missing_keys)} under [radar]."
    if feed.looks_uncompressed:
        yield 'An FFT sharpens each pulse. If the samples are dechirped, set file.domain = "frequency".'
    if feed.missing_pulses:
        yield f"{feed.missing_pulses} pulses are missing; a CPI with a gap in it is not searched."
    if feed.reshaped_blocks:
        yield f"{feed.reshaped_blocks} blocks differ from the first in shape or domain, and were left out."
    prf_hz = feed.radar["prf_hz"]
    if isinstance(prf_hz, int | float) and abs((feed.timestamp_prf_hz or prf_hz) / prf_hz - 1) > 0.01:
        yield f"The time stamps give a PRF of {feed.timestamp_prf_hz:.6g} Hz, but {prf_hz:.6g} Hz is stated."
    if traffic and traffic.malformed_messages:
        yield f"{traffic.malformed_messages} messages are not pulse blocks; the first: {traffic.first_fault}"
    if traffic and traffic.other_streams:
        yield f"Other streams are here too; choose with --stream: {', '.join(traffic.other_streams)}"


def channel_warnings(channels: Sequence[Channel], reported: Set[str]) -> Iterator[str]:
    """Yield what the tallies of every sample show, beyond the ``reported`` codes."""
    live = [(at, channel) for at, channel in enumerate(channels) if channel.state != "dead"]
    faults = {
        "Dead, and left out here": [at for at, each in enumerate(channels) if each.state == "dead"],
        "No echo in common with the others, and left out here (check cable and antenna)": [
            at for at, each in live if each.state == "incoherent"
        ],
        "Clipped, which spreads clutter over Doppler (lower the gain)": [
            at for at, each in live if each.clipped_share and Code.CLIPPED_SAMPLES not in reported
        ],
        "NaN or infinity, around which nothing is searched": [
            at for at, each in enumerate(channels) if each.non_finite_samples
        ],
        "Pulses of nothing but zeros": [
            at for at, each in live if each.zero_pulses and Code.LOST_PACKETS not in reported
        ],
    }
    for fault, found in faults.items():
        if found:
            yield f"{fault}: channel{'s' * (len(found) > 1)} {', '.join(map(str, found))}."
