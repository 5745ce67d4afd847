"""Curves drawn with their confidence bands."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from streamstap.evaluation.reproduce.interface import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^vDPX<>"


def draw_curves(axes: "Axes", curves: Iterable[Curve], log_x: bool = False) -> None:
    """Draw curves that share their axes. A method whose name starts with "theory" is dashed."""
    for index, curve in enumerate(curves):
        style = "--" if curve.method.startswith("theory") else f"-{_MARKERS[index % len(_MARKERS)]}"
        (line,) = axes.plot(curve.x, [y.value for y in curve.y], style, label=curve.method, ms=4, lw=1.2)
        low, high = [y.low for y in curve.y], [y.high for y in curve.y]
        axes.fill_between(curve.x, low, high, color=line.get_color(), alpha=0.15, lw=0)
        axes.set(xlabel=curve.x_name, ylabel=curve.y_name)
        axes.set_title(curve.case, fontsize="medium")
    if log_x:
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def draw_panels(figure: "Figure", curves: Sequence[Curve], columns: int, log_x: bool = False) -> list["Axes"]:
    """Fill the figure with a panel for each case and quantity, and return the panels."""
    panels: dict[tuple[str, str, str], list[Curve]] = {}
    for curve in curves:
        panels.setdefault((curve.case, curve.x_name, curve.y_name), []).append(curve)
    rows = -(-len(panels) // columns)
    figure.set_size_inches(5.2 * columns, 3.8 * rows + 0.4)
    for index, members in enumerate(panels.values(), 1):
        draw_curves(figure.add_subplot(rows, columns, index), members, log_x)
    return figure.axes


def share_legend(figure: "Figure") -> None:
    """Move the legend below panels that all show the same methods, where it hides no curve."""
    for axes in figure.axes:
        axes.legend().remove()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), fontsize="small")
