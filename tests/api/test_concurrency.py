"""Threads and forks give the serial result."""

import itertools
import re
import threading

import public_calls
import pytest

import gpucodec
from gpucodec import backends


def test_the_calls_cover_every_public_name():
    is_data = re.compile(".*(Error|Info)").fullmatch
    assert set(public_calls.CALLS) == set(itertools.filterfalse(is_data, gpucodec.__all__))


def test_every_call_from_many_threads_and_across_forks(python):
    assert python("import public_calls; public_calls.stress()") == ""


def test_a_lock_that_another_thread_holds_is_free_after_a_fork(python):
    script = """
import os, signal, threading
from gpucodec.system.threads import ForkSafeLock
lock = ForkSafeLock()
thread = threading.Thread(target=lock.held().acquire)
thread.start()
thread.join()
if not os.fork():
    signal.alarm(20)
    with lock.held():
        os._exit(0)
print(os.wait()[1], lock.held().acquire(blocking=False))
"""
    assert python(script).split() == ["0", "False"]


@pytest.mark.parametrize(("side", "is_beside"), [(100, False), (600, True)])
def test_only_a_large_preview_gets_a_thread_of_its_own(side, is_beside):
    def where(_):
        return threading.current_thread()

    first, second = backends.choose("cpu", 2).in_parallel(
        lambda backend: lambda: where(backend), where, side * side
    )
    assert (first is not second) == is_beside


def test_calls_after_a_fork(python):
    script = """
import os, gpucodec, pictures
rgbe = pictures.photo(520, 530)
for profile in pictures.PROFILES:
    data = gpucodec.encode(rgbe, profile=profile, threads=3)
    gpucodec.decode(data, threads=3)
    if not os.fork():
        same = gpucodec.encode(rgbe, profile=profile, threads=3) == data
        os._exit(not (same and (gpucodec.decode(data, threads=3) == rgbe).all()))
    print(os.wait()[1], flush=True)
"""
    assert python(script).split() == ["0"] * 3


def test_the_first_use_of_htj2k_may_come_from_two_threads(python):
    """Unguarded, about one process in a hundred writes a corrupt stream."""
    script = """
import os, threading, imagecodecs, pictures
from gpucodec import backends
from gpucodec.system.threads import parallel_map
rgbe = pictures.photo(128, 256)
planes, host = [rgbe[..., :3].astype("u2"), rgbe[..., 3].copy()], backends.choose("cpu", 1)
imagecodecs.htj2k_encode
for _ in range(300):
    if not os.fork():
        start = threading.Barrier(2)
        encode = lambda plane: (start.wait(), host.encode_jpeg2000([plane], True))[1][0]
        os._exit(parallel_map(encode, planes, 2) != host.encode_jpeg2000(planes, True))
    print(os.wait()[1], flush=True)
"""
    assert set(python(script, OPENBLAS_NUM_THREADS="1").split()) == {"0"}
