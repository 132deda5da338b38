"""The commands that read field data."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import spacerace
from analytics.io.errors import InputError
from ibm.cli.common import Force, Json, Plot, Set, check_figure, load, names, show

Data = Annotated[Path, typer.Argument(metavar="DATA", help="A table: CSV, TSV or xlsx.", readable=False)]


def fit(
    data: Data,
    density: Annotated[str | None, typer.Option(metavar="COLUMN", help="The other species' density.")] = None,
    rate: Annotated[str | None, typer.Option(metavar="COLUMN", help="Per-capita emigration rates.")] = None,
    leavers: Annotated[str | None, typer.Option(metavar="COLUMN", help="In place of rates: how many left,")] = None,
    total: Annotated[str | None, typer.Option(metavar="COLUMN", help="out of how many,")] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN|NUMBER", help="and within what time.")] = None,
    species: Annotated[str | None, typer.Option(metavar="NAME", help="What the formula calls the density.")] = None,
    curves: Annotated[str, typer.Option(help="The curves to fit.")] = "constant,linear,exponential,power,sigmoid",
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit an emigration response to data. Columns with the usual names need not be named."""
    check_figure(plot, force)
    period: str | float | None = time
    with suppress(ValueError, TypeError):
        period = float(time or "")
    report = spacerace.fit(
        data,
        density=density,
        rate=rate,
        leavers=leavers,
        total=total,
        time=period,
        species=species,
        curves=names(curves) or (),
    )
    if plot:
        spacerace.plot_fit(report, plot, force=force)
    show(report, as_json)


def observe(
    data: Data,
    prey: Annotated[str, typer.Option(metavar="COLUMN", help="The prey's counts.")] = "prey",
    predator: Annotated[str, typer.Option(metavar="COLUMN", help="The predator's counts.")] = "predator",
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Group the rows, by date or site for instance.")
    ] = None,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="Also give the C that this model predicts.")
    ] = None,
    settings: Set = None,
    seed: Annotated[int, typer.Option(help="Of the bootstrap.")] = 0,
    as_json: Json = False,
) -> None:
    """Measure the covariance in counts of two species, one row for each patch."""
    if settings and not model:
        raise InputError("--set changes a model; name one with --model")
    groups = names(",".join(by)) if by else None
    loaded = load(model, settings) if model else None
    show(spacerace.observe(data, prey, predator, by=groups or (), model=loaded, seed=seed), as_json)
