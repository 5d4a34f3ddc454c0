"""The encode command."""

import dataclasses
import enum
from typing import Annotated

import typer
from typer import Option

from ..options import (
    EXACT_PROFILES,
    INVALID_CHOICES,
    MAX_PIXELS,
    PROFILES,
    Content,
    DecodeOptions,
    EncodeOptions,
)
from . import flags
from .terminal import complain

Profile = enum.StrEnum("Profile", PROFILES)  # type: ignore[misc]
Invalid = enum.StrEnum("Invalid", INVALID_CHOICES)  # type: ignore[misc]
_RAISE = Invalid(EncodeOptions.invalid)


def encode(
    paths: flags.Inputs,
    output: flags.Output = None,
    stdout: flags.Stdout = False,
    profile: Annotated[
        Profile | None,
        Option(
            metavar="NAME",
            help="exact keeps every bit of any file. The Radiance profiles are compact (their "
            "default), fast, and paper for the paper's method.",
        ),
    ] = None,
    include: Annotated[
        list[str] | None,
        Option(
            metavar="PATTERN", help='Also take these files from folders, as in "*.png". Repeatable.'
        ),
    ] = None,
    effort: Annotated[
        int,
        Option(metavar="N", help="For floats and integers: 1 is faster, 2 (default) is smaller."),
    ] = EncodeOptions.effort,
    preview_scale: Annotated[
        int | None,
        Option(metavar="N", help="Shrink the preview by 2, 4 or 8. Default: 1, or 4 for integers."),
    ] = EncodeOptions.preview_scale,
    gain_map: Annotated[
        bool, Option("--gain-map", help="Let browsers show the picture as HDR.")
    ] = False,
    quality: Annotated[
        int | None,
        Option(
            min=1,
            max=100,
            metavar="N",
            help="JPEG quality of the preview only. Default: 85, or less for masks and PNG.",
        ),
    ] = None,
    slrme: Annotated[bool, Option(help="With --profile paper: use the SLRME estimator.")] = True,
    ht: Annotated[bool, Option("--ht", help="With --profile paper: use HTJ2K.")] = False,
    fps: Annotated[
        str | None,
        Option(
            metavar="RATE",
            help="With -o FILE.mkv: the frame rate. Default: from the first frame, or 24.",
        ),
    ] = None,
    lossy: Annotated[
        bool,
        Option("--lossy", help="Round .exr, .pfm and .npy to RGBE, and keep only the picture."),
    ] = False,
    layers: Annotated[
        list[str] | None,
        Option(
            "--layer", metavar="NAME", help="The OpenEXR layer to show, or with --lossy to keep."
        ),
    ] = None,
    invalid: Annotated[
        Invalid, Option(help="With --lossy: what to do about NaN, infinite and negative values.")
    ] = _RAISE,
    remove: flags.Remove = False,
    force: flags.Force = False,
    quiet: flags.Quiet = False,
    json: flags.Json = False,
    backend: flags.Backend = flags.AUTO,
    threads: flags.Threads = None,
    max_pixels: flags.MaxPixels = MAX_PIXELS,
    scheduler: flags.Scheduler = None,
) -> None:
    """Turn a.exr into a.exr.jpg, or frames into a video, or join videos.

    Folders are searched for .hdr, .pic, .rgbe and .xyze; with --profile exact or --lossy, for
    .exr, .pfm and .npy too. PNG files in folders need --include. The output keeps the folder
    structure. Files that are already encoded are skipped.
    """
    from ..archive import inputs, plan, removal, sidecars, suffixes
    from ..archive.settings import Settings
    from ..formats.video import muxer
    from . import report, usage

    output = usage.checked_output(paths, output, stdout, remove)
    video = usage.video_named(output)
    usage.check_last_input(paths, output, suffixes.STORED)
    usage.check_encoded_name(output)
    usage.refuse(
        lossy and profile in EXACT_PROFILES, f"--lossy rounds, and --profile {profile} never does"
    )
    usage.refuse(lossy and remove, "--rm never goes with --lossy, which rounds")
    usage.refuse(fps and not video, "--fps needs -o FILE.mkv")
    usage.check_patterns(include := include or [])
    are_floats = not lossy and all(suffixes.of(path) in suffixes.FLOATS for path in paths)
    # Skipped with --rm: once the Radiance files were deleted, a second run would find only float
    # files, and would encode and delete those too.
    if video and not (profile or lossy or remove or include or are_floats):
        with report.stoppable():
            are_floats = inputs.has_only_floats(paths)
    takes_floats = lossy or profile in EXACT_PROFILES or (are_floats and not profile)
    with usage.checking_options():
        encoding = EncodeOptions(
            profile=profile and str(profile),
            quality=quality or EncodeOptions.quality,
            invalid=str(invalid),
            backend=str(backend),
            threads=threads or None,
            slrme=slrme,
            ht=ht,
            preview_scale=preview_scale,
            gain_map=gain_map,
            effort=effort,
        )
        if not (are_floats or include or suffixes.PNG in map(suffixes.of, paths)):
            encoding.choose_profile(Content.RGBE)  # so that a wrong --effort is a usage error
        # Unlike "exact", "float" lets a .npy file of RGBE use a Radiance profile.
        if are_floats and not profile:
            encoding = dataclasses.replace(encoding, profile="float")
        if video:
            encoding.check_for_video()
        settings = Settings(
            encoding,
            DecodeOptions(backend=str(backend), threads=threads or None, max_pixels=max_pixels),
            takes_floats=takes_floats,
            force=force,
            remove=remove,
            lossy=lossy,
            layer=usage.one_layer(layers),
            makes_video=bool(video),
            rate=None if fps is None else muxer.frame_rate(fps),
        )

    wanted = suffixes.HDR if takes_floats else suffixes.RADIANCE
    with report.stoppable():
        if remove:
            removal.put_back_leftovers(paths)
        with usage.checking_options():
            videos = inputs.find_videos(paths) if video else None
        if video and videos:
            recodes = profile or lossy or layers or preview_scale or effort != EncodeOptions.effort
            usage.refuse(
                recodes or quality,
                "videos are joined without recoding, so the options of encoding do not apply",
            )
            listing = videos
            jobs = plan.for_copying(listing.inputs, video, settings)
        elif video:
            listing = inputs.find_frames(paths, wanted, include)
            if not (listing.inputs or remove or include):
                # These are the frames that `decode` makes of named values.
                restored = inputs.find_frames(paths, [".npz"])
                listing = restored if restored.inputs else listing
            listing = sidecars.without_sidecars(listing)
            jobs = plan.for_packing(listing.inputs, video, settings)
        else:
            listing = inputs.find(paths, wanted, include)
            jobs = plan.for_encoding(listing.inputs, output, settings)
        usage.check_pipes(jobs, output, scheduler)
        for pattern in () if quiet else inputs.unmatched_patterns(listing, include):
            complain(f"--include {pattern!r} matches no file that encode reads")
        raise typer.Exit(
            report.run_and_report("encode", jobs, listing, settings, scheduler, json, quiet)
        )
