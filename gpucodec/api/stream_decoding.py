"""Decodes a stream of files into one array each, in parallel and in order."""

import contextlib
import dataclasses
import functools
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from ..backends import Backend
from ..backends.protocol import Array, Outcome
from ..codec import batch_decoder, lazy_array
from ..codec.batch_decoder import BatchPicture, Job
from ..codec.pipeline import Task, run_tasks
from ..codec.selfcheck import open_backend
from ..container.stored import peek_shapes
from ..options import DecodeOptions
from .batch_files import Chunk, Files, chunks_of
from .batches import Query
from .file_arguments import open_array
from .stacks import lazy_array_of, pixels_in

Index = tuple[Any, ...]
# A run's arrays in order. An error ends the list, so that it is raised after the earlier arrays.
_Results = list[Array | Exception]


def ready_files(blobs: Iterable[Any]) -> Iterator[Files]:
    """Yields the files in groups that can be taken without waiting for the producer."""
    if isinstance(blobs, list | tuple):
        done = 0
        while done < len(blobs):  # the consumer may append to the list
            numbers = range(done, done := len(blobs))
            yield Files(blobs[numbers.start :], "frame", numbers)
    else:
        yield from (Files([blob], "frame", [number]) for number, blob in enumerate(blobs))


def decoded(
    groups: Iterable[Files], options: DecodeOptions, part: Index = ()
) -> Generator[Array, None, None]:
    """Yields each file's array, indexed by `part`."""
    with contextlib.closing(run_tasks(_tasks(groups, options, part), options)) as runs:
        for results in runs:
            results.reverse()
            while results:  # the list must not keep the arrays that the caller has dropped
                if isinstance(results[-1], Exception):
                    raise results.pop()
                yield results.pop()


def decode_singly(backend: Backend, data: bytes, options: DecodeOptions, part: Index) -> Array:
    return lazy_array.read_indexed(
        backend, open_array(data, backend, options, not part), options, part
    )


def _tasks(
    groups: Iterable[Files], options: DecodeOptions, part: Index
) -> Iterator[Task[_Results]]:
    one_thread = dataclasses.replace(options, threads=1)  # each run is for one worker
    for files in groups:
        backend = open_backend(one_thread)
        for chunk in chunks_of(backend, files, backend.task_bytes, options.max_pixels):
            for run in _runs_of(chunk, Query(options), backend.task_bytes):
                yield Task(
                    backend,
                    functools.partial(_decode_run, chunk, run, options, part),
                    adopt=functools.partial(_adopted, backend),
                    share=backend.device_share_of(functools.partial(_shapes_of, chunk, run)),
                )


def _runs_of(
    chunk: Chunk, query: Query, max_bytes: int
) -> Iterator[dict[int, BatchPicture | None]]:
    """Splits a chunk into runs of about `max_bytes` of pixels, as pictures by their files' indices.

    A file that must be read singly has no picture, and ends its run.
    """
    run: dict[int, BatchPicture | None] = {}
    size = 0
    for index in chunk.indices:
        picked = query.pick(chunk.contents_of(index))
        value = next(iter(picked.values())) if picked else None
        picture = run[index] = value if isinstance(value, BatchPicture) else None
        size += picture.size_in_bytes if picture else max_bytes
        if size >= max_bytes or index == chunk.indices[-1]:
            yield run
            run, size = {}, 0


def _shapes_of(chunk: Chunk, run: dict[int, BatchPicture | None]) -> list[tuple[int, ...]]:
    shapes: list[tuple[int, ...]] = []
    for index, picture in run.items():
        if picture:
            shapes.append((*picture.size, picture.pixel_type.pixel_bytes))
        else:
            with contextlib.suppress(Exception):  # the task reports it
                shapes += peek_shapes(chunk.data_of(index))
    return shapes


def _decode_run(
    chunk: Chunk,
    run: dict[int, BatchPicture | None],
    options: DecodeOptions,
    part: Index,
    backend: Backend,
) -> _Results:
    together, failed = _decode_together(backend, chunk, run, part)
    results: _Results = []
    try:
        for index in run:
            data = chunk.data_of(index)
            with chunk.files.error_context(index):
                if index in together and index not in failed:
                    lazy, rest = together.pop(index)
                    array = lazy.read(backend, lazy.conversion_for(options), None)
                    results.append(lazy_array.indexed(backend, array, rest))
                else:
                    results.append(decode_singly(backend, data, options, part))
                    batch_decoder.report_if_wrong(backend, failed.get(index))
    except Exception as error:
        results.append(error)
    return results


def _decode_together(
    backend: Backend, chunk: Chunk, run: dict[int, BatchPicture | None], part: Index
) -> tuple[dict[int, tuple[lazy_array.LazyArray, Index]], dict[int, Outcome]]:
    """Decodes the pictures that a batch can take.

    Returns each one's stored pixels with the index still to apply, and the failures.
    """
    planned = {}
    jobs: list[Job] = []
    targets: list[Array] = []
    for index, picture in run.items():
        if not picture:
            continue
        try:
            region, rest = lazy_array.split_index(lazy_array_of(picture), part)
        except (IndexError, TypeError, ValueError):
            continue  # the error is raised in its turn
        size = region.shape if region else picture.size
        if 0 not in size:
            jobs += Job.all_for(index - chunk.indices.start, picture, region, len(targets))
            targets.append(batch_decoder.new_slots(backend, 1, size, picture.pixel_type))
            planned[index] = picture, size, rest
    failed = chunk.decode(backend, jobs, targets)
    together = {
        index: (
            lazy_array_of(picture, pixels_in(backend, slots, size, picture.pixel_type)[0]),
            rest,
        )
        for (index, (picture, size, rest)), slots in zip(planned.items(), targets, strict=True)
    }
    return together, failed


def _adopted(backend: Backend, results: _Results) -> _Results:
    return [
        each if isinstance(each, Exception | bytes) else backend.adopt_result(each)
        for each in results
    ]
