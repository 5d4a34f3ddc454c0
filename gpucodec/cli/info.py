"""The info command."""

import typer

from . import flags


def info(paths: flags.Inputs, json: flags.Json = False) -> None:
    """Describe files without decoding them."""
    from . import describing

    raise typer.Exit(describing.run(paths, json))
