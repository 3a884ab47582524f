"""The building blocks of every report. All text is escaped, and a page needs no network."""

import base64
import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import jinja2
import pandas as pd

from bayes_epi.drawing.numbers import readable
from bayes_epi.drawing.pictures import PANEL, Picture, picture
from bayes_epi.errors import Note

_DATE = re.compile(r"(\d{4}-\d\d-\d\d)")
MOST_ROWS_SHOWN = 20
# A longer table can be sorted and filtered.
_MOST_ROWS_UNSORTED = 12
Plot = Callable[..., object]


@dataclass(frozen=True)
class Verdict:
    good: bool
    headline: str
    text: str
    notes: Sequence[Note] = ()


@dataclass(frozen=True)
class Link:
    text: str
    target: str


@dataclass(frozen=True)
class Card:
    title: str
    value: str
    interval: str = ""
    meaning: str = ""


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]


@dataclass(frozen=True)
class Pictures:
    """Side by side where they fit, and one under another on a phone."""

    pictures: Sequence[Picture]

    @classmethod
    def of(
        cls, plot: Plot, result: Any, names: Iterable[Any], alt: str = "{}", size: tuple[float, float] = PANEL
    ) -> Self:
        """`plot(result, name, ax)` for each name, which also fills the braces in `alt`."""
        return cls([picture(partial(plot, result, name), alt.format(name), size) for name in names])


@dataclass(frozen=True)
class Table:
    """Numbers are rounded for reading. A cell may be a `Link`."""

    frame: pd.DataFrame
    # With a title, a long table is folded away under it.
    title: str = ""
    is_of_regions: bool = False
    # Whether its rows mean something only in this order.
    is_in_order: bool = False

    @property
    def is_folded(self) -> bool:
        return bool(self.title) and len(self.frame) > MOST_ROWS_SHOWN

    @property
    def sorts(self) -> bool:
        return len(self.frame) > (1 if self.is_of_regions else _MOST_ROWS_UNSORTED) and not self.is_in_order

    def rows(self) -> list[list[tuple[Any, bool]]]:
        """Each cell, and whether it is a number."""
        numeric = [self.frame[name].dtype.kind in "fiu" for name in self.frame]
        cells = self.frame.astype(object).to_numpy()
        return [[(_cell(cell), flag) for cell, flag in zip(row, numeric, strict=True)] for row in cells]


@dataclass(frozen=True)
class Listing:
    """Text in a fixed-width font, folded away under its title."""

    title: str
    text: str


# A plain string is a paragraph.
Block = str | Cards | Pictures | Table | Listing


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Opening:
    """What comes before the cautions: the answer in two or three sentences, and then the headline numbers."""

    answer: str = ""
    numbers: Sequence[Block] = ()


def _cell(cell: Any) -> Any:
    if isinstance(cell, Link):
        return cell
    if pd.isna(cell):
        return ""
    if isinstance(cell, pd.Timestamp):
        return cell.date().isoformat()
    return readable(cell) if isinstance(cell, float) else f"{cell:,}" if type(cell) is int else str(cell)


def render(
    title: str,
    subtitle: str,
    verdict: Verdict | None,
    sections: Sequence[Section],
    opening: Opening | None = None,
) -> str:
    """The page as HTML. Sections without a block are left out."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["dates_apart"] = _DATE.split
    environment.filters["digest"] = lambda text: base64.b64encode(
        hashlib.sha256(text.encode()).digest()
    ).decode()
    shown = [section for section in sections if section.blocks]
    sorts = any(isinstance(block, Table) and block.sorts for section in shown for block in section.blocks)
    # The page's policy allows this script alone, by its digest.
    script = Path(__file__).with_name("tables.js").read_text("utf-8") if sorts else ""
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        opening=opening or Opening(),
        verdict=verdict,
        sections=shown,
        script=script,
    )


def result_page(title: str, answer: str, notes: Sequence[Note], pictures: Pictures) -> str:
    """A page of an answer, its cautions and its plots alone."""
    cautions = Section("Cautions", [note.message for note in notes])
    return render(title, "", None, [cautions, Section("Results", [pictures])], Opening(answer))
