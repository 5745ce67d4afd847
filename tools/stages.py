"""Say where the chain's time goes, in ns a sample, on the flights of tools/benchmark.py.

    .venv/bin/python tools/stages.py [FLIGHT ...]

It samples the running kernels with Linux's perf, and finds their names with nm.
"""

import argparse
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.rows import Options
from benchmarks.workload import USUAL_SHAPE, Workload
from numba.core.codegen import CPUCodeLibrary

from streamstap.evaluation.cases import CASES
from streamstap.pipeline.processor import Processor
from streamstap.pipeline.region import Regions

CPIS = 128
# A function belongs to the first stage whose pattern its module and name match.
STAGES = {
    "Taper, FFT and alignment": r"dsp\.(doppler|front_end)|ingest\.",
    "Transmitters and equalizer": r"dsp\.|equalizer_design|conditioner",
    "Censoring and covariance": r"censoring|outliers|row_covariance|inverse_root",
    "Beams and their map": r"detect\.(beams|power_map)|triangular_factor",
    "Refit and whitening": r"kron\.|clutter\.",
    "Peaks: screening and refining": r"detect\.(search|refine)",
    "Causes, refocusing and measuring": r"detect\.|pipeline\.",
    "Python, NumPy and the system": "",
}


def keep_machine_code() -> None:
    """Numba lets go of a cached kernel's object file, which holds the names of its functions."""
    load = CPUCodeLibrary._set_compiled_object

    def keep(library: CPUCodeLibrary, code: bytes) -> None:
        library.object_file = code
        load(library, code)

    CPUCodeLibrary._set_compiled_object = keep


def dotted(symbol: str) -> str:
    """Return the module and the name in one of Numba's symbols."""
    names, rest = [], symbol.removeprefix("_ZN")
    while digits := re.match(r"\d+", rest):
        stop = digits.end() + int(digits[0])
        names, rest = [*names, rest[digits.end() : stop]], rest[stop:]
    return ".".join(names)


def chain_functions(folder: Path) -> dict[range, str]:
    """Return the addresses of each function in the chain's kernel."""
    (compiled,) = Regions.run.entry.overloads.values()
    library, entry = compiled.library, compiled.fndesc.llvm_cpython_wrapper_name
    (folder / "chain.o").write_bytes(getattr(library, "object_file", None) or library._get_compiled_object())
    listed = map(str.split, subprocess.check_output(["nm", "-S", folder / "chain.o"], text=True).splitlines())
    spans = {it[3]: (int(it[0], 16), int(it[1], 16)) for it in listed if len(it) == 4 and it[2] in "tTW"}
    base = library.get_pointer_to_function(entry) - spans[entry][0]
    return {range(base + start, base + start + size): dotted(name) for name, (start, size) in spans.items()}


def stage_ns(flight: str, options: Options, folder: Path) -> Counter[str]:
    workload, processor, data = Workload(flight, USUAL_SHAPE, options), Processor(), folder / "perf.data"
    first, *blocks = (block for cpi in range(1 + CPIS) for block in workload.blocks(cpi))
    processor.process(first)
    with subprocess.Popen(["perf", "record", "-q", "-F", "5000", "-o", data, "-p", str(os.getpid())]) as perf:
        time.sleep(1)  # while it attaches
        started_s = time.perf_counter()
        for block in blocks:
            processor.process(block)
        whole_ns = 1e9 * (time.perf_counter() - started_s) / (CPIS * first.samples.size)
        perf.send_signal(signal.SIGINT)
    seen = subprocess.check_output(["perf", "script", "-i", data, "-F", "ip"], text=True).split()
    functions, stages = chain_functions(folder), Counter[str]()
    for address, count in Counter(int(each, 16) for each in seen).items():
        name = next((name for span, name in functions.items() if address in span), "")
        stage = next(stage for stage, pattern in STAGES.items() if re.search(pattern, name))
        stages[stage] += whole_ns * count / len(seen)
    return stages


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("flights", nargs="*", default=["calm", "day", "highway"], metavar="FLIGHT")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keep the simulated cubes here")
    arguments = parser.parse_args()
    if unknown := set(arguments.flights) - set(CASES):
        parser.error(f"there is no flight {min(unknown)!r}; choose from {', '.join(CASES)}")
    keep_machine_code()
    with tempfile.TemporaryDirectory() as folder:
        options = Options(settings={}, cache=arguments.cache or Path(folder), smoke=False)
        try:
            columns = [stage_ns(flight, options, Path(folder)) for flight in arguments.flights]
        except (FileNotFoundError, subprocess.CalledProcessError) as error:
            parser.exit(2, f"stages: this needs perf, nm and leave to sample a process: {error}\n")
    print(f"| Stage | {' | '.join(arguments.flights)} |\n|{'---|' * (len(columns) + 1)}")
    for stage in (*STAGES, "All"):
        figures = (column.total() if stage == "All" else column[stage] for column in columns)
        print(f"| {stage} | {' | '.join(f'{each:.1f}' for each in figures)} |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
