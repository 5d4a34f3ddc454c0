"""Checks of command-line arguments, which raise usage errors before any file is written."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from typer import BadParameter

from ..archive import plan, suffixes
from ..archive.inputs import Input
from ..archive.job import Job
from ..archive.paths import NOWHERE, STDIO, is_descriptor, is_sink, is_standard_output
from ..file_types import FOREIGN
from ..formats import FILE_FORMATS

_FORMATS = FOREIGN | {*suffixes.ORIGINALS, *suffixes.STORED}


def refuse(condition: object, message: str) -> None:
    """Raises a usage error with the message if the condition is true."""
    if condition:
        raise BadParameter(message)


@contextlib.contextmanager
def checking_options() -> Iterator[None]:
    """Converts a ValueError from option validation into a usage error."""
    try:
        yield
    except ValueError as error:
        raise BadParameter(str(error)) from None


def checked_output(
    paths: Sequence[Path], output: str | None, stdout: bool, remove: bool
) -> str | None:
    """Validates -o and -c, and returns the output path, or "-" for any form of standard output."""
    refuse(output == "", "-o is empty")
    refuse(stdout and output not in (None, "-"), "-c and -o do not go together")
    if output and output != "-" and Path(output) == STDIO:
        output = os.path.join(os.getcwd(), output)  # ./- is a file
    if stdout or (output and is_standard_output(Path(output))):
        output = "-"
    is_piped = STDIO in paths or (output and is_sink(Path(output)))
    refuse(remove and is_piped, "--rm needs real files")
    return output


def check_format(name: str | None) -> None:
    known = [file_format.suffixes[0].removeprefix(".") for file_format in FILE_FORMATS]
    known += ["npz"]
    refuse(name not in (None, *known), f"--format is {name!r}; use one of {', '.join(known)}")


def check_patterns(patterns: Sequence[str]) -> None:
    for pattern in patterns:
        path = PurePosixPath(pattern.removeprefix("**/"))
        refuse(
            not path.parts or path.is_absolute(),
            f'--include is {pattern!r}; use a pattern for names in the folders, such as "*.png"',
        )


def one_layer(layers: Sequence[str] | None) -> str | None:
    names = list(dict.fromkeys(layers or ()))
    refuse(len(names) > 1, "--layer takes one name; run the command once for each")
    return names[0] if names else None


def video_named(output: str | None) -> str | None:
    """Returns the output path if it names a video file, and otherwise None."""
    is_video = output and suffixes.of(Path(output)) == suffixes.VIDEO and plan.names_a_file(output)
    return output if is_video else None


def _implied_format(output: str | None) -> str | None:
    """Returns the output's suffix if the suffix implies a known file format, and otherwise None."""
    suffix = Path(output).suffix.lower() if output and plan.names_a_file(output) else None
    return suffix if suffix in _FORMATS else None


def check_last_input(inputs: Sequence[Path], output: str | None, written: Sequence[str]) -> None:
    """Refuses a last input that was probably meant as the output, as in cp's and cjxl's syntax."""
    *others, last = inputs
    is_output = output is None and last.suffix.lower() in written and not last.is_dir()
    refuse(
        is_output
        and others
        and (len(others) == 1 or not last.exists())
        and others[-1].suffix.lower() not in written,
        f"{last} would be one more input; to write it, pass -o {last}",
    )


def check_encoded_name(output: str | None) -> None:
    """Refuses an output name whose suffix implies a format that `encode` cannot write."""
    suffix = _implied_format(output)
    refuse(
        suffix in FOREIGN or suffix in suffixes.FLOATS,
        f"encode cannot write {suffix}; it writes .jpg files, a .mkv video, or a folder "
        "(end its name with /)",
    )


def check_decoded_name(
    output: str | None, output_format: str | None, inputs: Sequence[Input]
) -> None:
    """Refuses an output name that conflicts with the inputs or the format that `decode` writes."""
    has_video = any(each.is_video for each in inputs)
    is_piped = output and is_sink(Path(output)) and Path(output) != NOWHERE
    refuse(has_video and is_piped, "a video's frames need a folder")
    to_file = len(inputs) == 1 and not inputs[0].is_from_folder and not has_video
    suffix = _implied_format(output)
    previews = (*suffixes.JPEG, ".png")
    if not suffix:
        return
    refuse(
        suffix not in (*suffixes.ORIGINALS, ".npz", *previews),
        f"decode cannot write {suffix}; it writes .hdr, .exr, .pfm, .npy, .npz and .png, and "
        "with --sdr .jpg. It cuts one video to a .mkv file, and `encode` joins several",
    )
    refuse(
        not to_file, f"these inputs need a folder, and {output} is named like a file; end it with /"
    )
    wanted = {"sdr": previews, "hdr": suffixes.RADIANCE}.get(
        output_format or "", (f".{output_format}",)
    )
    refuse(
        output_format and suffix not in wanted,
        f"--sdr or --format writes {' or '.join(wanted)}, and not {suffix}",
    )


def check_pipes(jobs: Sequence[Job], output: str | None, scheduler: str | None) -> None:
    """Refuses unsupported uses of standard input, standard output and other streams."""
    piped_in = any(each.path == STDIO for job in jobs for each in job.inputs)
    piped_out = any(each.path == STDIO for job in jobs for each in job.outputs)
    refuse(piped_in and len(jobs) > 1, "- must be the only input")
    refuse(piped_in and jobs[0].is_video, "a video needs files")
    refuse(piped_in and output and not jobs[0].outputs[0].is_named, "with -, give -o a file's name")
    refuse(output == "-" and not piped_out, "-o - takes one file")
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    refuse(piped_out and is_terminal, "the output is binary; redirect it, or pass -o")
    if scheduler:
        paths = [each.path for job in jobs for each in job.inputs] + [Path(output or ".")]
        is_local = piped_in or piped_out or any(map(is_descriptor, paths))
        refuse(is_local, "--scheduler needs real files")


def frames_in(text: str) -> slice:
    """Parses the value of --frames, which is a Python slice or a single frame number."""
    match = re.fullmatch(r"(-?\d+)|(-?\d+)?:(-?\d+)?(?::(-?0*[1-9]\d*)?)?", text.replace(" ", ""))
    if not match:
        raise BadParameter(f"--frames is {text!r}; use a slice such as 100:200, -10: or ::2")
    single, *ends = (None if part is None else int(part) for part in match.groups())
    return slice(*ends) if single is None else slice(single, single + 1 or None)


def check_are_videos(inputs: Sequence[Input]) -> None:
    for each in inputs:
        refuse(
            not each.is_video and not each.problem, f"--frames is for videos, and not {each.path}"
        )
