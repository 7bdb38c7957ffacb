"""One look for all figures, and their files."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from blbp_cli.reports.content import Picture

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE, GREY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#56b4e9",
    "#cc79a7",
    "#6b7280",
)
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000", GREY)
MARKERS = "os^Dv<>P"
_METADATA: dict[str, dict[str, Any]] = {
    "svg": {"Date": None, "Creator": None},
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
}
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # A name such as $x$ is not mathematics.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "blbp",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Such as a glyph that the font lacks.
        yield


def panels(count: int, across: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, list[Any]]:
    """`count` axes of this size in inches, at most `across` in a row."""
    across = min(count, across)
    down = -(-count // across)
    figure = Figure(figsize=(size[0] * across, size[1] * down + 0.4), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for panel in axes:
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}"))
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend(figure: Figure, entries: dict[str, Any], across: int = 4) -> None:
    """Labels are set afterwards, because matplotlib hides those that start with an underscore."""
    made = figure.legend(
        list(entries.values()), ["x"] * len(entries), loc="outside lower center", ncols=across
    )
    for text, label in zip(made.get_texts(), entries, strict=True):
        text.set_text(textwrap.fill(label, 60))


def picture_files(pictures: Iterable[Picture]) -> dict[str, bytes]:
    files = {}
    with styled():
        for picture in pictures:
            for suffix, metadata in _METADATA.items():
                stream = io.BytesIO()
                picture.figure.savefig(stream, format=suffix, dpi=140, metadata=metadata)
                picture.figure.set_layout_engine("none")  # Laying out once is enough, and slow.
                files[f"{picture.name}.{suffix}"] = stream.getvalue()
    return files
