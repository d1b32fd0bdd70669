"""Fetching a report, and checking it."""

import re


def report(service, job, **query):
    response = service.get(f"/v1/jobs/{job['id']}/report", params=query)
    assert response.status_code == 200, response.text
    return response.text


def words(html):
    return " ".join(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL).split())


def assert_sound(page, charts):
    """Of a page in the browser: no markup of a user's, no missing figure, and it prints."""
    assert page.locator("main > :first-child").get_attribute("aria-label") == "Verdict"
    assert page.locator("#x, script").count() == 0
    heights = page.eval_on_selector_all("svg", "all => all.map(svg => svg.getBBox().height)")
    assert (len(heights), min(heights) > 30) == (charts, True)
    ids = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    assert len(ids) == len(set(ids))
    assert not re.search(r"\b(None|nan|inf)\b", page.inner_text("body"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
