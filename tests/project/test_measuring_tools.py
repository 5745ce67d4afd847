"""tools/scenes.py and tools/benchmark.py, on runs too small to judge the product by."""

import json
import os
import subprocess
import sys

import pytest
from locations import CHECKOUT


def run_tool(name, *arguments, **environment):
    command = [sys.executable, CHECKOUT / "tools" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, env=os.environ | environment)


@pytest.mark.slow
def test_scenes_reports_a_missed_target_and_says_why_it_skips_a_row(tmp_path):
    arguments = ["open", "gotcha", "--seeds=1", "--cpis=2", "--json", "--verbose", "--set=detector.pfa=0.01"]
    result = run_tool("scenes.py", *arguments, STREAMSTAP_TEST_DATA=str(tmp_path))
    assert result.returncode == 1, result.stderr
    scored, skipped = json.loads(result.stdout)["rows"]
    counts = scored["figures"]["counts"]
    assert (scored["met"], counts["cpis"], counts["movers"]) == (False, 2, 16)
    assert result.stderr.count(" false ") == counts["false_alarms"] > 1
    assert skipped["met"] is None
    assert "STREAMSTAP_TEST_DATA" in skipped["result"]


@pytest.mark.slow
def test_a_smoke_run_of_the_benchmark_measures_but_gives_no_verdict(tmp_path):
    result = run_tool("benchmark.py", "long-cpi", "stream", "--smoke", "--json", tmp_path / "speed.json")
    assert result.returncode == 0, result.stderr
    record = json.loads((tmp_path / "speed.json").read_text())
    chain, *stream = record["rows"]
    details = chain["details"]
    assert chain["value"] == pytest.approx(details["chain_ns_per_sample"] / details["fft_ns_per_sample"])
    assert details["detections_per_cpi"] > 0
    assert [row["unit"] for row in stream] == ["x real time", "MB at peak"]
    assert {row["met"] for row in record["rows"]} == {None}
    assert record["machine"]["cpu"]
