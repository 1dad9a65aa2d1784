"""The list of commands."""

from __future__ import annotations

from typing import Annotated

import typer

from sstpref._version import __version__
from sstpref.cli.batch import batch
from sstpref.cli.compare import compare
from sstpref.cli.console import guarded
from sstpref.cli.inspect import inspect
from sstpref.cli.plot import plot
from sstpref.cli.predict import predict
from sstpref.cli.reconstruct import reconstruct
from sstpref.cli.simulate import demo, simulate
from sstpref.cli.study import study
from sstpref.cli.validate import validate

app = typer.Typer(
    help="Maps of ocean temperature from tagged animals, corrected for where the animals chose to go.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sstpref {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


for _command in (predict, demo, inspect, compare, validate, plot, simulate, study, batch, reconstruct):
    app.command()(guarded(_command))
