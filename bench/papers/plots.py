"""A figure is a row of panels, which is stored as JSON and drawn as a PNG."""

import io
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

# auto is always black. Other labels take these in turn, which colour-blind readers can tell apart.
COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
MARKERS = "osv^DP"
MOST_MARKED_POINTS = 20


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str = "relative error"
    log_x: bool = False
    log_y: bool = True
    curves: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)


def draw_panel(axes: Axes, panel: Panel) -> None:
    others = [label for label in panel.curves if not label.startswith("auto")]
    for label, (x, y) in panel.curves.items():
        if label in others:
            style = {"color": COLOURS[others.index(label)], "marker": MARKERS[others.index(label)]}
        else:
            style = {"color": "black", "linestyle": "--", "marker": "x"}
        if len(x) > MOST_MARKED_POINTS:
            style["marker"] = ""
        axes.plot(x, y, label=label, linewidth=1.4, markersize=4, **style)
    axes.set(
        xlabel=panel.x_label,
        xscale="log" if panel.log_x else "linear",
        yscale="log" if panel.log_y else "linear",
    )
    if panel.x_label == "iteration" and not panel.log_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(panel.title, fontsize=10)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def save(panels: list[Panel], path: Path) -> None:
    """A panel has a legend of its own only if its labels or its y axis differ from the first panel's."""
    figure = Figure(figsize=(max(3.3 * len(panels), 4.5) + 1.4, 3), dpi=90, layout="constrained")
    first = panels[0]
    alike = all(list(panel.curves) == list(first.curves) for panel in panels)
    row = figure.subplots(
        1, len(panels), squeeze=False, sharey=all(p.y_label == first.y_label for p in panels)
    )[0]
    for axes, panel in zip(row, panels, strict=True):
        draw_panel(axes, panel)
        if panel is first or panel.y_label != first.y_label:
            axes.set_ylabel(panel.y_label)
        if not alike:
            axes.legend(fontsize=8)
    if alike:
        row[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9, frameon=False)
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png")
    Image.open(full_colour).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
