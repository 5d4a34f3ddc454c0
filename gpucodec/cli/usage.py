"""Mistakes that are refused before anything is done."""

import sys
from collections.abc import Sequence
from pathlib import Path

from typer import BadParameter

from ..archive import plan
from ..archive.plan import STREAM, Job

# Any other name is the user's business, but these promise a format.
_FOREIGN = {
    f".{name}"
    for name in """png tif tiff webp avif heic heif jxl jxr jp2 j2k bmp gif tga dds dpx dng psd ppm
    pgm pnm ktx ktx2 npz mp4 m4v mov avi webm mpg mpeg mxf wmv flv mjpg mjpeg y4m zip tar gz xz
    zst 7z""".split()  # noqa: SIM905
}
_FORMATS = _FOREIGN | {*plan.ORIGINAL_SUFFIXES, *plan.STORED_SUFFIXES}


def refuse(condition: object, message: str) -> None:
    if condition:
        raise BadParameter(message)


def _promised_format(output: str | None) -> str | None:
    refuse(output == "", "-o is empty")
    suffix = Path(output).suffix.lower() if output and plan.names_a_file(output) else None
    return suffix if suffix in _FORMATS else None


def check_last_input(inputs: Sequence[Path], output: str | None, written: Sequence[str]) -> None:
    """cjxl and cp take their output last."""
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
    suffix = _promised_format(output)
    refuse(
        suffix in _FOREIGN or suffix in plan.FLOAT_SUFFIXES,
        f"encode cannot write {suffix}; it writes .jpg files, a .mkv video, or a folder "
        "(end its name with /)",
    )


def check_decoded_name(output: str | None, form: str | None, to_file: bool) -> None:
    suffix, previews = _promised_format(output), (*plan.JPEG_SUFFIXES, ".png")
    if not suffix:
        return
    refuse(
        suffix not in plan.ORIGINAL_SUFFIXES + previews,
        f"decode cannot write {suffix}; it writes .hdr, .exr, .pfm and .npy, and with --sdr "
        ".jpg and .png",
    )
    refuse(
        not to_file, f"these inputs need a folder, and {output} is named like a file; end it with /"
    )
    wanted = {"sdr": previews, "hdr": plan.RADIANCE_SUFFIXES}.get(form or "", (f".{form}",))
    refuse(form and suffix not in wanted, f"that writes {' or '.join(wanted)}, and not {suffix}")


def check_pipes(planned: Sequence[Job], output: str | None, scheduler: str | None) -> None:
    piped_in = any(job.source == STREAM for job in planned)
    piped_out = any(job.target == STREAM for job in planned)
    refuse(piped_in and len(planned) > 1, "- must be the only input")
    refuse(piped_in and output and not planned[0].target_named, "with -, give -o a file's name")
    refuse(output == "-" and not piped_out, "-o - takes one file")
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    refuse(piped_out and is_terminal, "the output is binary; redirect it, or pass -o")
    refuse(scheduler and (piped_in or piped_out), "--scheduler needs real files")
