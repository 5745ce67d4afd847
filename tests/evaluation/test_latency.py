"""``streamstap latency``: its arithmetic on made-up timings, and the command against real nodes."""

import json
import subprocess
import sys
import tomllib

import msgspec
import numpy as np
import pytest
from locations import CHECKOUT, FIXTURES
from processes import RunningNode, run

from streamstap import Radar, Report
from streamstap.evaluation.latency.budget import cpis_needed, judge, parse_budget
from streamstap.evaluation.latency.figures import Result, Timings, spread, summarise
from streamstap.evaluation.latency.load import Load, Shape
from streamstap.evaluation.latency.plot import draw
from streamstap.evaluation.latency.rate_search import bracket
from streamstap.evaluation.latency.schedule import Schedule
from streamstap.evaluation.latency.text import describe
from streamstap.io.wire.codec import encode_block
from streamstap.model.errors import InputError
from streamstap.model.extras import EXTRAS
from streamstap.model.reports import Latency

RADAR = Radar(prf_hz=1000.0, carrier_hz=1e10, range_start_m=9000.0, range_spacing_m=1.5)
SHAPE = Shape(cpi_pulses=100, channels=2, range_bins=64, block_pulses=50, dtype="cf32_le", prf_hz=1000.0)
SMALL = ["--bins=128", "--warm-up=0", "--timeout=30"]


def report(cpi, span=1, reason=None):
    return Report(
        stream="s",
        run="r",
        first_pulse=100 * cpi,
        pulses=100 * span,
        time_ns=0,
        status="skipped" if reason else "ok",
        reason=reason,
        searched_bins=(),
        radar=RADAR,
        detections=(),
        latency=Latency(queue_ms=1.0, compute_ms=2.0),
    )


def timings(cpis, speed=1.0):
    return Timings(Schedule(shape=SHAPE, step_pulses=100, speed=speed, warm_up_cpis=4, cpis=cpis))


def served(speed, service_s):
    """Return the trial of an ideal server with an endless queue, which takes ``service_s`` for a CPI."""
    taken, free_s = timings(90, speed), 0.0
    for cpi in range(94):
        due_s = 0.1 * (cpi + 1) / speed
        free_s = max(free_s, due_s) + service_s
        taken.add(report(cpi), due_s, free_s)
    return summarise(taken)


def result_of(trial, search=None):
    return Result(streamstap="0", node="own", shape=SHAPE, trial=trial, search=search, budget=())


def test_latency_counts_from_when_a_block_was_due_and_leaves_out_the_warm_up():
    taken = timings(1)
    taken.add(report(3), 0.4, 99.0)
    taken.add(report(4), 0.5 + 0.040, 0.5 + 0.047)
    worst = {stage: figures["max"] for stage, figures in summarise(taken).latency_ms.items()}
    assert worst == {"total": 47, "sender": 40, "transport": 4, "queue": 1, "compute": 2}


def test_a_cpi_that_ends_inside_a_block_is_due_with_that_block():
    shape = msgspec.structs.replace(SHAPE, block_pulses=64)
    schedule = Schedule(shape=shape, step_pulses=50, speed=2.0, warm_up_cpis=1, cpis=2)
    assert [schedule.due_s(pulse) for pulse in (99, 149, 199)] == [0.064, 0.096, 0.1]
    assert [list(schedule.measured(first, 100)) for first in (0, 50, 100, 150)] == [[], [0], [1], []]


def test_every_cpi_is_timed_or_lost_for_a_cause():
    taken = timings(10)
    taken.add(report(2, span=5, reason="overload"), 0.7, 0.71)
    taken.add(report(7), 0.8, 0.81)
    trial = summarise(taken)
    assert (trial.timed_cpis, trial.lost_cpis) == (1, {"overload": 3, "no_report": 6})
    assert trial.limited_by == "loss"
    assert [verdict.met for verdict in judge(parse_budget(["max=1000"]), trial, None)] == [True, False]


def test_a_percentile_is_withheld_until_it_has_enough_samples():
    assert spread(np.arange(1.0, 300)) == {"p50": 150, "p99": None, "p99.9": None, "max": 299}
    assert spread(np.arange(1.0, 3001)) == {"p50": 1500, "p99": 2970, "p99.9": 2997, "max": 3000}
    trial = served(1.0, 0.01)
    assert "90 CPIs were timed, and p99 needs 300" in describe(result_of(trial))
    assert not judge(parse_budget(["p99=1e9"]), trial, None)[0].met
    assert cpis_needed(parse_budget(["p50=1", "queue.p99.9=5ms"])) == 3000


@pytest.mark.parametrize("guess", [1.0, 9.0, 100.0])
def test_the_search_finds_the_capacity_of_a_server_that_queues_and_never_drops(guess):
    search = bracket(lambda speed: served(speed, 0.01), guess)
    assert 10 / 1.05 <= search.held_speed <= 10 * 1.02 < search.failed_speed
    assert {trial.limited_by for trial in search.trials} == {None, "backlog"}


