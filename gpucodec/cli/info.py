"""Implements `info`, which describes JPEGs and videos, with optional per-channel statistics."""

import dataclasses
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.filesize import decimal

from .. import api, formats
from ..archive import contents, files, inputs, runner, suffixes
from ..archive.inputs import Input
from ..archive.job import Outcome
from ..codec.selfcheck import open_backend
from ..container.metadata import parse_metadata
from ..container.named import UNNAMED
from ..container.stored import open_stored
from ..formats.arrays import axes
from ..formats.video.file import VideoFile
from ..options import DecodeOptions
from .terminal import complain, emit, print_rows, say

_MAX_METADATA_LENGTH = 1000  # characters
_MAX_ATTRIBUTE_LENGTH = 200
_VALUES_PER_BATCH = 1 << 20


def run(paths: Sequence[Path], as_json: bool, with_stats: bool, max_pixels: int) -> int:
    """Prints a description of each file, and returns the exit status."""
    files = inputs.find(paths, suffixes.STORED).inputs
    records = []
    for each in files:
        outcome = Outcome(str(each.path))
        record: dict[str, Any] = {}
        with outcome.catching(), runner.skipping_foreign_files(each, outcome):
            record = _record(each, with_stats, max_pixels)
        if outcome.error:
            complain(f"{each.path}: {outcome.error}")
            records.append({"file": outcome.input, "error": outcome.error})
        elif record:
            records.append({"file": outcome.input, **record})
            if not as_json:
                say(outcome.input)
                print_rows(_rows(record))
    if as_json:
        is_single = len(paths) == len(files) == 1 and not files[0].is_from_folder
        emit(json.dumps(records[0] if is_single else records, indent=2))
    return int(any("error" in record for record in records))


def _record(each: Input, with_stats: bool, max_pixels: int) -> dict[str, Any]:
    """Returns the description of one JPEG or video, as the dictionary that --json prints."""

    def stats_of(files: Iterable[bytes]) -> dict[str, Any]:
        return {"stats": channel_statistics(files, max_pixels)} if with_stats else {}

    if each.problem:
        raise ValueError(each.problem)
    if each.is_video:
        with VideoFile(each.path, max_pixels) as file:
            index = file.scan()
            index.check_ours()
            index.check_whole()
            entries = index.tracks[0].entries.values()
            frames = (api.info(file.frame(entry)) for entry in entries)
            timing: dict[str, Any] = {
                "frames": len(entries),
                "fps": float(index.rate),
                "seconds": index.seconds,
            }
            timing["video_metadata"] = index.metadata and parse_metadata(index.metadata)
            return timing | _video_record(frames, file.size) | stats_of(map(file.frame, entries))
    data = contents.checked_jpeg(files.read(each.path)[0], not each.is_from_folder)
    return _as_record(api.info(data)) | stats_of([data])


def _as_record(info: api.Info) -> dict[str, Any]:
    arrays = {name: array._asdict() for name, array in info.arrays.items()}
    return vars(info) | {"arrays": arrays}


def _video_record(frames: Iterator[api.Info], size: int) -> dict[str, Any]:
    """Describes a video. Sizes are totals over all frames; other fields come from the first."""
    first = next(frames)
    layer_bytes = pixels = version = 0
    original_bytes: int | None = 0
    for frame in itertools.chain([first], frames):
        layer_bytes += frame.hdr_layer_size
        pixels += round(8 * frame.size / frame.bits_per_pixel)
        version = max(version, frame.format_version)
        if original_bytes is None or frame.original_size is None:
            original_bytes = None
        else:
            original_bytes += frame.original_size
    whole = dataclasses.replace(
        first,
        size=size,
        hdr_layer_size=layer_bytes,
        bits_per_pixel=8 * size / pixels,
        original_size=original_bytes,
        format_version=version,
    )
    return _as_record(whole)


def _rows(record: dict[str, Any]) -> list[tuple[str, object]]:
    """Converts a file's description to the (label, value) rows of the printed table."""
    rows: list[tuple[str, object]] = []
    is_video = "frames" in record
    if is_video:
        duration = f", {record['seconds']:.2f} s" if record["seconds"] else ""
        rows.append(("video", f"{record['frames']} frames at {record['fps']:g} fps{duration}"))
    if record.get("video_metadata") is not None:
        rows.append(("video metadata", _shortened(record["video_metadata"], _MAX_METADATA_LENGTH)))
    if record["time_ns"] is not None:
        rows.append(("first time" if is_video else "time", f"{record['time_ns']} ns"))
    pixel_type = "XYZE" if record["xyz"] else "RGBE"
    if not record["is_rgbe"]:
        pixel_type = f"{record['channels']} x {record['dtype']}"
    original = record["original_size"]
    source = "file" if record["header"] is None else "Radiance file"
    source, arrays = (
        (f"{source}s", "arrays")
        if is_video or (len(record["arrays"]) > 1 and not original)
        else (f"a {source}", "an array")
    )
    has_names = not record["layers"] and list(record["arrays"]) != [UNNAMED]
    named_rows: list[tuple[str, object]] = [
        (
            "array",
            f"{name}: {array['dtype']}, {' x '.join(map(str, array['shape'])) or 'one value'}",
        )
        for name, array in record["arrays"].items()
        if has_names
    ]
    if record["metadata"]:
        named_rows.append(("metadata", _shortened(record["metadata"], _MAX_METADATA_LENGTH)))
    return [
        *rows,
        (
            "frames" if is_video else "picture",
            f"{record['width']} x {record['height']}, {pixel_type}",
        ),
        ("profile", f"{record['profile']} (format version {record['format_version']})"),
        ("size", f"{decimal(record['size'])}, {record['bits_per_pixel']:.2f} bits a pixel"),
        ("HDR layer", decimal(record["hdr_layer_size"])),
        ("gain map", "yes" if record["gain_map"] else "no"),
        ("original", f"{source} of {decimal(original)}" if original else arrays),
        ("exposure", f"{record['exposure']:g}"),
        *(
            ("layer", f"{name}: {', '.join(channels)}")
            for name, channels in record["layers"].items()
        ),
        *named_rows,
        *_rows_of_palette(record["palette"]),
        *_rows_of_parts(record["parts"]),
        *_rows_of_stats(record.get("stats", {})),
    ]


