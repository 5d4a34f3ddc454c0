"""The info command."""

from typing import Annotated

import typer
from typer import Option

from ..options import MAX_PIXELS
from . import flags


def info(
    paths: flags.Inputs,
    stats: Annotated[
        bool, Option("--stats", help="Decode, for each channel's range, mean, NaN and infinities.")
    ] = False,
    json: flags.Json = False,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
) -> None:
    """Describe files. Only --stats decodes them."""
    from . import describing

    raise typer.Exit(describing.run(paths, json, stats, max_pixels))
