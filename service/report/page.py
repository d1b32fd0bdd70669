"""What a report is made of, and its HTML."""

from dataclasses import dataclass, field
from typing import Literal

import jinja2
from markupsafe import Markup

from service.report.subject import Subject
from service.report.summaries import Cell, Table
from service.report.wording import Json

Tone = Literal["neutral", "good", "caution", "bad"]
# The page has no script, and may load nothing.
CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@dataclass(frozen=True)
class Chart:
    svg: Markup
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Table | Chart]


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
_TEMPLATES.tests["judged"] = lambda cell: isinstance(cell, Cell)


def render(page: Page, subject: Subject) -> str:
    template = _TEMPLATES.get_template("page.html")
    return template.render(page=page, subject=subject, policy=CONTENT_POLICY)
