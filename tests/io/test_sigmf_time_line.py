"""SigMF's indices and times. Each sample of the stream holds its own index, so a shifted range shows."""

import json
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from blocks import PULSE_NS, START_NS
from structlog.testing import capture_logs

from streamstap import Config, InputError, Processor
from streamstap.io.files import open_recording

WIDTH, RATE_HZ, SAMPLE_NS = 50, 1e5, 10_000
SETTINGS = {
    "file.range_bins": WIDTH,
    "radar": {"prf_hz": 2000.0, "carrier_hz": 9.6e9, "range_start_m": 9000.0, "range_spacing_m": 1.5},
}


def date(sample, digits=9, later_ns=0, start_ns=START_NS):
    seconds, rest = divmod(start_ns + sample * SAMPLE_NS + later_ns, 10**9)
    whole = f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}"
    return f"{whole}.{rest:09d}"[: 20 + digits].rstrip(".") + "Z"


def write(folder, captures, name="a", channels=(0, 1), **whole):
    """``captures`` are (first sample, end, keys). A sample is its index, plus j times its channel."""
    listed, at = [], whole.get("offset", 0)
    for first, end, keys in captures:
        named = {key if ":" in key else f"core:{key}": value for key, value in keys.items()}
        listed.append({"core:sample_start": at, **named})
        at += end - first
    stream = np.concatenate([np.arange(first, end) for first, end, _ in captures])
    (stream[:, None] + 1j * np.array(channels)).astype("<c8").tofile(folder / f"{name}.sigmf-data")
    whole = {"datatype": "cf32_le", "num_channels": len(channels), "sample_rate": RATE_HZ} | whole
    whole = {key if ":" in key else f"core:{key}": it for key, it in whole.items() if it is not None}
    (folder / f"{name}.sigmf-meta").write_text(json.dumps({"global": whole, "captures": listed}))
    return folder / f"{name}.sigmf-meta"


def collect(folder, names, **keys):
    streams = [{"name": name, "hash": ""} for name in names]
    (folder / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams, **keys}})
    )
    return folder / "all.sigmf-collection"


def members(folder, captures, **whole):
    for channel, each in enumerate(captures):
        write(folder, each, f"rx{channel}", [channel], **whole)
    return collect(folder, [f"rx{channel}" for channel in range(len(captures))])


def pulses(path):
    return list(open_recording(path, Config.load(None, SETTINGS)).blocks(1, stream="s", run="r"))


def true_pulses(blocks, *, skipped=0, start_ns=START_NS):
    """Return which pulses of the stream these are, if their samples, numbers and times are right."""
    numbers = [block.first_pulse + skipped for block in blocks]
    for block, number in zip(blocks, numbers, strict=True):
        expected = number * WIDTH + np.arange(WIDTH) + 1j * np.arange(block.channels)[:, None]
        np.testing.assert_allclose(block.samples[0], expected, atol=1e-3)
        assert start_ns is None or block.time_ns == start_ns + number * PULSE_NS
    return numbers


def warned(blocks):
    assert {each.code for block in blocks for each in block.warnings} <= {"time_line_conflict"}
    return [block.first_pulse for block in blocks if block.warnings]


