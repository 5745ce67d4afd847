"""An inspection as plain text. There is no markup, and control codes in names are spelled out."""

import textwrap
from collections.abc import Iterator

from streamstap.evaluation.inspection.findings import Clutter, Feed, Fit, Inspection, Numbers
from streamstap.io.logs import printable

WIDTH, SHOWN_MODES = 100, 10
HEADLINES = {
    "suits": "Kronecker STAP suits this data",
    "partly": "Kronecker STAP suits this data in part",
    "unsuited": "Kronecker STAP does not suit this data",
    "no_clutter": "There is no clutter to cancel",
    "unknown": "There is too little data to judge",
}
_DOMAINS = {"range": "range-compressed", "frequency": "frequency samples", "raw": "raw chirp echoes"}


def render(inspection: Inspection) -> str:
    lines = [inspection.source, *_feed(inspection.feed), "", *_channels(inspection)]
    if inspection.clutter:
        lines += ["", *_clutter(inspection.clutter)]
    if inspection.warnings:
        lines += ["", "Warnings", *_bullets(inspection.warnings)]
    lines += ["", f"Verdict: {HEADLINES[inspection.verdict]}", *_bullets(inspection.reasons), "", ""]
    return "\n".join(map(printable, lines)) + inspection.suggested_config


def named_fits(clutter: Clutter) -> list[tuple[str, Fit]]:
    fits = (
        ("as received", clutter.as_received),
        ("stated delays", clutter.stated),
        ("measured delays", clutter.measured),
    )
    return [(name, fit) for name, fit in fits if fit]


def _row(label: str, text: str) -> str:
    return f"  {label:<12}{text}"


def _bullets(sentences: tuple[str, ...]) -> Iterator[str]:
    for sentence in sentences:
        yield from textwrap.wrap(printable(sentence), WIDTH, initial_indent="  - ", subsequent_indent="    ")


def _feed(feed: Feed) -> Iterator[str]:
    yield _row("stream", feed.stream)
    shape = f"{feed.pulses} pulses x {feed.channels} channels x {feed.samples_per_pulse} samples"
    bins = "" if feed.domain == "range" else f", giving {feed.range_bins} range bins"
    kind = "real" if feed.real_valued else feed.dtype
    yield _row("shape", f"{shape}, {kind}, read as {_DOMAINS[feed.domain]}{bins}")
    if feed.frames:
        period_s = feed.radar["frame_period_s"]
        every = f", one every {1e3 * period_s:.4g} ms" if isinstance(period_s, int | float) else ""
        yield _row("frames", f"{feed.frames} of {feed.radar['frame_pulses']} pulses{every}")
    if isinstance(turns := feed.radar["transmitters"], int) and turns > 1:
        yield _row("antennas", f"{turns} transmitters in turn x {feed.channels // turns} receivers")
    if feed.duration_s is None or feed.data_rate_bytes_per_s is None:
        yield _row("rates", "unknown without radar.prf_hz")
    else:
        rates = f"PRF {feed.radar['prf_hz']:g} Hz, {feed.data_rate_bytes_per_s / 1e6:.3g} MB/s"
        arrival = f"; {feed.arrival_prf_hz:.0f} pulses/s arrived" if feed.arrival_prf_hz else ""
        yield _row("rates", f"{rates}, {feed.duration_s:.3g} s of data{arrival}")
    forms = {
        "carrier_hz": "carrier {:.4g} Hz",
        "range_start_m": "from {:g} m",
        "range_spacing_m": "{:g} m a bin",
        "platform_speed_mps": "moving at {:g} m/s",
    }
    if feed.radar["platform_speed_mps"] == 0:
        forms["platform_speed_mps"] = "standing"
    known = [form.format(feed.radar[key]) for key, form in forms.items() if feed.radar[key] is not None]
    yield _row("radar", ", ".join(known) or "not described")
    places = ", ".join(f"{low} to {high - 1}" for low, high in feed.gaps)
    more = ", ..." if feed.gap_count > len(feed.gaps) else ""
    gaps = f"{feed.gap_count}, of {feed.missing_pulses} pulses in all: {places}{more}"
    yield _row("gaps", gaps if feed.gap_count else "none")
    if feed.late_pulses or feed.repeated_pulses or feed.restarts:
        order = f"{feed.late_pulses} pulses late, {feed.repeated_pulses} repeated, {feed.restarts} restarts"
        yield _row("order", order)


def _channels(inspection: Inspection) -> Iterator[str]:
    clutter = inspection.clutter
    form = "  {:>7}  {:<10} {:>6} {:>8} {:>7}  {:>8} {:>8}  {:>7} {:>8}"
    yield f"Channels{'power':>20}{'coherence':>36}{'delay, pulses':>18}"
    yield form.format("channel", "state", "dB", "clipped", "NaN", "received", "aligned", "stated", "measured")
    for at, channel in enumerate(inspection.channels):
        cells = ["-"] * 4
        if clutter and at in clutter.channels[1:]:
            row = clutter.channels.index(at)
            cells = [f"{fit.coherence[0][row]:.4f}" for fit in (clutter.as_received, clutter.best)]
            cells += [
                f"{f.delays_pulses[row]:+.3f}" if f else "-" for f in (clutter.stated, clutter.measured)
            ]
        power = "-" if channel.power_db is None else f"{channel.power_db:.1f}"
        clipped = f"{100 * channel.clipped_share:.2g}%" if channel.clipped_share else "0"
        yield form.format(at, channel.state, power, clipped, channel.non_finite_samples, *cells)
    if clutter and len(clutter.channels) > 1:
        yield f"  Coherence and delay are against channel {clutter.channels[0]}."


def _clutter(clutter: Clutter) -> Iterator[str]:
    yield f"Clutter ({clutter.snapshots} snapshots of {clutter.pulses} pulses a region)"
    if not clutter.present:
        yield _row("power", "none above the noise")
        return
    yield _row("power", f"{clutter.clutter_to_noise_db:.1f} dB over the noise")
    if clutter.centroid_cycles is None:
        yield _row("Doppler", "spread over the whole PRF, with no centre")
    elif clutter.centroid_hz is None:
        yield _row(
            "Doppler", f"centroid {clutter.centroid_cycles:+.4f}, sigma {clutter.width_cycles:.4f} PRF"
        )
    else:
        width = f"sigma {clutter.width_hz:.1f} Hz ({clutter.width_cycles:.1%} of the PRF)"
        yield _row("Doppler", f"centroid {clutter.centroid_hz:+.1f} Hz, {width}")
    best = clutter.best
    yield _row("spatial", f"rank {best.spatial_rank}; {_modes(best.spatial_spectrum_db)}")
    yield _row("temporal", f"rank {best.temporal_rank}; {_modes(best.temporal_spectrum_db)}")
    if len(clutter.channels) > 1:
        yield f"  {'':<17}{'in one Kronecker term':>22}{'left by one null, over noise':>31}"
        for name, fit in named_fits(clutter):
            yield f"  {name:<17}{fit.kronecker_share:>22.2%}{fit.residue_db:>+28.1f} dB"


def _modes(spectrum_db: Numbers) -> str:
    shown = " ".join(f"{value:.1f}" for value in spectrum_db[:SHOWN_MODES])
    return f"eigenvalues {shown}{' ...' * (len(spectrum_db) > SHOWN_MODES)} dB"
