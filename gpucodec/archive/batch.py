"""Runs a plan on this machine's threads."""

import functools
from collections.abc import Sequence

from . import jobs, removal, sharing
from .job import Job
from .outcome import Progress, reported
from .settings import Settings


def run(plan: Sequence[Job], settings: Settings, progress: Progress) -> None:
    """Runs every job, and then removes the inputs if that was asked for.

    Pictures go side by side. Videos go one by one, since each shares the threads itself.
    """

    def run_family(family: Sequence[Job], each: Settings) -> None:
        accounts = list(map(jobs.open_account, family))
        with reported((o for account in accounts for o in account.outcomes), progress):
            for account in accounts:
                jobs.run(account, each, progress)
            if settings.remove:
                removal.remove_verified(accounts, lambda account: jobs.verify(account, each))

    pictures: list[list[Job]] = []
    videos: list[list[Job]] = []
    for family in removal.families(plan, settings.remove):
        (videos if any(job.is_video for job in family) else pictures).append(family)
    with sharing.share_threads(settings, len(pictures)) as (workers, each):
        work = (functools.partial(run_family, family, each) for family in pictures)
        sharing.on_threads(work, workers)
    for family in videos:
        run_family(family, settings)
