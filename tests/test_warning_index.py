"""docs/warnings.md has one row for each warning code in the source, and no other code."""

import ast
import re

from tests.manual import ROOT, page

PACKAGES = ("core", "service", "worker", "client")
WARNINGS = {"WarningMessage", "SymbolNotice", "ResultWarning"}


def calls_of(names, sources):
    """Each call of one of `names`, with the function that it stands in."""

    def search(node, function):
        if isinstance(node, ast.FunctionDef):
            function = node
        elif isinstance(node, ast.Call) and names & {*map(vars(node.func).get, ("id", "attr"))}:
            yield node, function
        for child in ast.iter_child_nodes(node):
            yield from search(child, function)

    for source in sources:
        if any(f"{name}(" in source for name in names):
            yield from search(ast.parse(source), None)


def snake_case(nodes):
    """The strings in `nodes` that look like codes, but for keys that are looked up."""
    below = [node for top in nodes for node in ast.walk(top)]
    keys = {id(node.slice) for node in below if isinstance(node, ast.Subscript)}
    texts = (n.value for n in below if isinstance(n, ast.Constant) and id(n) not in keys)
    return {t for t in texts if isinstance(t, str) and re.fullmatch("[a-z]+(_[a-z]+)+", t)}


def codes_in(sources):
    """A code is the first argument of a warning. Where that is a variable, the codes are looked
    for in the function that makes the warning, or in its calls if it takes the code."""
    codes = set()
    for call, maker in calls_of(WARNINGS, sources):
        given = call.args[:1] + [k.value for k in call.keywords if k.arg == "code"]
        match given:
            case [ast.Constant(value=code)]:
                codes.add(code)
            case [ast.Name(id=variable)]:
                if variable in (argument.arg for argument in maker.args.args):
                    codes |= snake_case(c for c, _ in calls_of({maker.name}, sources))
                else:
                    codes |= snake_case(maker.body)
            case _:
                codes |= snake_case(given)
    return codes


def test_a_code_is_found_however_it_reaches_its_warning():
    source = """
def drop(code): return WarningMessage(code, "")
def check(late):
    code = "is_late" if late["by_days"] else "is_early"
    return [WarningMessage(code, ""), SymbolNotice("gaps", "", ""), drop("was_dropped")]
"""
    assert codes_in([source]) == {"is_late", "is_early", "gaps", "was_dropped"}


def test_the_index_has_each_code_once_and_no_other():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    texts = [path.read_text(encoding="utf-8") for path in paths]
    cells = re.findall(r"^\| (`.*?`) \| \S", page("warnings"), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(cells))) == sorted(codes_in(texts))
