"""Everything public is described in NumPy's style, and the examples in the docstrings give what they show."""

import doctest
import functools
import inspect
import re

import pytest

import creditpde
from creditpde import formulas, grids, schemes
from creditpde._docstrings import PRIVATE

# Only the solvers make these, or pass these.
NOT_FOR_USERS = {"Solution", "Model", "JarrowLandoTurnbull.pricing_errors", "Quotes.notes", "Curve.notes"}


def everything():
    found = {}
    for module in (creditpde, formulas, grids, schemes):
        for name in module.__all__:
            if callable(item := getattr(module, name)):
                found[item] = name
            for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
                described = inspect.isfunction(value) or isinstance(value, property | functools.cached_property)
                if described and (member[0] != "_" or member == "__call__"):
                    found.setdefault(value, f"{name}.{member}")
    return {name: item for item, name in found.items() if PRIVATE not in (inspect.getdoc(item) or "")}


PUBLIC = everything()


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(item), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def test_everything_has_a_summary_of_its_own():
    bare = [name for name, item in PUBLIC.items() if not re.match(r"[A-Z].*\.$", (item.__doc__ or "").split("\n")[0])]
    assert bare == []


def test_every_parameter_and_every_returned_value_is_described():
    missing = []
    for name, item in PUBLIC.items():
        if name in NOT_FOR_USERS or not (inspect.isfunction(item) or "__init__" in getattr(item, "__dict__", ())):
            continue
        signature, described = (
            inspect.signature(item),
            re.findall(r"^\**(\w+)", section(item, "Parameters"), re.MULTILINE),
        )
        missing += [f"{name}.{each}" for each in signature.parameters if each not in (*described, "self")]
        if inspect.isfunction(item) and "NoReturn" not in str(signature) and not section(item, "Returns"):
            missing.append(f"what {name} returns")
    assert set(missing) <= NOT_FOR_USERS


def test_a_models_parameter_has_one_text_for_its_docstring_and_its_option(run):
    text = "The part of its value that the firm pays out per year."
    assert f"payout : float, default 0\n    {text}" in creditpde.BlackCox.__doc__
    assert text in " ".join(run("price black-cox --help")[1].split())


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")])
def test_an_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"__name__": __name__}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
