"""Simulated flights as an owner may misdescribe them, or as a faulty receiver gives them."""

from functools import cache

import numpy as np
from msgspec import structs
from scene_runs import scene

from streamstap import Config, Processor
from streamstap.evaluation.simulator import Simulator


@cache
def flight(name="calm", cpis=2, seed=0, **changes):
    simulator = Simulator(scene(name, **{"range_bins": 128, "movers": 3, **changes}), seed)
    return tuple(simulator.block(256) for _ in range(cpis))


def described(**values):
    return lambda block: structs.replace(block, radar=structs.replace(block.radar, **values))


def received(change):
    return lambda block: structs.replace(block, samples=change(block.samples.copy()))


def placed(**values):
    return lambda block: structs.replace(block, platform=structs.replace(block.platform, **values))


def unplaced(block):
    return structs.replace(block, platform=None, navigation=None)


def with_channel(channel, source):
    def change(samples):
        samples[:, channel] = source(samples)
        return samples

    return received(change)


def noise_like(samples):
    values = np.random.default_rng(5).normal(0, 0.5**0.5, (*samples.shape, 2)).astype(np.float32)
    return values.view(np.complex64)[..., 0]


def integers(samples, scale):
    values = np.stack([samples.real, samples.imag], axis=-1) * scale
    return np.rint(values).clip(-(2**15), 2**15 - 1).astype(np.int16)


def changed(blocks, *changes):
    for change in changes:
        blocks = [change(block) for block in blocks]
    return blocks


def reports_of(blocks, settings=None):
    processor = Processor(Config.load(None, settings))
    return [report for block in blocks for report in processor.process(block)] + processor.flush()


def messages(report):
    return {warning.code: warning.message for warning in report.warnings}
