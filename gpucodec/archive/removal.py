"""--rm: decides which inputs may go, and has `system.deleting` delete them."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ..system import atomic, deleting, writers
from ..system.deleting import Version
from .job import Account, Held, Job
from .outcome import Outcome


def families(jobs: Sequence[Job], is_removing: bool) -> list[list[Job]]:
    """Jobs whose inputs are one file, through links. Those stay or go together."""
    by_key: dict[object, list[Job]] = {}
    for number, job in enumerate(jobs):
        is_linkable = is_removing and len(job.inputs) == 1
        key = os.path.realpath(job.inputs[0].path) if is_linkable else number
        by_key.setdefault(key, []).append(job)
    return list(by_key.values())


def remove_verified(family: Sequence[Account], verify: Callable[[Account], None]) -> None:
    """Removes all of the family's inputs if all of them are safe, and otherwise none.

    1. Each job must have accounted for all of its input.
    2. No program may be writing to an input. Each output is flushed to the medium.
    3. `verify` reads the outputs anew, and raises unless they restore the inputs.
    4. Each input is moved aside. It is deleted if it is the file that was read, and the outputs
       are still those that were verified. Otherwise it is put back.
    """
    for account in family:
        if account.left_out and not account.outcome.error:
            lost = ", and ".join(account.left_out)
            account.outcome.fail(f"not removed, as nothing else holds this: {lost}")
    verdict = Outcome("")
    outputs: dict[Path, Version | None] = {}
    if failed := [account.outcome for account in family if account.outcome.error]:
        verdict.fail(f"it is the same file as {failed[0].input}, which failed")
    else:
        with verdict.catching():
            for account in filter(lambda account: account.held, family):
                # A write through a memory map need not change the file's time, so this is
                # checked before the comparison, and again before deleting.
                for each in account.held:
                    with contextlib.suppress(FileNotFoundError):  # another run has removed it
                        if writers.has_writer(each.path):
                            raise ValueError(
                                f"{each.path} is open for writing, and may still be being recorded"
                            )
                for output in account.written.values():
                    outputs[output] = deleting.version_at(output)
                    atomic.sync(output)
                verify(account)
    held = [each for account in family for each in account.held if not each.outcome.error]
    # A link goes before what it points to, so that no stop leaves it dangling.
    for each in sorted(held, key=lambda each: -_hops(each.path)):
        if verdict.error:
            each.outcome.fail(f"not removed: {verdict.error}")
            continue
        with each.outcome.catching():
            _remove_unchanged(each, outputs)


def put_back_leftovers(paths: Sequence[Path]) -> None:
    """Returns the inputs that a killed --rm left aside to their places, so that it carries on."""
    folders: set[Path] = set()
    for path in filter(os.path.isdir, paths):
        for walked, names, _ in os.walk(path):
            folders.update(Path(walked, name) for name in names if deleting.is_aside_folder(name))
    missing = {path for path in paths if not os.path.lexists(path)}
    for parent in {path.parent for path in missing}:
        with contextlib.suppress(OSError):
            for name in filter(deleting.is_aside_folder, os.listdir(parent)):
                if any(parent / inner in missing for inner in os.listdir(parent / name)):
                    folders.add(parent / name)
    for folder in folders:
        with contextlib.suppress(OSError):  # the search for inputs reports what is left
            deleting.put_back(folder)


def _hops(path: Path) -> int:
    count = 0
    while path.is_symlink() and count < 64:
        path = path.parent / path.readlink()
        count += 1
    return count


def _remove_unchanged(held: Held, outputs: dict[Path, Version | None]) -> None:
    def check_held(aside: Path) -> None:
        for output, version in outputs.items():
            if version is None or deleting.version_at(output) != version:
                raise ValueError(f"not removed: another program deleted or changed {output}")
        has_writer = not aside.is_symlink() and writers.has_writer(aside)
        if held.may_grow and has_writer is not False:
            raise ValueError("not removed: it states no size, and may still be being recorded")
        if has_writer:
            raise ValueError("not removed: a program has it open for writing")

    try:
        if not deleting.delete(held.path, Version.of(held.status), check_held):
            raise ValueError("it changed while it was being read, so it was not removed")
        held.outcome.removed = True
    except BaseException:
        held.outcome.removed = not os.path.lexists(held.path)
        raise
