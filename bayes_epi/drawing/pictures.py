"""A plot as SVG for a page or a notebook, or as a file of its own."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from bayes_epi.drawing.style import styled
from bayes_epi.folders import new_file

# In inches. Text stays legible when a panel fills a phone's width or half a desktop's.
PANEL, SMALL_PANEL, WIDE_PANEL = (5.2, 3.2), (2.5, 1.5), (9.0, 3.8)
_SVG_DPI = 72


@dataclass(frozen=True)
class Picture:
    svg: str
    alt: str
    width: float

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg.encode()).decode()


def picture(draw: Callable[[Axes], object], alt: str, size: tuple[float, float] = PANEL) -> Picture:
    """What `draw` puts on fresh axes. It uses no pyplot, so it opens no window and changes no backend."""

    def draw_and_lay_out(figure: Figure) -> None:
        draw(figure.add_subplot())
        # A figure that has a layout engine of its own is drawn twice when it is saved.
        TightLayoutEngine().execute(figure)

    return figure_picture(draw_and_lay_out, alt, size)


def figure_picture(draw: Callable[[Figure], object], alt: str, size: tuple[float, float]) -> Picture:
    """The same for what lays out a whole figure."""
    with styled(from_defaults=True), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = FigureCanvasSVG(Figure(figsize=size, dpi=_SVG_DPI)).figure
        draw(figure)
        svg = io.StringIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Picture(svg.getvalue(), alt, size[0])


def save_panels(panels: Sequence[Callable[..., object]], path: Path) -> None:
    """Draw each panel, which takes `ax`, into one picture. The suffix gives the format."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    with styled(from_defaults=True), new_file(path) as draft:
        figure = Figure(figsize=(7.0 if columns == 1 else 11.0, 3.8 * rows), layout="constrained")
        for position, draw in enumerate(panels, start=1):
            draw(ax=figure.add_subplot(rows, columns, position))
        figure.savefig(draft, dpi=120)
