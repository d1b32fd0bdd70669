"""Writes measured tables into the manual, so that none is copied by hand."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, with each cell as `str` gives it."""
    lines = ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)


def write_table(page: str, name: str, text: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->` in `docs/<page>`."""
    path = ROOT / "docs" / page
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    between = re.compile(f"{re.escape(start)}.*?{re.escape(end)}", re.DOTALL)
    block = f"{start}\n{text.strip()}\n{end}"
    written, count = between.subn(lambda _: block, path.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{path} must have {start} and {end} once each, to hold this table.")
    path.write_text(written, encoding="utf-8")
