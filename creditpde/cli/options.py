"""Command-line options, derived from the models so that a new model needs no code here."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import click

import creditpde
from creditpde import _checks as check
from creditpde.claims.contracts import Claim
from creditpde.cli.values import parse
from creditpde.errors import InputError
from creditpde.io.output import FORMATS
from creditpde.pricing.model import Model
from creditpde.solvers.method import SPACINGS, Method
from creditpde.solvers.stepping.schemes import SCHEMES


class ListCommand(click.Command):
    """Lets a repeatable option take several values at once: --maturity 1 5 10."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {flag for option in self.params if option.multiple for flag in option.opts}
        spelled: list[str] = []
        current = None
        for word in args:
            if word.startswith("--") or word == "-h":
                flag = word.partition("=")[0]
                current = flag if flag in lists else None
            elif current is not None and spelled[-1] != current:
                spelled.append(current)
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def models() -> dict[str, type[Model]]:
    """Every exported model, by its name on the command line."""
    exported = (getattr(creditpde, name) for name in creditpde.__all__)
    classes = [item for item in exported if isinstance(item, type) and issubclass(item, Model) and item is not Model]
    return {re.sub(r"(?<=[a-z])(?=[A-Z])", "-", model.__name__).lower(): model for model in classes}


def summary(item: Any) -> str:
    return (inspect.getdoc(item) or "").partition("\n")[0].replace("`", "")


def option(name: str, meaning: str, *, required: bool = False, multiple: bool = False) -> click.Option:
    """Its value is parsed but not checked: the library's own checks give the message."""

    def read(context: click.Context, parameter: click.Parameter, text: Any) -> Any:
        if multiple:
            return [parse(name, item) for item in text] or None
        return None if text is None else parse(name, text)

    metavar = "VALUE..." if multiple else "VALUE"
    return click.Option(
        [flag(name), name], help=meaning, required=required, multiple=multiple, callback=read, metavar=metavar
    )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parameter_options(model: type[Model], required: bool = True) -> Iterator[click.Option]:
    for field in dataclasses.fields(model):
        if field.metadata:
            needed = field.default is dataclasses.MISSING
            default = "" if needed or field.default is None else f"  [default: {field.default}]"
            yield option(field.name, field.metadata["help"] + default, required=needed and required)


def maturity_option(model: type[Model]) -> click.Option:
    """Called --horizon, and also --maturity unless the model has a maturity of its own."""
    taken = any(field.name == "maturity" for field in dataclasses.fields(model))
    times = option("horizon", "One or more times, in years.", multiple=True)
    times.opts = ["--horizon"] if taken else ["--maturity", "--horizon"]
    return times


def build_model(model: type[Model], options: dict[str, Any]) -> Model:
    names = [field.name for field in dataclasses.fields(model)]
    given = {name: options[name] for name in names if options.get(name) is not None}
    for field in dataclasses.fields(model):
        if field.default is dataclasses.MISSING and field.name not in given:
            raise InputError(f"{flag(field.name)} is missing: {field.metadata['help']}")
    return model(**given)


def extra_arguments(quantity: Callable[..., Any]) -> dict[str, bool]:
    """A quantity's own keyword arguments, and whether each is required."""
    parameters = inspect.signature(quantity).parameters.values()
    return {
        p.name: p.default is p.empty
        for p in parameters
        if p.kind is p.KEYWORD_ONLY and p.name not in ("tol", "rtol", "method")
    }


def extras(kind: type[Model]) -> dict[str, list[str]]:
    """The keyword arguments that only some quantities take, and those quantities."""
    found: dict[str, list[str]] = {}
    for name in kind.QUANTITIES:
        for argument in extra_arguments(getattr(kind, name)):
            found.setdefault(argument, []).append(name)
    return found


def extra_options(kind: type[Model]) -> Iterator[click.Option]:
    return (option(extra, f"For {', '.join(users)}.") for extra, users in extras(kind).items())


def given_extras(kind: type[Model], options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in extras(kind) if options[name] is not None}


def quantity_options(kind: type[Model]) -> Iterator[click.Option]:
    """For a command that works on one quantity."""
    yield maturity_option(kind)
    yield click.Option(["--quantity"], help=f"One of {', '.join(kind.QUANTITIES)}.  [default: {kind.QUANTITIES[0]}]")
    yield option("claim", 'A claim\'s price instead, such as "ZeroBond(5, Treasury(0.4))".')
    yield from extra_options(kind)


def chosen_quantity(kind: type[Model], options: dict[str, Any]) -> Any:
    if options["claim"] is None:
        return (options["quantity"] or kind.QUANTITIES[0]).replace("-", "_")
    if options["quantity"]:
        raise InputError("--claim and --quantity are both given: drop one")
    return check.instance("claim", options["claim"], Claim, "a claim, such as ZeroBond(5)")


def method_options() -> Iterator[click.Option]:
    yield option("order", "The stencils' order: 2, 4, 6 or 8.")
    yield option("scheme", f"The time scheme: {', '.join(SCHEMES)}.")
    yield option("nodes", "Use exactly this many nodes, or this many on each axis.", multiple=True)
    yield option("steps", "Use exactly this many time steps.")
    yield option("spacing", f"The axis: {', '.join(SPACINGS)}.")
    yield option("obstacle", "How rights to exercise are enforced: policy, penalty or psor.")
    yield click.Option(["--no-rannacher"], is_flag=True, help="Turn the damped start off.")
    yield click.Option(["--no-smoothing"], is_flag=True, help="Pin the payoff's kinks in place of smoothing them.")


def build_method(options: dict[str, Any]) -> Method:
    given = {
        name: options[name]
        for name in ("order", "scheme", "nodes", "steps", "spacing", "obstacle")
        if options[name] is not None
    }
    return Method(**given, rannacher=not options["no_rannacher"], smoothing=not options["no_smoothing"])


def format_option() -> click.Option:
    return click.Option(["--format", "form"], type=click.Choice(FORMATS), default="table", show_default=True)


def plot_options() -> Iterator[click.Option]:
    yield click.Option(["--plot"], metavar="FILE", help="Draw the result in a PNG, PDF or SVG file.")
    yield click.Option(["--force"], is_flag=True, help="Replace files that exist.")


def table_options() -> Iterator[click.Option]:
    yield click.Option(["--sheet"], help="The sheet of a workbook.")
    yield click.Option(["--encoding"], help="The text's encoding, if it is guessed wrongly.")
    yield click.Option(["--decimal"], type=click.Choice([".", ","]), help="The decimal mark, if that is ambiguous.")
