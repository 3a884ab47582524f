"""A study's figure: panels that are drawn only if they are saved."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from bayes_epi.drawing.pictures import PANEL, Picture, picture
from bayes_epi.drawing.style import styled

Panel = Callable[[Axes], object]


@dataclass(frozen=True)
class Figure:
    caption: str
    panels: Sequence[Panel]
    panel_size: tuple[float, float] = PANEL

    @cached_property
    def png(self) -> bytes:
        """All panels on one sheet."""
        count, image = len(self.panels), io.BytesIO()
        columns = count if count <= 3 else 2 if count == 4 else 3
        rows = math.ceil(count / columns)
        with styled(from_defaults=True):
            canvas = Canvas(figsize=(self.panel_size[0] * columns, self.panel_size[1] * rows))
            for position, draw in enumerate(self.panels, start=1):
                draw(canvas.add_subplot(rows, columns, position))
            canvas.tight_layout()
            canvas.savefig(image, format="png", dpi=100)
        return image.getvalue()

    @cached_property
    def pictures(self) -> list[Picture]:
        """Each panel alone, so that a page can stack them on a phone."""
        return [picture(draw, self.caption, self.panel_size) for draw in self.panels]

    def __getstate__(self) -> dict[str, Any]:
        """Panels are closures, which cannot pass between processes. What they draw can."""
        return {"caption": self.caption, "panels": (), "png": self.png, "pictures": self.pictures}
