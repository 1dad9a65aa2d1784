"""``sstpref inspect``."""

from __future__ import annotations

from typing import Annotated

import typer

from sstpref.cli.console import print_json
from sstpref.cli.reading_flags import Source, with_reading_options


@with_reading_options
def inspect(
    source: Source,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every track.")] = False,
) -> None:
    """Show what is understood in the input: columns, tracks, dates, extent, depths and dropped rows."""
    from sstpref.workflows.inspect import describe_tracks, format_description

    report = describe_tracks(source.open())
    if as_json:
        print_json(report)
    else:
        typer.echo(format_description(report))
