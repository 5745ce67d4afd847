"""What the figures were measured on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding


def describe_machine() -> dict[str, object]:
    """Call this before the work starts, so that the load is other programs'."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    features = binding.get_host_cpu_features()
    return {
        "cpu": models[0] if models else binding.get_host_cpu_name(),
        "vectors": [name for name in ("avx2", "avx512f", "neon") if features.get(name)],
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1),
        "load": round(os.getloadavg()[0], 2),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        **{name: version(name) for name in ("streamstap", "numpy", "scipy", "numba")},
        "blas_threads": 1,
        "bare_fft_threads": 1,
    }
