"""Shards of a swath give the report of the whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs
from scene_runs import mover, scene

from streamstap import Config, InputError, Processor
from streamstap.evaluation.simulator import Simulator
from streamstap.io.wire.codec import decode_block, encode_block
from streamstap.model.shards import cut, join_reports, plan_shards, region_edges


@settings(derandomize=True, max_examples=200)
@given(st.integers(1, 5000), st.integers(1, 300), st.integers(1, 40))
def test_every_bin_has_one_owner_and_shards_keep_the_swaths_regions(bins, region_bins, count):
    shards = plan_shards(Config.load(None, {"clutter.region_bins": region_bins}), bins, count)
    assert 1 <= len(shards) <= count
    assert [at for shard in shards for at in range(*shard.own_bins)] == list(range(bins))
    for first, stop in (shard.held_bins for shard in shards):
        own = [first + edge for edge in region_edges(stop - first, region_bins)]
        assert own == [edge for edge in region_edges(bins, region_bins) if first <= edge <= stop]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"clutter.temporal_rank": 4, "clutter.region_bins": 50, "detector.training_bins": 70},
        {"detector.pfa": 1e-3, "detector.max_detections": 40, "alignment.estimate": True},
    ],
)
def test_joined_reports_equal_one_process_at_the_borders_too(changes):
    config = Config.load(None, {"cpi.pulses": 64, "clutter.refit_cpis": 3, **changes})
    shards = plan_shards(config, 790, 3)
    borders = [shard.own_bins[0] for shard in shards[1:]]
    movers = tuple(mover(at + off, 3, db) for at in borders for off, db in ((-0.5, 35), (7, 15), (-40.3, 40)))
    simulator = Simulator(scene("town", range_bins=790, cpi_pulses=64, movers=30, scripted=movers), 0)
    whole, parts = Processor(config), [Processor(config) for _ in shards]
    for cpi in range(6):
        block = simulator.block(64)
        if cpi == 3:
            block = structs.replace(block, samples=block.samples.copy())
            block.samples[5, 1, borders[0] - 3] = np.nan
        sent = (decode_block(encode_block(cut(block, shard))) for shard in shards)
        joined = join_reports([part.process(each)[0] for part, each in zip(parts, sent, strict=True)], config)
        (expected,) = whole.process(block)
        assert len(expected.detections) > 20
        medians = {"clutter": None, "sensitivity": None}
        assert structs.replace(joined, **medians) == structs.replace(expected, **medians)
        assert joined.sensitivity.loss_db == pytest.approx(expected.sensitivity.loss_db, abs=0.3)


def test_a_shard_cut_for_other_regions_is_refused():
    shard = plan_shards(Config.load(None, {"clutter.region_bins": 50}), 600, 2)[1]
    with pytest.raises(InputError, match="whole regions"):
        Processor().process(cut(Simulator(scene(range_bins=600), 0).block(256), shard))
