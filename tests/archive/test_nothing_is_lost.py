"""Property tests that run random commands on random folders, and check that no data is lost.

`make soak` runs many more examples than `make test` does.
"""

import contextlib
import errno
import itertools
import os
import random
import shutil
import tempfile
import threading
import traceback
from pathlib import Path
from unittest import mock

import model
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.errors import FlakyFailure
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import gpucodec
from gpucodec.archive import job, plan
from gpucodec.system import atomic, deleting

SOAK = int(os.environ.get("GPUCODEC_SOAK", "0"))
FOLDERS = ["in", "out"]
# Most names derive from the previous file's, so that they collide: `a.mkv` decodes into `a/`, and
# both `a.mkv.jpg` and `a/f0.hdr.jpg` then conflict with it.
STEMS = ["{name}", "{stem}", "{stem}/f0"] * 3 + ["a", "A", "..", "-é\x1b "]
FRAME_NAMES = ["f0.hdr", "f1.hdr"]
KINDS = ["video", "rich video", "bare jpeg", "bare jpeg", "jpeg", "hdr"] * 3
KINDS += ["floats", "link", "hard link", "link to folder", "foreign", "cut", "empty"]
# Hypothesis favours simple choices, and clashes need unlikely ones. So it draws only seeds.
CHANCES = st.integers(0, 1 << 32).map(random.Random)
STEPS = [(atomic, "write_all"), *((os, name) for name in ("link", "replace", "fsync", "unlink"))]
OPERATIONS = ["open", "link", "replace", "unlink", "mkdir", "rmdir"]


@contextlib.contextmanager
def stopped_at(stop, by_ctrl_c):
    """Simulates Ctrl-C or a disk failure at one of the steps that write."""
    count = itertools.count()

    def stopping(real):
        def step(*arguments, **options):
            if next(count) != stop:
                return real(*arguments, **options)
            if by_ctrl_c:
                raise KeyboardInterrupt
            raise OSError(errno.EIO, "Input/output error")

        return step

    with contextlib.ExitStack() as stack:
        for owner, name in STEPS if stop is not None else ():
            stack.enter_context(mock.patch.object(owner, name, stopping(getattr(owner, name))))
        yield


