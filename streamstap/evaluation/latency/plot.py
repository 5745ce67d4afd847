"""A result as a picture: each CPI's latency, the tail of each stage, and the search. Needs matplotlib."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from streamstap.evaluation.latency.figures import STATISTICS, Result, Search, Timings
from streamstap.evaluation.latency.text import rate
from streamstap.evaluation.picture_files import save_figure

# Okabe and Ito's colours, which stay apart for colour-blind readers. The order is that of the stack.
COLOURS = {"compute": "#0072B2", "queue": "#E69F00", "transport": "#009E73", "sender": "#CC79A7"}
INK, ALARM = "#222222", "#D55E00"
MAX_COLUMNS = 1000
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def _log_milliseconds(axes: Axes) -> None:
    if not axes.dataLim.y1 > 0:  # nothing was timed
        axes.set_ylim(1, 1000)
    axes.set(yscale="log", ylabel="Latency, ms")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 10), high)  # a decade at least, so that there are ticks to read
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_minor_formatter(NullFormatter())


def _timeline(axes: Axes, result: Result, timings: Timings) -> None:
    total, period_s = timings.ms["total"], timings.schedule.period_s
    # Where CPIs outnumber the pixels, each column shows its slowest, so that no spike is lost.
    groups = np.array_split(np.arange(len(total)), min(len(total), MAX_COLUMNS))
    shown = [group[np.argmax(np.nan_to_num(total[group]))] for group in groups]
    edges_s = period_s * np.array([*(group[0] for group in groups), len(total)])
    floor = np.zeros(len(shown))
    for stage, colour in COLOURS.items():
        top = floor + np.nan_to_num(timings.ms[stage][shown]).clip(0)
        axes.stairs(top, edges_s, baseline=floor, fill=True, color=colour, label=stage, linewidth=0)
        floor = top
    if lost := [group[0] for group in groups if np.isnan(total[group]).any()]:
        at_s, frame = period_s * (np.array(lost) + 0.5), axes.get_xaxis_transform()
        axes.plot(at_s, np.full(len(lost), 0.98), "x", color=ALARM, transform=frame, label="lost")
    for verdict in result.budget:
        if verdict.name.startswith("total.") and verdict.limit <= 2 * floor.max():
            label = f"budget for {verdict.name.removeprefix('total.')}"
            axes.axhline(verdict.limit, color=ALARM, linestyle="--", linewidth=1, label=label)
    axes.set(xlabel="Time after the warm-up, s", ylabel="Latency, ms", xlim=(0, edges_s[-1]), ylim=(0, None))
    each = "Each CPI" if len(groups) == len(total) else "The slowest CPI of each moment"
    axes.set_title(f"{each}, from due to reported", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, frameon=False, borderaxespad=0)


def _tails(axes: Axes, result: Result, timings: Timings) -> None:
    count = result.trial.timed_cpis
    one_in = count / (count - np.arange(count))
    for stage, colour in {**COLOURS, "total": INK}.items():
        ordered = np.sort(timings.ms[stage])[:count].clip(0.01)
        axes.step(one_in, ordered, where="post", color=colour, linewidth=2 if stage == "total" else 1.2)
    axes.plot([], [], color=INK, linewidth=2, label="total")
    for name, (level, _) in STATISTICS.items():
        if (value := result.trial.latency_ms["total"][name]) is not None:
            point = count if name == "max" else 1 / (1 - level), value
            axes.plot(*point, "o", color=INK, markersize=5)
            label, side = f"{name} {value:.1f}", "left" if name == "max" else "right"
            axes.annotate(label, point, xytext=(0, 7), textcoords="offset points", ha=side)
    end = max(4 * count, 200)
    axes.axvspan(max(count / 3, 1), end, color="0.93", zorder=0, label="too few samples")
    ticks = {2: "50", 10: "90", 100: "99", 1000: "99.9", 10_000: "99.99", 100_000: "99.999"}
    axes.set_xscale("log")
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="Percentile", xlim=(1, end), ymargin=0.12)
    _log_milliseconds(axes)
    axes.set_title("The tail of each stage", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _search(axes: Axes, search: Search) -> None:
    for held, colour, marker, label in ((True, INK, "o", "held"), (False, ALARM, "X", "not held")):
        points = [
            (trial.speed, trial.latency_ms["total"]["p50"], trial.latency_ms["total"]["max"])
            for trial in search.trials
            if (trial.limited_by is None) == held
        ]
        speeds, medians, worst = np.array(points, dtype=float).reshape(-1, 3).T
        axes.vlines(speeds, medians, worst, color=colour, linewidth=1)
        axes.plot(speeds, medians, marker, color=colour, label=label)
    if search.held_speed is not None:
        axes.axvspan(0, search.held_speed, color=COLOURS["transport"], alpha=0.08, zorder=0)
    axes.set(xlabel="Speed, x real time", xlim=(0, 1.08 * max(trial.speed for trial in search.trials)))
    _log_milliseconds(axes)
    axes.set_title("Search trials, p50 to max", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def draw(result: Result, timings: Timings, path: Path) -> None:
    """Write the picture in the format that the path's suffix names."""
    figure, trial = Figure(figsize=(12, 7.5), layout="constrained"), result.trial
    panels = figure.subplot_mosaic([["time", "time"], ["tail", "search" if result.search else "tail"]])
    _timeline(panels["time"], result, timings)
    _tails(panels["tail"], result, timings)
    if result.search:
        _search(panels["search"], result.search)
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.88", linewidth=0.6)
        axes.set_axisbelow(True)
    figure.suptitle(
        f"Latency at {rate(result.shape, trial.speed)}: {trial.cpis} CPIs, {trial.lost} lost\n"
        f"Simulated {result.load} feed of {result.shape}; a warm-up of {trial.warm_up_cpis} CPIs is left out"
    )
    save_figure(figure, path, 130)
