"""How often a wrong order of words is told, and a right one doubted, on random simulated scenes."""

import argparse
import runpy
from collections import Counter
from pathlib import Path

import numpy as np

from streamstap.io.files.samples.lane_order import looks_mirrored, probe_pulses, word_doubt
from streamstap.io.files.samples.lanes import FOUR_LANES, PLAIN, TWO_LANES, WordOrder

CAPTURES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "support" / "captures.py"))
ORDERS: tuple[WordOrder, ...] = PLAIN, TWO_LANES, FOUR_LANES


def noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def scene(rng: np.random.Generator, amplitude: float) -> np.ndarray:
    """Return (pulse, channel, sample) dechirped echoes, the strongest of that amplitude, over noise."""
    pulses, channels, samples = rng.choice([16, 64, 128]), rng.choice([4, 8, 12]), rng.choice([64, 128, 256])
    count = rng.choice([1, 3, 10, 60])
    bins = rng.uniform(1, samples * rng.choice([0.3, 0.5, 0.95]), count)
    gains = noise(rng, count) / (1 + bins / 8) ** rng.choice([0, 1, 2])
    dopplers = rng.uniform(-0.5, 0.5, count) * (rng.random(count) < rng.choice([0, 0.3]))
    steps = rng.uniform(-0.5, 0.5, count) * rng.choice([0, 0.3, 1])
    axes = (pulses, dopplers), (channels, steps), (samples, bins / samples)
    tones = [np.exp(2j * np.pi * np.outer(np.arange(length), cycles)) for length, cycles in axes]
    echoes = np.einsum("k,pk,ck,nk->pcn", amplitude * gains / abs(gains).max(), *tones, optimize=True)
    return echoes + noise(rng, pulses, channels, samples) + rng.choice([0, 3]) * noise(rng, channels, 1)


def is_doubted(cube: np.ndarray, true: WordOrder, stated: WordOrder) -> bool:
    pulses, channels, samples = cube.shape
    cube = cube * min(8, 20000 / abs(cube).max())
    if true == PLAIN:
        data = CAPTURES["plain"](cube)
    else:
        data = CAPTURES["packed"](cube, 2 if true == TWO_LANES else 4, transmitters=channels // 4)
    words = np.frombuffer(data, "<i2").reshape(pulses, -1)
    runs = [words[first:end].ravel() for first, end in probe_pulses(pulses, channels * samples)]
    return word_doubt("", runs, stated, samples, 2) is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, tried, doubted = np.random.default_rng(options.seed), Counter[str](), Counter[str]()
    for _ in range(options.scenes):
        cube = scene(rng, amplitude := rng.choice([1, 10, 100]))
        lines, strength = cube.reshape(-1, cube.shape[2]), "weak" if amplitude == 1 else "strong"
        results = [
            ("right order" if true == stated else f"wrong order, {strength}", is_doubted(cube, true, stated))
            for true in ORDERS
            for stated in ORDERS
        ]
        alike = amplitude * noise(rng, 1, 1, cube.shape[2]) + noise(rng, *cube.shape)
        others = np.fft.fft(cube), noise(rng, *cube.shape), alike
        results += [("plain, not dechirped", is_doubted(other, PLAIN, PLAIN)) for other in others]
        results += [("I and Q right", looks_mirrored(lines)), ("I and Q wrong", looks_mirrored(lines.conj()))]
        tried.update(kind for kind, _ in results)
        doubted.update(kind for kind, warned in results if warned)
    for kind in sorted(tried):
        print(f"{kind:<22} warned of in {doubted[kind]} of {tried[kind]}")


if __name__ == "__main__":
    main()
