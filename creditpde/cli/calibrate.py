"""`creditpde calibrate MODEL QUOTES`."""

from typing import Any

import click

from creditpde._parameters import parameters_of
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


def _run(model_class: type[Model], parameters: dict[str, Any], path: str, **options: Any) -> None:
    plot = options["plot"] and new_file(options["plot"], options["force"])
    reading = {name: options[name] for name in ("kind", "unit", "column", "sheet", "encoding", "decimal")}
    quotes = read_quotes(path, **reading)
    if options["curve"] is not None:
        if "rate" not in parameters_of(model_class):
            raise InputError(f"--curve is given, but {model_class.__name__} has no parameter 'rate' for it: drop it")
        if "rate" in parameters:
            raise InputError("--curve and --rate are both given: drop one")
        parameters["rate"] = read_curve(options["curve"], unit=options["curve_unit"])
    if options["fit"] or model_class is not JarrowTurnbull:
        names, bounds = _chosen(options["fit"], model_class)
        model = shared.build_model(model_class, parameters)
        found = least_squares.calibrate(
            model, names, quotes, bounds=bounds, recovery=options["recovery"], tol=options["tol"]
        )
    else:
        found = _bootstrapped(quotes, parameters, options)
    if options["form"] == "table":
        click.echo(str(found), nl=False)
    else:
        context = {
            "model": model_class.__name__,
            "parameters": found.parameters,
            "standard_errors": found.standard_errors,
        }
        click.echo(render(found.rows, options["form"], context | {"notes": found.notes}), nl=False)
        if options["form"] != "json":
            click.echo(str(found).partition("\n\n")[0], err=True)
    if plot:
        save_figure(found.plot(), plot)


def _chosen(items: list[str], model_class: type[Model]) -> tuple[list[str], dict[str, Any]]:
    if not items:
        names = ", ".join(parameters_of(model_class))
        raise InputError(f"--fit is missing: name the parameters to fit, among {names}")
    pairs = [(name.replace("-", "_"), limits) for name, _, limits in (item.partition("=") for item in items)]
    bounds = {name: [parse(name, end) for end in limits.split(":")] for name, limits in pairs if limits}
    return [name for name, _ in pairs], bounds


def _bootstrapped(quotes: Quotes, parameters: dict[str, Any], options: dict[str, Any]) -> least_squares.Calibration:
    others = [name for name in ("hazard", "rate_loading", "index_loading") if name in parameters]
    if quotes.kind != "cds" or others or "rate" not in parameters:
        raise InputError("with no --fit the hazard is bootstrapped, which takes CDS quotes and --rate or --curve alone")
    recovery = 0.4 if options["recovery"] is None else options["recovery"]
    model: Any = bootstrap_hazard(quotes.tenors, quotes.values, recovery, parameters["rate"])
    fitted = model.par_spread(quotes.tenors, recovery=recovery, tol=options["tol"])
    hazards = {f"hazard to {t:g}": h for t, h in zip(quotes.tenors, model.hazard.forwards, strict=True)}
    return least_squares.Calibration(
        model, hazards, dict.fromkeys(hazards, float("inf")), quotes, fitted, fitted.value - quotes.values, ()
    )


def _options(model_class: type[Model]) -> list[click.Parameter]:
    return [
        click.Argument(["path"], metavar="QUOTES"),
        click.Option(
            ["--fit"],
            multiple=True,
            metavar="NAME[=LOW:HIGH]...",
            help="The parameters to fit. Their options give the start.",
        ),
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


calibrate = shared.ModelGroup(
    "calibrate", "Fit a model to a table of CDS spreads, bond spreads or prices.", _run, _options, required=False
)
