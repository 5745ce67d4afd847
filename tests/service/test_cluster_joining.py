"""Lanes that lose different pulses, in any order of arrival, still give one report for each CPI."""

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from streamstap import Config, Radar
from streamstap.ingest.cpi import Cpi
from streamstap.service.cluster.live.joining import Part, ReportJoiner
from streamstap.service.node.ledger import Ledger

RADAR = Radar(prf_hz=1000.0, carrier_hz=1e10, range_start_m=1e4, range_spacing_m=1.0)
CPIS, PULSES, LANES = 8, 64, frozenset({0, 1, 2})


def middle_ns(first, pulses):
    return (2 * first + pulses - 1) * 500_000


def lane_reports(lane, fates, stride, run):
    """``o`` is searched, ``-`` is never reported, and a row of ``g`` is one outage."""
    for cpi, fate in enumerate(fates):
        if fate == "-" or (fate == "g" and fates[cpi - 1 : cpi] == "g"):
            continue
        count = len(fates[cpi:]) - len(fates[cpi:].lstrip("g")) or 1
        first, pulses = cpi * stride, (count - 1) * stride + PULSES
        where = {"first_pulse": first, "pulses": pulses, "time_ns": middle_ns(first, pulses)}
        report = Cpi(stream="s", run=run, radar=RADAR, **where).skipped("gap")
        bins = ((10 * lane, 10 * lane + 10),)
        yield report if fate == "g" else structs.replace(report, status="ok", reason=None, searched_bins=bins)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.lists(st.text("oog-", min_size=CPIS - 1, max_size=CPIS - 1), min_size=3, max_size=3),
    st.sampled_from([0, 48]),
    st.randoms(use_true_random=False),
)
def test_each_cpi_is_reported_once_with_the_bins_that_were_searched(fates, overlap, random):
    fates, stride, sent = ["o" + each for each in fates], PULSES - overlap, []
    config = Config.load(None, {"cpi.pulses": PULSES, "cpi.overlap_pulses": overlap})
    joiner = ReportJoiner(config, Ledger(), 4, lambda report, _: sent.append(report))
    queues = {
        lane: [report for run in "ab" for report in lane_reports(lane, fates[lane], stride, run)]
        for lane in LANES
    }
    while lanes := [lane for lane in queues if queues[lane]]:
        lane = random.choice(lanes)
        joiner.add(lane, "start", Part(queues[lane].pop(0), LANES, 0.0))
        joiner.settle(lambda *_: True)
    joiner.settle(lambda *_: False)
    assert joiner.parts == 0
    covered = [
        (report.run, first // stride, report)
        for report in sent
        for first in range(report.first_pulse, report.first_pulse + report.pulses - PULSES + 1, stride)
    ]
    known = [cpi for cpi in range(CPIS) if any(each[cpi] != "-" for each in fates)]
    assert [each[:2] for each in covered] == [(run, cpi) for run in "ab" for cpi in known]
    for _, cpi, report in covered:
        searched = [
            at for lane in sorted(LANES) if fates[lane][cpi] == "o" for at in range(10 * lane, 10 * lane + 10)
        ]
        assert [at for span in report.searched_bins for at in range(*span)] == searched
        assert report.status == {0: "skipped", 30: "ok"}.get(len(searched), "partial")
        assert (report.reason is None) == (report.status == "ok")
        assert report.time_ns == middle_ns(report.first_pulse, report.pulses)
