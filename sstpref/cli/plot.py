"""``sstpref plot``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from sstpref.cli.flags import Overwrite
from sstpref.cli.reading_flags import Source, with_reading_options
from sstpref.errors import InputError


@with_reading_options
def plot(
    source: Source,
    output: Annotated[Path, typer.Option("--output", "-o", help="The figure: .png, .pdf or .svg.", show_default=False)],
    tracks: Annotated[
        list[str] | None,
        typer.Option(metavar="INPUT", help="Tracks to draw on a map. The reading flags apply to them. Repeatable."),
    ] = None,
    layer: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A layer to draw. Repeatable.")] = None,
    title: Annotated[str | None, typer.Option(help="A title above the figure.")] = None,
    dpi: Annotated[int, typer.Option(min=30, max=1200, help="Dots per inch.")] = 200,
    overwrite: Overwrite = False,
) -> None:
    """Draw a map, a comparison or other result, or track files.

    Example: sstpref plot sst.nc --tracks seals.csv -o sst.png
    """
    from sstpref.io.outputs.atomic import check_outputs
    from sstpref.io.outputs.maps import is_result, read_map
    from sstpref.workflows.plot.figure import SUFFIXES, save_figure

    check_outputs({"the figure": (output, SUFFIXES)}, source.paths, overwrite)
    if is_result(source.paths[0]):
        if source.paths[1:] or (source.options and not tracks):
            raise InputError(f"{source.paths[0]} is a result, and is drawn whole and alone. Give tracks with --tracks.")
        ds = read_map(source.paths[0])
    else:
        ds = source.open()
    options = {"tracks": tracks and Source(tracks, source.options).open(), "layer": layer, "title": title}
    figure = ds.pref.plot(**{name: value for name, value in options.items() if value is not None})
    print(f"Wrote {save_figure(figure, output, overwrite, dpi)}.")