def _shortened(value: object, longest: int) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= longest else f"{text[:longest]}... (--json gives all)"


def _rows_of_palette(palette: Sequence[Sequence[int]] | None) -> Iterator[tuple[str, object]]:
    if palette:
        colours = " ".join(f"#{bytes(colour).hex()}" for colour in palette)
        yield "palette", f"{len(palette)} colours: {_shortened(colours, _MAX_ATTRIBUTE_LENGTH)}"


def _rows_of_parts(parts: Sequence[dict[str, Any]]) -> Iterator[tuple[str, object]]:
    for number, part in enumerate(parts):
        if len(parts) > 1:
            yield "part", part["name"] or number
        for kind in ("data", "display"):
            left, top, right, bottom = part[f"{kind}_window"]
            yield f"{kind} window", f"{right - left + 1} x {bottom - top + 1}, from ({left}, {top})"
        for name, value in part["attributes"].items():
            yield "attribute", f"{name}: {_shortened(value, _MAX_ATTRIBUTE_LENGTH)}"


def _rows_of_stats(stats: dict[str, list[dict[str, Any]]]) -> Iterator[tuple[str, object]]:
    def format_number(number: float) -> str:
        return f"{number:.6g}" if isinstance(number, float) else str(number)

    for name, channels in stats.items():
        for each in channels:
            label = each["channel"] if name == UNNAMED else f"{name} {each['channel']}"
            finite = "no finite value"
            if each["mean"] is not None:
                minimum, maximum, mean = (
                    format_number(each[key]) for key in ("min", "max", "mean")
                )
                finite = f"{minimum} to {maximum}, mean {mean}"
            yield "channel", f"{label}: {finite}, {each['nan']} NaN, {each['inf']} infinite"


@dataclasses.dataclass
class _ChannelTotals:
    """Running statistics of one channel.

    The minimum, maximum, sum and count cover finite values.
    """

    minimum: float | None = None
    maximum: float | None = None
    total: float = 0
    count: int = 0
    nans: int = 0
    infinities: int = 0

    def add(self, values: NDArray[Any]) -> None:
        finite = values[np.isfinite(values)]
        nans = int(np.count_nonzero(np.isnan(values)))
        self.nans += nans
        self.infinities += len(values) - len(finite) - nans
        if len(finite):
            # Adding 0 turns a bool into an int.
            ends = [finite.min().item() + 0, finite.max().item() + 0]
            ends += [self.minimum, self.maximum] if self.count else []
            self.minimum, self.maximum = min(ends), max(ends)
            self.total += float(finite.sum(dtype=np.float64))
            self.count += len(finite)

    def record(self) -> dict[str, Any]:
        mean = self.total / self.count if self.count else None
        return {
            "min": self.minimum,
            "max": self.maximum,
            "mean": mean,
            "nan": self.nans,
            "inf": self.infinities,
        }


def channel_statistics(files: Iterable[bytes], max_pixels: int) -> dict[str, list[dict[str, Any]]]:
    """Returns the minimum, maximum, mean, NaN and infinity counts of each array's channels.

    The statistics are accumulated over all the files.
    """
    totals: dict[str, dict[tuple[int, str], _ChannelTotals]] = {}
    for data in files:
        for name, channel_names, pixels in _arrays_in(data, DecodeOptions(max_pixels=max_pixels)):
            for number, channel in enumerate(channel_names):
                sums = totals.setdefault(name, {}).setdefault((number, channel), _ChannelTotals())
                for first in range(0, len(pixels), _VALUES_PER_BATCH):
                    sums.add(pixels[first : first + _VALUES_PER_BATCH, number])
    return {
        name: [{"channel": channel} | sums.record() for (_, channel), sums in channels.items()]
        for name, channels in totals.items()
    }


def _arrays_in(
    data: bytes, options: DecodeOptions
) -> Iterator[tuple[str, Sequence[str], NDArray[Any]]]:
    """Yields each array's name, its channel names, and its values as a pixels x channels matrix."""
    stored = open_stored(data)
    original = formats.describe(stored)
    layers = original.layers() if original else {}
    backend = open_backend(options)
    for name, lazy in formats.list_arrays(stored, options).items():
        if lazy.is_bytes:
            continue
        is_rgbe = lazy.pixel_type.is_rgbe
        array = lazy.read(backend, np.dtype(np.float32) if is_rgbe else None, None)
        if lazy.rows_axis:
            array = axes.guess(array.shape).stack(array)
        pixels = array.reshape(-1, 3 if is_rgbe else lazy.pixel_type.channels)
        numbers = [str(number) for number in range(pixels.shape[1])]
        yield name, layers.get(name) or (list("RGB") if is_rgbe else numbers), pixels
