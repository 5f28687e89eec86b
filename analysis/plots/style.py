"""The look that all plots share.

Figures are made without pyplot and without touching matplotlib's global settings, so a server can
draw them and a notebook keeps its own style. Start with `new_figure` and end with `finish`.
"""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import (
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    StrMethodFormatter,
)

# Okabe and Ito's palette, which colour-blind readers can tell apart, and a purple.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F3C8D")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LIMIT_COLOUR = "#B00020"
MUTED_COLOUR = "#666666"
BAND_ALPHA = 0.18
_LONGEST_LABEL = 40
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _PlainPowers(LogFormatterSciNotation):
    """Write powers of ten in plain characters, because typesetting them is slow."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        typeset = super().__call__(x, pos)
        if power := re.fullmatch(r"\$\\mathdefault\{10\^\{(-?\d+)\}\}\$", typeset):
            return "10" + power[1].translate(_SUPERSCRIPTS)
        return typeset


def colour(index: int) -> str:
    """Return the colour of the series with this index."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """Return the marker of the series with this index, so that plots survive a grey printer."""
    return MARKERS[index % len(MARKERS)]


def label(text: object) -> str:
    """Return a user's name for something as a short label on one line."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > _LONGEST_LABEL:
        line = line[: _LONGEST_LABEL - 1] + "…"
    # matplotlib leaves a label out of the legend if it starts with an underscore.
    return f" {line}" if line.startswith("_") else line


def new_panels(
    rows: int, columns: int, title: str = "", size_in: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, in reading order."""
    size_in = size_in or (max(7.5, 3.6 * columns), 1.4 + 3.0 * rows)
    figure = Figure(figsize=size_in, dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    if title:
        figure.suptitle(title, fontsize=12, fontweight="bold")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(rows * columns)]
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#DDDDDD", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return figure, panels


def new_grid(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, three to a row."""
    columns = min(count, 3)
    figure, panels = new_panels(math.ceil(count / columns), columns, title)
    for axes in panels[count:]:
        axes.set_visible(False)
    return figure, panels[:count]


def new_figure(title: str = "", x_label: str = "", y_label: str = "") -> tuple[Figure, Axes]:
    """Return a figure with one panel."""
    figure, (axes,) = new_panels(1, 1, title)
    axes.set(xlabel=x_label, ylabel=y_label)
    return figure, axes


def name_ticks(axes: Axes, names: Sequence[object], *, vertical_axis: bool = False) -> None:
    """Put users' names at positions 0, 1, 2 and so on of an axis."""
    axis = axes.yaxis if vertical_axis else axes.xaxis
    axis.set_ticks(range(len(names)), [label(name) for name in names], parse_math=False)


def whole_ticks(*counting: Axis) -> None:
    """Put ticks at whole numbers only, on axes of counts or addresses, however short they are."""
    for axis in counting:
        axis.set_major_locator(
            MaxNLocator("auto", steps=(1, 2, 5, 10), integer=True, min_n_ticks=1)
        )


def plain_log_ticks(axis: Axis) -> None:
    """Label a short logarithmic axis 20, 50, 100 instead of in powers of ten. Call it last."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 1e3:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axis.set_minor_formatter(NullFormatter())


def finish(figure: Figure, *, note: str = "") -> Figure:
    """Make titles, labels, legends and annotations literal, so that `$` is only a dollar sign.

    Numeric tick labels keep their mathtext, which logarithmic axes need. A `note` goes underneath.
    """
    if note:
        width = int(figure.get_figwidth() * 15)
        figure.supxlabel(textwrap.fill(note, width), fontsize=8, color=MUTED_COLOUR)
    texts: list[Text] = list(figure.texts)
    legends = list(figure.legends)
    for axes in figure.axes:
        texts += [child for child in axes.get_children() if isinstance(child, Text)]
        texts += [axes.xaxis.label, axes.yaxis.label]
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(_PlainPowers())
        if legend := axes.get_legend():
            legends.append(legend)
    for legend in legends:
        texts += [*legend.get_texts(), legend.get_title()]
    for text in texts:
        text.set_parse_math(False)
    return figure


def stamp_simulated(figure: Figure) -> Figure:
    """Mark a figure as simulated, across its middle where cropping cannot remove the mark."""
    if not any(text.get_gid() == "simulated" for text in figure.texts):
        figure.text(
            0.5,
            0.5,
            "SIMULATED",
            gid="simulated",
            in_layout=False,
            color=LIMIT_COLOUR,
            alpha=0.16,
            fontsize=44,
            fontweight="bold",
            rotation=20,
            horizontalalignment="center",
            verticalalignment="center",
        )
    return figure


def render(figure: Figure, image_format: str = "png") -> bytes:
    """Return the figure as the bytes of a png, svg or pdf file."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure.savefig(image, format=image_format)
    return image.getvalue()
