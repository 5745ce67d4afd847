"""The paper's SAR images: one channel, and each filter's output against the number of training bins."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from streamstap.evaluation import image_scenes
from streamstap.evaluation.image_picture import draw_image
from streamstap.evaluation.image_scenes import ImageScene
from streamstap.evaluation.measured import GOTCHA_FILES
from streamstap.evaluation.reproduce.grounds import MISMATCH, PULSES, to_doppler
from streamstap.evaluation.reproduce.interface import Claim, Options, Outcome
from streamstap.evaluation.reproduce.panels import draw_curves
from streamstap.evaluation.reproduce.sweeps import Table, curves_of, leads_at_every_size
from streamstap.evaluation.reproduce.trained import LR_STAP, train
from streamstap.imaging.backprojection import Backprojector
from streamstap.model.arrays import ComplexArray, FloatArray

CONTRAST, ORIGINAL = "movers over background, dB", "original"
_TITLES = {"kron": "Kron STAP", "spatial": "Spatial stage alone", LR_STAP: "LR-STAP, rank 25"}
_SHOWN_SIZES, _CPIS, _BRIGHTEST = (1, 10, 100), 3, 10
# A bin trains only if the movers have less than this share of the noise in it.
_MOVER_FREE = 0.1


class _Trial(NamedTuple):
    scene: ImageScene
    movers: FloatArray  # (mover, y, x): each one's own image
    images: dict[tuple[str, int], FloatArray]  # by method and training size


def run(options: Options) -> Outcome:
    sizes, trials = (_SHOWN_SIZES, 3) if options.quick else ((1, 2, 5, 10, 20, 50, 100), 10)
    history = options.gotcha and image_scenes.joined_history([options.gotcha / it for it in GOTCHA_FILES])
    runs = list(itertools.product([None, *([history] if history else [])], range(trials)))
    contrasts: dict[str, dict[tuple[str, str], list[list[float]]]] = {}
    shown: dict[str, _Trial] = {}
    for done, (ground, number) in enumerate(runs, 1):
        # A phase error of this size in each bin gives the paper's second spatial eigenvalue.
        seed, error_rad = options.seed * trials + number, math.sqrt(MISMATCH)
        if ground is None:
            scene = image_scenes.on_simulated_ground(_CPIS * PULSES, seed, error_rad)
        else:
            scene = image_scenes.on_gotcha_ground(ground, seed, error_rad)
        trial = _trial(scene, sizes, np.random.default_rng(seed))
        shown.setdefault(scene.name, trial)
        for method in (ORIGINAL, *_TITLES):
            found = [_contrast_db(trial.images[method, size], trial.movers) for size in sizes]
            contrasts.setdefault(scene.name, {}).setdefault((CONTRAST, method), []).append(found)
        options.progress(done / len(runs))
    tables = {case: {key: np.array(it) for key, it in table.items()} for case, table in contrasts.items()}
    curves = curves_of(tables, sizes)

    def draw(figure: Figure) -> None:
        figure.set_size_inches(14, 10 * len(shown))
        for part, (case, trial) in zip(
            figure.subfigures(len(shown), squeeze=False)[:, 0], shown.items(), strict=True
        ):
            draw_curves(_draw_images(part, trial), (it for it in curves if it.case == case), True)

    claims = [claim for case, table in tables.items() for claim in _claims(case, table, sizes)]
    return Outcome("SAR images before and after each filter", curves, claims, draw)


def _image(scene: ImageScene, layers: ComplexArray) -> FloatArray:
    """The norm over the layers is the output of the best steering vector, which the paper shows."""
    image = Backprojector(scene.grid, len(layers))
    image.add(scene.whole.select(slice(layers.shape[1]))._replace(layers=layers))
    return image.amplitudes()


def _trial(scene: ImageScene, sizes: Sequence[int], random: np.random.Generator) -> _Trial:
    """Each CPI's filters train on the same random bins, among those with no mover."""
    channels = scene.whole.layers[:, : _CPIS * PULSES]
    cpis = to_doppler(channels.reshape(len(channels), _CPIS, PULSES, -1).transpose(1, 3, 0, 2))
    free = random.permutation(
        np.flatnonzero(np.mean(np.abs(scene.movers) ** 2, axis=1).sum(axis=0) < _MOVER_FREE)
    )
    images = dict.fromkeys(((ORIGINAL, size) for size in sizes), _image(scene, channels[:1]))
    for size in sizes:
        filters = [train(snapshots[free[:size]], tuple(_TITLES)) for snapshots in cpis]
        for method in _TITLES:
            left = scipy.fft.ifft(
                [each[method](it) for each, it in zip(filters, cpis, strict=True)], norm="ortho"
            )
            images[method, size] = _image(
                scene, left.transpose(2, 0, 3, 1).reshape(channels.shape).astype(np.complex64)
            )
    return _Trial(scene, np.array([_image(scene, it[None, : _CPIS * PULSES]) for it in scene.movers]), images)


def _contrast_db(image: FloatArray, movers: FloatArray) -> float:
    """Compare each mover's ten brightest pixels, as the paper does, with the pixels far from any mover."""
    own = np.argsort(movers.reshape(len(movers), -1), axis=1)[:, -_BRIGHTEST:]
    background = (movers < 0.01 * movers.max(axis=(1, 2), keepdims=True)).all(axis=0) & (image > 0)
    return 10 * math.log10(np.mean(image.ravel()[own] ** 2) / np.mean(image[background] ** 2))


def _claims(case: str, table: Table, sizes: Sequence[int]) -> list[Claim]:
    rival = np.maximum(table[CONTRAST, LR_STAP], table[CONTRAST, ORIGINAL])
    statement = f"images have more contrast than the original and LR-STAP, at every n [{case}]"
    return [
        leads_at_every_size(f"{method} {statement}", table[CONTRAST, method] - rival, sizes)
        for method in ("kron", "spatial")
    ]


def _draw_images(figure: SubFigure, trial: _Trial) -> Axes:
    """Draw a row for each training size beside the original, and return the panel that is left for curves."""
    grid, layout = trial.scene.grid, figure.add_gridspec(len(_SHOWN_SIZES), 1 + len(_TITLES))
    peaks = np.unravel_index(
        trial.movers.reshape(len(trial.movers), -1).argmax(axis=1), trial.movers.shape[1:]
    )
    panels = {(0, 0): ("Original, one channel", trial.images[ORIGINAL, 1])}
    for (row, size), (column, method) in itertools.product(enumerate(_SHOWN_SIZES), enumerate(_TITLES, 1)):
        panels[row, column] = f"{_TITLES[method]}, n = {size}", trial.images[method, size]
    for place, (title, amplitudes) in panels.items():
        axes = figure.add_subplot(layout[place])
        with np.errstate(divide="ignore"):  # a pixel holds the noise of one pulse over their number
            shown = draw_image(
                axes, grid, 20 * np.log10(amplitudes) + 10 * math.log10(_CPIS * PULSES), (5.0, 45.0)
            )
        axes.plot(grid.axis_m[peaks[1]], grid.axis_m[peaks[0]], "o", mfc="none", mec="red", ms=13)
        axes.set_title(title, fontsize="medium")
    figure.colorbar(shown, ax=figure.axes, label="dB over the noise", shrink=0.5)
    figure.suptitle(f"Simulated channels and movers (ringed) on {trial.scene.name}. Axes are in metres")
    return figure.add_subplot(layout[1:, 0])
