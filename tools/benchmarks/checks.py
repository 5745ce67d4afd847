"""The share of the chain's time that checking a stream takes, both timed in the same run."""

import time
from collections.abc import Iterator
from unittest import mock

from streamstap import Processor
from streamstap.checks.stream import StreamChecks
from streamstap.pipeline.warm_up import warm_up

from .rows import Options, Row
from .workload import USUAL_SHAPE, Workload

CPIS = 256  # twice the interval between looks at the ground


def checks_rows(options: Options) -> Iterator[Row]:
    for flight, shape in (
        ("calm", USUAL_SHAPE),
        ("calm", (256, 3, 256)),
        *((name, (256, 3, 512)) for name in ("calm", "day", "jammer")),
    ):
        workload = Workload(flight, shape, options)
        config, check, checks_s = options.config(workload.settings()), StreamChecks.check, []

        def timed(*arguments, check=check, checks_s=checks_s):
            started_s = time.perf_counter()
            advice = check(*arguments)
            checks_s.append(time.perf_counter() - started_s)
            return advice

        warm_up(config)
        blocks = [block for cpi in range(2 if options.smoke else CPIS) for block in workload.blocks(cpi)]
        processor, started_s = Processor(config), time.perf_counter()
        with mock.patch.object(StreamChecks, "check", timed):
            warned = sum(bool(report.warnings) for block in blocks for report in processor.process(block))
        share = 100 * sum(checks_s) / (time.perf_counter() - started_s)
        details = {
            "usual_us": 1e6 * sorted(checks_s)[len(checks_s) // 2],
            "first_us": 1e6 * checks_s[0],
            "warned": warned,
        }
        yield Row(
            work=f"Checks, {flight}, {workload.shape}",
            value=share,
            unit="% of the chain",
            bound="<=",
            target=3,
            details=details,
        )
