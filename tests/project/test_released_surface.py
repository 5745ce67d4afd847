"""Whatever a release offered is still offered. ``tools/surface.py --add`` extends the list."""

import runpy
import sys

import pytest
from locations import CHECKOUT

import streamstap

TOOL = runpy.run_path(str(CHECKOUT / "tools" / "surface.py"))
RELEASED = set(TOOL["RELEASED"].read_text(encoding="utf-8").splitlines())


def test_nothing_released_has_gone():
    assert sorted(RELEASED - TOOL["offered"]()) == []


def test_a_renamed_argument_and_a_new_required_one_are_noticed(monkeypatch):
    monkeypatch.setattr(streamstap.Processor, "process", lambda self, pulses: [])
    monkeypatch.setattr(streamstap.Processor, "flush", lambda self, timeout_s: [])
    assert RELEASED - TOOL["offered"]() == {
        "python Processor.process(block) at 0",
        "python Processor.process needs only (block)",
        "python Processor.flush needs only ()",
    }


def test_adding_to_the_list_keeps_and_names_what_has_gone(tmp_path, monkeypatch):
    path = tmp_path / "surface.txt"
    path.write_text("command vanished\n")
    monkeypatch.setattr(sys, "argv", ["surface.py", "--add", "--list", str(path)])
    with pytest.raises(SystemExit, match="command vanished"):
        TOOL["main"]()
    assert set(path.read_text().splitlines()) >= RELEASED | {"command vanished"}
