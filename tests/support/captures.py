"""DCA1000 captures and TI ``.cfg`` files, packed from the vendor's description with none of our own code.

No file that a real DCA1000 wrote was at hand to compare with.
"""

import struct

import numpy as np

PACKET_BYTES = 1456
# The radar that recorded the PyRadar frame.
PROFILE = {
    "start_ghz": 77,
    "idle_us": 20,
    "adc_start_us": 0,
    "ramp_end_us": 40,
    "slope_mhz_per_us": 21,
    "samples": 128,
    "rate_ksps": 4000,
}


def packed(cube, lanes=2, *, transmitters=1, q_first=False, bits=16, used_lanes=None):
    """Return the bytes of (pulse, virtual channel, sample) whole numbers, which may be complex or real.

    Under 16 ``bits``, the words have no sign extension. ``used_lanes`` are those of the receivers, of four.
    """
    pulses, channels, samples = cube.shape
    chirps = cube.reshape(pulses * transmitters, channels // transmitters, samples)
    parts = [chirps.real, chirps.imag][:: -1 if q_first else 1] if np.iscomplexobj(cube) else [chirps]
    if lanes == 4:
        words = np.zeros((len(chirps), samples, 4 * len(parts)))
        for receiver, lane in enumerate(used_lanes or range(chirps.shape[1])):
            for number, part in enumerate(parts):
                words[:, :, 4 * number + lane] = part[:, receiver]
    elif len(parts) == 1:
        words = chirps
    else:
        first, second = (part.ravel() for part in parts)
        words = np.zeros(2 * len(first))
        words[0::4], words[1::4] = first[0::2], first[1::2]
        words[2::4], words[3::4] = second[0::2], second[1::2]
    return (np.rint(words).astype(np.int64) % 2**bits).astype("<u2").tobytes()


def plain(cube):
    """Return the bytes of I, Q, I, Q, which no DCA1000 writes."""
    return np.rint(np.stack([cube.real, cube.imag], axis=-1)).astype("<i2").tobytes()


def zero_filled(data, lost_packets):
    """Packets count from 0."""
    data = bytearray(data)
    for packet in lost_packets:
        data[packet * PACKET_BYTES : (packet + 1) * PACKET_BYTES] = bytes(PACKET_BYTES)
    return bytes(data)


def with_headers(data, order=None, *, lengths=True):
    """Return the packets in ``order``, each behind its number, its length and the bytes before it."""
    records = []
    for packet in range(-(-len(data) // PACKET_BYTES)) if order is None else order:
        payload = data[packet * PACKET_BYTES : (packet + 1) * PACKET_BYTES]
        length = struct.pack("<I", len(payload)) if lengths else b""
        count = (packet * PACKET_BYTES).to_bytes(6, "little")
        records.append(struct.pack("<I", packet + 1) + length + count + payload)
    return b"".join(records)


def cfg_text(
    *,
    masks=(1, 4),
    receivers=15,
    loops=255,
    frames=0,
    period_ms=33.333,
    real=False,
    q_first=True,
    bits=16,
    **changes,
):
    """Return a ``.cfg``. ``masks`` are the transmitters of a loop's chirps, and ``changes`` go to PROFILE."""
    profile = "profileCfg 0 {start_ghz} {idle_us} {adc_start_us} {ramp_end_us} 0 0 {slope_mhz_per_us} 1"
    lines = [
        "% Written for the tests",
        "sensorStop",
        "flushCfg",
        "dfeDataOutputMode 1",
        f"channelCfg {receivers} {np.bitwise_or.reduce(masks)} 0",
        f"adcCfg {(bits - 12) // 2} {int(not real)}",
        f"adcbufCfg -1 {int(real)} {int(q_first)} 1 1",
        (profile + " {samples} {rate_ksps} 0 0 30").format(**PROFILE | changes),
        *(f"chirpCfg {at} {at} 0 0 0 0 0 {mask}" for at, mask in enumerate(masks)),
        f"frameCfg 0 {len(masks) - 1} {loops} {frames} {period_ms} 1 0",
        "lvdsStreamCfg -1 0 1 0",
        "sensorStart",
    ]
    return "\n".join(lines) + "\n"


def room(pulses=64, channels=8, samples=64, seed=0, echoes=5, noise=4.0):
    """Return dechirped whole numbers: static echoes in the nearer half, which fall with range, and noise."""
    rng = np.random.default_rng(seed)
    bins = rng.uniform(1, samples / 2, echoes)
    gains = 1500 / (2 + bins) * np.exp(2j * np.pi * rng.random((channels, echoes)))
    static = gains @ np.exp(2j * np.pi * np.outer(bins, np.arange(samples)) / samples)
    return np.round(static + rng.normal(0, noise, (pulses, channels, samples, 2)) @ [1, 1j])