def test_a_backlog_left_by_the_warm_up_is_pointed_out():
    taken = timings(9)
    for cpi in range(4, 13):
        taken.add(report(cpi), 0.1 * (cpi + 1), 2.0 + 0.01 * cpi)
    trial = summarise(taken)
    assert (trial.growth, trial.limited_by) == (pytest.approx(-0.9), None)
    assert "raise --warm-up" in describe(result_of(trial))


@pytest.mark.parametrize(("node_lag", "blamed"), [(0.0, "sender"), (0.01, "backlog")])
def test_a_late_sender_is_blamed_only_if_the_node_kept_up(node_lag, blamed):
    taken = timings(9)
    for cpi in range(4, 13):
        sent_s = 0.12 * (cpi + 1)
        taken.add(report(cpi), sent_s, sent_s + 0.005 + node_lag * cpi)
    assert summarise(taken).limited_by == blamed


def test_a_run_that_lost_everything_is_still_told_and_drawn(tmp_path):
    search = bracket(lambda speed: summarise(timings(5, speed)), 1.0)
    result = result_of(search.trials[0], search)
    assert "none held" in describe(result)
    draw(result, timings(5), tmp_path / "lost.svg")
    assert "5 CPIs, 5 lost" in (tmp_path / "lost.svg").read_text()


@pytest.mark.parametrize("item", ["p98=1", "p99", "p99=soon", "p99=nan", "lost=-1", "=", "cpu.max=1"])
def test_a_budget_that_makes_no_sense_is_refused(item):
    with pytest.raises(InputError, match="--budget"):
        parse_budget([item])


@pytest.mark.parametrize("dtype", ["cf32_le", "ci16_le"])
def test_a_block_across_the_seam_of_the_loop_is_sent_without_a_copy(dtype):
    load = Load(msgspec.structs.replace(SHAPE, dtype=dtype))
    start, across = (load.block(first, first + 50, "s", "r") for first in (0, 790))
    np.testing.assert_array_equal(across.samples[10:], start.samples[:40])
    sent = np.frombuffer(encode_block(across)[2], np.uint8)
    assert np.shares_memory(sent, load.block(1590, 1640, "s", "r").samples)


def test_the_stored_form_of_version_1_is_still_what_is_written():
    stored = (FIXTURES / "latency_v1.json").read_bytes()
    written = json.loads(msgspec.json.encode(msgspec.json.decode(stored, type=Result)))
    assert written == json.loads(stored) | {"load": "calm"}


@pytest.mark.slow
def test_a_missed_budget_exits_with_1_after_writing_the_files(tmp_path):
    files = ["--json", tmp_path / "out.json", "--plot", tmp_path / "out.png"]
    done = run("latency", *SMALL, "--set=cpi.pulses=64", "--cpis=8", "--budget=p50=0", "--load=gusty", *files)
    assert done.returncode == 1, done.stderr
    assert "Budget MISSED: total.p50" in done.stdout
    result = json.loads((tmp_path / "out.json").read_text())
    assert (result["shape"]["cpi_pulses"], result["trial"]["timed_cpis"]) == (64, 8)
    assert result["load"] == "gusty"
    assert "gusts, with 15 movers" in done.stdout
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_running_node_tells_its_own_cpi_and_overlap():
    with RunningNode("--lossless", "--set=cpi.pulses=96", "--set=cpi.overlap_pulses=24") as node:
        ends = ["--node-input", node.input, "--node-output", node.output]
        done = run("latency", *SMALL, *ends, "--dtype=ci16_le", "--cpis=9", "--budget=max=1e6", "--json=-")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    trial = result["trial"]
    assert (result["shape"]["cpi_pulses"], trial["timed_cpis"], trial["lost_cpis"]) == (96, 9, {})
    assert trial["seconds"] == pytest.approx(9 * 72 / 2171, abs=1e-3)
    assert trial["latency_ms"]["total"]["p50"] > trial["latency_ms"]["compute"]["p50"] > 0
    assert trial["factor_age_cpis"]["max"] is not None


def test_an_absent_node_is_the_users_mistake(tmp_path):
    ends = ["--node-input=@tcp://127.0.0.1:*", "--node-output=@tcp://127.0.0.1:*"]
    done = run("latency", "--bins=16", *ends, "--timeout=0.1")
    assert done.returncode == 2
    assert "no node subscribed" in done.stderr.splitlines()[-1]


def test_a_missing_extra_is_told_with_its_install_command_before_any_work(tmp_path):
    code = "import sys; sys.modules['matplotlib'] = None; from streamstap.cli.main import main; main()"
    command = [sys.executable, "-c", code, "latency", "--plot", tmp_path / "out.png"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.endswith("-m pip install 'streamstap[plot]'")


def test_every_extra_that_can_be_asked_for_exists():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    assert set(EXTRAS) <= set(project["optional-dependencies"])
