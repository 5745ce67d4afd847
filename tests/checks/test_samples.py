"""Faulty receivers and misread bytes are named for as long as they last, and sound samples never are."""

import numpy as np
import pytest
from mistakes import changed, flight, integers, messages, noise_like, received, reports_of, with_channel

from streamstap.checks import samples as checks
from streamstap.checks.screen import Screen, some_pulses


def clipped(samples, level):
    return samples.real.clip(-level, level) + 1j * samples.imag.clip(-level, level)


# The ground has 25 dB, so I and Q have a deviation of 12.6.
FAULTS = {
    "Q zero": (received(lambda it: it.real + 0j), "real_samples", "channels 0, 1, 2"),
    "Q as I": (with_channel(1, lambda it: it[:, 1].real * (1 + 1j)), "real_samples", "channel 1"),
    "silent": (with_channel(1, lambda it: 0), "dead_channel", "channel 1"),
    "stuck": (with_channel(2, lambda it: 3 - 2j), "dead_channel", "channel 2"),
    "unplugged": (with_channel(0, lambda it: noise_like(it[:, 0])), "dead_channel", "channel 0"),
    "copied": (with_channel(2, lambda it: it[:, 0]), "copied_channel", "2 is a copy of 0"),
    "scaled copy": (
        with_channel(1, lambda it: it[:, 0] * (0.3 + 0.8j)),
        "copied_channel",
        "1 is a copy of 0",
    ),
    "hard clipping": (received(lambda it: clipped(it, 8)), "clipped_samples", "channels 0, 1, 2"),
    "light clipping": (received(lambda it: clipped(it, 30)), "clipped_samples", "channel"),
    "full scale": (received(lambda it: integers(it, 1000)), "clipped_samples", "channel"),
    "12 bits": (received(lambda it: integers(it, 80).clip(-2048, 2047)), "clipped_samples", "channel"),
    "limiter": (received(lambda it: it / np.maximum(np.abs(it) / 25, 1)), "clipped_samples", "channel"),
    "swapped floats": (received(np.ndarray.byteswap), "sample_format", "file.byte_order"),
    "swapped whole floats": (received(lambda it: np.rint(it).byteswap()), "sample_format", "file.byte_order"),
    "swapped integers": (
        received(lambda it: integers(it, 100).byteswap()),
        "sample_format",
        "file.byte_order",
    ),
    "unsigned": (
        received(lambda it: integers(it, 100) ^ np.int16(-(2**15))),
        "sample_format",
        "file.unsigned",
    ),
}
SOUND = {
    "16 bits": lambda it: integers(it, 450),
    "at full scale once": lambda it: integers(it, 32767 / np.abs(it.view(np.float32)).max()),
    "3 bits": lambda it: integers(it, 0.08),
    "8 bits in the high byte": lambda it: integers(it, 1.5) << 8,
    "offset": lambda it: it + 3000,
    "tiny": lambda it: it * np.float32(1e-12),
    "weak channel": lambda it: it * np.float32([[1], [0.03], [1]]),
    "noise": noise_like,
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_while_it_lasts(name):
    change, code, words = FAULTS[name]
    blocks = list(flight(cpis=4))
    blocks[1:3] = changed(blocks[1:3], change)
    before, *during, after = reports_of(blocks)
    assert not before.warnings
    for report in during:
        assert report.warnings[0].code == code
        assert words in report.warnings[0].message
    assert set(messages(after)) <= {"clutter_not_cancelled", "jammer_not_cancelled"}


@pytest.mark.parametrize("name", SOUND)
def test_sound_samples_of_any_form_do_not_warn(name):
    for report in reports_of(changed(flight(cpis=4), received(SOUND[name]))):
        assert set(messages(report)) <= {"clutter_not_cancelled"} if name == "offset" else not report.warnings


def test_the_clipped_share_is_that_of_the_samples():
    samples = flight()[0].samples[:, 0]
    share = np.mean(np.maximum(np.abs(samples.real), np.abs(samples.imag)) >= 25)
    assert checks.clipped_share(clipped(samples, 25)) == pytest.approx(share, rel=1e-3)


def test_the_screen_gives_the_powers_and_leads_that_numpy_does():
    pulses = flight()[0].samples[:3]
    screen = Screen(3)
    assert not screen.take(pulses)[0]

    def coherence(x, y):
        return abs(np.vdot(x, y)) ** 2 / (np.vdot(x, x) * np.vdot(y, y)).real

    leads = [
        coherence(pulses[0, k], pulses[1, k - 1]) - coherence(pulses[1, k], pulses[0, k - 1]) for k in (1, 2)
    ]
    assert screen.levels[0] == pytest.approx(np.mean(np.abs(pulses) ** 2, axis=(0, 2)), rel=1e-5)
    assert screen.levels[1] == pytest.approx([0, *leads], abs=1e-5)
    assert min(leads) > 0.3


def test_the_same_pulses_are_screened_however_they_were_cut():
    cube, places = flight()[0].samples, [0, 32, 33, 161, 255]
    assert np.array_equal(some_pulses(tuple(np.split(cube, [1, 33, 34, 200])), places), cube[places])
