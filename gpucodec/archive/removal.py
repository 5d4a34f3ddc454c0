"""--rm: the one place that deletes an input."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ..system import atomic
from .job import Account, Held, Job
from .outcome import Outcome


def families(jobs: Sequence[Job], is_removing: bool) -> list[list[Job]]:
    """Jobs whose inputs are one file, through links. Those stay or go together."""
    found: dict[object, list[Job]] = {}
    for number, job in enumerate(jobs):
        is_linkable = is_removing and len(job.inputs) == 1
        key = os.path.realpath(job.inputs[0].path) if is_linkable else number
        found.setdefault(key, []).append(job)
    return list(found.values())


def remove_verified(family: Sequence[Account], verify: Callable[[Account], None]) -> None:
    """Removes all of the family's inputs if all of them are safe, and otherwise none.

    1. Each job must have accounted for all of its input.
    2. Each output is flushed to the medium.
    3. `verify` reads the outputs anew, and raises unless they restore the inputs.
    4. Each input that has not changed since it was read is unlinked.
    """
    for account in family:
        if account.left_out and not account.outcome.error:
            lost = ", and ".join(account.left_out)
            account.outcome.fail(f"not removed, as nothing else holds this: {lost}")
    verdict = Outcome("")
    if failed := [account.outcome for account in family if account.outcome.error]:
        verdict.fail(f"it is the same file as {failed[0].input}, which failed")
    else:
        with verdict.catching():
            for account in filter(lambda account: account.held, family):
                for output in account.written.values():
                    atomic.sync(output)
                verify(account)
    held = [each for account in family for each in account.held if not each.outcome.error]
    # A link goes before what it points to, so that no stop leaves it dangling.
    for each in sorted(held, key=lambda each: -_hops(each.path)):
        if verdict.error:
            each.outcome.fail(f"not removed: {verdict.error}")
            continue
        with each.outcome.catching():
            _remove_unchanged(each)


def is_unchanged(
    before: os.stat_result, now: os.stat_result, across_machines: bool = False
) -> bool:
    is_same_file = across_machines or before.st_ino == now.st_ino
    return is_same_file and (before.st_size, before.st_mtime_ns) == (now.st_size, now.st_mtime_ns)


def _hops(path: Path) -> int:
    count = 0
    while path.is_symlink() and count < 64:
        path, count = path.parent / path.readlink(), count + 1
    return count


def _remove_unchanged(held: Held) -> None:
    try:
        if os.path.lexists(held.path):  # or it went under another name, through a linked folder
            if not is_unchanged(held.status, held.path.stat()):
                raise ValueError("it changed while it was being read, so it was not removed")
            held.path.unlink()
    finally:
        held.outcome.removed = not os.path.lexists(held.path)
