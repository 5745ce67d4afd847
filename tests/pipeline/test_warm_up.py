"""No CPI waits for the compiler."""

import subprocess
import sys

import pytest
from locations import CHECKOUT

FLIGHTS = """
import sys
from numba.core.registry import CPUDispatcher
from scene_runs import run, scene
from streamstap import Config
from streamstap.pipeline.warm_up import warm_up

def compiled():
    modules = [it for name, it in sys.modules.items() if "streamstap" in name and "simulator" not in name]
    kernels = {it for module in modules for it in vars(module).values() if isinstance(it, CPUDispatcher)}
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}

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
    assert int(count) > 20
    assert late == []