def held(*spans):
    return [n for first, end in spans for n in range(-(-first // WIDTH), end // WIDTH)]


MARKS = {
    "index": lambda at: {"global_index": at},
    "index, omitted at first": lambda at: {"global_index": at} if at else {},
    "index of a running counter": lambda at: {"global_index": 7_000_003 + at},
    "time": lambda at: {"datetime": date(at)},
    "microseconds": lambda at: {"datetime": date(at, 6)},
    "time without its last zeros": lambda at: {"datetime": date(at)[:-1].rstrip("0").rstrip(".") + "Z"},
    "both": lambda at: {"global_index": at, "datetime": date(at)},
    "time, then both": lambda at: {"datetime": date(at)} | ({"global_index": at} if at > 600 else {}),
    "both, then time": lambda at: {"datetime": date(at)} | ({} if at else {"global_index": 9_000}),
}


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("drop", [(200, 200), (200, 300), (200, 201), (213, 230), (213, 363), (200, 387)])
def test_a_drop_of_any_length_moves_no_range_and_no_time(tmp_path, mark, drop):
    spans = [(0, drop[0]), (drop[1], 620), (733, 1000)]
    blocks = pulses(write(tmp_path, [(*span, MARKS[mark](span[0])) for span in spans]))
    start_ns = 0 if mark.startswith("index") else START_NS
    assert true_pulses(blocks, start_ns=start_ns) == held(*spans)
    assert not warned(blocks)


def test_a_time_that_is_cut_to_about_a_sample_gives_the_sample_that_leaves_whole_pulses(tmp_path):
    rate_hz, resumes = 0.8e5, 315  # at 3937.5 µs, which is cut to 3930, nearer to sample 314
    times = [date(0, 5, later_ns=round(at / rate_hz * 1e9)) for at in (0, resumes)]
    captures = [(0, 200, {"datetime": times[0]}), (resumes, 600, {"datetime": times[1]})]
    blocks = pulses(write(tmp_path, captures, sample_rate=rate_hz, **{"radar:prf": rate_hz / WIDTH}))
    assert (true_pulses(blocks, start_ns=None), warned(blocks)) == (held((0, 200), (resumes, 600)), [])


def test_times_may_spread_a_gates_samples_over_its_pulse_interval(tmp_path):
    captures = [(*span, MARKS["both"](span[0])) for span in ((0, 200), (245, 600))]
    blocks = pulses(write(tmp_path, captures, sample_rate=1e8))
    assert (true_pulses(blocks, start_ns=None), warned(blocks)) == (held((0, 200), (245, 600)), [])


def test_a_gated_receiver_may_lose_samples_within_a_gate(tmp_path):
    def keys(at):  # at ten times the rate, a gate fills a tenth of the interval
        time = date(at // WIDTH * WIDTH, later_ns=at % WIDTH * SAMPLE_NS // 10)
        return {"datetime": time}, {"datetime": time, "global_index": at // WIDTH * 500 + at % WIDTH}

    for form in (0, 1):
        captures = [(first, end, keys(first)[form]) for first, end in ((0, 213), (320, 600))]
        blocks = pulses(write(tmp_path, captures, sample_rate=10 * RATE_HZ))
        assert (true_pulses(blocks), warned(blocks)) == (held((0, 213), (320, 600)), [])


@pytest.mark.parametrize(
    ("later_ns", "digits", "pulses_each"),
    [((0, 90_000, -70_000, 120_000), 6, 4), ((0, 20_000, 40_000, 60_000), 9, 500), ((7_654_321,) * 4, 3, 3)],
    ids=["jitter", "drift", "milliseconds"],
)
def test_times_from_another_clock_make_no_gap(tmp_path, later_ns, digits, pulses_each):
    step = pulses_each * WIDTH
    keys = [{"datetime": date(n * step, digits, late)} for n, late in enumerate(later_ns)]
    path = write(tmp_path, [(n * step, (n + 1) * step, each) for n, each in enumerate(keys)])
    blocks = list(open_recording(path, Config.load(None, SETTINGS)).blocks(1000, stream="s", run="r"))
    assert np.concatenate([b.samples[:, 0, 0] for b in blocks]).tolist() == list(range(0, 4 * step, WIDTH))
    assert (blocks[-1].first_pulse + blocks[-1].pulses, warned(blocks)) == (4 * pulses_each, [])


@pytest.mark.parametrize("again", [0, 150])
def test_an_index_that_starts_again_does_not_hide_the_gap_that_the_times_state(tmp_path, again):
    captures = [(0, 200, 0), (437, 700, again), (700, 900, again + 263)]
    blocks = pulses(
        write(tmp_path, [(a, b, {"global_index": i, "datetime": date(a)}) for a, b, i in captures])
    )
    assert true_pulses(blocks) == held((0, 200), (437, 900))
    assert warned(blocks) == held((437, 700))


@pytest.mark.parametrize(
    ("first", "second", "whole", "told"),
    [
        ({"global_index": 500}, {"global_index": 0}, {}, "starts again"),
        ({"global_index": 500}, {}, {}, "lacks the core:global_index"),
        ({"datetime": date(0)}, {"datetime": date(300), "global_index": 200}, {}, "0.001 s later"),
        ({"datetime": date(0)}, {"datetime": date(200), "global_index": 300}, {}, "0.001 s earlier"),
        ({"datetime": date(0)}, {"datetime": date(100)}, {}, "before the earlier samples end"),
        ({"datetime": date(0, 3)}, {"datetime": date(537, 3)}, {}, "how many samples"),
        ({"datetime": date(0)}, {"datetime": date(213)}, {"sample_rate": None}, "add core:sample_rate"),
    ],
)
def test_fields_that_disagree_or_leave_a_loss_open_warn_from_there_on(tmp_path, first, second, whole, told):
    blocks = pulses(write(tmp_path, [(0, 200, first), (213, 600, second)], **whole))
    assert warned(blocks) == [block.first_pulse for block in blocks[4:]]
    assert told in blocks[-1].warnings[0].message


def test_whole_pulses_whose_time_is_within_a_pulse_are_in_doubt(tmp_path):
    blocks = pulses(write(tmp_path, [(at, at + 200, {"datetime": date(at)}) for at in (0, 313)]))
    assert (true_pulses(blocks), warned(blocks)) == (held((0, 200), (313, 513)), held((313, 513)))


def test_one_wild_time_warns_only_in_the_reports_of_its_capture(tmp_path):
    keys = [
        {"global_index": n * 800, "datetime": date(n * 800, later_ns=10**12 * (n == 1))} for n in range(3)
    ]
    blocks = pulses(write(tmp_path, [(n * 800, n * 800 + 800, each) for n, each in enumerate(keys)]))
    processor = Processor(Config.load(None, {"cpi.pulses": 16}))
    reports = [report for block in blocks for report in processor.process(block)]
    assert ["time_line_conflict" in [w.code for w in it.warnings] for it in reports] == [False, True, False]


def test_a_time_in_a_later_capture_dates_the_earlier_ones(tmp_path):
    captures = [(0, 200, {}), (313, 430, {"global_index": 313}), (430, 600, {"global_index": 430})]
    captures[2][2]["datetime"] = date(430)
    blocks = pulses(write(tmp_path, captures))
    assert (true_pulses(blocks), warned(blocks)) == (held((0, 200), (313, 600)), [])


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (("2031-06-30T23:59:59.999Z", "2031-06-30T23:59:60.001Z", "2031-07-01T00:00:00.000Z"), "2031-07-01"),
        ((None, "2031-06-30T23:59:60.001Z", "2031-07-01T00:00:00.000Z"), "2031-07-01"),
        (("2016-12-31T23:59:59.999Z", None, "2017-01-01T00:00:00.000Z"), "2017-01-01"),
    ],
)
def test_time_runs_evenly_through_a_leap_second(tmp_path, times, start):
    spans = [(0, 200), (200, 400), (100_100, 100_300)]
    blocks = pulses(
        write(tmp_path, [(*span, {"datetime": it}) for span, it in zip(spans, times, strict=True)])
    )
    midnight_ns = int(datetime.fromisoformat(start).replace(tzinfo=UTC).timestamp()) * 10**9
    assert (true_pulses(blocks, start_ns=midnight_ns - 10**6), warned(blocks)) == (held(*spans), [])


@pytest.mark.parametrize("span", [(400, 900), (413, 900), (413, 877)])
@pytest.mark.parametrize("lost_before", [0, 20])
def test_a_later_part_of_a_split_recording_keeps_its_ranges(tmp_path, span, lost_before):
    keys = {"datetime": date(span[0])} | ({"global_index": span[0]} if lost_before else {})
    blocks = pulses(write(tmp_path, [(*span, keys)], offset=span[0] - lost_before))
    assert true_pulses(blocks, skipped=held(span)[0]) == held(span)
    assert bool(warned(blocks)) == (lost_before > 0 and span[1] % WIDTH > 0)


def test_a_file_of_whole_pulses_begins_with_one_whatever_its_offset(tmp_path):
    blocks = pulses(write(tmp_path, [(0, 400, {"datetime": date(0)})], offset=1013))
    assert (true_pulses(blocks), warned(blocks)) == (held((0, 400)), [])


@pytest.mark.parametrize("mark", ["index", "index, omitted at first", "time", "both"])
@pytest.mark.parametrize(
    "spans",
    [[(0, 600), (113, 600), (7, 600)], [(100, 700), (0, 600), (50, 650)], [(13, 613), (0, 600), (0, 600)]],
)
def test_members_that_start_at_different_samples_are_aligned(tmp_path, mark, spans):
    blocks = pulses(members(tmp_path, [[(*span, MARKS[mark](span[0]))] for span in spans]))
    common = (max(first for first, _ in spans), 600)
    assert true_pulses(blocks, start_ns=0 if "index" in mark else START_NS) == held(common)
    assert not warned(blocks)


def test_members_may_differ_in_offset_and_only_one_may_have_a_time(tmp_path):
    write(tmp_path, [(413, 900, {})], "x", [0], offset=413)
    write(tmp_path, [(470, 900, {"datetime": date(470)})], "y", [1], offset=470)
    blocks = pulses(collect(tmp_path, "xy"))
    assert (true_pulses(blocks, skipped=9), warned(blocks)) == (held((470, 900)), [])


@pytest.mark.parametrize(
    "keys",
    [
        ({"datetime": date(0, 6)}, {"datetime": date(0, 6, 1_234_000)}),
        ({"global_index": 0}, {"global_index": 10**9}),
    ],
)
def test_members_whose_starts_cannot_be_told_are_read_together_with_a_warning(tmp_path, keys):
    blocks = pulses(members(tmp_path, [[(0, 400, each)] for each in keys]))
    assert warned(blocks) == true_pulses(blocks, start_ns=None) == held((0, 400))


def test_members_whose_indices_and_times_disagree_warn(tmp_path):
    captures = [[(at, 400, {"global_index": at, "datetime": date(0)})] for at in (0, 13)]
    blocks = pulses(members(tmp_path, captures))
    assert warned(blocks) == true_pulses(blocks) == held((13, 400))


@pytest.mark.parametrize(
    ("whole", "told"),
    [
        ({"sample_rate": 2 * RATE_HZ}, "sample rates from 100000 to 200000 Hz"),
        ({"offset": 400}, "follow one another by core:offset"),
        ({"spatial:channel_index": 1}, "place of its own"),
    ],
)
def test_members_that_are_not_one_radars_channels_are_refused(tmp_path, whole, told):
    write(tmp_path, [(0, 400, {})], "x", [0])
    write(tmp_path, [(0, 400, {})], "y", [1], **whole)
    with pytest.raises(InputError, match=told):
        pulses(collect(tmp_path, "xy"))


def spatial_members(folder):
    """Channels 0 and 1 in "b", and channel 2 in "a", which is turned by 90° and from pulse 4 by −30°."""
    array = {
        "spatial:num_elements": 3,
        "extensions": [{"name": "spatial", "version": "1.1.0", "optional": False}],
    }
    write(folder, [(0, 400, {})], "b", [0, 1], **array, **{"spatial:channel_index": 0})
    captures = [(0, 200, {"spatial:phase_offset": 90}), (200, 400, {"spatial:phase_offset": -30.0})]
    data = write(folder, captures, "a", [2], **array, **{"spatial:channel_index": 2}).with_suffix(
        ".sigmf-data"
    )
    turns = np.repeat([1j, (3**0.5 - 1j) / 2], 200)
    (np.fromfile(data, "<c8") * turns).astype("<c8").tofile(data)


def test_spatial_indices_order_the_channels_and_phase_offsets_are_taken_out(tmp_path):
    spatial_members(tmp_path)
    assert true_pulses(pulses(collect(tmp_path, "ab")), start_ns=0) == held((0, 400))


def test_calibration_captures_are_a_counted_gap(tmp_path):
    captures = [(0, 200, {}), (200, 300, {"spatial:calibration": {"caltype": "tone"}}), (300, 400, {})]
    with capture_logs() as logs:
        assert true_pulses(pulses(write(tmp_path, captures)), start_ns=0) == held((0, 200), (300, 400))
    assert [log["samples"] for log in logs] == [100]


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.zip"])
@pytest.mark.parametrize(
    ("collection_in", "members_in", "listed_as"),
    [
        ("", "rx/", "rx/"),
        ("", "rx/", ""),
        ("top/", "top/rx/deep/", "./rx/deep/"),
        ("top/", "other/", "C:\\data\\"),
        (None, "rx/", ""),
    ],
)
def test_an_archives_members_may_lie_in_any_folder(tmp_path, suffix, collection_in, members_in, listed_as):
    spatial_members(tmp_path)
    files = {members_in + path.name: path for path in tmp_path.iterdir()}
    if collection_in is not None:
        files[collection_in + "all.sigmf-collection"] = collect(tmp_path, [listed_as + name for name in "ba"])
    path = tmp_path / f"packed{suffix}"
    with tarfile.open(path, "w") if suffix == ".sigmf" else zipfile.ZipFile(path, "w") as archive:
        for name, file in files.items():
            (archive.add if suffix == ".sigmf" else archive.write)(file, name)
    assert true_pulses(pulses(path), start_ns=0) == held((0, 400))


@pytest.mark.parametrize(
    "required", [[{"name": "scrambler", "version": "1.0.0", "optional": False}], {"scrambler": "v1.0.0"}]
)
def test_an_unknown_extension_is_refused_only_if_it_is_required(tmp_path, required):
    optional = [{"name": "scrambler", "version": "1.0.0", "optional": True}]
    assert len(pulses(write(tmp_path, [(0, 400, {})], extensions=optional))) == 8
    for path in (
        collect(tmp_path, "a", **{"core:extensions": required}),
        write(tmp_path, [(0, 400, {})], "b", extensions=required),
    ):
        with pytest.raises(InputError, match="requires the extension 'scrambler'"):
            pulses(path)
