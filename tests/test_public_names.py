"""What is public is kept for good. public.txt may gain names and arguments, but may lose none."""

import inspect
import re
from pathlib import Path

import click

import creditpde
from creditpde import formulas, grids, schemes
from creditpde.cli import command

HERE = Path(__file__).parent
MODULES = (creditpde, formulas, grids, schemes)


def arguments(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name if p.kind is p.KEYWORD_ONLY else f"{k}:{p.name}" for k, p in enumerate(parameters) if p.name != "self"
    ]


def surface():
    """For each name, method and command: its arguments, with the places of those that can be given in order."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            item = getattr(module, name)
            found[f"{module.__name__}.{name}"] = arguments(item)
            for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
                if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                    found[f"{module.__name__}.{name}.{member}"] = arguments(value)
    for name, group in command.commands.items():
        for model, each in group.commands.items() if isinstance(group, click.Group) else [("", group)]:
            found[f"{name}/{model}"] = [flag for option in each.params for flag in option.opts]
    return found


def test_nothing_public_is_lost_or_added_unnoticed():
    lines = (HERE / "public.txt").read_text(encoding="utf-8").splitlines()
    assert {name: sorted(words) for name, words in surface().items()} == {
        line.split()[0]: sorted(line.split()[1:]) for line in lines
    }


def test_the_api_page_lists_every_name():
    listed = set(re.findall(r"`(\w+)`", (HERE.parent / "docs" / "api.md").read_text(encoding="utf-8")))
    assert listed - {"creditpde"} == {name for module in MODULES for name in module.__all__}
