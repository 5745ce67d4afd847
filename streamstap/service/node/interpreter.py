"""Settings of the Python interpreter that keep a node's latency steady."""

import gc
import sys

SWITCH_INTERVAL_S = 0.0005


def steady_interpreter() -> None:
    """Call once the kernels are warm. It affects the whole process, so only a command should."""
    # Numba and SciPy leave a great many objects, which every full collection would walk again.
    gc.collect()
    gc.freeze()
    # By default a thread may keep the interpreter for 5 ms, as long as a whole search takes.
    sys.setswitchinterval(SWITCH_INTERVAL_S)
