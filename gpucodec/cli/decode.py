"""The decode command."""

from typing import Annotated

import typer
from typer import Option

from ..options import MAX_PIXELS, DecodeOptions, EncodeOptions
from . import flags


def decode(
    paths: flags.Inputs,
    output: flags.Output = None,
    stdout: flags.Stdout = False,
    sdr: Annotated[bool, Option("--sdr", help="Write only the preview, as a.sdr.jpg.")] = False,
    chosen_format: Annotated[
        str | None,
        Option("--format", metavar="SUFFIX", help="Such as exr. Default: from the output name."),
    ] = None,
    layers: Annotated[
        list[str] | None,
        Option("--layer", metavar="NAME", help="Write one named array or OpenEXR pass; see info."),
    ] = None,
    frames: Annotated[
        str | None,
        Option(metavar="START:STOP", help="Only these frames of a video, as a Python slice."),
    ] = None,
    remove: flags.Remove = False,
    force: flags.Force = False,
    quiet: flags.Quiet = False,
    json: flags.Json = False,
    backend: flags.Backend = flags.AUTO,
    threads: flags.Threads = None,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
    scheduler: flags.Scheduler = None,
) -> None:
    """Restore a.exr from a.exr.jpg, or frames from a video.

    Every original comes back byte for byte. Folders are searched recursively, and the output
    keeps their structure. With -o FILE.mkv, a video's --frames are copied to a new video.
    """
    from ..archive import inputs, plan, removal, suffixes
    from ..archive.settings import Settings
    from . import report, usage

    output = usage.checked_output(paths, output, stdout, remove)
    layer = usage.one_layer(layers)
    usage.check_format(chosen_format)
    output_format = "sdr" if sdr else chosen_format
    usage.refuse(sdr and chosen_format, "--sdr and --format do not go together")
    usage.refuse(remove and output_format, "--rm needs the originals back: no --sdr or --format")
    usage.refuse(layer is not None and sdr, "--sdr and --layer do not go together")
    usage.refuse(layer is not None and remove, "--rm needs the originals back: no --layer")
    usage.refuse(frames is not None and remove, "--rm needs every frame back: no --frames")
    usage.check_last_input(paths, output, suffixes.ORIGINALS)
    settings = Settings(
        EncodeOptions(),
        DecodeOptions(
            backend=str(backend), threads=threads or None, max_pixels=max_pixels, layer=layer
        ),
        force=force,
        remove=remove,
        output_format=output_format,
        frames=None if frames is None else usage.frames_in(frames),
    )
    with report.stoppable():
        if remove:
            removal.put_back_leftovers(paths)
        listing = inputs.find(paths, suffixes.STORED)
        if frames is not None:
            usage.check_are_videos(listing.inputs)
        is_one_video = len(listing.inputs) == 1 and listing.inputs[0].is_video
        if is_one_video and (video := usage.video_named(output)):
            usage.refuse(
                output_format or layer is not None,
                "a video is cut without recoding: no --sdr, --format or --layer",
            )
            jobs = plan.for_copying(listing.inputs, video, settings)
        else:
            usage.check_decoded_name(output, output_format, listing.inputs)
            jobs = plan.for_decoding(listing.inputs, output, settings)
        usage.check_pipes(jobs, output, scheduler)
        raise typer.Exit(
            report.run_and_report("decode", jobs, listing, settings, scheduler, json, quiet)
        )
