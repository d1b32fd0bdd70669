"""The manual's pages as text: their links, their index, and what they may not mention."""

import re

import pytest

from tests.manual import PAGES, page, without_own_test


def links(name):
    """The file and the heading of each link within the repository."""
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page(name))


def test_the_index_lists_every_page():
    listed = {file for file, _ in links("index")}
    assert {path.name for path in PAGES.values()} - listed == {"README.md"}


@pytest.mark.parametrize("name", PAGES)
def test_every_link_leads_to_a_file_and_a_heading(name):
    for file, anchor in links(name):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", PAGES)
def test_no_page_refers_to_files_outside_the_repository(name):
    assert "../shared" not in page(name)


def test_every_example_is_in_a_language_that_some_test_runs():
    """`text` is printed output, and `console` installs or starts the project, as no test can."""
    fences = (re.findall(r"^```(\w+)", page(name), re.MULTILINE) for name in PAGES)
    others = set().union(*fences) - {"json", "sh", "python", "text", "console"}
    assert [name for language in others for name in without_own_test(language)] == []
