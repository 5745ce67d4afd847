"""A finished survey turned into an inspection."""

from msgspec import structs
from threadpoolctl import threadpool_limits

from streamstap.evaluation.inspection import structure, verdict
from streamstap.evaluation.inspection.findings import Channel, Clutter, Feed, Inspection, Traffic
from streamstap.evaluation.inspection.suggestion import suggest
from streamstap.evaluation.inspection.survey import Survey
from streamstap.model.config import Config


def summarise(
    source: str, survey: Survey, feed: Feed, config: Config, traffic: Traffic | None = None
) -> Inspection:
    with threadpool_limits(config.runtime.thread_count):  # the matrices are small, and a node may be running
        channels, clutter = _measure(survey, "prf_hz" not in feed.missing_keys)
    outcome, reasons = verdict.judge(channels, clutter, feed)
    # A look that was cut short says nothing of how long a CPI the data allow.
    limiting = survey.complete or feed.missing_pulses or feed.restarts
    advice = survey.checking.advice(bool(feed.missing_keys))
    reported = tuple(each.warning for each in advice)
    return Inspection(
        source=source,
        feed=feed,
        traffic=traffic,
        channels=tuple(channels),
        clutter=clutter,
        verdict=outcome,
        reasons=tuple(reasons),
        warnings=(
            *(f"{each.code}: {each.message}" for each in reported),
            *verdict.feed_warnings(feed, traffic),
            *verdict.channel_warnings(channels, {each.code for each in reported}),
        ),
        report_warnings=reported,
        suggested_config=suggest(config, feed, clutter, survey.longest_stretch if limiting else 0, advice),
    )


def _measure(survey: Survey, prf_known: bool) -> tuple[list[Channel], Clutter | None]:
    channels, excerpt = survey.health.channels(), survey.excerpt()
    live = tuple(at for at, channel in enumerate(channels) if channel.state == "ok")
    if excerpt is None or not live or (snapshots := structure.usable(excerpt, live)) is None:
        return channels, None
    strays = structure.incoherent_channels(snapshots)
    for at in strays:
        channels[live[at]] = structs.replace(channels[live[at]], state="incoherent")
    kept = [at for at in range(len(live)) if at not in strays]
    working = tuple(live[at] for at in kept)
    return channels, structure.measure_clutter(snapshots[:, :, kept], working, survey.first.radar, prf_known)
