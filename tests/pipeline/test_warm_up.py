"""No CPI waits for the compiler."""

import subprocess
import sys

import pytest
from locations import CHECKOUT

FLIGHTS = """
import gc, sys
from scene_runs import run, scene
from streamstap import Config
from streamstap._native.jit import Kernel
from streamstap.pipeline.warm_up import warm_up

def compiled():
    kernels = [it for it in gc.get_objects() if type(it) is Kernel and "simulator" not in it.__module__]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.entry.signatures}

settings = {"filter.kind": sys.argv[1]}
warm_up(Config.load(None, settings))
before = compiled()
for name in "ordinary-day", "jammer", "pulsed", "narrowband", "wind":
    run(scene(name, range_bins=64, movers=2), settings, cpis=2)
run(scene(range_bins=64, movers=2, geometry_given=False), settings, cpis=2)
run(scene(range_bins=64, movers=2, phase_centers_m=tuple(0.05 * k for k in range(12))), settings, cpis=2)
print(len(before), *compiled() - before, sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["adaptive", "kron"])
def test_warming_up_loads_every_kernel_that_a_flight_needs(kind):
    command, folder = [sys.executable, "-c", FLIGHTS, kind], CHECKOUT / "tests" / "support"
    count, *late = subprocess.check_output(command, cwd=folder, text=True, timeout=30).splitlines()
    assert int(count) >= 3
    assert late == []
