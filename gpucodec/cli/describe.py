"""The info command."""

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.filesize import decimal

from .. import api
from ..archive import jobs, keeping, outcome, plan, unpacking
from ..formats import container
from .report import complain, emit, print_rows, say


def run(inputs: Sequence[Path], as_json: bool) -> int:
    found, records = plan.find(inputs, plan.STORED_SUFFIXES).jobs, []
    for job in found:
        result = outcome.Outcome(str(job.source))
        record: dict[str, Any] = {}
        with result.catching(), jobs.sparing_bystanders(job, result):
            record = _record(job)
        if result.error:
            complain(f"{job.source}: {result.error}")
            records.append({"file": result.input, "error": result.error})
        elif record:
            records.append({"file": result.input, **record})
            if not as_json:
                say(result.input)
                print_rows(_rows(record))
    if as_json:
        is_single = len(inputs) == len(found) == 1 and not found[0].walked
        emit(json.dumps(records[0] if is_single else records, indent=2))
    return int(any("error" in record for record in records))


def _record(job: plan.Job) -> dict[str, Any]:
    if job.problem:
        raise ValueError(job.problem)
    if plan.is_video(job.source):
        with contextlib.closing(unpacking.open_ours(job.source)) as video:
            unpacking.check_whole(video)
            first = dataclasses.asdict(api.info(video.read(0)))
            return {"frames": len(video), "fps": float(video.rate), **first}
    data, _ = keeping.read(job.source)
    container.check_alone(data)
    return dataclasses.asdict(api.info(data))


def _rows(record: dict[str, Any]) -> list[tuple[str, object]]:
    rows: list[tuple[str, object]] = []
    if "frames" in record:
        rows.append(("video", f"{record['frames']} frames at {record['fps']:g} fps; the first is"))
    kind = "XYZE" if record["xyz"] else "RGBE"
    if record["dtype"] != "uint8":
        kind = f"{record['channels']} x {record['dtype']}"
    original = record["original_size"]
    source = "a file" if record["header"] is None else "a Radiance file"
    return [
        *rows,
        ("picture", f"{record['width']} x {record['height']}, {kind}"),
        ("profile", f"{record['profile']} (format version {record['format_version']})"),
        ("size", f"{decimal(record['size'])}, {record['bits_per_pixel']:.2f} bits a pixel"),
        ("HDR layer", decimal(record["hdr_layer_size"])),
        ("gain map", "yes" if record["gain_map"] else "no"),
        ("original", f"{source} of {decimal(original)}" if original else "an array"),
        ("exposure", f"{record['exposure']:g}"),
    ]
