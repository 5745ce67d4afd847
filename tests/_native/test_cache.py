"""A cached kernel is reused until anything that it can reach changes."""

import os
import shutil
import subprocess
import sys

from locations import CHECKOUT

CALLER = """
from streamstap._native.jit import kernel
from streamstap.trial import (
    callee,
)

@kernel
def answer(x):
    return callee.scaled(x)
"""
CALLEE = """
from streamstap._native.jit import part
from streamstap.trial.constants import GAIN

@part
def scaled(x):
    return GAIN * x + {}
"""
ASK = "from streamstap.trial.caller import answer; print(answer(10), len(answer.entry.stats.cache_hits))"


def test_a_change_in_a_callee_a_constant_or_the_options_recompiles_and_nothing_else_does(tmp_path):
    package = tmp_path / "streamstap"
    shutil.copytree(CHECKOUT / "streamstap" / "_native", package / "_native")
    (package / "trial").mkdir()
    files = {"caller": CALLER, "callee": CALLEE.format(0), "constants": "GAIN = 2", "other": ""}
    for name, text in {**files, "__init__": "", "../__init__": ""}.items():
        (package / "trial" / f"{name}.py").write_text(text)

    def answer_and_cache_hits(name, text):
        (package / "trial" / f"{name}.py").write_text(text)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", ASK]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=30)
        return tuple(map(int, output.split()))

    assert answer_and_cache_hits("other", "") == (20, 0)
    assert answer_and_cache_hits("other", "UNUSED = 1") == (20, 1)
    assert answer_and_cache_hits("callee", CALLEE.format(1)) == (21, 0)
    assert answer_and_cache_hits("constants", "GAIN = 3") == (31, 0)
    options = (package / "_native" / "jit.py").read_text().replace('{"contract"}', "False")
    assert answer_and_cache_hits("../_native/jit", options) == (31, 0)


def test_a_kernel_runs_when_the_disk_has_no_room_for_its_cache(tmp_path):
    (tmp_path / "full.py").write_text(
        "from streamstap._native.jit import kernel\n@kernel\ndef twice(x): return 2 * x"
    )
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); import full;"
        " print(full.twice(4))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", "-c", code]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=30) == "8\n"