class Archive(RuleBasedStateMachine):
    scheduler = None
    # The probabilities of --rm, --force, other options, a cluster and an interruption.
    shares = 0.5, 0.5, 0.25, 0.15, 0.25
    only_rule = None  # restricts the search to the rule of this name

    def __init__(self):
        super().__init__()
        self.root, self.numbers = Path(tempfile.mkdtemp()).resolve(), itertools.count()
        self.home, self.last = os.getcwd(), Path("in/a.hdr")
        for folder in FOLDERS:
            (self.root / "home" / folder).mkdir(parents=True)
        os.chdir(self.root / "home")

    def teardown(self):
        os.chdir(self.home)
        shutil.rmtree(self.root)

    @initialize(chance=CHANCES)
    def start(self, chance):
        for _ in range(chance.choice([3, 4, 12, 16])):
            self.add(chance)

    def add(self, chance):
        folder = "out" if chance.random() < 0.15 else "in"
        stem, kind, pick = chance.choice(STEMS), chance.choice(KINDS), chance.randrange(100)
        other = self.last
        suffix, data = self.made(kind, pick, other)
        path = Path(folder, stem.format(name=other.name, stem=other.stem) + suffix)
        if not Path(os.path.realpath(path.parent)).is_relative_to(Path(folder).resolve()):
            return
        self.last = path
        with contextlib.suppress(OSError):  # the name is taken
            path.parent.mkdir(exist_ok=True)
            if kind == "hard link":
                path.hardlink_to(other)
            elif "link" in kind:
                path.symlink_to(os.path.relpath(other if kind == "link" else "in", path.parent))
            else:
                with path.open("xb") as file:
                    file.write(data)

    def made(self, kind, pick, other):
        first, *more = itertools.islice(self.numbers, 4)
        floats = [".npy", ".exr"][pick // 2 % 2]
        inner = [".hdr", floats][pick % 2]
        if "video" in kind:
            extra = [{"other_track": more[1:]}, {"sound": True}, {"attachment": True}][pick % 3]
            extra = extra if kind == "rich video" else {}
            return ".mkv", model.video([first, more[0]], FRAME_NAMES, **extra)
        whole = other.read_bytes() if other.is_file() else b""
        return {
            "hdr": (".hdr", model.original(first)),
            "floats": (floats, model.original(first, floats)),
            "jpeg": (".hdr.jpg", model.stored(first)),
            "bare jpeg": (".jpg", model.stored(first, inner)),
            "foreign": (".jpg", model.stored(first).replace(b"gpucodec", b"somebody")),
            "cut": (other.suffix, whole[: len(whole) * pick // 100]),
            "link to folder": ("", b""),
        }.get(kind, (other.suffix, b""))

    @precondition(lambda self: self.only_rule in (None, "run"))
    @rule(chance=CHANCES)
    def run(self, chance):
        for _ in range(chance.randrange(3)):
            self.add(chance)
        command = chance.choice(["encode", "encode video", "decode", "decode"])
        source, output = (
            chance.choice(["in", "in", "in", "out", "*"]),
            chance.choice([None, *FOLDERS]),
        )
        remove, force, other_options, on_cluster, is_stopped = (
            chance.random() < share for share in self.shares
        )
        stop = chance.randrange(15) if is_stopped else None
        paths = sorted(Path("in").iterdir()) if source == "*" else [Path(source)]
        target = Path(output or "out", "a.mkv") if command == "encode video" else output
        words = [command.split()[0], *(f"./{path}" for path in paths or ["in"])]
        words += ["-o", str(target) + "/" * (target == output)] if target else []
        words += ["--rm"] * remove + ["--scheduler", self.scheduler] * on_cluster
        if other_options:
            words += ["--sdr"] * (not remove) if command == "decode" else ["--profile", "float"]

        before = model.snapshot(self.root)
        inputs = self.inputs_among(before, paths, words)
        with stopped_at(stop, by_ctrl_c=not on_cluster and stop in range(1, 99, 2)):
            status, report = model.invoke(*words, *["--force"] * force)
        after = model.snapshot(self.root)

        self.check_nothing_is_lost(before, after, inputs, force)
        self.check_only_outputs_changed(before, after, inputs, output, paths, target, remove)
        if status == 0:
            self.check_all_was_done(before, after, inputs, words, report)
            # A shell may now list other files, and decoding `a.mkv.jpg` gives a video's name.
            misnamed = (
                p for p in after.keys() - before.keys() if p.name.endswith((".mkv", ".jpg"))
            )
            if source != "*" and not any(model.is_original(after[p][0]) for p in misnamed):
                self.check_a_second_run(after, words)

    @precondition(lambda self: self.only_rule in (None, "run_with_concurrent_runs"))
    @rule(chance=CHANCES)
    def run_with_concurrent_runs(self, chance):
        """Runs a command while a second run or a video writer may act at any file operation."""
        encode = chance.choice([["encode", "in"]] * 3 + [["encode", "in/a", "-o", "in/a.mkv"]])
        first, second = chance.sample([encode, ["decode", "in"]], 2)
        recorded, is_busy, runs_left = set(), threading.Lock(), [1, 2, 3]
        # The few competing runs are mostly used up before the first deletion, unless aimed at it.
        operations, share = chance.choice([(OPERATIONS, 0.1), (["replace", "unlink"], 0.5)])

        def run_competitor():
            if not is_busy.acquire(blocking=False):  # the competing run made this call
                return
            try:
                if writer and len(recorded) < 6 and chance.random() < 0.1:
                    writer.write(model.image(number := next(self.numbers)))
                    recorded.add(b"<content %d>" % number)
                if chance.random() < share and runs_left and runs_left.pop():
                    model.invoke_quietly(*chance.choice([second, second, first]), "--rm")
            finally:
                is_busy.release()

        before = model.contents_of(model.snapshot(self.root).values())
        with contextlib.ExitStack() as stack:
            writer = None
            if not os.path.lexists(path := chance.choice(["in/a.mkv", "in/live.mkv"])):
                writer = stack.enter_context(gpucodec.VideoWriter(path, profile="fast"))
            with model.before_each_operation(run_competitor, operations):
                model.invoke_quietly(*first, "--rm")
        after = model.contents_of(model.snapshot(self.root).values())
        assert before <= after, "something is lost"
        assert all(any(mark in each for each in after) for mark in recorded), "something is lost"

    @precondition(lambda self: self.only_rule in (None, "edit_videos"))
    @rule(chance=CHANCES)
    def edit_videos(self, chance):
        """Appends to a video, cuts it, or joins some, perhaps onto one of the inputs."""
        videos = [*sorted(Path("in").glob("*.mkv")), Path("in/new.mkv")]
        first, second, target = (chance.choice(videos) for _ in range(3))
        before = model.snapshot(self.root)
        stop = chance.randrange(15) if chance.random() < self.shares[-1] else None
        force = chance.random() < self.shares[1]
        words = chance.choice(
            [
                None,
                ["decode", first, "--frames", "1:", "-o", target],
                ["encode", first, second, "-o", target, "--rm"],
            ]
        )
        with stopped_at(stop, by_ctrl_c=False):
            if words:
                model.invoke(*words, *["--force"] * force)
            else:
                with (
                    contextlib.suppress(gpucodec.Error, OSError, ValueError),
                    gpucodec.VideoWriter(first, append=True, profile="fast") as writer,
                ):
                    writer.write(model.image(next(self.numbers)))
        inputs = {self.root / "home" / each for each in (words or [None, first])[1:3]}
        self.check_nothing_is_lost(before, model.snapshot(self.root), inputs, force and words)

    def check_a_second_run(self, after, words):
        status, report = model.invoke(*words)
        assert status == 0, [file["error"] for file in report]
        assert model.snapshot(self.root) == after, "a second run changes something"

    def inputs_among(self, entries, paths, words):
        wanted = (".jpg", ".mkv") if words[0] == "decode" else (".hdr",)
        wanted += (".npy", ".exr") * ("float" in words)
        named = {self.root / "home" / path for path in paths}
        if words[0] == "decode":  # decode skips an original that is merely named like a JPEG
            entries = [
                p for p in entries if not (p.is_file() and model.is_original(p.read_bytes()))
            ]
        folders = {path.resolve() for path in paths if path.is_dir()}
        return {
            path
            for path in entries
            if (path in named and not path.is_dir())
            or (path.name.endswith(wanted) and folders & set(path.parents))
        }

    def check_nothing_is_lost(self, before, after, inputs, force):
        """Checks that no contents were lost. --force may replace a file, but never an input."""
        replaced = {
            path for path in before if force and after.get(path) not in (None, before[path])
        }
        kept = (entry for path, entry in before.items() if path in inputs or path not in replaced)
        assert model.contents_of(kept) <= model.contents_of(after.values()), "something is lost"

    def check_only_outputs_changed(self, before, after, inputs, output, paths, target, remove):
        homes = [Path(target).absolute()] if target else [Path("in").absolute(), *paths]
        # A link among the folders may lead a mirror elsewhere, as the user has arranged it.
        links = [path for path, entry in before.items() if isinstance(entry, str) and path.is_dir()]
        homes = [Path(os.path.realpath(home)) for home in (*homes, *links)] + [homes[0]]
        for path in before.keys() | after.keys():
            if path not in after:
                assert remove and path in inputs, f"{path} was removed"
            elif after[path] != before.get(path):
                assert any(map(path.is_relative_to, homes)), f"{path} is outside the output"

    def check_all_was_done(self, before, after, inputs, words, report):
        if "--sdr" not in words:
            outputs = {Path(file["output"]).resolve() for file in report if file["output"]}
            given = model.contents_of(before[path] for path in inputs) - {model.SOUND, model.NOTES}
            assert given <= model.contents_of(after[path] for path in outputs), "not all was done"
        if "--rm" in words:
            left = (after[path] for path in inputs if after.get(path) == before[path])
            assert not model.contents_of(left), "an input was not removed"


@pytest.fixture
def explore(scheduler, monkeypatch):
    monkeypatch.setattr(Archive, "scheduler", scheduler)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # still a step at which to interrupt

    def run(examples, phases=(Phase.generate,)):
        chosen = settings(
            max_examples=examples,
            stateful_step_count=3,
            derandomize=not SOAK,
            database=None,
            deadline=None,
            phases=phases,
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        )
        run_state_machine_as_test(Archive, settings=chosen)

    return run


def test_nothing_is_lost(explore):
    explore(SOAK or 100)


def forget_other_tracks(monkeypatch):
    monkeypatch.setattr(job.JobResult, "leave_out", lambda *_: None)


def check_clashes_per_job(monkeypatch):
    def mark_clashes(jobs, settings, real=plan.mark_clashes):
        every_input = tuple(each for own in jobs for each in own.inputs)
        guard = job.Job(job.Action.ENCODE, every_input)
        return [real([own, guard], settings)[0] for own in jobs]

    monkeypatch.setattr(plan, "mark_clashes", mark_clashes)


def hide_videos_among_the_inputs(monkeypatch):
    monkeypatch.setattr(plan, "_is_foreign_file", lambda own: own.action is job.Action.UNPACK)


def trust_the_earlier_check(monkeypatch):
    monkeypatch.setattr(Archive, "only_rule", "run_with_concurrent_runs")  # it takes a race
    monkeypatch.setattr(deleting, "delete", lambda path, *_, **__: path.unlink(True) or True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        forget_other_tracks,
        check_clashes_per_job,
        hide_videos_among_the_inputs,
        trust_the_earlier_check,
    ],
)
def test_the_property_test_finds_an_injected_fault(explore, monkeypatch, fault):
    # Otherwise the search takes a minute.
    monkeypatch.setattr(Archive, "only_rule", "run")
    monkeypatch.setattr(Archive, "shares", (1, 1, 0, 0.15, 0))
    for name in ("check_only_outputs_changed", "check_all_was_done", "check_a_second_run"):
        monkeypatch.setattr(Archive, name, lambda *_: None)
    fault(monkeypatch)
    with pytest.raises((AssertionError, FlakyFailure)) as caught:  # a loss may need a race
        explore(500)
    assert "something is lost" in "".join(traceback.format_exception(caught.value))
