"""The README's examples print what it shows, and its figures are those of the manual."""

import json
import re
import sys

import pytest

from tests.manual import ADDRESS, ROOT, blocks, page, run, shell

# Another processor draws other numbers from the same seed. This is about three standard errors
# of the difference between two runs of the portfolio's VaR, which is the least precise figure.
MONTE_CARLO = 0.04


def assert_shown(shown, actual):
    """`shown` is a part of `actual`, with its numbers rounded to four decimals."""
    if isinstance(shown, dict):
        for name in shown:
            assert_shown(shown[name], actual[name])
    elif isinstance(shown, list):
        for pair in zip(shown, actual, strict=True):
            assert_shown(*pair)
    else:
        assert shown == (round(actual, 4) if isinstance(actual, float) else actual)


def assert_printed(shown, printed):
    """The lines of `shown` are among those printed, in order, up to Monte Carlo error."""

    def words(line, number=float):
        return [number(float(x)) if re.fullmatch(r"-?\d+\.\d+", x) else x for x in line.split()]

    remaining = map(words, printed.splitlines())
    for line in shown.splitlines():
        expected = words(line, lambda x: pytest.approx(x, rel=MONTE_CARLO))
        assert expected in remaining, f"{line}\n{printed}"


def test_the_risk_of_a_series(service):
    command, _ = blocks("README", "sh")
    printed = shell(f"{command.strip()} --url {service.url}", ROOT)
    assert_printed(blocks("README", "text")[0], printed)


def test_the_risk_of_a_portfolio(service, tmp_path):
    (script,) = blocks("README", "python")
    script = script.replace("Client.local()", f"Client('{service.url}')")
    done = run([sys.executable, "-c", script], tmp_path)
    assert done.returncode == 0, done.stderr
    assert_printed(blocks("README", "text")[1], done.stdout)


def test_the_request_gives_its_answer(service, tmp_path):
    _, curl = blocks("README", "sh")
    answer = shell(curl.replace(ADDRESS, service.url), tmp_path)
    assert_shown(json.loads(*blocks("README", "json")), json.loads(answer))


def figures(text):
    prose = re.sub(r"\]\(.*?\)", "", text)
    return {x.replace(",", "") for x in re.findall(r"\d+(?:[.,]\d+)*", prose)}


@pytest.mark.parametrize("heading", ["Measured results", "Limits"])
def test_each_figure_stands_in_the_page_that_its_item_links_to(heading):
    section = page("README").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    items = section.split("\n- ")[1:]
    assert items
    for item in items:
        linked = "".join(page(name) for name in re.findall(r"\(docs/([\w-]+)\.md", item))
        assert figures(item) - figures(linked) == set(), item
