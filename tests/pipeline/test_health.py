"""What a report says of how well it sees, and of what was done to its samples."""

import numpy as np
import pytest
from msgspec import structs
from scene_runs import assert_clean, mover, pairs, run, scene, score

from streamstap import Processor
from streamstap.evaluation.simulator import Simulator
from streamstap.evaluation.simulator.scene import Emitter, Transmitter
from streamstap.model.reports import Conditioning
from streamstap.pipeline.swath import SinrShares


def small(name, **changes):
    return scene(name, **{"range_bins": 128, "movers": 0, **changes})


def codes(report):
    return [warning.code for warning in report.warnings]


def partly_different(ground, coherence):
    """Return a change that mixes each channel with ground and noise of its own."""
    others = [Simulator(ground, 20 + channel) for channel in range(ground.channels)]

    def change(block):
        own = np.stack([it.block(block.pulses).samples[:, k] for k, it in enumerate(others)], axis=1)
        return structs.replace(block, samples=coherence**0.5 * block.samples + (1 - coherence) ** 0.5 * own)

    return change


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("gusts", None),
        ("coast", None),
        ("jammer", None),
        ("ordinary-day", "equalized"),
        ("pulsed", "repaired_pulses"),
        ("narrowband", "narrowband_modes"),
    ],
)
def test_a_sound_flight_does_not_warn_and_names_only_the_step_it_needed(name, step):
    reports = run(small(name), cpis=3)[0]
    assert not any(report.warnings for report in reports)
    assert all(0 <= report.sensitivity.loss_db < 4 for report in reports)
    done = {key for key in Conditioning.__struct_fields__ if getattr(reports[-1].conditioning, key)}
    assert done == {step} - {None}


@pytest.mark.parametrize(("coherence", "points"), [(0, 0), (0.8, 0), (0.8, 200)])
def test_ground_that_differs_between_channels_warns_and_gives_few_false_movers(coherence, points):
    ground = small("calm", static_points=points)
    reports, matchings = run(ground, cpis=3, change=partly_different(ground, coherence))
    assert [codes(report) for report in reports] == [["clutter_not_cancelled"]] * 3
    assert score(matchings).false_alarms_per_cpi <= 2
    assert all(report.sensitivity.min_velocity_mps > 3 for report in reports)


@pytest.mark.parametrize("azimuths_rad", [(0.002,), (0.062, -0.1)], ids=["in the beam", "too many"])
def test_jamming_warns_for_as_long_as_it_is_not_cancelled(azimuths_rad):
    jammers = tuple(Emitter(azimuth_rad=it, first_pulse=256, pulses=512) for it in azimuths_rad)
    reports = run(small("calm", jammers=jammers), cpis=5)[0]
    assert [codes(report) for report in reports] == [[], *[["jammer_not_cancelled"]] * 2, [], []]


@pytest.mark.parametrize("name", ["calm", "jammer", "ordinary-day"])
def test_the_stated_loss_is_that_of_movers_in_the_same_data(name):
    flight, speeds = small(name, range_bins=256), np.linspace(-14.8, 14.8, 16)
    azimuth_rad = float(flight.beam_azimuth_rad(flight.range_m(128)))
    movers = tuple(
        mover(8 + 15 * (7 * k % 16), speed, -3, azimuth_rad=azimuth_rad, pinned=True)
        for k, speed in enumerate(speeds)
    )
    flight = structs.replace(flight, scripted=movers)
    quiet = structs.replace(flight, clutter_db=None, jammers=(), static_points=0, static_sidelobe_points=0)
    (reports, matchings), (_, alone) = run(flight, cpis=3), run(quiet, cpis=3)
    snrs_db = [found.snr_db for found, _ in pairs(matchings)] + [0] * (48 - len(pairs(matchings)))
    measured_db = np.median([found.snr_db for found, _ in pairs(alone)]) - np.median(snrs_db)
    assert reports[-1].sensitivity.loss_db == pytest.approx(measured_db, abs=2)


def test_a_mover_at_the_least_velocity_loses_about_6_db():
    speed = run(small("calm"), cpis=3)[0][-1].sensitivity.min_velocity_mps
    movers = tuple(mover(20 + 30 * k, it, 0, pinned=True) for k, it in enumerate((speed, -speed, 7, -7)))
    found = pairs(run(small("calm", scripted=movers))[1])
    slow, fast = (
        np.mean([it.snr_db for it, true in found if (abs(true.radial_velocity_mps) > 6) == is_fast])
        for is_fast in (False, True)
    )
    assert fast - slow == pytest.approx(6, abs=2)


def test_each_cause_is_counted():
    block = Simulator(scene("ordinary-day", mover_db=25), 0).block(256)
    explained = Processor().process(block)[0].explained
    assert min(structs.astuple(explained)) > 0


def test_a_transmitter_is_followed_when_it_hops_and_forgotten_when_it_stops():
    hops = (Transmitter(pulses=512), Transmitter(frequency=-0.2, first_pulse=512, pulses=512))
    reports, matchings = run(small("calm", movers=4, transmitters=hops), cpis=5)
    modes = [report.conditioning.narrowband_modes for report in reports]
    assert all(0 < count < 1.5 * modes[0] for count in modes[:4])
    assert modes[4] == 0
    assert_clean(matchings, false_alarms=1)


def test_a_loss_that_cannot_be_known_is_left_out_and_is_never_nan():
    assert SinrShares(np.full((2, 64), np.nan, np.float32), 0.1).sensitivity() is None
