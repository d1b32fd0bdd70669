"""What a report is made of, and its HTML."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import jinja2
from markupsafe import Markup

from service.report.subject import Subject
from service.report.summaries import Bar, Cell, Table
from service.report.wording import Json, count

Tone = Literal["neutral", "good", "caution", "bad"]
# The page has no script, and may load nothing.
CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_OPEN_WARNINGS = 8  # more would push the figures off the first screen


@dataclass(frozen=True)
class Chart:
    svg: Markup
    caption: str
    title: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click, which needs no script."""

    summary: str
    blocks: "Sequence[Block]"


Block = str | Table | Chart | Folded


def folded_table(table: Table, shown: int, noun: str, plural: str = "") -> list[Block]:
    """Its first rows, and the others under a fold. `noun` is what a row is about."""
    first, rest = table.rows[:shown], table.rows[shown:]
    if not rest:
        return [table]
    more = "more " * bool(first)
    summary = count(len(rest), more + noun, plural and more + plural)
    fold = Folded(summary, [replace(table, rows=rest, note="")])
    return [replace(table, rows=first), fold] if first else [fold]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    detail: str


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    verdict: Verdict
    warnings: list[Json]
    figures: list[tuple[str, str]]  # the few that are read first: label, value
    sections: list[Section]
    facts: dict[str, str] = field(default_factory=dict)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("service.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.tests["chart"] = lambda block: isinstance(block, Chart)
_TEMPLATES.tests["folded"] = lambda block: isinstance(block, Folded)
_TEMPLATES.tests["bar"] = lambda cell: isinstance(cell, Bar)
_TEMPLATES.tests["judged"] = lambda cell: isinstance(cell, Cell)


def render(page: Page, subject: Subject) -> str:
    template = _TEMPLATES.get_template("page.html")
    return template.render(
        page=page, subject=subject, policy=CONTENT_POLICY, open_warnings=_OPEN_WARNINGS
    )
