"""`creditpde calibrate MODEL QUOTES`."""

import dataclasses
from functools import partial
from typing import Any

import click

from creditpde.calibration import least_squares
from creditpde.calibration.bootstrap import bootstrap_hazard
from creditpde.cli import options as shared
from creditpde.cli.files import new_file, save_figure
from creditpde.cli.values import parse
from creditpde.errors import InputError
from creditpde.io.output import render
from creditpde.io.term_table import UNITS
from creditpde.market.quotes import KINDS, Quotes, read_curve, read_quotes
from creditpde.models.jarrow_turnbull import JarrowTurnbull
from creditpde.pricing.model import Model


@click.group()
def calibrate() -> None:
    """Fit a model to a table of CDS spreads, bond spreads or prices."""


def _run(model_class: type[Model], path: str, **options: Any) -> None:
    plot = options["plot"] and new_file(options["plot"], options["force"])
    reading = {name: options[name] for name in ("kind", "unit", "column", "sheet", "encoding", "decimal")}
    quotes = read_quotes(path, **reading)
    if options["curve"] is not None:
        if options["rate"] is not None:
            raise InputError("--curve and --rate are both given: drop one")
        options["rate"] = read_curve(options["curve"], unit=options["curve_unit"])
    if options["fit"] or model_class is not JarrowTurnbull:
        names, bounds = _chosen(options["fit"], model_class)
        model = shared.build_model(model_class, options)
        found = least_squares.calibrate(
            model, names, quotes, bounds=bounds, recovery=options["recovery"], tol=options["tol"]
        )
    else:
        found = _bootstrapped(quotes, options)
    if options["form"] == "table":
        click.echo(str(found), nl=False)
    else:
        context = {
            "model": model_class.__name__,
            "parameters": found.parameters,
            "standard_errors": found.standard_errors,
        }
        click.echo(render(found._rows(), options["form"], context | {"notes": found.notes}), nl=False)
        if options["form"] != "json":
            click.echo(str(found).partition("\n\n")[0], err=True)
    if plot:
        save_figure(found.plot(), plot)


def _chosen(items: list[str], model_class: type[Model]) -> tuple[list[str], dict[str, Any]]:
    if not items:
        names = ", ".join(field.name for field in dataclasses.fields(model_class) if field.metadata)
        raise InputError(f"--fit is missing: name the parameters to fit, among {names}")
    pairs = [(name.replace("-", "_"), limits) for name, _, limits in (item.partition("=") for item in items)]
    bounds = {name: [parse(name, end) for end in limits.split(":")] for name, limits in pairs if limits}
    return [name for name, _ in pairs], bounds


def _bootstrapped(quotes: Quotes, options: dict[str, Any]) -> least_squares.Calibration:
    others = [name for name in ("hazard", "rate_loading", "index_loading") if options[name] is not None]
    if quotes.kind != "cds" or others or options["rate"] is None:
        raise InputError("with no --fit the hazard is bootstrapped, which takes CDS quotes and --rate or --curve alone")
    recovery = 0.4 if options["recovery"] is None else options["recovery"]
    model: Any = bootstrap_hazard(quotes.tenors, quotes.values, recovery, options["rate"])
    fitted = model.par_spread(quotes.tenors, recovery=recovery, tol=options["tol"])
    hazards = {f"hazard to {t:g}": h for t, h in zip(quotes.tenors, model.hazard.forwards, strict=True)}
    return least_squares.Calibration(
        model, hazards, dict.fromkeys(hazards, float("inf")), quotes, fitted, fitted.value - quotes.values, ()
    )


def _command(name: str, model_class: type[Model]) -> click.Command:
    options: list[click.Parameter] = [
        click.Argument(["path"], metavar="QUOTES"),
        click.Option(
            ["--fit"],
            multiple=True,
            metavar="NAME[=LOW:HIGH]...",
            help="The parameters to fit. Their options give the start.",
        ),
        *shared.parameter_options(model_class, required=False),
        click.Option(["--curve"], help="A table of zero rates, in place of --rate."),
        click.Option(["--curve-unit"], type=click.Choice(list(UNITS)), help="Of its rates, if it does not say."),
        shared.option("recovery", "A fraction for a CDS [default: 0.4], or a rule such as Treasury(0.4) for bonds."),
        click.Option(["--kind"], type=click.Choice(KINDS), help="What is quoted, if the heading does not say."),
        click.Option(["--unit"], type=click.Choice(list(UNITS)), help="Of the quotes, if the table does not say."),
        click.Option(["--column"], help="The quotes' heading, if there are several."),
        *shared.table_options(),
        shared.option("tol", "The largest error allowed in the model's quotes.  [default: 1e-6]"),
        *shared.plot_options(),
        shared.format_option(),
    ]
    return shared.ListCommand(
        name, params=options, callback=partial(_run, model_class), help=shared.summary(model_class)
    )


for _name, _kind in shared.models().items():
    calibrate.add_command(_command(_name, _kind))
