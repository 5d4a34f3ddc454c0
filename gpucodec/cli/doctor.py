"""The doctor command."""

import typer


def doctor() -> None:
    """Check and time each backend, for a bug report."""
    from . import examining

    raise typer.Exit(examining.run())
