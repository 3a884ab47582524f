"""The report of `reproduce`."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from bayes_epi.drawing.numbers import readable, result_text
from bayes_epi.report.page import Block, Link, Opening, Pictures, Section, Table, render
from bayes_epi.studies.claims import VERDICTS
from bayes_epi.studies.findings import HEADLINES, Findings, converged, median_and_ends
from bayes_epi.studies.rows import Row, tally
from bayes_epi.studies.summary import claims_table, counts_by_level, r0_figure, r0_table

_LEVELS = {
    "replay": "replay, the printed parameters through our solver",
    "refit": "refit, by least squares under the paper's own objective",
    "posterior": "posterior, the same system with priors",
}
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_SHORT_NOTE = 40
_STATUSES = (
    "A replay puts the printed parameters through our solver. A refit is our least squares, under the paper's own "
    "objective. A posterior gives the same system priors. Reproduced means that our value rounds to the published "
    "one. Compatible means only that a 95% interval holds it, which a wide interval does easily. Improved means that "
    "our fit has a better objective."
)
_CAUSES = (
    "A row that differs has a cause only if a computation shows it. Otherwise it is unexplained. Each paper's "
    "tables below give that evidence, and so does results.csv."
)


def papers_report(studies: Sequence[Findings]) -> str:
    sections = [*_overview(studies), *(section for found in studies for section in _study(found))]
    subtitle = "Published numbers beside a replay, a least-squares refit and a posterior."
    verdicts = claims_table(studies)["verdict"]
    holds, wider, fails, untested = ((verdicts == name).sum() for name in VERDICTS)
    answer = f"Of {len(verdicts)} main conclusions, {holds} hold, "
    answer += f"{wider} hold with wider uncertainty, and {fails} do not hold."
    answer += f" This run could not test {untested}." * bool(untested)
    return render(
        "The papers, reproduced", subtitle, None, sections, Opening(answer if len(verdicts) else "")
    )


def skipped(studies: Sequence[Findings]) -> list[str]:
    """Each thing that was left out, once, after the studies that it concerns."""
    texts = dict.fromkeys(text for found in studies for text in found.skipped)
    return [
        f"{', '.join(found.study for found in studies if text in found.skipped)}: {text}" for text in texts
    ]


def _overview(studies: Sequence[Findings]) -> list[Section]:
    claims, r0, causes = claims_table(studies), r0_table(studies), counts_by_level(studies, "cause")
    figure = r0_figure(r0)
    numbers: list[Block] = [_STATUSES, Table(counts_by_level(studies, "status"))]
    numbers += [_CAUSES, Table(causes)] if len(causes) else []
    return [
        Section(
            "Do the conclusions hold?",
            [Table(claims[["verdict", "claim", "study", "evidence"]])] if len(claims) else [],
        ),
        Section("R0 and herd immunity", [figure.caption, Pictures(figure.pictures)] if len(r0) else []),
        Section("The published numbers", [*numbers, *(f"Skipped in {text}" for text in skipped(studies))]),
    ]


def _study(found: Findings) -> list[Section]:
    figures = [block for each in found.figures.values() for block in (each.caption, Pictures(each.pictures))]
    tables = [block for caption, frame in found.tables.values() for block in (caption, Table(frame))]
    parts: dict[str, Sequence[Block]] = {
        "what the data can and cannot tell": found.conclusions,
        "posteriors": _posteriors(found),
        "figures": figures,
        "further results": tables,
        "assumptions that the paper forces on us": found.assumptions,
        "misprints": found.misprints,
    }
    for level, title in _LEVELS.items():
        parts[title] = _rows([row for row in found.rows if row.level == level])
    opening = Section(f"{found.study}: {found.paper.title}", [found.paper.citation, found.paper.summary])
    return [opening, *(Section(f"{found.study}: {title}", blocks) for title, blocks in parts.items())]


def _posteriors(found: Findings) -> list[Block]:
    table = []
    for name, fit in found.fits.items():
        row: dict[str, object] = {"fit": Link(name, f"posteriors/{found.study}-{name}/report.html")}
        for key, title in HEADLINES.items():
            if key in fit.summary().index:
                shown = (result_text(key, value) for value in median_and_ends(fit, key))
                row[title] = "{} ({}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{})".format(*shown)
        row["sampler"] = "converged" if converged(fit) else "NOT CONVERGED"
        table.append(row | {"warnings": ", ".join(dict.fromkeys(note.code for note in fit.warnings))})
    text = "Medians with 95% intervals. Each name opens that fit's own report, which explains its warnings."
    return [text, Table(pd.DataFrame(table))] if table else []


def _rows(rows: Sequence[Row]) -> list[Block]:
    """Notes that several rows share are numbered, and given once under the table."""
    if not rows:
        return []
    sentences = [_SENTENCE_END.split(f"{row.note} {row.evidence}".strip()) for row in rows]
    uses = Counter(sentence for note in sentences for sentence in set(note) if len(sentence) > _SHORT_NOTE)
    shared = list(dict.fromkeys(sentence for note in sentences for sentence in note if uses[sentence] > 1))
    marks = {sentence: f"[{number}]" for number, sentence in enumerate(shared, start=1)}
    table = pd.DataFrame(
        {
            "item": row.item,
            "published": row.published,
            "computed": _shown(row.computed, row),
            "95% interval" if row.level == "posterior" else "allowed by rounding": (
                "" if row.lower == row.upper else f"{_shown(row.lower, row)} to {_shown(row.upper, row)}"
            ),
            "status": row.status,
            "cause": row.cause,
            "note": " ".join(marks.get(sentence, sentence) for sentence in note),
        }
        for row, note in zip(rows, sentences, strict=True)
    )
    notes = [f"{mark} {sentence}" for sentence, mark in marks.items()]
    return [f"{tally(rows)}.", Table(table.loc[:, (table != "").any()]), *notes]


def _shown(value: float | str | None, row: Row) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if row.published.endswith("%"):
        return f"{value:.2%}"
    if 0.999 < value < 1:
        return f"{value:.12f}"[: max(len(row.published), 6)]
    return f"{value:,.0f}" if value % 1 == 0 else readable(value, 3 if row.level == "posterior" else 4)
