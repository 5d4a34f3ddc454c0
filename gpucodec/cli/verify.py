"""The verify command."""

import typer

from ..options import MAX_PIXELS, DecodeOptions, EncodeOptions
from . import flags


def verify(
    paths: flags.Inputs,
    quiet: flags.Quiet = False,
    json: flags.Json = False,
    backend: flags.Backend = flags.AUTO,
    threads: flags.Threads = None,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
    scheduler: flags.Scheduler = None,
) -> None:
    """Restore files in memory, and test their checksums."""
    from ..archive import inputs, plan, suffixes
    from ..archive.settings import Settings
    from . import running, usage

    decoding = DecodeOptions(backend=str(backend), threads=threads or None, max_pixels=max_pixels)
    settings = Settings(EncodeOptions(), decoding)
    with running.stoppable():
        listing = inputs.find(paths, suffixes.STORED)
        jobs = plan.for_verifying(listing)
        usage.check_pipes(jobs, None, scheduler)
        raise typer.Exit(running.run("verify", jobs, listing, settings, scheduler, json, quiet))
